"""What the data measured: whether the lens moves, and which elements they inform."""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.fit.basin import Basin
from mlorbit.fit.branch import Branch
from mlorbit.fit.motions.base import SKY_RATES
from mlorbit.fit.reference import complete_by_prior
from mlorbit.fit.seeding import gaussian_draws
from mlorbit.fit.target import FitTarget
from mlorbit.kepler.arrays import quiet
from mlorbit.lens.solution import Solution, Values
from mlorbit.sampling.evidence import Evidence
from mlorbit.sampling.mixture import log_sum
from mlorbit.sampling.optimise import surcharge

WORTH_SAMPLING = 60.0  # the gain in chi^2 past which a rough static evidence will do
_DRAWS = 20_000
_ELEMENTS = ("a", "period", "e", "inc", "node", "arg_peri", "mean_anomaly")
_LIKE_THE_PRIOR = 0.25  # Kuiper's distance between two distributions


class Detection(NamedTuple):
    """A moving lens against a static one, under the same prior."""

    static_chi2: float
    log_bayes: float  # NaN with later data, a partly fixed motion or too short a chain
    error: float  # NaN where the static evidence is Laplace's approximation
    fastest: float | None  # per year: where a flat prior on the rates was cut, to give it a norm


def static_fit(branch: Branch, static: Basin) -> tuple[Solution, float]:
    """The static lens's optimum, and its chi^2."""
    target, point = FitTarget(static.model, branch.target.pool), static.best.point[None]
    return target.coordinates.solution(point)[0].each()[0], float(target.chi2(point)[0])


def fastest_rate(branches: list[Branch]) -> float:
    """A radian in an Einstein time, or more if the posterior needs it."""
    reach = [b.target.coordinates.fast_rate() for b in branches]
    for samples in (b.samples() for b in branches):
        rates = (samples[name] for name in (*SKY_RATES, "gamma_z") if name in samples)
        reach += [1.2 * float(np.quantile(np.abs(x), 0.999)) for x in rates]
    return max(reach)


@quiet
def static_evidence(
    branch: Branch, static: Basin, sampled: Branch | None, fastest: float, rng: np.random.Generator
) -> Evidence:
    """Of a lens that has the branch's own prior, but whose light curve ignores the motion.

    The static fit has a prior of its own, which the mean of the ratio of the two replaces.
    """
    still, size = FitTarget(static.model, branch.target.pool), len(static.model.names)
    if sampled is not None:
        kept = sampled.run.coords[sampled.run.burn :].reshape(-1, size)
        points, (value, error) = kept[rng.integers(len(kept), size=_DRAWS)], sampled.evidence()
    else:
        points = static.best.point + (
            gaussian_draws(still, static.best, _DRAWS, rng) if size else np.zeros((_DRAWS, 0))
        )
        value = (
            -static.best.cost / 2 + np.linalg.slogdet(2 * np.pi * static.best.covariance())[1] / 2
        )
        # The prior takes the place of the optimiser's stand-in for it.
        value += log_sum(still.log_prior(points) + surcharge(still, points) / 2) - math.log(_DRAWS)
        error = math.nan if size else 0.0
    lenses = still.coordinates.solution(points)[0]
    values, log_ratio = complete_by_prior(branch.basin.model, lenses, fastest, rng)
    log_ratio = log_ratio - static.model.log_prior(lenses)
    if branch.inside is not None:
        log_ratio[~branch.inside(branch.target.coordinates.encode(values))] = -np.inf
    if log_ratio.max() == -np.inf:
        return Evidence(-math.inf, 0.0)
    ratio = np.exp(log_ratio - log_ratio.max())
    spread = ratio.std() / ratio.mean() / math.sqrt(_DRAWS)
    return Evidence(
        float(value + log_ratio.max() + np.log(ratio.mean())), math.hypot(error, spread)
    )


@quiet
def like_the_prior(
    branch: Branch, samples: Values, fastest: float, rng: np.random.Generator
) -> list[str]:
    """The elements whose posterior is little more than their prior, given the rest of the lens."""
    model = branch.basin.model
    if "a" not in samples:
        return []
    rows = rng.integers(samples["a"].size, size=_DRAWS)
    posterior = {name: x.ravel()[rows] for name, x in samples.items()}
    values, log_weight = complete_by_prior(model, posterior, fastest, rng)
    # Each lens keeps its weight in the posterior, so the prior on the lens itself is divided out.
    log_weight -= model.log_prior(posterior) - model.log_orbit_prior(posterior)
    if not np.isfinite(log_weight.max()):
        return []
    prior, weights, out = model.quantities(values), np.exp(log_weight - log_weight.max()), []
    steps = np.append(weights / weights.sum(), np.full(_DRAWS, -1 / _DRAWS))
    for name in _ELEMENTS:
        gaps = np.cumsum(steps[np.argsort(np.append(prior[name], posterior[name]))])
        out += [name] * bool(np.ptp(posterior[name]) > 1e-6 and np.ptp(gaps) < _LIKE_THE_PRIOR)
    return out
