"""Cut a light curve into stretches where the source stays clear of the moving caustics."""

from typing import NamedTuple

import numpy as np

from mlorbit.curve.caustics import reach
from mlorbit.curve.disc import CONTOUR, CONTOUR_COST, rings_needed
from mlorbit.curve.trajectory import Trajectory
from mlorbit.kepler.arrays import quiet

_FAN = np.exp(1j * np.radians([0, 70, -70]))
_LIMB = 1.25  # source radii to keep between its centre and a caustic
_OVERLAP = 1.2  # by which the clear zones of two posts must exceed the path between them
_PIECES = 8  # the most that one stretch is cut into in one pass
_FEW_NEAR, _FEW_FAR = 2, 30  # epochs that cost less to evaluate than to survey further
_PASS_COST = 500  # of one more pass, in point-source calls


class Stretches(NamedTuple):
    """Stretch k runs from epoch posts[k] to epoch posts[k + 1]."""

    posts: np.ndarray
    clear: np.ndarray  # the source touches no caustic anywhere in it
    rings: np.ndarray  # for `disc.magnify`
    length: np.ndarray  # in units of the distance over which the magnification is smooth


def _measure(path: Trajectory, times: np.ndarray) -> np.ndarray:
    """Rows, in the order that `survey` unpacks, of what it needs to know at each post."""
    q, rho = path.solution["q"], path.solution["rho"]
    points = path.at(times)
    s = np.maximum(points.s, 1e-4)
    caustic, smooth, caustic_speed, towards = reach(s, q, points.source)
    close = np.flatnonzero((caustic > 0.5 * rho) & (caustic < 5 * rho))
    if len(close):
        step = np.minimum(caustic[close], rho) * towards[close]
        caustic[close] = _walk(s[close], q, points.source[close], step)
    table = np.empty((8, len(times)))
    table[0], table[1] = points.unturned.real, points.unturned.imag
    table[2], table[3] = caustic, np.clip(smooth, caustic, 2.5 * caustic)
    table[4] = caustic_speed + np.abs(points.source) / s  # stretching and turning the binary
    table[5], table[6], table[7] = points.speed, points.acceleration, points.clock
    table[2:4, np.isnan(table[2] + table[4])] = 0.0
    return table


def _walk(s: np.ndarray, q: float, source: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A closer look at the distance to the caustics, for a source that may touch them.

    `reach` is short beside a cusp, and long midway between two folds. So set off ahead and to
    either side, follow it twice from there, and keep the nearest of the three ends.
    """
    s, source = np.repeat(s, len(_FAN)), np.repeat(source, len(_FAN))
    offset = np.outer(step, _FAN).ravel()
    for _ in range(2):
        there = reach(s, q, source + offset)
        offset = offset + there.caustic * there.towards
    return np.abs(offset).reshape(-1, len(_FAN)).min(axis=1)


def _first_posts(path: Trajectory, times: np.ndarray) -> np.ndarray:
    t0, t_e, u0 = (path.solution[name] for name in ("t0", "t_e", "u0"))
    width = t_e * max(abs(u0), 0.02) / 2
    first, last = np.arcsinh((times[[0, -1]] - t0) / width)
    dates = t0 + width * np.sinh(np.arange(first, last, 0.45))
    return np.unique(np.append(np.searchsorted(times[:-1], dates), [0, len(times) - 1]))


@quiet
def survey(path: Trajectory, times: np.ndarray) -> Stretches:
    """Place posts at epochs until each stretch is clear, or too short to be worth cutting."""
    rho = path.solution["rho"]
    posts = _first_posts(path, times)
    table = _measure(path, times[posts])
    while True:
        x, y, caustic, smooth, lever, speed, pull, clock = np.stack(
            [table[:, :-1], table[:, 1:]], axis=1
        )
        dates = times[posts]
        dt = dates[1:] - dates[:-1]
        # The most that source and caustics can close in, as judged from either end.
        moved = dt * (speed.max(axis=0) + pull.max(axis=0) * dt / 2)
        travel = np.hypot(x[1] - x[0], y[1] - y[0]) + path.sway * dt * dt / 4 + moved * lever
        room = caustic - _LIMB * rho
        load = _OVERLAP / np.nan_to_num(np.maximum(room, 0) / travel).sum(axis=0)
        load = np.maximum(load, dt / clock.min(axis=0))
        clear = (load <= 1) & (room.min(axis=0) > 0)

        costly = caustic.min(axis=0) < 10 * (rho + 1e-3)  # where engines integrate contours
        inside = posts[1:] - posts[:-1] - 1
        crowded = inside > np.where(costly, _FEW_NEAR, _FEW_FAR)
        touching = (room.max(axis=0) <= 0) & (travel.max(axis=0) < rho)
        cut = np.flatnonzero(~clear & crowded & ~touching)
        if (inside * np.where(costly, CONTOUR_COST, 1))[cut].sum() < _PASS_COST:
            rings = np.where(clear, rings_needed(rho, smooth.min(axis=0)), CONTOUR)
            length = (travel / np.maximum(smooth - rho, 1e-300)).mean(axis=0)
            return Stretches(posts, clear, rings, length)

        fresh = _cuts(times, posts, cut, np.maximum(room[:, cut], rho / 2 + 1e-9), load[cut])
        posts = np.append(posts, fresh)
        order = np.argsort(posts)
        posts, table = posts[order], np.hstack([table, _measure(path, times[fresh])])[:, order]


def _cuts(
    times: np.ndarray, posts: np.ndarray, cut: np.ndarray, room: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """New posts inside the stretches `cut`, closer together towards the end with less room."""
    left, right = posts[cut], posts[cut + 1]
    growth = np.log(room[1] / room[0]) + 1e-9
    pieces = np.where(load < np.inf, 1.3 * load + np.abs(growth), 4)
    pieces = np.clip(np.ceil(pieces), 2, np.minimum(_PIECES, (right - left) // 2))
    which, step = np.nonzero(np.arange(1, _PIECES) < pieces[:, None])
    share = np.expm1(growth[which] * (step + 1) / pieces[which]) / np.expm1(growth[which])
    left, right = left[which], right[which]
    span = times[right] - times[left]
    after = np.searchsorted(times[:-1], times[left] + share * span)
    # A cut that falls in a gap of the data gets a post on each side of it.
    before = after - (times[after] - times[after - 1] > span / pieces[which])
    return np.unique(np.clip([before, after], left + 1, right - 1))
