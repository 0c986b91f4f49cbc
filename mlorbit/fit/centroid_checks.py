"""Whether centroids look as if they had been read rightly, and whether they measure theta_E."""

import copy
import math

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.centroid_bins import Bins
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.problem import Problem

# How a direction on the sky may have been mistaken, as a function that mends it.
_SLIPS = {
    "north and east were exchanged": lambda x: 1j * x.conj(),
    "east had the other sign": lambda x: x.conj(),
    "north had the other sign": lambda x: -x.conj(),
    "both axes had the other sign": lambda x: -x,
}
_BETTER = 25.0  # in chi^2 on errors that are scaled to fit
_FASTEST, _LARGEST = 300.0, 50.0  # mas a year for the source, and mas for theta_E
_UNMEASURED = 3.0  # theta_E's 68% range spans this factor if the centroids say little of it


def reading_warnings(problem: Problem, lens: LensParameters) -> list[str]:
    """Warn of any centroids that suit this light curve far better on other axes, or in a unit."""
    out = []
    for data in problem.centroids:
        try:
            out += _of_one_set(data, problem.with_fluxes(lens))
        except (InputError, np.linalg.LinAlgError):  # its chi^2 shows that
            continue
    return out


def _of_one_set(data: Centroids, lens: LensParameters) -> list[str]:
    parallax, best = 1 / lens.everything()["d_source"], data.best_fit(lens)[0]
    found, speed = (
        data.free_fit(lens, parallax),
        math.hypot(best["mu_source_n"], best["mu_source_e"]),
    )
    if speed > _FASTEST or abs(found.angle) > _LARGEST + 3 * found.error:
        return [
            f"{data.name}: its source moves by {speed:.3g} mas a year, and theta_E would be "
            f"{abs(found.angle):.3g} mas. Check its `unit`, and its dates."
        ]
    if data.measured.parallax_factors is not None:  # Gaia's own columns leave no doubt
        return []
    gains = {}
    for slip, mend in _SLIPS.items():
        other = copy.copy(data)
        other.bins = Bins(
            data.measured._replace(directions=mend(data.measured.directions)), data.bin_days
        )
        other.sky = data.sky.with_bins(other.bins)
        gains[slip] = found.chi2 - other.free_fit(lens, parallax).chi2
    slip = max(gains, key=gains.__getitem__)
    if not gains[slip] > _BETTER * max((found.chi2 - gains[slip]) / data.points, 1.0):
        return []
    return [
        f"{data.name} would fit better by {gains[slip]:.0f} in chi^2 if {slip}. Check its columns. "
        "If they are right, the lens may pass the source on the other side: set "
        'solutions = "all" in [model], which tries the other sign of u0.'
    ]


def centroid_warnings(result: FitResult) -> list[str]:
    problem = result.problem
    if not problem.centroids:
        return []
    out = reading_warnings(problem, problem.model.curve_parameters(result.best))
    low, high = np.quantile(result.samples["theta_e"], [0.16, 0.84])
    if "theta_e" in problem.model.log_uniform and high > _UNMEASURED * low:
        out.append(
            f"The centroids hardly measure theta_E ({low:.2g} to {high:.2g} mas), so the mass and "
            "the distance follow its log-uniform prior. Give theta_star, or galaxy = true."
        )
    return out
