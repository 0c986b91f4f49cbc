"""The search for a problem's modes: it optimises from each start, then merges and drops."""

import functools
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.optimise import Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.mode import Mode, merge
from mlorbit.search.starts import GENERATORS, given, perturbed
from mlorbit.search.starts.period_aliases import alias_name, alias_starts

_HOPELESS, _WORTH_EXPLORING = 25.0, 150.0  # in chi^2 above the best
_MOST_ALIASES = 12


class Search:
    """The search for a problem's modes. Each step is kept in the journal, so a stopped run resumes.

    Args:
        problem: The model, the data and the starts.
        pool: Workers that call `problem.photometry.evaluate`.
        journal: Where the optimisations are stored, each under its name.
        progress: Where messages go.
        prefix: Text before those names, which sets this search apart from the fit's others.

    Attributes:
        dropped: The chi^2 of each start that ended too high to be sampled, by name.
        aliases_left_out: How many period aliases fit well, but were too many to sample.
    """

    def __init__(
        self, problem: Problem, pool: Pool, journal: Journal, progress: Progress, prefix: str = ""
    ) -> None:
        self.problem, self.pool, self.journal, self.progress = problem, pool, journal, progress
        self.dropped: dict[str, float] = {}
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
    ) -> Optimum:
        """Optimise from the best of the trial points, or from where the journal left off.

        It ends early if, at its pace, its cost would stay above `give_up_above`.
        """
        stored = self.journal.get(name := self._prefix + name)
        state = Optimum(**stored) if stored else optimise.begin(target, trials())
        for state in optimise.iterate(target, state, give_up_above):  # noqa: B020
            self.journal.put(name, asdict(state))
            self.progress.tick(f"chi^2 {state.cost:.1f}")
        return state

    def first_mode(self, known: np.ndarray | None = None) -> Mode:
        """Return the light curve's mode from the first start, or from a `known` best fit."""
        first = self._from_start("start", self.problem.model.start, math.inf, known)
        if first.best.cost == math.inf:
            raise InputError(f"the prior rules out the start: {given.why_ruled_out(first.model)}")
        return self.explore(first if known is not None else self._restarted(first))

    def modes(self, known: np.ndarray | None = None) -> list[Mode]:
        """Return the modes that are worth sampling, the best first."""
        found, starts = [self.first_mode(known)], dict[str, np.ndarray]()
        for generator in GENERATORS:
            starts |= {k: x for k, x in generator.other_modes(found[0]).items() if k not in starts}
        for name, x in self.progress.each(starts.items(), "Other solutions"):
            limit = min(mode.best.cost for mode in found) + _WORTH_EXPLORING
            mode = self._from_start(name, x, limit)
            if mode.best.cost == math.inf and name in self.problem.starts:
                why = given.why_ruled_out(mode.model)
                raise InputError(f"the prior rules out the start {name!r}: {why}")
            if mode.best.cost > limit:
                self._drop(mode)
            elif not merge(mode, found) and not merge(self.explore(mode), found):
                found.append(mode)
        found.sort(key=lambda mode: mode.best.cost)
        if self.problem.orbit_data:
            found = self._with_orbit_data(found)
        kept = [mode for mode in found if mode.best.cost < found[0].best.cost + _HOPELESS]
        if self.problem.orbit_data:
            kept, rest = kept[:_MOST_ALIASES], kept[_MOST_ALIASES:]
            self.aliases_left_out = sum(x.best.cost < kept[0].best.cost + 10 for x in rest)
        for mode in found[len(kept) :]:
            self._drop(mode)
        return kept

    def _with_orbit_data(self, lenses: list[Mode]) -> list[Mode]:
        """Turn the light curve's modes into one for each orbit that the orbit data allow."""
        found, least = list[Mode](), math.inf
        for lens in lenses:
            target = Target(self.problem.centred_on(lens.model.start), self.pool)
            name, points = f"{lens.name}/aliases", lens.best.point[None]
            if target.model.motion.line_of_sight:
                if self.journal.get(name) is None:
                    near = [x for x in lens.optima if x.cost < lens.best.cost + _HOPELESS][:6]
                    self.progress.say(f"Looking for the aliases of {lens.name}.")
                    self.journal.put(name, {"points": alias_starts(target, near, self.rng(name))})
                points = (self.journal.get(name) or {})["points"]
            for k, point in enumerate(self.progress.each(list(points), f"Aliases of {lens.name}")):
                end = self.optimise(f"{name} {k}", target, point[None].copy, least + _HOPELESS)
                found.append(Mode(alias_name(lens.name, target, end.point), target.problem, [end]))
                least = min(least, end.cost)
        out: list[Mode] = []
        for mode in sorted(found, key=lambda mode: mode.best.cost):
            if not merge(mode, out):
                mode.name += "'" * sum(x.name.rstrip("'") == mode.name for x in out)
                out.append(mode)
        return out

    def _drop(self, mode: Mode) -> None:
        best, target = mode.best, Target(mode.problem.photometry_only())
        extra = optimise.extra_cost(target, best.point[None])[0] if best.cost < math.inf else 0.0
        self.dropped[mode.name] = best.cost - float(extra)

    def _from_start(
        self, name: str, x: np.ndarray, give_up_above: float, known: np.ndarray | None = None
    ) -> Mode:
        target = Target(self.problem.centred_on(x).photometry_only(), self.pool)
        is_users = name in self.problem.starts
        trials = functools.partial(given.near_start, target, is_users, known, self.rng(name))
        return Mode(
            name, target.problem, [self.optimise(f"{name}/0", target, trials, give_up_above)]
        )

    def _restarted(self, mode: Mode) -> Mode:
        """While the fit is poor, try again from near the start and near the best so far in turn."""
        target, best, repeats = Target(mode.problem, self.pool), mode.best, 0
        start, points = target.coordinates.of(mode.model.start), self.problem.photometry.points
        start[~np.isfinite(start)] = best.point[~np.isfinite(start)]
        for index in range(perturbed.ROUNDS):
            chi2 = best.cost - optimise.extra_cost(target, best.point[None])[0]
            if repeats == perturbed.CONFIRMED or not perturbed.is_poor(chi2, points):
                break
            if not index:
                self.progress.say(f"chi^2 is {chi2:.0f} for {points} points: trying nearby starts.")
            name, about = f"{mode.name}/restart {index}", best.point if index % 3 == 2 else start
            trials = functools.partial(perturbed.perturbed, target, about, self.rng(name))
            end = self.optimise(name, target, trials, best.cost + 1)
            if end.cost < best.cost - 2:
                repeats = 0
            elif about is start and end.cost < best.cost + 2:
                repeats += 1
            best = min(best, end, key=lambda optimum: optimum.cost)
        return Mode(mode.name, mode.problem, [best])

    def explore(self, mode: Mode, stem: str = "") -> Mode:
        """Add to a mode the optima that the generators' other starts within it lead to."""
        target = Target(mode.problem, self.pool)
        ways = [way for generator in GENERATORS for way in generator.within_mode(mode.model)]
        for index, way in enumerate(self.progress.each(ways, f"Orbits for {mode.name}"), 1):
            name = f"{stem or mode.name}/{index}"
            trials = functools.partial(way, target, mode.best, self.rng(name))
            end = self.optimise(name, target, trials, mode.best.cost + _HOPELESS)
            if end.cost < math.inf:
                mode.add([end])
        return mode
