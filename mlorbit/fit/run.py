"""A whole fit: find the modes, sample each until it converges, weigh them, and test for motion."""

import functools
import math
import warnings
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.fit import result_warnings
from mlorbit.fit.centroid_checks import centroid_warnings
from mlorbit.fit.error_rescaling import as_fitted, clipping_warnings, find_adjustments
from mlorbit.fit.hypotheses import Lenses
from mlorbit.fit.initial_walkers import static_lens_in
from mlorbit.fit.light_checks import light_warnings
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.motion_evidence import compare_with_static, fastest_rate
from mlorbit.fit.prior_dominated import like_the_prior
from mlorbit.fit.result import FitResult, probabilities
from mlorbit.fit.rivals import try_rivals
from mlorbit.model.problem import Problem
from mlorbit.sampling.evidence import Evidence
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.mode import is_nearest
from mlorbit.search.search import Search
from mlorbit.storage.files import CHECKPOINT
from mlorbit.storage.fit_folder import FitFolder


def fit_problem(
    problem: Problem, folder: FitFolder, open_pool: PoolFactory, progress: Progress
) -> FitResult:
    """Run or resume a fit. If the folder is read-only, return the fit as far as it has got."""
    for data in (*problem.photometry.datasets, *problem.other_data):
        dropped = sum(map(len, data.left_out.values()))
        also = f" ({dropped} more left out)" if dropped else ""
        progress.say(f"{data.name}: {len(data.times)} points{also}; {data.columns}")
    for note in problem.notes:  # now too, in case the run is killed
        progress.say(f"Warning: {note}")
    as_stated, problem = problem, folder.as_begun(problem)
    problem.compile(progress.say)
    progress.say(problem.describe_start())
    problem = problem.with_photometry(problem.photometry.at_matched_accuracy())
    with threadpool_limits(1), ExitStack() as on_exit:
        on_exit.callback(folder.journal.save)
        errors, earlier = problem.errors, None
        # A Gaussian process can hide a poor optimum, so its fit too begins with white noise.
        if folder.adjustments is None and (errors.rescale or errors.clip or errors.correlated):
            folder.adjustments, earlier = find_adjustments(
                problem, open_pool, folder.journal, progress
            )
        problem = as_fitted(problem, folder.adjustments)
        with open_pool(problem.costly.evaluate) as pool:
            search = Search(problem, pool, folder.journal, progress)
            search.earlier = earlier
            result, lenses = _fit(search, folder, on_exit)
        result.warnings += pool.warnings + light_warnings(result, lenses.moving[0])
        result.warnings += centroid_warnings(result)
        try_rivals(result, lenses, folder, open_pool, progress)
    folder.set_aside_outdated(only_if_advanced=True)
    result.warnings += result_warnings.darkening_warnings(result, as_stated)
    if folder.adjustments:
        result.warnings += clipping_warnings(problem.photometry.as_read, folder.adjustments)
    for message in result.warnings[len(problem.notes) :]:
        warnings.warn(message, MlorbitWarning, stacklevel=3)
    return result


def _fit(search: Search, folder: FitFolder, on_exit: ExitStack) -> tuple[FitResult, Lenses]:
    problem = search.problem
    if folder.first:
        search.progress.say(f"Resuming {folder.path / CHECKPOINT} from step {folder.first.steps}.")
    else:
        search.progress.say(f"Optimising {len(problem.model.names)} parameters.")
    (found, static), samplers = folder.lenses(search), []
    modes = found.modes
    for index, mode in enumerate(modes):
        region = functools.partial(is_nearest, modes, index) if modes[1:] else None
        nearby = static_lens_in(mode, region, static.modes) if static else None
        samplers.append(ModeSampler(search, folder, mode, len(modes), region, nearby))
        on_exit.callback(samplers[-1].save)
    waiting = [x.mode.name for x in samplers if folder.read_only and not x.run.steps]
    if not (samplers := [x for x in samplers if x.mode.name not in waiting]):
        raise InputError(f"{folder.path} has no samples yet")
    _sample(samplers, folder.journal)

    result = FitResult(problem, folder.identity, samplers, dict(found.dropped))
    result.warnings += result_warnings.convergence_warnings(result)
    result.warnings += result_warnings.misfit_warnings(result)
    result.warnings += result_warnings.scatter_warnings(result)
    if waiting:
        result.converged = False
        result.warnings.append(f"Not sampled yet, and left out: {'; '.join(waiting)}.")
    result.warnings += [text for x in samplers for text in folder.doubts(x.mode, x.run)]
    if problem.orbit_data:
        result.warnings += result_warnings.alias_warnings(len(modes), found.aliases_left_out)
    fastest, model = fastest_rate(samplers), samplers[0].mode.model
    if static is not None:
        result.detection, result.static = compare_with_static(
            search, folder, result, static, fastest
        )
        result.like_the_prior = like_the_prior(model, result.samples, fastest, search.rng("prior"))
        if result.detection.chi2_gain < -10:
            result.warnings.append(
                f"A static lens fits better, by {-result.detection.chi2_gain:.0f} in chi^2, so "
                "this fit may have missed its best solution. Fit again in a new folder, from "
                f"{result.static}.{result_warnings.search_advice(result)}"
            )
    order = sorted(range(len(samplers)), key=lambda k: -result.solutions[k].probability)
    return result, Lenses(
        [samplers[k].mode for k in order], static.modes if static else [], fastest
    )


def _sample(samplers: list[ModeSampler], journal: Journal) -> None:
    """Sample several modes first far enough to weigh them, and then each by its weight."""
    if len(samplers) == 1:
        samplers[0].sample(1.0, "Sampling")
        return
    found, titles = [], [f"Solution {k + 1} of {len(samplers)}" for k in range(len(samplers))]
    greatest = -math.inf  # ln Z of the likeliest mode that has converged so far
    for sampler, title in zip(samplers, titles, strict=True):
        name = f"{sampler.path.stem}/first evidence"
        if journal.get(name) is None and not sampler.proves_negligible(greatest, title):
            sampler.sample(0.0, title)
            if sampler.converged:
                journal.put(name, sampler.evidence()._asdict())
        found.append(Evidence(**journal.get(name) or sampler.evidence()._asdict()))
        if journal.get(name) is not None:
            greatest = max(greatest, found[-1].value)
    shares = probabilities(found, [sampler.mode.best.cost for sampler in samplers])
    for sampler, share, title in zip(samplers, shares, titles, strict=True):
        if not sampler.is_negligible:
            sampler.sample(share, title)
