"""What a config says, before time is spent on it: its data, its start, its priors and its cost."""

import time

import numpy as np

from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.fit.centroid_checks import reading_warnings
from mlorbit.lens.parameters import PARALLAX, LensParameters
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem
from mlorbit.prior.distributions import describe
from mlorbit.report import limb_darkening, starlight
from mlorbit.report.start_diagnosis import AsTyped, likely_causes
from mlorbit.report.summary import left_out, text_table
from mlorbit.sampling.pool import available_cores

# Light curves for each effective sample, from the easiest event tried to the hardest; and the
# sampler's own seconds for each of those.
_CURVES, _OVERHEAD = (4, 40), 3e-3


def text(problem: Problem, start: LensParameters, as_typed: AsTyped) -> str:
    photometry = problem.photometry
    lines = [_data_table(problem, start)]
    for data in (*photometry.datasets, *problem.other_data):
        lines += left_out(data.name, data.left_out)
    lines += ["", f"{problem.describe_start()} for {photometry.points} points"]
    verdict = "poor" if photometry(start) > 3 * photometry.points else "rough"
    lines += [f"The start is {verdict}. {x}" for x in likely_causes(problem, start, as_typed)]
    darkening = limb_darkening.assumptions(photometry, start)
    light = starlight.at_start(problem, start)[0]
    return "\n".join([*lines, "", _priors(problem), *darkening, *light, "", _cost(problem, start)])


def text_without_start(photometry: Photometry) -> str:
    rows, lines = [["data set", "points", "dates", "read from"]], []
    for x in photometry.datasets:
        rows.append(
            [x.name, str(len(x.times)), f"{x.times.min():.1f} to {x.times.max():.1f}", x.columns]
        )
        lines += left_out(x.name, x.left_out)
    last = (
        "There is no [start], so `mlorbit fit` will first search for the solutions, at a t_ref of "
        f"{photometry.settings['t_ref']}. `mlorbit search` does that part alone."
    )
    return "\n".join([text_table(rows), *lines, *limb_darkening.assumptions(photometry), "", last])


def flux_warnings(problem: Problem, start: LensParameters) -> list[str]:
    """Warn of each data set that plainly fades as the start brightens, and of an odd colour."""
    photometry = problem.photometry
    drawn = photometry.draw_fluxes(start, 200, np.random.default_rng(0))[..., 0]
    return [
        f"{data.name} has a negative source flux at the start ({source.mean():.4g}). Check its "
        'columns and their sign: the difference fluxes of pySIS need the role "delta_flux" in '
        "`columns`, and magnitudes must not be read as fluxes."
        for data, source in zip(photometry.datasets, drawn.T, strict=True)
        if source.mean() < -3 * source.std()
    ] + [*starlight.at_start(problem, start)[1], *reading_warnings(problem, start)]


def _data_table(problem: Problem, start: LensParameters) -> str:
    photometry, model = problem.photometry, problem.model
    fit = photometry.fit_fluxes(start)
    figures = [
        [f"{np.square(fit.residuals[rows]).sum():.1f}", f"{source:.4g}", f"{blend:.4g}"]
        for rows, source, blend in zip(photometry.slices, fit.source, fit.blend, strict=True)
    ]
    for data in problem.other_data:
        params = model.with_epoch(model.params(model.start))
        chi2 = data.statistics(params if data.is_cheap else problem.with_fluxes(start))["chi2"]
        figures.append([f"{chi2:.1f}" if np.isfinite(chi2) else "no bound orbit", "", ""])
    rows = [["data set", "points", "dates", "chi^2", "source flux", "blend flux", "read from"]]
    for x, own in zip((*photometry.datasets, *problem.other_data), figures, strict=True):
        rows.append([x.name, str(len(x.times)), _span(x.times), *own, f"{x.file}: {x.columns}"])
    return text_table(rows)


def _span(times: np.ndarray) -> str:
    return f"{times.min():.1f} to {times.max():.1f}"


def _prior_of(name: str, model: Model) -> str:
    if name in model.fixed:
        return "fixed"
    parts = [describe(model.priors[name].dist)] if name in model.priors else []
    if model.scale.galaxy and name in (*model.scale.replaces, *PARALLAX, "theta_e", "d_source"):
        parts.append("the Galactic model")
    elif model.motion.prior and name in ("s0", "alpha0", *model.motion.names):
        parts.append("by the elements")
    elif not parts and name in model.names:
        usual = "log-uniform" if name in ("s0", *model.log_uniform) else "flat"
        own = (part.describe_prior(name) for part in model.components)
        parts.append(next(filter(None, own), usual))
    if name in model.bounds:
        parts.append("from {:g} to {:g}".format(*model.bounds[name]))
    return ", ".join(parts)


def _priors(problem: Problem) -> str:
    model = problem.model
    values = model.quantities(model.params(model.start))
    names = dict.fromkeys([*model.names, *model.fixed, *model.priors, *model.bounds])
    rows = [[name, f"{values[name]:.8g}", _prior_of(name, model)] for name in names]
    lines = [text_table([["parameter", "start", "prior"], *rows])]
    if model.motion.prior:
        unit = "au" if model.physical else "Einstein radii; the period's is by default log-uniform"
        lines.append(f"Elements: {model.motion.prior!r}, isotropic; a is in {unit}")
    if model.scale.galaxy:
        lines.append(f"Galaxy: {model.scale.galaxy!r}")
    if model.user_prior:
        lines.append(f"Also: {model.user_prior}")
    return "\n".join(lines + problem.photometry.flux_priors.descriptions)


def _cost(problem: Problem, start: LensParameters) -> str:
    photometry = problem.photometry.at_matched_accuracy()
    began, count, options = time.process_time(), 0, problem.sampler
    while count < 50 and time.process_time() < began + 0.5:
        photometry(start)
        count += 1
    each = (time.process_time() - began) / count
    cores = available_cores() if options.cores is None else max(options.cores, 1)
    seconds = (2 * options.min_ess + 1000) / 3 * (each / cores + _OVERHEAD)
    low, high = (_duration(10 + curves * seconds) for curves in _CURVES)
    several = problem.search.degeneracies or len(problem.starts) > 1 or problem.orbit_data
    more = ", and about a third of that again for each further solution" if several else ""
    other = (
        ""
        if options.method == "adaptive"
        else f" That is for the default sampler, not {options.method}."
    )
    return (
        f"A light curve takes {1e3 * each:.2g} ms. On {cores} core{'s' if cores > 1 else ''}, the "
        f"expected run time is {low} to {high}{more}.{other}"
    )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
