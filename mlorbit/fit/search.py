"""Finding a fit's solutions: descents from each start, merged where they meet."""

import functools
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.fit import distances
from mlorbit.fit.degeneracies import mimics
from mlorbit.fit.model import Model
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.progress import Progress
from mlorbit.fit.target import FitTarget
from mlorbit.lens.solution import GEOMETRY, PARALLAX, scale_of, state_of
from mlorbit.lens.state import mu_einstein
from mlorbit.sampling import optimise
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.optimise import Descent
from mlorbit.sampling.pool import Pool

_BANDS = (0.75, 1.0), (0.35, 0.75), (0.0, 1.0)  # quantiles of the orbit's curvature
_HOPELESS, _WORTH_EXPLORING = 25.0, 150.0  # in chi^2 above the best
_SLOWER = (0.85, 0.7, 0.5)  # for a start whose sky motion is a little too fast to be bound
_SAME = 2.5  # sigmas


@dataclass
class Basin:
    """One solution. Its optima, the best first, differ mostly in the orbit."""

    name: str
    model: Model
    optima: list[Descent]

    @property
    def best(self) -> Descent:
        return self.optima[0]

    def distance2(self, u: np.ndarray) -> np.ndarray:
        """Of each row from the best fit, in sigmas of the lens's geometry and the parallax."""
        names = self.model.names
        shared = [k for k, x in enumerate(names) if x in (*GEOMETRY, *PARALLAX) and x != "rho"]
        offsets = (self.align(u) - self.best.point)[:, shared]
        metric = np.linalg.inv(self.best.covariance()[np.ix_(shared, shared)])
        return np.einsum("ni,ij,nj->n", offsets, metric, offsets)

    def align(self, u: np.ndarray) -> np.ndarray:
        """The points, with alpha0 in this solution's turn."""
        u = u.copy()
        if "alpha0" in self.model.names:
            k = self.model.names.index("alpha0")
            u[..., k] -= 2 * np.pi * np.rint((u[..., k] - self.model.start[k]) / (2 * np.pi))
        return u


