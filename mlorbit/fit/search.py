"""Finding a fit's solutions: descents from each start, merged where they meet."""

import functools
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.fit import aliases, distances, entries, restarts
from mlorbit.fit.basin import Basin, merge
from mlorbit.fit.degeneracies import mimics
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.progress import Progress
from mlorbit.fit.target import FitTarget
from mlorbit.lens.solution import PARALLAX
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.sampling import optimise
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.optimise import Descent
from mlorbit.sampling.pool import Pool

_BANDS = (0.75, 1.0), (0.35, 0.75), (0.0, 1.0)  # quantiles of the orbit's curvature
_HOPELESS, _WORTH_EXPLORING = 25.0, 150.0  # in chi^2 above the best
_MOST_ORBITS = 12


class Search:
    def __init__(
        self,
        posterior: Posterior,
        pool: Pool,
        journal: Journal,
        progress: Progress,
        stage: str = "",
    ) -> None:
        self._stage = stage  # which sets its descents apart in the journal
        self.posterior, self.pool, self.journal, self._progress = posterior, pool, journal, progress
        self.dropped: dict[str, float] = {}  # the hopeless starts, with their chi^2
        self.crowded = 0  # the aliases that are dropped only for their number

    def rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng(
            [self.posterior.config["sampler"]["seed"], zlib.crc32(ascii(name).encode())]
        )

    def descend(
        self,
        name: str,
        target: FitTarget,
        trials: Callable[[], np.ndarray],
        rival: float = math.inf,
    ) -> Descent:
        """From the best of some points, or from where the journal left off under this name."""
        stored = self.journal.get(name := self._stage + name)
        state = Descent(**stored) if stored else optimise.begin(target, trials())
        for state in optimise.descend(target, state, rival):  # noqa: B020
            self.journal.put(name, asdict(state))
            self._progress.tick(f"chi^2 {state.cost:.1f}")
        return state

    def first(self, known: np.ndarray | None = None) -> Basin:
        """The light curve's solution from the start. `known` is an earlier best fit, if any."""
        first = self._first("start", self.posterior.start, math.inf, known)
        if first.best.cost == math.inf:
            raise InputError(f"the prior rules out the start: {entries.objection(first.model)}")
        return self.explore(first if known is not None else self._restarted(first))

    def basins(self, known: np.ndarray | None = None) -> list[Basin]:
        """The solutions worth sampling, the best first."""
        posterior, first = self.posterior, self.first(known)
        found, starts = [first], dict(list(posterior.starts.items())[1:])
        if posterior.config["model"]["solutions"] == "all":
            starts |= {k: x for k, x in self._mimics(first).items() if k not in starts}
        for name, x in self._progress.each(starts.items(), "Other solutions"):
            least = min(basin.best.cost for basin in found)
            basin = self._first(name, x, least + _WORTH_EXPLORING)
            if basin.best.cost == math.inf and name in posterior.starts:
                raise InputError(
                    f"the prior rules out the start {name!r}: {entries.objection(basin.model)}"
                )
            if basin.best.cost > least + _WORTH_EXPLORING:
                self._drop(basin)
            elif not merge(basin, found) and not merge(self.explore(basin), found):
                found.append(basin)
        found.sort(key=lambda basin: basin.best.cost)
        if posterior.model.follow_up:
            found = self._with_later_data(found)
        kept = [basin for basin in found if basin.best.cost < found[0].best.cost + _HOPELESS]
        if posterior.model.follow_up:
            self.crowded = sum(x.best.cost < kept[0].best.cost + 10 for x in kept[_MOST_ORBITS:])
            kept = kept[:_MOST_ORBITS]
        for basin in found[len(kept) :]:
            self._drop(basin)
        return kept

    def _with_later_data(self, lenses: list[Basin]) -> list[Basin]:
        """From the light curve's solutions, each of the orbits that the later data allow."""
        found, least = list[Basin](), math.inf
        for lens in lenses:
            target = FitTarget(self.posterior.model.about(lens.model.start), self.pool)
            name, points = f"{lens.name}/aliases", lens.best.point[None]
            if target.model.kind.depth:
                if self.journal.get(name) is None:
                    near = [x for x in lens.optima if x.cost < lens.best.cost + _HOPELESS][:6]
                    self._progress.say(f"Looking for the aliases of {lens.name}.")
                    self.journal.put(
                        name, {"points": aliases.candidates(target, near, self.rng(name))}
                    )
                points = (self.journal.get(name) or {})["points"]
            for index, point in self._progress.each(
                list(enumerate(points)), f"Aliases of {lens.name}"
            ):
                end = self.descend(f"{name} {index}", target, point[None].copy, least + _HOPELESS)
                found.append(Basin(_alias_name(lens.name, target, end), target.model, [end]))
                least = min(least, end.cost)
        out: list[Basin] = []
        for basin in sorted(found, key=lambda basin: basin.best.cost):
            if not merge(basin, out):
                basin.name += "'" * sum(x.name.rstrip("'") == basin.name for x in out)
                out.append(basin)
        return out

    def _drop(self, basin: Basin) -> None:
        best, target = basin.best, FitTarget(basin.model.light_curve_alone(), self.pool)
        extra = optimise.surcharge(target, best.point[None])[0] if best.cost < math.inf else 0.0
        self.dropped[basin.name] = best.cost - float(extra)

    def _first(
        self, name: str, x: np.ndarray, rival: float, known: np.ndarray | None = None
    ) -> Basin:
        target = FitTarget(self.posterior.model.about(x).light_curve_alone(), self.pool)
        trials = functools.partial(
            entries.near_start, target, name in self.posterior.starts, known, self.rng(name)
        )
        return Basin(name, target.model, [self.descend(f"{name}/0", target, trials, rival)])

    def _restarted(self, basin: Basin) -> Basin:
        """While the fit is poor, from near the start and near the best so far in turn."""
        target, best, alike = FitTarget(basin.model, self.pool), basin.best, 0
        points = sum(len(data.times) for data in self.posterior.likelihood.datasets)
        start = target.coordinates.of(basin.model.start)
        start[~np.isfinite(start)] = best.point[~np.isfinite(start)]
        for index in range(restarts.ROUNDS):
            chi2 = best.cost - optimise.surcharge(target, best.point[None])[0]
            if alike == restarts.CONFIRMED or not restarts.is_poor(chi2, points):
                break
            if not index:
                self._progress.say(
                    f"chi^2 is {chi2:.0f} for {points} points: trying nearby starts."
                )
            name, about = f"{basin.name}/restart {index}", best.point if index % 3 == 2 else start
            trials = functools.partial(restarts.jolted, target, about, self.rng(name))
            end = self.descend(name, target, trials, best.cost + 1)
            alike = (
                0
                if end.cost < best.cost - 2
                else alike + (about is start and end.cost < best.cost + 2)
            )
            best = min(best, end, key=lambda optimum: optimum.cost)
        return Basin(basin.name, basin.model, [best])

    def explore(self, basin: Basin, stem: str = "") -> Basin:
        """The other parameters adapt to a wrong depth or distance, so descend from several."""
        target, kind = FitTarget(basin.model, self.pool), basin.model.kind
        bands = _BANDS if {*kind.depth} & {*kind.seen} or (kind.circular and kind.depth) else ()
        far = distances.BANDS if basin.model.scale.galaxy else ()
        for index, band in self._progress.each(
            list(enumerate((*bands, *far), 1)), f"Orbits for {basin.name}"
        ):
            name, best = f"{stem or basin.name}/{index}", basin.best
            if index <= len(bands):
                trials = entries.other_depths(target, best.point, band, self.rng(name))
            else:
                trials = distances.other_distances(target, best, band, self.rng(name))
            if len(trials):
                basin.optima.append(self.descend(name, target, trials.copy, best.cost + _HOPELESS))
                basin.optima.sort(key=lambda optimum: optimum.cost)
        return basin

    def _mimics(self, basin: Basin) -> dict[str, np.ndarray]:
        model, likelihood = basin.model, self.posterior.likelihood
        p = dict(
            FitTarget(model, self.pool).coordinates.solution(basin.best.point[None])[0].each()[0]
        )
        # With these parameters the source's place is (tau, u), and the parallax's shift alone.
        unit = {"s0": 1.0, "q": 1.0, "u0": 0.0, "alpha0": math.pi, "rho": 0.0, "t_e": 1e8}
        unit |= {"t0": model.t_ref, "pi_e_n": 1.0}

        def shift(date: float, index: int) -> complex:
            y1, y2, _ = likelihood.curve(np.array([date]), likelihood.datasets[index]).trajectory(
                unit
            )
            return complex(y1[0] - (date - model.t_ref) / 1e8, y2[0])

        ground, satellite = None, None
        if any(name in model.names or p.get(name) for name in PARALLAX):
            sets = list(enumerate(likelihood.datasets))
            on_earth = [functools.partial(shift, index=k) for k, x in sets if x.satellite is None]
            ground = on_earth[0] if on_earth else lambda date: 1j * (date - model.t_ref) ** 2
            away = [
                shift(float(data.times[np.abs(data.times - p["t0"]).argmin()]), index)
                for index, data in sets
                if data.satellite is not None
            ]
            satellite = max(away, key=abs, default=0) or None
        found = mimics(p, model.t_ref, ground, satellite, "s0" in model.names)
        return {name: model.vector(x) for name, x in found.items()}


def _alias_name(stem: str, target: FitTarget, end: Descent) -> str:
    coordinates, name = target.coordinates, stem
    if coordinates.depth:
        name += f", P {DAYS_PER_YEAR / coordinates.frequency(end.point[None])[0]:.5g} d"
    if coordinates.signed:
        name += ", gamma_z " + "<>"[int(end.point[coordinates.at["gamma_z"]] > 0)] + " 0"
    return name
