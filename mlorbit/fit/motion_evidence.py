"""What the data measured: whether the lens moves, and which elements they inform."""

import math

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.fit.initial_walkers import gaussian_draws
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.result import Detection, FitResult
from mlorbit.fit.static_lens import complete_by_prior
from mlorbit.lens.parameters import RATES, Values
from mlorbit.model.target import Target
from mlorbit.sampling.evidence import Evidence, total
from mlorbit.sampling.mixture import log_sum
from mlorbit.sampling.optimise import extra_cost
from mlorbit.search.mode import Mode
from mlorbit.search.search import Search
from mlorbit.storage.fit_folder import FitFolder

WORTH_SAMPLING = 60.0  # the gain in chi^2 past which a rough static evidence will do
_DRAWS = 20_000
_ELEMENTS = ("a", "period", "e", "inc", "node", "arg_peri", "mean_anomaly")
_LIKE_THE_PRIOR = 0.25  # Kuiper's distance between two distributions


def fastest_rate(samplers: list[ModeSampler]) -> float:
    """A radian in an Einstein time, or more if the posterior needs it."""
    reach = [b.target.coordinates.fast_rate() for b in samplers]
    for samples in (b.samples() for b in samplers):
        rates = (samples[name] for name in RATES if name in samples)
        reach += [1.2 * float(np.quantile(np.abs(x), 0.999)) for x in rates]
    return max(reach)


@quiet
def static_evidence(
    sampler: ModeSampler,
    static: Mode,
    sampled: ModeSampler | None,
    fastest: float,
    rng: np.random.Generator,
) -> Evidence:
    """Of a lens that has the sampler's own prior, but whose light curve ignores the motion.

    The static fit has a prior of its own, which the mean of the ratio of the two replaces.
    """
    still, size = Target(static.problem, sampler.target.pool), len(static.model.names)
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
        value += log_sum(still.cheap_log_prob(points) + extra_cost(still, points) / 2) - math.log(
            _DRAWS
        )
        error = math.nan if size else 0.0
    lenses = still.coordinates.decode(points)[0]
    values, log_ratio = complete_by_prior(sampler.mode.model, lenses, fastest, rng)
    log_ratio = log_ratio - static.model.log_prior(lenses)
    if sampler.target.region is not None:
        log_ratio[~sampler.target.region(sampler.target.coordinates.encode(values))] = -np.inf
    if log_ratio.max() == -np.inf:
        return Evidence(-math.inf, 0.0)
    ratio = np.exp(log_ratio - log_ratio.max())
    spread = ratio.std() / ratio.mean() / math.sqrt(_DRAWS)
    return Evidence(
        float(value + log_ratio.max() + np.log(ratio.mean())), math.hypot(error, spread)
    )


def detect_motion(
    search: Search, folder: FitFolder, samplers: list[ModeSampler], result: FitResult
) -> None:
    fastest, found, lenses = fastest_rate(samplers), [], []
    for index, (sampler, solution) in enumerate(zip(samplers, result.solutions, strict=True)):
        static, sampled = sampler.static, None
        assert static is not None
        still = float(Target(static.problem, search.pool).chi2(static.best.point[None])[0])
        lenses.append((static.best_params, still))
        if math.isnan(solution.log_evidence) or search.problem.orbit_data:
            found.append(Evidence(math.nan, math.nan))
            continue
        if still < result.chi2 + WORTH_SAMPLING and static.model.names and solution.converged:
            path = folder.chain_path("static", index)
            sampled = ModeSampler(search, folder, path, static, len(samplers))
            if folder.read_only and not sampled.run.steps:
                sampled = None
            else:
                sampled.sample(0.0, "Static lens", 1500)
                lenses.append(sampled.best())
        rng = search.rng(f"{solution.name}/static evidence")
        found.append(static_evidence(sampler, static, sampled, fastest, rng))
    lens, least = min(lenses, key=lambda pair: pair[1])
    result.static = lens if least < math.inf else None
    moving = total([Evidence(x.log_evidence, x.log_evidence_error) for x in result.solutions])
    null, cut = total(found), fastest if search.problem.model.motion.prior is None else None
    result.detection = Detection(
        least, moving.value - null.value, math.hypot(moving.error, null.error), cut
    )
    result.like_the_prior = like_the_prior(
        samplers[0], result.samples, fastest, search.rng("prior")
    )


@quiet
def like_the_prior(
    sampler: ModeSampler, samples: Values, fastest: float, rng: np.random.Generator
) -> list[str]:
    """Name the elements whose posterior is little more than their prior, given the lens."""
    model = sampler.mode.model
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
        if np.ptp(posterior[name]) > 1e-6 and np.ptp(gaps) < _LIKE_THE_PRIOR:
            out.append(name)
    return out
