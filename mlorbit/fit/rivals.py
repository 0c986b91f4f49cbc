"""What else could make a static lens look as if it moved: xallarap, a second source, or noise.

Each rival has the lens's own prior, and its own for what it adds. docs/methods.md has the method.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.data.likelihoods.correlated import CorrelatedPhotometry
from mlorbit.fit.error_rescaling import for_correlated_noise
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.motion_evidence import DETECTED, static_evidence, total_chi2, verdict_of
from mlorbit.fit.result import Detection, FitResult, Rival
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.components.sources import SOURCES
from mlorbit.model.model import Model
from mlorbit.model.target import Target
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.mode import HOPELESS, Mode, is_nearest, merge
from mlorbit.search.search import Search
from mlorbit.storage import format_2
from mlorbit.storage.fit_folder import FitFolder

_SOURCE_RIVALS = {"xallarap": "xallarap", "second source": "binary"}  # and their [model] source
_SLIGHT = 0.1  # the rough share of either source's prior in which its effect is too slight to see
_AT_STAKE = 4.0  # in ln B from the threshold, within which Laplace's approximation will not do
_CANDIDATES = 3  # of each scan, that are optimised to the end
_MOST_STEPS = 200  # of a rival's chain
_ITERATIONS = 15  # from a best fit with white noise to that with correlated noise
_SHOWS_A_WALK = 2.0  # ln of the Bayes factor, for one data set or for all
_RANKS = ("not detected", "marginal", "detected")
_FINISHED = "rivals/finished"


class Lenses(NamedTuple):
    """What the rivals start from.

    Attributes:
        moving: The modes of the fit's solutions, in their order.
        static: Those of the static lens.
        fastest: The rate per year at which a flat prior on the motion ends.
    """

    moving: list[Mode]
    static: list[Mode]
    fastest: float


def try_rivals(
    result: FitResult, lenses: Lenses, folder: FitFolder, open_pool: PoolFactory, progress: Progress
) -> None:
    """If motion beats the static lens, fit the rivals, and revise `result.detection` by them."""
    found, problem = result.detection, result.problem
    if found is None or not lenses.static:
        return
    against_static = _RANKS.index(verdict_of(found.log_bayes, found.chi2_gain))
    if not against_static:
        return
    found.rivals_not_tried = _why_not(problem.search.rivals, folder)
    if found.rivals_not_tried:
        return
    rivals: list[Rival | None] = []
    with open_pool(problem.photometry.evaluate) as pool:
        search = Search(problem, pool, folder.journal, progress, "rivals/")
        for name, kind in _SOURCE_RIVALS.items():
            if not isinstance(problem.model.source, SOURCES[kind]):
                progress.say(f"Trying a rival to the lens's motion: {name}.")
                rivals.append(_source_rival(name, result, found, lenses, search, folder))
    result.warnings += [text for text in pool.warnings if text not in result.warnings]
    if not problem.errors.correlated:
        rivals.append(_noise_rival(result, lenses, folder, open_pool, progress))
    folder.journal.put(_FINISHED, {"count": len(rivals)})

    found.rivals = [rival for rival in rivals if rival is not None]
    found.not_beaten = [
        rival.name
        for rival in sorted(found.rivals, key=lambda x: (np.nan_to_num(x.log_bayes), x.chi2_gain))
        if _RANKS.index(verdict_of(rival.log_bayes, rival.chi2_gain)) < against_static
    ]
    if found.not_beaten:
        found.verdict = "ambiguous"


def _why_not(wanted: bool | None, folder: FitFolder) -> str | None:
    if wanted is False:
        return "[model] rivals is false"
    if folder.journal.get(_FINISHED) is not None:
        return None
    if format_2.is_older(folder.first) and (folder.read_only or not wanted):
        return "an earlier mlorbit began this fit; set rivals = true in [model] and run it again"
    return (
        "the fit has not got to them; `mlorbit fit` goes on with it" if folder.read_only else None
    )


@quiet
def _source_rival(
    name: str,
    result: FitResult,
    found: Detection,
    lenses: Lenses,
    search: Search,
    folder: FitFolder,
) -> Rival | None:
    """Fit the static lens with another source. None if the prior rules out every try."""
    kind, problem, static = _SOURCE_RIVALS[name], result.problem, lenses.static[0]
    rival = static.problem.with_source(kind, static.best_params)
    starts = {f"static {k}": mode.best_params for k, mode in enumerate(lenses.static[:2])}
    starts["frozen"] = lenses.moving[0].best_params
    starts["start"] = problem.model.params(problem.model.start)
    vectors = {key: rival.model.vector(params) for key, params in starts.items()}
    if not (modes := search.source_modes(rival, vectors, name, _CANDIDATES)):
        return None
    prior = problem.model.with_source(kind, result.best)
    values = [_evidence(search, prior, mode, lenses.fastest) for mode in modes]
    slight = result.evidence.value - found.log_bayes + math.log(_SLIGHT)

    def log_bayes() -> float:
        return result.evidence.value - float(np.logaddexp.reduce([slight, *values]))

    index = int(np.argmax(values))
    if abs(log_bayes() - DETECTED) < _AT_STAKE and values[index] > slight - _AT_STAKE:
        region = functools.partial(is_nearest, modes, index) if modes[1:] else None
        path = folder.chain_path(f"rival_{kind}", index)
        sampler = ModeSampler(search, folder, path, modes[index], len(modes), region)
        sampler.sample(0.0, f"Rival: {name}", _MOST_STEPS)
        sampled = _evidence(search, prior, modes[index], lenses.fastest, sampler)
        # A chain that has not converged may have missed some of the evidence.
        values[index] = sampled if sampler.converged else float(np.fmax(sampled, values[index]))
    chi2, total = _chi2(search, modes[0])
    best = LensParameters(result.best, problem.model.motion.kind)
    gain = total - total_chi2(problem, best, result.chi2)
    keys = {"model": {"motion": "static", "source": kind}}
    return Rival(name, chi2, log_bayes(), gain, keys, _free_parameters(modes[0]))


@quiet
def _noise_rival(
    result: FitResult, lenses: Lenses, folder: FitFolder, open_pool: PoolFactory, progress: Progress
) -> Rival | None:
    """Fit both lenses under correlated noise. None if the moving one's residuals show none."""
    problem, name = result.problem, "correlated noise"
    first = min(lenses.moving, key=lambda mode: mode.best.cost)
    lens, photometry = first.model.curve_parameters(first.best_params), problem.photometry
    if problem.errors.rescale and folder.adjustments:
        adjustments = for_correlated_noise(photometry, folder.adjustments, lens)
        photometry = photometry.with_adjustments(adjustments)
    photometry = CorrelatedPhotometry.of(photometry)
    odds = photometry.log_odds(lens)
    if max(odds.max(), odds.sum()) < _SHOWS_A_WALK:
        return None
    progress.say(f"Trying a rival to the lens's motion: {name}.")
    with open_pool(photometry.evaluate) as pool:
        own = problem.with_photometry(photometry)
        search, still = (
            Search(own, pool, folder.journal, progress, f"rivals/{name}/{part}/")
            for part in ("moving", "static")
        )
        pairs = zip(lenses.moving, result.solutions, strict=True)
        moving, evidences = [], []
        for mode, solution in sorted(pairs, key=lambda pair: pair[0].best.cost)[:3]:
            moving.append(search.again(mode, _ITERATIONS))
            # The chain's evidence, moved by as much as Laplace's approximation moves.
            before, after = (search.rough_evidence(x, 5000) for x in (mode, moving[-1]))
            evidences.append(solution.log_evidence + after - before)
        best = min(moving, key=lambda mode: mode.best.cost)
        ends = [still.again(mode, _ITERATIONS) for mode in lenses.static[:2]]
        target = Target(own.without_motion(best.best_params), pool)
        point = target.coordinates.of(target.model.start[None])
        end = still.optimise(
            "frozen", target, point.copy, ends[0].best.cost + HOPELESS, _ITERATIONS
        )
        static = list[Mode]()
        for mode in sorted(
            [*ends, Mode("frozen", target.problem, [end])], key=lambda x: x.best.cost
        ):
            if not static or (mode.best.cost < math.inf and not merge(mode, static)):
                static.append(mode)
        values = [_evidence(still, problem.model, mode, lenses.fastest) for mode in static]
        chi2, total = _chi2(still, static[0])
        gain = total - _chi2(search, best)[1]
    log_bayes = float(np.logaddexp.reduce(evidences) - np.logaddexp.reduce(values))
    # No Bayes factor between nested models exceeds the ratio of their greatest likelihoods.
    log_bayes = float(np.minimum(log_bayes, gain / 2))
    keys = {"errors": {"correlated": True}}
    return Rival(name, chi2, log_bayes, gain, keys, _free_parameters(static[0]))


def _evidence(
    search: Search, prior: Model, mode: Mode, fastest: float, sampler: ModeSampler | None = None
) -> float:
    target, rng = Target(mode.problem, search.pool), search.rng(f"{mode.name}/rival's evidence")
    if sampler is not None and math.isnan(sampler.evidence().value):
        return math.nan
    try:
        return static_evidence(prior, mode, target, sampler, fastest, rng).value
    except InputError:  # the prior leaves the mode no room
        return -math.inf


def _chi2(search: Search, mode: Mode) -> tuple[float, float]:
    """Return chi^2 at a mode's best fit: of the photometry, and of all the data."""
    target, point = Target(mode.problem, search.pool), mode.best.point[None]
    chi2, params = (
        float(target.chi2(point)[0]),
        LensParameters(target.likelier_image(point), "static"),
    )
    return chi2, total_chi2(mode.problem, params.each()[0], chi2)


def _free_parameters(mode: Mode) -> dict[str, float]:
    return {name: float(mode.best_params[name]) for name in mode.model.names}
