"""The search for the static lens, which is the null model for detecting orbital motion.

A static fit that sticks in a local optimum makes any moving one look like a detection. So it is
searched for from more starts than the moving lens is, and with the same restarts.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlorbit.lens.parameters import RATES, SKY_RATES, LensParameters
from mlorbit.model.components.motions.slowed import Slowed
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.search.barriers import without_barriers
from mlorbit.search.mode import HOPELESS, Found, Mode, merge, name_planet_like
from mlorbit.search.search import Search

MARGINAL = 40.0  # the gain in chi^2 below which a static lens may hold some of the posterior
_NOISE = 10.0  # a gain in chi^2 that could not make a detection
_SHARES = (0.7, 0.45, 0.25, 0.1)  # of the rates, on their way to zero
_MOST_WALKED, _MOST_KEPT, _MOST_REFITTED, _ITERATIONS = 4, 4, 6, 3


def find_static_lens(search: Search, moving: list[Mode]) -> Found:
    """Search from the user's starts, and from each moving mode, frozen and brought to rest."""
    tries, problem = _Tries(search), search.problem
    if search.earlier and (earlier := search.earlier.static) and not problem.orbit_data:
        return earlier._replace(modes=_explored(search, _refitted(search, earlier.modes), moving))
    starts = {name: problem.model.params(x) for name, x in problem.starts.items()}
    for mode in moving[:_MOST_WALKED]:
        tries.optimise(f"{mode.name}, frozen", mode.best_params, _snapshots)
    for name, start in starts.items():
        tries.optimise(name, start)
    if not tries.ends:
        return Found([], is_confirmed=False)
    best = tries.best
    lenses = {"fitted": best.best_params, "frozen": moving[0].best_params, **starts}
    vectors = {name: best.model.vector(x) for name, x in list(lenses.items())[:3]}
    tries.ends += search.scanned_modes(best.problem, vectors, "static lens/source")

    def is_poor(best: Optimum) -> bool:
        return len(best.point) > 0 and best.cost > moving[0].best.cost + _NOISE

    for mode in moving[:_MOST_WALKED]:
        if is_poor(tries.best.best):
            tries.optimise(f"{mode.name}, slowed", mode.best_params, tries.walk_to_rest)
    if is_poor(tries.best.best):
        best = tries.best
        target = Target(best.problem, search.pool)
        points = [
            best.align(target.coordinates.of(best.model.vector(params)))
            for params in (*starts.values(), moving[0].best_params)
        ]
        ends = search.restart("static lens", target, best.best, points, is_poor)
        tries.ends += [Mode(f"restart {k}", best.problem, [x]) for k, x in enumerate(ends)]

    search.static_ends, costs = [*map(replace, tries.ends)], sorted(x.best.cost for x in tries.ends)
    gain = costs[0] - moving[0].best.cost
    is_confirmed = gain < _NOISE or sum(x < costs[0] + max(2.0, 0.2 * gain) for x in costs) > 1
    return Found(_explored(search, tries.ends, moving), is_confirmed=is_confirmed)


def _refitted(search: Search, ends: list[Mode]) -> list[Mode]:
    """Optimise those ends of a search with other error bars that fit best with the present ones."""

    def cost(mode: Mode) -> float:
        target = Target(mode.problem.with_photometry(search.problem.photometry), search.pool)
        return float(optimise.costs(target, mode.best.point[None])[0])

    out = list[Mode]()
    for mode in sorted(ends, key=cost)[:_MOST_REFITTED]:
        limit = min((x.best.cost for x in out), default=math.inf) + HOPELESS
        out.append(search.again(mode, limit, "static lens/"))
    return out


def _explored(search: Search, ends: list[Mode], moving: list[Mode]) -> list[Mode]:
    """Merge the best ends into modes, and explore those that rival the moving lens."""
    modes, ends = list[Mode](), sorted(ends, key=lambda mode: mode.best.cost)
    for mode in ends:
        name_planet_like(mode, moving[0])  # some of that one's walkers may start from it
        if mode.best.cost < ends[0].best.cost + HOPELESS and not merge(mode, modes):
            modes.append(mode)
    for mode in modes[:_MOST_KEPT]:
        if mode.best.cost < moving[0].best.cost + 2 * MARGINAL:
            search.explore(mode, f"static lens/{mode.name}")
    return sorted(modes[:_MOST_KEPT], key=lambda mode: mode.best.cost)


