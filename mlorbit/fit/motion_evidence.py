"""Whether the lens moves: its evidence against that of a static lens, under the same prior."""

import functools
import math

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.result import Detection, FitResult
from mlorbit.lens.parameters import RATES, LensParameters
from mlorbit.model.model import Model
from mlorbit.model.prior_draws import complete_by_prior
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.evidence import Evidence, total
from mlorbit.search.laplace import gaussian_draws, laplace_evidence
from mlorbit.search.mode import Found, Mode, is_nearest
from mlorbit.search.search import Search
from mlorbit.search.starts.perturbed import is_poor
from mlorbit.storage.fit_folder import FitFolder

_WORTH_SAMPLING = 60.0  # the gain in chi^2 past which a rough static evidence will do
_STEPS, _STEPS_IF_AT_STAKE, _DRAWS = 1500, 6000, 20_000
# In ln of the Bayes factor, after Kass & Raftery (1995, J. Am. Stat. Assoc. 90, 773).
DETECTED, MARGINAL = 5.0, 1.0
_GAIN_ALONE = 30.0  # in chi^2, for a detection where there is no evidence


def fastest_rate(samplers: list[ModeSampler]) -> float:
    """Return a radian in an Einstein time, per year, or more if the posterior needs it."""
    reach = [sampler.target.coordinates.fast_rate() for sampler in samplers]
    for run in (sampler.run for sampler in samplers):
        rates = (run.chain[run.burn :, :, k] for k, name in enumerate(run.names) if name in RATES)
        reach += [1.2 * float(np.quantile(np.abs(x), 0.999)) for x in rates]
    return max(reach)


def compare_with_static(
    search: Search, folder: FitFolder, result: FitResult, static: Found, fastest: float
) -> tuple[Detection, LensParameters | None]:
    """Sample the static lens where it matters, and return the verdict and the best static lens."""
    problem, cut = result.problem, fastest if result.problem.model.motion.prior is None else None
    if not static.modes:
        found = Detection(math.inf, math.nan, math.nan, cut)
        found.doubt = "the prior rules out every static lens that was tried"
        return found, None
    moving = result.evidence
    least = total_chi2(problem, LensParameters(result.best, problem.model.motion.kind), result.chi2)
    lenses, evidences, has_converged = [], [], True
    for index, mode in enumerate(static.modes):
        region = functools.partial(is_nearest, static.modes, index) if static.modes[1:] else None
        target, sampler = Target(mode.problem, search.pool, region=region), None
        lenses.append((mode.best_params, float(target.chi2(mode.best.point[None])[0])))
        gain = total_chi2(mode.problem, *lenses[-1]) - least
        if gain < _WORTH_SAMPLING and mode.model.names and result.converged:
            sampler = ModeSampler(search, folder, mode, len(static.modes), region)
            sampler = None if folder.read_only and not sampler.run.steps else sampler
        if sampler is not None:
            sampler.sample(0.0, "Static lens", _STEPS_IF_AT_STAKE if gain > 10 else _STEPS)
            lenses.append(sampler.best())
        rng = search.rng(f"{mode.name}/static evidence")
        evidences.append(static_evidence(problem.model, mode, target, sampler, fastest, rng))
        could_matter = not evidences[-1].value < moving.value - DETECTED - 10 or index == 0
        has_converged &= sampler is None or sampler.converged or not could_matter
    lens, chi2 = min(lenses, key=lambda pair: total_chi2(mode.problem, *pair))
    null, gain = total(evidences), total_chi2(mode.problem, lens, chi2) - least
    log_bayes, error = moving.value - null.value, math.hypot(moving.error, null.error)

    found = Detection(chi2, log_bayes, error, cut)
    found.chi2_gain, found.verdict = gain, verdict_of(log_bayes, gain)
    if found.verdict != "not detected":
        if is_poor(result.misfit, problem.photometry.points):
            found.doubt = (
                "neither lens fits well, so the errors are too small or the best fit was missed"
            )
        elif not static.is_confirmed:
            found.doubt = (
                "no two searches for the static lens ended alike, so a better one may exist"
            )
        elif not has_converged:
            found.doubt = "the static lens's chain has not converged"
    elif not has_converged:
        result.warnings.append("The static lens's chain has not converged, so ln B is rough.")
    found.verdict = "ambiguous" if found.doubt else found.verdict
    return found, lens


def verdict_of(log_bayes: float, gain: float) -> str:
    """Judge the moving lens against one other model, at even prior odds."""
    if math.isnan(log_bayes):
        return "detected" if gain > _GAIN_ALONE else "not detected"
    if log_bayes > DETECTED:
        return "detected"
    return "marginal" if log_bayes > MARGINAL else "not detected"


def total_chi2(problem: Problem, params: LensParameters, photometry_chi2: float) -> float:
    """Add -2 ln L of all the other data to chi^2 of the photometry."""
    return photometry_chi2 - 2 * problem.other_log_likelihood(params)


@quiet
def static_evidence(
    moving: Model,
    static: Mode,
    target: Target,
    sampler: ModeSampler | None,
    fastest: float,
    rng: np.random.Generator,
) -> Evidence:
    """Return the evidence of a lens that has the moving one's prior, but stands still.

    The static fit has a prior of its own, which the mean of the ratio of the two replaces.
    """
    if sampler is not None:
        static, kept = sampler.mode, sampler.run.coords[sampler.run.burn :]
        points = kept.reshape(-1, kept.shape[2])[rng.integers(kept[..., 0].size, size=_DRAWS)]
        value, error = sampler.evidence()
    else:
        points = static.best.point + gaussian_draws(target, static.best, _DRAWS, rng)
        value = laplace_evidence(target, static.best, points)
        error = math.nan if static.model.names else 0.0
    centre = moving.named(moving.start) | static.model.named(static.model.start)
    moving = moving.centred_on(np.array([centre[name] for name in moving.names]))
    lenses = target.coordinates.decode(points)[0]
    log_ratio = complete_by_prior(moving, lenses, fastest, rng)[1] - static.model.log_prior(lenses)
    if log_ratio.max() == -np.inf:
        return Evidence(-math.inf, 0.0)
    ratio = np.exp(log_ratio - log_ratio.max())
    spread = ratio.std() / ratio.mean() / math.sqrt(_DRAWS)
    value += log_ratio.max() + np.log(ratio.mean())
    return Evidence(float(value), math.hypot(error, spread))