class Search:
    def __init__(
        self, posterior: Posterior, pool: Pool, journal: Journal, progress: Progress
    ) -> None:
        self.posterior, self.pool, self.journal, self._progress = posterior, pool, journal, progress
        self.dropped: dict[str, float] = {}  # the hopeless starts, with their chi^2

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
        stored = self.journal.get(name)
        state = Descent(**stored) if stored else optimise.begin(target, trials())
        for state in optimise.descend(target, state, rival):  # noqa: B020
            self.journal.put(name, asdict(state))
            self._progress.tick(f"chi^2 {state.cost:.1f}")
        return state

    def basins(self, known: np.ndarray | None = None) -> list[Basin]:
        """The solutions worth sampling, the best first. `known` is an earlier best fit, if any."""
        posterior = self.posterior
        first = self._first("start", posterior.start, math.inf, known)
        if first.best.cost == math.inf:
            raise InputError(f"the prior rules out the start: {_objection(first.model)}")
        found, starts = [self.explore(first)], dict(list(posterior.starts.items())[1:])
        if posterior.config["model"]["solutions"] == "all":
            starts |= {k: x for k, x in self._mimics(first).items() if k not in starts}
        for name, x in self._progress.each(starts.items(), "Other solutions"):
            least = min(basin.best.cost for basin in found)
            basin = self._first(name, x, least + _WORTH_EXPLORING)
            if basin.best.cost == math.inf and name in posterior.starts:
                raise InputError(
                    f"the prior rules out the start {name!r}: {_objection(basin.model)}"
                )
            if basin.best.cost > least + _WORTH_EXPLORING:
                self._drop(basin)
            elif not _merge(basin, found) and not _merge(self.explore(basin), found):
                found.append(basin)
        found.sort(key=lambda basin: basin.best.cost)
        kept = [basin for basin in found if basin.best.cost < found[0].best.cost + _HOPELESS]
        for basin in found[len(kept) :]:
            self._drop(basin)
        return kept

    def _drop(self, basin: Basin) -> None:
        best, target = basin.best, FitTarget(basin.model, self.pool)
        extra = optimise.surcharge(target, best.point[None])[0] if best.cost < math.inf else 0.0
        self.dropped[basin.name] = best.cost - float(extra)

    def _first(
        self, name: str, x: np.ndarray, rival: float, known: np.ndarray | None = None
    ) -> Basin:
        target = FitTarget(self.posterior.model.about(x), self.pool)
        is_rate = np.array([key.startswith("gamma_") for key in target.model.names])
        # A mimic's rates are a guess, and at another separation they may not even be bound.
        paces = (1.0,) if name in self.posterior.starts else (1.0, 0.3, 0.05)

        def allowed(point: np.ndarray) -> np.ndarray:
            if target.log_prior(point[None])[0] > -np.inf or not target.coordinates.depth:
                return point[None]
            return self._other_depths(target, point, (0.0, 1.0), name)

        def trials() -> np.ndarray:
            if known is not None:
                return allowed(known)
            for tried in (paces, _SLOWER):
                points = np.vstack([allowed(target.coordinates.of(x * k**is_rate)) for k in tried])
                if (target.log_prior(points) > -np.inf).any():
                    break
            return points

        return Basin(name, target.model, [self.descend(f"{name}/0", target, trials, rival)])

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
                trials = self._other_depths(target, best.point, band, name)
            else:
                trials = distances.other_distances(target, best, band, self.rng(name))
            if len(trials):
                basin.optima.append(self.descend(name, target, trials.copy, best.cost + _HOPELESS))
                basin.optima.sort(key=lambda optimum: optimum.cost)
        return basin

    def _other_depths(
        self, target: FitTarget, point: np.ndarray, band: tuple[float, float], name: str
    ) -> np.ndarray:
        """Allowed copies of the point, whose orbits' curvature is in this band of quantiles."""
        wide = target.coordinates.scatter_depth(point, 3000, self.rng(name))
        wide = wide[target.log_prior(wide) > -np.inf]
        if not len(wide):
            return point[None]
        solution = target.coordinates.solution(wide)[0]
        order = np.argsort(mu_einstein(scale_of(solution)) / np.hypot(*state_of(solution)[:2]) ** 3)
        return wide[order[(np.linspace(*band, 24) * (len(order) - 1)).astype(int)]]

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


def _merge(new: Basin, found: list[Basin]) -> bool:
    """Add the optima to those of a solution that is the same one, if there is such."""
    for old in found:
        gaps = old.distance2(new.best.point[None])[0], new.distance2(old.best.point[None])[0]
        if max(gaps) < _SAME**2:
            old.optima += [replace(x, point=old.align(x.point)) for x in new.optima]
            old.optima.sort(key=lambda optimum: optimum.cost)
            return True
    return False


def _objection(model: Model) -> str:
    """The first thing found wrong with the start."""
    start = model.solution(model.start)
    values = model.quantities(start)
    ranges = [*model.limits(), *((k, (p.low, p.high)) for k, p in model.priors.items())]
    for name, (low, high) in ranges:
        if values[name] < low or values[name] > high:
            return f"{name} is {values[name]:g}, outside {low:g} to {high:g}"
    if model.physical and not start["mass"] < np.inf:
        return "a physical fit needs a parallax other than zero"
    if model.scale.log_prior(start) == -np.inf:
        return (
            f"the Galactic model has no lens of {start['mass']:.3g} solar masses at "
            f"{start['d_lens']:.3g} kpc; check rho and [scale]"
        )
    if model.physical and (ratio := values.get("energy_ratio", 0.0)) >= 1:
        return f"its sky motion has {ratio:.2g} times the energy that unbinds it at this scale"
    return "no orbit with its separation and rates is allowed by the priors and fixed values"