class _Tries:
    """Optimisations of the static lens, each of which ends as a mode of one optimum."""

    def __init__(self, search: Search) -> None:
        self._search, self.ends = search, list[Mode]()

    @property
    def best(self) -> Mode:
        return min(self.ends, key=lambda mode: mode.best.cost)

    def optimise(self, name: str, params: LensParameters, trials: Callable | None = None) -> None:
        target = Target(self._search.problem.without_motion(params), self._search.pool)
        limit = self.best.best.cost + HOPELESS if self.ends else math.inf
        own = f"static lens/{name}"
        begin = functools.partial(trials or _frozen, own, target, params)
        if (end := self._search.optimise(f"{own}/0", target, begin, limit)).cost < math.inf:
            self.ends.append(Mode(name, target.problem, [end]))

    def walk_to_rest(self, name: str, static: Target, params: LensParameters) -> np.ndarray:
        """Slow the orbit down in steps, and let the other parameters follow it at each."""
        points = _frozen(name, static, params)
        for share in _SHARES:
            model = replace(static.model, components=(*static.model.others, Slowed(params, share)))
            target = Target(replace(static.problem.without_orbit_data(), model=model), static.pool)
            # The last two steps are also extrapolated, as the optimum may move far in each.
            trials = np.vstack([points[-1], 2 * points[-1] - points[-2:][0]])
            end = self._search.optimise(f"{name}/{share}", target, trials.copy, most=_ITERATIONS)
            points = np.vstack([points, end.point])
        return np.vstack([points[-1], points[-1] + (points[-1] - points[-2]) * 2 / 3])


def _frozen(name: str, static: Target, params: LensParameters) -> np.ndarray:
    return static.coordinates.of(static.model.start[None])


def _snapshots(name: str, static: Target, params: LensParameters) -> np.ndarray:
    """Return the lens as it is at t_ref and at other dates, of which one may suit the anomaly."""
    photometry, points = static.problem.photometry, _frozen(name, static, params)
    at = static.coordinates.at
    data = max(photometry.datasets, key=lambda x: (x.satellite is None, len(x.times)))
    dates = params.t0 + params.t_e * np.sinh(np.linspace(-3, 3, 40)) / 5
    curve = photometry.curve(np.unique(dates.clip(data.times.min(), data.times.max())), data)
    names = (*static.model.collect("curve_names"), *RATES, "sz", "a_s", "mass", "r_e")
    moving = LensParameters({k: x for k, x in params.items() if k in names}, params.motion)
    y1, y2, s = curve.trajectory(moving)
    still = curve.trajectory(static.model.curve_parameters(params))
    others = np.tile(points, (len(s), 1))
    if "s0" in at:
        others[:, at["s0"]] = np.log(s)
    if "alpha0" in at:
        others[:, at["alpha0"]] += np.angle((y1 + 1j * y2) * (still[0] - 1j * still[1]))
    return np.vstack([points, others])


def with_slow_orbits(search: Search, moving: list[Mode], static: Found) -> list[Mode]:
    """Optimise the moving lens from each good static one that lies outside the modes so far."""
    model, found = search.problem.model, list(moving)
    for index, mode in enumerate(static.modes, 1):
        slow = dict.fromkeys(SKY_RATES, 1e-3 * Target(mode.problem).coordinates.fast_rate())
        x = model.vector({**mode.best_params, **slow})
        point = Target(search.problem.centred_on(x)).coordinates.of(x)[None]
        least = min(other.best.cost for other in found)
        is_far = min(other.distance2(point)[0] for other in found) > 5**2
        if mode.best.cost < least - 1 or (is_far and mode.best.cost < least + HOPELESS):
            new = search.from_start(f"static lens {index}", x, least + HOPELESS)
            if new.best.cost < least + HOPELESS:
                search.add(new, found)
    return search.worth_sampling(found)


def find_modes(search: Search) -> tuple[Found, Found | None]:
    """Return a problem's modes, and those of its static lens if the model moves."""
    modes, static = search.modes(), None
    if search.problem.model.motion.names:
        search.progress.say("Searching for the best static lens.")
        static = find_static_lens(search, modes)
        if not search.problem.orbit_data:  # the static search may lead to better moving lenses too
            modes = with_slow_orbits(search, modes, static)
    if not search.problem.orbit_data:  # whose aliases are apart by their making
        modes = without_barriers(modes, search.pool)
    return Found(modes, search.dropped, search.aliases_left_out), static
