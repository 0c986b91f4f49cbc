"""Fitting one explanation of a light curve: any causes, with a static or a moving lens."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import EngineError, InputError
from mlorbit.base.floating_point import quiet
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.motion_evidence import static_evidence, total_chi2
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import SKY_RATES, LensParameters, Values
from mlorbit.model.causes.base import Cause
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.cause_modes import Goal, Scan
from mlorbit.search.laplace import counterpart
from mlorbit.search.mode import Found, Mode, is_nearest
from mlorbit.search.search import Search
from mlorbit.storage.fit_folder import FitFolder

_CANDIDATES = 3  # of each scan, that are optimised to the end
_TO_SAMPLE = 0.01  # seconds for one light curve, above which a chain would take too long
_MOST_STEPS = 90  # of a chain that has only to give an evidence
_DRAWS = 5000  # from the prior, for Laplace's approximation of a moving lens
_LEAST_GAIN = 2.0  # in chi^2, of a cause that is added to the moving lens
_SLOW = 0.01  # the rates at which a static lens is set moving, as a share of the fastest
# Seconds: for one light curve of a triple lens, and for each round of starts for it.
_TOO_SLOW, _SECONDS = 1.0, 10.0
_NOT_TRIED = (
    "A third body was not tried in full, and so is not ruled out: so many points lie on caustics "
    "that it would take far longer than the fit. To try it, set rivals = true in [model]."
)
_STUCK = 10.0  # in chi^2 above the same lens without a third body, which a light one would match
_NOT_FOUND = (
    "A third body is not ruled out, whatever its odds: its search ended on a worse fit than the "
    'static lens without one. To search for longer, set motion = "static" and lens = "triple" in '
    "[model], and use a new folder."
)
Starts = dict[str, Values]


class Lenses(NamedTuple):
    """What the hypotheses start from.

    Attributes:
        moving: The modes of the fit's solutions, the likeliest first.
        static: Those of the static lens.
        fastest: The rate per year at which a flat prior on the motion ends.
    """

    moving: list[Mode]
    static: list[Mode]
    fastest: float


class Fitted(NamedTuple):
    """One hypothesis, fitted.

    Attributes:
        moving: Its problem, with the lens moving. A static lens takes its prior from that.
        modes: Its modes, the best first.
        log_evidence: ln Z, good to a few; NaN if the fit that it is compared with has none.
        chi2, total_chi2: Those of the best fit: of the photometry, and of all the data.
    """

    moving: Problem
    modes: list[Mode]
    log_evidence: float
    chi2: float
    total_chi2: float


def nested_log_bayes(moving: Fitted, static: Fitted, log_prior: float = 0.0) -> float:
    """Return ln B for the motion alone, with `log_prior` added.

    The static lens is a case of the moving one, so that is at most half of the gain in chi^2.
    """
    gain = static.total_chi2 - moving.total_chi2
    return float(np.minimum(moving.log_evidence - static.log_evidence + log_prior, gain / 2))


class Hypotheses:
    """Adds causes to a finished fit's moving lens and to its static one, and fits the results.

    Each has the lens's own prior, and the causes' priors for what they add. Its modes are stored in
    the fit's folder.

    Attributes:
        warnings: Those that the workers gave, and any about the `untried`.
        untried: The causes that could not be fitted, as the engine failed or is too slow.
    """

    def __init__(
        self,
        result: FitResult,
        lenses: Lenses,
        folder: FitFolder,
        open_pool: PoolFactory,
        progress: Progress,
    ) -> None:
        self._result, self._lenses, self._folder = result, lenses, folder
        self._open_pool, self._progress, self.warnings = open_pool, progress, list[str]()
        self.untried = set[Cause]()
        problem, found = result.problem, result.detection
        assert found is not None
        best = LensParameters(result.best, problem.model.motion.kind)
        least, evidence = total_chi2(problem, best, result.chi2), result.evidence.value
        static = evidence - found.log_bayes, found.static_chi2, least + found.chi2_gain
        self._fitted: dict[tuple[tuple[Cause, ...], bool], Fitted | None] = {
            ((), True): Fitted(problem, lenses.moving, evidence, result.chi2, least),
            ((), False): Fitted(problem, lenses.static, *static),
        }

    def fit(self, causes: Sequence[Cause], moves: bool) -> Fitted | None:
        """Fit a lens with these causes, each from the best fits with those before it.

        Args:
            causes: Those to add. Correlated noise is one, and is best added last.
            moves: Whether the lens moves.

        Returns:
            None if the data show no sign of a cause, the prior rules out every try, or the engine
            fails.
        """
        key = tuple(causes), moves
        if key not in self._fitted:
            before = self.fit(causes[:-1], moves)
            try:
                self._fitted[key] = before and self._add(causes, moves, before)
            except EngineError as error:
                self._fitted[key] = None
                self.untried.add(causes[-1])
                self.warnings.append(
                    f"A lens with {causes[-1].name} could not be fitted, and so is not ruled "
                    f"out: {error}"
                )
        return self._fitted[key]

    @quiet
    def set_moving(self, causes: Sequence[Cause]) -> float:
        """Return ln B for the motion of a lens with these causes, started from the static one."""
        static, plain = self.fit(causes, False), self._fitted[(), True]
        assert static is not None and plain is not None
        still, name = static.modes[0].best_params, "/".join(x.word for x in causes)
        with self._open_pool(static.moving.costly.evaluate) as pool:
            prefix = f"rivals/set moving/{name}/"
            search = Search(static.moving, pool, self._folder.journal, self._progress, prefix)
            slow = dict.fromkeys(SKY_RATES, _SLOW * self._lenses.fastest)
            x = static.moving.model.vector({**still, **slow})
            mode = search.from_start("slow", x, math.inf)
            if mode.best.cost == math.inf:
                return -math.inf
            log_evidence = _moving_evidence(search, [mode], plain)
            moving = Fitted(static.moving, [mode], log_evidence, *_chi2(search, mode))
        return nested_log_bayes(moving, static)

    @quiet
    def _add(self, causes: Sequence[Cause], moves: bool, before: Fitted) -> Fitted | None:
        """Add the last of the causes to the hypothesis that has the others."""
        cause, first = causes[-1], before.modes[0]
        if (prepared := self._prepared(causes)) is None:
            return None
        moving = prepared.with_model(cause.extend(before.moving.model, self._result.best))
        problem = moving.with_model(cause.extend(first.model, first.best_params))
        name = " and ".join(x.name for x in causes)
        problem.compile(self._progress.say)
        is_slower = problem.is_slow and not first.problem.is_slow
        if is_slower and problem.curve_seconds > _TOO_SLOW and not problem.search.rivals:
            self.warnings.append(_NOT_TRIED)
            self.untried.add(cause)
            return None
        self._progress.say(f"Trying a {'moving' if moves else 'static'} lens with {name}.")
        stem = "_".join(["rival", *["moving"] * moves, *(x.word for x in causes)])

        with self._open_pool(problem.costly.evaluate) as pool:
            prefix = "rivals/moving/" if moves else "rivals/"
            search = Search(problem, pool, self._folder.journal, self._progress, prefix)

            def find() -> Found:
                lenses, given = (
                    {key: problem.model.vector(x) for key, x in own.items()}
                    for own in self._starts(causes, moves, before, problem.is_slow)
                )
                goal = self._goal(causes, moves, before)
                scan = Scan(cause, lenses, given, _CANDIDATES - problem.is_slow, goal, _SECONDS)
                return Found(search.cause_modes(scan, problem, name))

            modes = self._folder.modes(stem, problem, find).modes
            if moves and not cause.is_shared:  # else it is the moving lens itself, once more
                modes = [x for x in modes if x.best.cost < first.best.cost - _LEAST_GAIN]
            if not modes:
                return None
            if moves:
                log_evidence = _moving_evidence(search, modes, before, cause.is_shared)
            else:
                log_evidence = np.logaddexp.reduce(
                    [self._evidence(search, moving, x) for x in modes]
                )
            fitted = Fitted(moving, modes, float(log_evidence), *_chi2(search, modes[0]))
        self.warnings += pool.warnings
        if is_slower and not moves and fitted.total_chi2 > before.total_chi2 + _STUCK:
            self.warnings.append(_NOT_FOUND)
        return fitted

    def _prepared(self, causes: Sequence[Cause]) -> Problem | None:
        """Prepare the likelihoods by the fit's own best, so that both lenses get the same."""
        own = min(self._lenses.moving, key=lambda mode: mode.best.cost)
        best = own.model.curve_parameters(own.best_params)
        problem: Problem | None = self._result.problem
        for cause in sorted(causes, key=lambda x: not x.is_shared):
            problem = problem and cause.prepare(problem, best)
        return problem

    def _starts(
        self, causes: Sequence[Cause], moves: bool, before: Fitted, is_slow: bool
    ) -> list[Starts]:
        """Return the lenses to scan about, and any that have the last cause already."""
        if moves:
            return [{"moving 0": before.modes[0].best_params}, {}]
        starts: Starts = {f"static {k}": x.best_params for k, x in enumerate(before.modes[:2])}
        # A static lens may be far from the truth, where it makes up for the cause that it lacks.
        # The moving one with that cause is often nearer, as its motion eases it over the caustics.
        both, fewer = (self._fitted.get((tuple(x), True)) for x in (causes, causes[:-1]))
        given: Starts = {"both, frozen": both.modes[0].best_params} if both else {}
        if fewer and not causes[-1].is_shared:
            starts["frozen"] = fewer.modes[0].best_params
        model = self._result.problem.model
        starts |= {} if causes[1:] else {"start": model.params(model.start)}
        if is_slow:  # the search without a start makes up for the others
            starts = {"static 0": starts["static 0"]}
        return [starts, given]

    def _goal(self, causes: Sequence[Cause], moves: bool, before: Fitted) -> Goal:
        """A static lens has to match the moving one that lacks the last cause."""
        if causes[-1].is_shared:
            same = None if moves else self._fitted.get(((causes[-1],), True))
            return Goal(same.modes[0].best.cost if same else math.inf)
        moving = before if moves else self._fitted.get((tuple(causes[:-1]), True))
        cost = moving.modes[0].best.cost if moving else math.inf
        white = [x for (own, _), x in self._fitted.items() if not any(y.is_shared for y in own)]
        modes = sorted((x.modes[0] for x in white if x and x.modes), key=lambda x: x.best.cost)
        return Goal(cost, None if moves or causes[1:] else modes[0])

    def _evidence(
        self, search: Search, moving: Problem, mode: Mode, sampler: ModeSampler | None = None
    ) -> float:
        """Return ln Z of a static lens's mode: from its chain, or by Laplace's approximation."""
        if sampler is not None and math.isnan(sampler.evidence().value):
            return math.nan
        target, rng = Target(mode.problem, search.pool), search.rng(f"{mode.name}/rival's evidence")
        try:
            fastest = self._lenses.fastest
            return static_evidence(moving.model, mode, target, sampler, fastest, rng).value
        except InputError:  # the prior leaves the mode no room
            return -math.inf

    @quiet
    def sample(self, causes: Sequence[Cause]) -> None:
        """Improve a static lens's evidence by a short chain of its best mode, if that is quick."""
        static = self.fit(causes, False)
        assert static is not None
        modes, problem = static.modes, static.modes[0].problem
        with self._open_pool(problem.costly.evaluate) as pool:
            search = Search(problem, pool, self._folder.journal, self._progress, "rivals/")
            values = [self._evidence(search, static.moving, mode) for mode in modes]
            mode = modes[index := int(np.argmax(values))]
            if mode.problem.curve_seconds < _TO_SAMPLE:
                region = functools.partial(is_nearest, modes, index) if modes[1:] else None
                sampler = ModeSampler(search, self._folder, mode, len(modes), region)
                sampler.sample(0.0, f"Rival: {mode.name}", _MOST_STEPS)
                sampled = self._evidence(search, static.moving, mode, sampler)
                # A chain that has not converged may have missed some of the evidence.
                values[index] = sampled if sampler.converged else np.fmax(sampled, values[index])
        log_evidence = float(np.logaddexp.reduce(values))
        self._fitted[tuple(causes), False] = static._replace(log_evidence=log_evidence)


