"""The fast light curve: polynomials through a few magnifications wherever that is safe."""

import numpy as np
from numpy.polynomial import chebyshev

from mlorbit.curve.disc import CONTOUR, CONTOUR_COST, magnify
from mlorbit.curve.engine import Engine
from mlorbit.curve.survey import Stretches, survey
from mlorbit.curve.trajectory import Trajectory

# The point-source magnification is cheap and is fitted at all 17 nodes. The finite source's
# factor on it is costly but close to 1, and is fitted at every other node.
_NODES = chebyshev.chebpts2(17)
_FIT, _FIT_COARSE = (
    np.linalg.inv(chebyshev.chebvander(x, len(x) - 1)).T for x in (_NODES, _NODES[::2])
)
_COARSE_TO_FINE = _FIT_COARSE @ chebyshev.chebvander(_NODES, 8).T
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T
_TAIL, _FACTOR_TAIL = 3e-5, 1e-4  # the last two Chebyshev terms, relative to the magnification
_PANEL = 3.5  # a panel's length, in the units of `Stretches.length`
_FEW = 12  # a panel with no more epochs than this is evaluated at them

# In point-source calls: below this cost, a survey would take more than it saves.
_OVERHEAD = 4000


def fast_curve(
    engine: Engine, path: Trajectory, times: np.ndarray, position: np.ndarray | None
) -> np.ndarray:
    """Magnifications at sorted, distinct times, at which the observer is at `position`."""

    def at(epochs: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        return path.at(times[epochs], None if position is None else position[epochs])[:2]

    if len(times) < _OVERHEAD // 2:
        direct = _if_cheap(engine, *at(slice(None)))
        if direct is not None:
            return direct

    stretches = survey(path, times)
    counts = np.diff(stretches.posts)
    rings = np.append(np.repeat(stretches.rings, counts), stretches.rings[-1])
    out = _interpolate(engine, path, times, _panels(stretches))
    rest = np.flatnonzero(np.isnan(out))
    out[rest] = magnify(engine, *at(rest), rings[rest])
    return out


def _if_cheap(engine: Engine, s: np.ndarray, source: np.ndarray) -> np.ndarray | None:
    """The magnification at every epoch, unless a sample shows that too many would need contours.

    The choice never rests on a clock, so that results repeat.
    """
    affordable = (_OVERHEAD - len(s)) // CONTOUR_COST
    if len(s) < 2 * affordable:
        return engine.finite(s, source)
    # The likeliest are those nearest to a body, where the larger caustics are.
    primary = source + s * (engine.q / (1 + engine.q))
    order = np.argsort(np.minimum(np.abs(primary), np.abs(primary - s)), kind="stable")
    stride = max(affordable // 4, _FEW)
    probes, out = order[: 8 * stride : stride], np.empty(len(s))
    out[probes] = engine.finite(s[probes], source[probes])
    contours = np.abs(out[probes] / engine.point(s[probes], source[probes]) - 1) > 1e-8
    if np.count_nonzero(contours) * stride > affordable:
        return None
    rest = np.delete(np.arange(len(s)), probes)
    out[rest] = engine.finite(s[rest], source[rest])
    return out


def _panels(stretches: Stretches) -> np.ndarray:
    """Rows of (first epoch, end epoch, rings): runs of clear stretches, joined up to `_PANEL`."""
    panels: list[list[int]] = []
    total = np.inf
    posts = stretches.posts.tolist()
    for first, end, clear, rings, length in zip(
        posts, posts[1:], *(field.tolist() for field in stretches[1:]), strict=False
    ):
        total = total + length if clear else np.inf
        if total <= _PANEL:
            panels[-1][1:] = end, max(rings, panels[-1][2])
        elif clear:
            panels.append([first, end, rings])
            total = length
    return np.array(panels, dtype=int).reshape(-1, 3)


def _interpolate(
    engine: Engine, path: Trajectory, times: np.ndarray, panels: np.ndarray
) -> np.ndarray:
    """Halve the panels until their polynomials converge. Epochs left outside them are NaN."""
    out = np.full(len(times), np.nan)
    while len(panels := panels[panels[:, 1] - panels[:, 0] > _FEW]):
        first, end, rings = panels.T
        middle, half = (times[end - 1] + times[first]) / 2, (times[end - 1] - times[first]) / 2
        points = path.at((middle[:, None] + half[:, None] * _NODES).ravel())
        point = engine.point(points.s, points.source).reshape(-1, len(_NODES))
        factor, wide = np.ones((len(panels), 9)), rings > 0
        s, source = (x.reshape(point.shape)[wide, ::2].ravel() for x in points[:2])
        disc = magnify(engine, s, source, np.repeat(rings[wide], 9))
        factor[wide] = disc.reshape(-1, 9) / point[wide, ::2]
        values = point * (factor @ _COARSE_TO_FINE)

        noise = (rings == CONTOUR) * engine.tol / 4 / values.max(axis=1)
        tail = np.abs(values @ _FIT[:, -2:]).sum(axis=1) / values.min(axis=1)
        good = (tail < _TAIL) & (
            np.abs(factor @ _FIT_COARSE[:, -2:]).sum(axis=1) < _FACTOR_TAIL + noise
        )

        counts = (end - first)[good]
        epochs = np.arange(counts.sum()) + np.repeat(end[good] - np.cumsum(counts), counts)
        x = (times[epochs] - np.repeat(middle[good], counts)) / np.repeat(half[good], counts)
        total = np.zeros(len(x))
        for coefficient in (values[good] @ _TO_POWERS).T:
            total *= x
            total += np.repeat(coefficient, counts)
        out[epochs] = total

        left, right = panels[~good], panels[~good]
        left[:, 1] = right[:, 0] = np.clip(
            np.searchsorted(times, middle[~good]), left[:, 0] + 1, left[:, 1] - 1
        )
        panels = np.concatenate([left, right])
    return out
