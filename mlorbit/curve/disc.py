"""A finite source clear of the caustics, as a weighted sum of point sources."""

import functools

import numpy as np
from scipy.special import beta

from mlorbit.curve.engine import Engine

# With k rings the sum is exact to degree 4k + 1. It is good to 1e-4 while the source's radius,
# over the distance in which the magnification is smooth, is under the k-th limit.
_LIMITS = np.array([0.007, 0.33, 0.55, 0.68])
CONTOUR = len(_LIMITS)  # in place of a number of rings: leave it to the engine
CONTOUR_COST = 50  # of the engine's contour integration, in point-source calls


def rings_needed(rho: float, smooth: np.ndarray) -> np.ndarray:
    return np.searchsorted(_LIMITS, rho / np.maximum(smooth, 1e-300))


@functools.lru_cache(maxsize=64)
def _rule(rings: int, limb_darkening: float) -> tuple[np.ndarray, np.ndarray]:
    """Points on the unit disc and their weights: Gauss-Radau in r^2, uniform in angle."""
    if rings == 0:
        return np.zeros(1, complex), np.ones(1)
    k = np.arange(2 * rings + 1)
    moments = (1 - limb_darkening) / (k + 1) + limb_darkening * beta(k + 1, 1.5)
    moments = moments[1:] / moments[0]
    hankel = moments[np.add.outer(k[:rings], k[:rings])]
    r2 = np.roots([1.0, *np.linalg.solve(hankel, -moments[rings:])[::-1]]).real
    shares = np.linalg.solve(r2 ** k[1 : rings + 1, None], moments[:rings])
    spokes = 4 * rings + 2
    angles = 2 * np.pi / spokes * np.add.outer(k[:rings] / 2, np.arange(spokes))
    points = np.sqrt(r2)[:, None] * np.exp(1j * angles)
    return np.append(0, points), np.append(1 - shares.sum(), np.repeat(shares / spokes, spokes))


def magnify(engine: Engine, s: np.ndarray, source: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """The magnification at each position, by its own number of rings."""
    out = np.empty(len(s))
    for count in np.flatnonzero(np.bincount(rings)).tolist():
        these = rings == count
        if count == CONTOUR:
            out[these] = engine.finite(s[these], source[these])
        else:
            points, weights = _rule(count, engine.limb_darkening)
            spread = (source[these, None] + engine.rho * points).ravel()
            values = engine.point(np.repeat(s[these], len(points)), spread)
            out[these] = (values.reshape(-1, len(points)) * weights).sum(axis=1)
    return out
