"""The search for a problem's modes: it optimises from each start, then merges and drops."""

import functools
import itertools
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.model.causes import CAUSES
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.levenberg_marquardt import ITERATIONS, Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.cause_modes import Scan, find_cause_modes, has_scan
from mlorbit.search.laplace import gaussian_draws, laplace_evidence, likeliest_optima
from mlorbit.search.mode import HOPELESS, Found, Mode, merge
from mlorbit.search.starts import GENERATORS, given, line_of_sight, perturbed
from mlorbit.search.starts.period_aliases import alias_name, alias_starts
from mlorbit.search.valley import Valley

_WORTH_EXPLORING = 150.0  # in chi^2 above the best
_CONFIRMS = 5.0  # likewise, for a restart; the orbit along the line of sight moves it by so much
_MOST_ALIASES = 16
_ALIAS_ROUNDS = 3


class Earlier(NamedTuple):
    """The ends of a search of the same light curve with other error bars, and no orbit data."""

    modes: list[Mode]
    dropped: list[Mode]
    static: Found | None  # if the static lens was searched for; with all the ends, good or not


class Search:
    """The search for a problem's modes. Each step is kept in the journal, so a stopped run resumes.

    Args:
        problem: The model, the data and the starts.
        pool: Workers that call `problem.costly.evaluate`.
        journal: Where the optimisations are stored, each under its name.
        progress: Where messages go.
        prefix: Text before those names, which sets this search apart from the fit's others.

    Attributes:
        earlier: What a search with other error bars found, which is then only refitted; or None.
        dropped: The chi^2 of each start that ended too high to be sampled, by name.
        dropped_modes: Where those starts ended.
        static_ends: Where each start for the static lens ended.
        aliases_left_out: How many period aliases fit well, but were too many to sample.
    """

    def __init__(
        self,
        problem: Problem,
        pool: Pool,
        journal: Journal,
        progress: Progress,
        prefix: str = "",
    ) -> None:
        self.problem, self.pool, self.journal, self.progress = problem, pool, journal, progress
        self.dropped: dict[str, float] = {}
        self.dropped_modes, self.static_ends = list[Mode](), list[Mode]()
        self.earlier: Earlier | None = None
        self.aliases_left_out, self._prefix = 0, prefix

    def rng(self, name: str) -> np.random.Generator:
        """Return random numbers that depend only on the fit's seed and on this name."""
        return np.random.default_rng([self.problem.sampler.seed, zlib.crc32(ascii(name).encode())])

    def optimise(
        self,
        name: str,
        target: Target,
        trials: Callable[[], np.ndarray],
        give_up_above: float = math.inf,
        most: int = ITERATIONS,
    ) -> Optimum:
        """Optimise from the best of the trial points, or from where the journal left off.

        It ends early if, at its pace, its cost would stay above `give_up_above`, and after the
        `most` iterations.
        """
        return self._optimise_as(self._prefix + name, target, trials, give_up_above, most)

    def _optimise_as(
        self,
        name: str,
        target: Target,
        trials: Callable[[], np.ndarray],
        give_up_above: float = math.inf,
        most: int = ITERATIONS,
    ) -> Optimum:
        stored = self.journal.get(name)
        state = Optimum(**stored) if stored else optimise.begin(target, trials())
        for state in optimise.iterate(target, state, give_up_above, most):  # noqa: B020
            self.journal.put(name, asdict(state))
            self.progress.tick(f"chi^2 {state.cost:.1f}")
        return state

    def modes(self) -> list[Mode]:
        """Return the modes that are worth sampling, the best first."""
        found = self._refitted(self.earlier) if self.earlier else self._from_starts()
        found.sort(key=lambda mode: mode.best.cost)
        if not self.problem.orbit_data:
            return self.worth_sampling(found)
        kept = self.worth_sampling(self._with_orbit_data(found))
        for mode in kept[_MOST_ALIASES:]:
            self.aliases_left_out += mode.best.cost < kept[0].best.cost + 10
            self._drop(mode)
        return kept[:_MOST_ALIASES]

    @property
    def _margin(self) -> float:
        """How far above the best chi^2 a start may end, and still be explored."""
        model = self.problem.model
        # A prior that the optimiser does not see may make up for any chi^2.
        has_unseen_prior = model.user_prior or {*model.priors} - {*model.names}
        return math.inf if has_unseen_prior else _WORTH_EXPLORING

    def _refitted(self, earlier: Earlier) -> list[Mode]:
        """Carry on from the earlier modes. Larger errors may also bring a dropped one back."""
        found = list[Mode]()
        for mode in earlier.modes:
            if not merge(new := self.again(mode), found):
                found.append(new)
        for mode in self.progress.each(earlier.dropped, "Other solutions"):
            limit = min(x.best.cost for x in found) + self._margin
            if (new := self.again(mode, limit)).best.cost >= limit:
                self._drop(new)
            elif not mode.optima[1:]:  # it was dropped before it was explored
                self.add(new, found)
            elif not merge(new, found):
                found.append(new)
        return found

    def _from_starts(self) -> list[Mode]:
        model, starts = self.problem.model, dict[str, np.ndarray]()
        first = self.from_start("start", model.start, math.inf)
        if first.best.cost == math.inf:
            raise InputError(f"the prior rules out the start: {given.why_ruled_out(first.model)}")
        lenses = {"start": model.start, "fitted": model.vector(first.best_params)}
        sources = self.scanned_modes(self.problem.without_orbit_data(), lenses, "source")
        first, *others = sorted([first, *sources], key=lambda mode: mode.best.cost)
        found = [self.explore(self._restarted(self._on_other_orbits(first)))]
        for mode in (x for x in others if x.best.cost < found[0].best.cost + HOPELESS):
            self.add(mode, found)
        for generator in GENERATORS:
            starts |= {k: x for k, x in generator.other_modes(found[0]).items() if k not in starts}
        for name, x in self.progress.each(starts.items(), "Other solutions"):
            limit = min(mode.best.cost for mode in found) + self._margin
            mode = self.from_start(name, x, limit)
            if mode.best.cost == math.inf and name in self.problem.starts:
                why = given.why_ruled_out(mode.model)
                raise InputError(f"the prior rules out the start {name!r}: {why}")
            if mode.best.cost < limit:
                self.add(mode, found)
            else:
                self._drop(mode)
        return found

    def scanned_modes(
        self, problem: Problem, lenses: dict[str, np.ndarray], stem: str
    ) -> list[Mode]:
        """Scan about these vectors for any cause that the model includes, such as xallarap."""
        causes = [cause for cause in CAUSES if has_scan(cause, problem)]
        stems = [stem, *(f"{stem}, {cause.name}" for cause in causes[1:])]
        pairs = zip(causes, stems, strict=False)
        scans = [(Scan(cause, lenses), own) for cause, own in pairs]
        return [x for scan, own in scans for x in self.cause_modes(scan, problem, own)]

    def cause_modes(self, scan: Scan, problem: Problem, stem: str) -> list[Mode]:
        """Scan for one cause, which the problem includes."""
        name = self._prefix + stem
        return find_cause_modes(scan, problem, name, self._optimise_as, self.pool, self.journal)

    def add(self, mode: Mode, found: list[Mode]) -> None:
        """Merge a mode into one of those found, or else explore it and append it to them."""
        if not merge(mode, found) and not merge(self.explore(mode), found):
            found.append(mode)

    def worth_sampling(self, found: list[Mode]) -> list[Mode]:
        """Drop the modes that are hopeless both by their cost and by their rough evidence."""
        found = sorted(found, key=lambda mode: mode.best.cost)
        keep = np.array([mode.best.cost < found[0].best.cost + HOPELESS for mode in found])
        if not keep.all():
            evidences = np.array([self.rough_evidence(mode) for mode in found])
            keep |= evidences > np.nanmax(evidences) - HOPELESS / 2
        for mode in itertools.compress(found, ~keep):
            self._drop(mode)
        return list(itertools.compress(found, keep))

    def rough_evidence(self, mode: Mode) -> float:
        """Return ln Z of a mode by Laplace's approximation, at the optimum that holds the most."""
        return float(np.max([self.evidence_at(mode, x) for x in likeliest_optima(mode.optima)]))

    def evidence_at(self, mode: Mode, optimum: Optimum, draws: int = 500) -> float:
        """Return ln Z about one of a mode's optima, by Laplace's approximation."""
        target, rng = Target(mode.problem), self.rng(f"{mode.name}/rough evidence")
        try:
            points = optimum.point + gaussian_draws(target, optimum, draws, rng)
            return laplace_evidence(target, optimum, points)
        except InputError:  # the prior leaves it no room
            return -math.inf

    def _with_orbit_data(self, lenses: list[Mode]) -> list[Mode]:
        """Turn the light curve's modes into one for each orbit that the orbit data allow."""
        found = list[Mode]()
        for lens in lenses:
            target = Target(self.problem.centred_on(lens.model.start), self.pool)
            name, first = f"{lens.name}/aliases", len(found)
            if not target.model.motion.line_of_sight:
                self._optimise_aliases(name, lens, target, lens.best.point[None], found)
                continue
            self.progress.say(f"Looking for the aliases of {lens.name}.")
            valley = Valley(lens, self.pool, self.optimise)
            new = valley.trace(self.rng(f"{name}/valley"))
            # An alias may show that the light curve has a further optimum, with aliases of its own.
            for _ in range(_ALIAS_ROUNDS):
                if self.journal.get(name) is None:
                    self.journal.put(name, {"points": alias_starts(target, new, self.rng(name))})
                points = (self.journal.get(name) or {})["points"]
                self._optimise_aliases(name, lens, target, points, found)
                ends, first, name = [x.best for x in found[first:]], len(found), f"{name}+"
                if not (new := valley.extend(name, ends)):
                    break
        out: list[Mode] = []
        for mode in sorted(found, key=lambda mode: mode.best.cost):
            if not merge(mode, out):
                mode.name += "'" * sum(x.name.rstrip("'") == mode.name for x in out)
                out.append(mode)
        for mode in out:
            mode.drop_repeats()
        return out

    def _optimise_aliases(
        self, name: str, lens: Mode, target: Target, points: np.ndarray, found: list[Mode]
    ) -> None:
        for k, point in enumerate(self.progress.each(list(points), f"Aliases of {lens.name}")):
            least = min((mode.best.cost for mode in found), default=math.inf)
            end = self.optimise(f"{name} {k}", target, point[None].copy, least + HOPELESS)
            found.append(Mode(alias_name(lens.name, target, end.point), target.problem, [end]))

    def _drop(self, mode: Mode) -> None:
        best, target = mode.best, Target(mode.problem.without_orbit_data())
        extra = optimise.extra_cost(target, best.point[None])[0] if best.cost < math.inf else 0.0
        self.dropped[mode.name] = best.cost - float(extra)
        if mode.problem.costly[1:] and best.cost < math.inf:  # whose ln L is in the cost too
            self.dropped[mode.name] = float(
                Target(mode.problem, self.pool).chi2(best.point[None])[0]
            )
        self.dropped_modes.append(mode)

    def from_start(self, name: str, x: np.ndarray, give_up_above: float) -> Mode:
        """Optimise the light curve's fit from a vector of the free parameters."""
        target = Target(self.problem.centred_on(x).without_orbit_data(), self.pool)

        def trials() -> np.ndarray:
            return given.near_start(target, name in self.problem.starts, self.rng(name))

        return Mode(
            name, target.problem, [self.optimise(f"{name}/0", target, trials, give_up_above)]
        )

    def again(self, mode: Mode, give_up_above: float = math.inf, stem: str = "") -> Mode:
        """Optimise a mode of other photometry with this search's own, from each of its optima."""
        target = Target(mode.problem.with_photometry(self.problem.photometry), self.pool)
        (mode := replace(mode)).drop_repeats()
        out = Mode(mode.name, target.problem, [])
        for index, optimum in enumerate(mode.optima):
            name, trials = f"{stem}{mode.name}/again {index}", optimum.point[None].copy
            out.add([self.optimise(name, target, trials, give_up_above)])
            give_up_above = min(give_up_above, out.best.cost + HOPELESS)
        return out

    def _on_other_orbits(self, mode: Mode) -> Mode:
        """Optimise from the mode's start again, with other orbits along the line of sight.

        Its best fit has adapted to the start's own orbit, so `explore` may not get away from it.
        """
        target, best = Target(mode.problem, self.pool), mode.best
        start = replace(best, point=target.coordinates.of(mode.model.start))
        for index, way in enumerate(line_of_sight.GENERATOR.within_mode(mode.model), 1):
            name = f"{mode.name}/other orbit {index}"
            trials = functools.partial(way, target, start, self.rng(name))
            if (end := self.optimise(name, target, trials, best.cost)).cost < best.cost - _CONFIRMS:
                best = end
        return Mode(mode.name, mode.problem, [best])

    def _restarted(self, mode: Mode) -> Mode:
        target, photometry = Target(mode.problem, self.pool), self.problem.photometry

        def is_poor(best: Optimum) -> bool:
            params = mode.model.curve_parameters(target.coordinates.params_at(best.point))
            return perturbed.is_poor(photometry.misfit(params), photometry.points)

        if is_poor(mode.best):
            self.progress.say(
                f"chi^2 is high for {photometry.points} points: trying nearby starts."
            )
        start = target.coordinates.of(mode.model.start)
        ends = self.restart(mode.name, target, mode.best, [start], is_poor)
        return Mode(mode.name, mode.problem, [min([mode.best, *ends], key=lambda x: x.cost)])

    def restart(
        self,
        name: str,
        target: Target,
        best: Optimum,
        starts: list[np.ndarray],
        is_poor: Callable[[Optimum], bool],
    ) -> list[Optimum]:
        """Try again while the best optimum is poor, and return where each try ended.

        Two tries in three begin near the `starts` in turn, and the third near the best so far.
        They stop once several of the former have confirmed the best.
        """
        ends, repeats, turns = list[Optimum](), 0, itertools.cycle(starts)
        for index in range(perturbed.ROUNDS):
            if repeats == perturbed.CONFIRMED or not is_poor(best):
                break
            from_best, own = index % 3 == 2, f"{name}/restart {index}"
            about = best.point if from_best else next(turns)
            about = np.where(np.isfinite(about), about, best.point)
            trials = functools.partial(perturbed.perturbed, target, about, self.rng(own))
            ends.append(end := self.optimise(own, target, trials, best.cost + 1))
            if end.cost < best.cost - 2:
                repeats = 0
            elif not from_best and end.cost < best.cost + _CONFIRMS:
                repeats += 1
            best = min(best, end, key=lambda optimum: optimum.cost)
        return ends

    def explore(self, mode: Mode, stem: str = "") -> Mode:
        """Add to a mode the optima that the generators' other starts within it lead to."""
        target = Target(mode.problem, self.pool)
        ways = [way for generator in GENERATORS for way in generator.within_mode(mode.model)]
        for index, way in enumerate(self.progress.each(ways, f"Orbits for {mode.name}"), 1):
            name = f"{stem or mode.name}/{index}"
            trials = functools.partial(way, target, mode.best, self.rng(name))
            end = self.optimise(name, target, trials, mode.best.cost + HOPELESS)
            if end.cost < math.inf:
                mode.add([end])
        return mode