def _moving_evidence(
    search: Search, modes: list[Mode], before: Fitted, is_noise: bool = False
) -> float:
    """Return the earlier hypothesis's ln Z, moved by as much as Laplace's approximation moves.

    Noise widens every peak, so its fit is compared with the best one, from which it started.
    """
    old, baselines, gains = before.modes[0], dict[int, float](), []
    for mode in modes:
        like = old.best if is_noise else counterpart(mode, old)
        if id(like) not in baselines:
            baselines[id(like)] = search.evidence_at(old, like, _DRAWS)
        gains.append(search.evidence_at(mode, mode.best, _DRAWS) - baselines[id(like)])
    return float(before.log_evidence + np.logaddexp.reduce(gains))


def _chi2(search: Search, mode: Mode) -> tuple[float, float]:
    """Return chi^2 at a mode's best fit: of the photometry, and of all the data."""
    target, point = Target(mode.problem, search.pool), mode.best.point[None]
    chi2, params = float(target.chi2(point)[0]), target.likelier_image(point)
    best = LensParameters(params, mode.model.motion.kind).each()[0]
    if darkened := mode.problem.photometry.darkened:
        own = darkened.with_magnifiers(*mode.model.magnifiers)(mode.model.curve_parameters(best))
        chi2 = own if own < math.inf else chi2  # the engine fails more often on a darkened source
    return chi2, total_chi2(mode.problem, best, chi2)
