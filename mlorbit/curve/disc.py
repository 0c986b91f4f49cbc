"""A finite source, for one or two limb darkenings at once.

Clear of the caustics it is a weighted sum of point sources on rings. On or beside them it is a
sum of uniform discs: with F the flux within a radius and mu = sqrt(1 - r^2), the linear law gives
((1 - u) F(1) + u * integral of F d(mu)) / (1 - u / 3).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import beta

from mlorbit.base.compiled import inner, leaf
from mlorbit.curve.caustics import Nearby, nearby
from mlorbit.curve.contour import even_step, uniform_disc
from mlorbit.curve.images import norm, point_source, size
from mlorbit.curve.slopes import MOMENTS, add_to, clear, point_moments, point_slopes

# With k rings the sum is exact to degree 4k + 1. It is good to `_AT` while the source's radius,
# over the distance in which the magnification is smooth, is under the k-th limit.
_LIMITS, _AT = np.array([0.007, 0.3, 0.5, 0.63]), 1e-4
CONTOUR = len(_LIMITS)  # in place of a number of rings
NEAR_RINGS = 2  # a source that needs so many rings is within a few radii of a caustic
RULE_STARTS = np.cumsum([0, *(1 + k * (4 * k + 2) for k in range(CONTOUR))])  # among the points
_DISCS = 7  # in one Gauss rule for the integral over mu
_ROUGH = 2.0  # that rule is not trusted if its last two terms exceed so many times the accuracy
_ONE_DISC, _THREE_DISCS = 10, 100  # fewer discs do for a range of mu under so many accuracies
_ZONE = 1.5  # source radii within which the caustics are traced, so that none of the limb is missed
_GENEROUS = 10  # the contour integrator overestimates its error by about this factor
SPARE_ROWS = 4  # of the slopes that `magnify` takes


class Source(NamedTuple):
    """What is fixed for a light curve: its accuracy, and its rules for each limb darkening."""

    accuracy: float  # relative, for a source that is within a few radii of a caustic
    far_accuracy: float  # and for any other
    darkening: np.ndarray
    limits: np.ndarray
    points: np.ndarray  # on the unit disc, for each number of rings in turn
    weights: np.ndarray  # [darkening, point]
    has_shift: bool = False  # whether the centroid is wanted too, for a single limb darkening


def _moments(count: int, darkening: float) -> np.ndarray:
    """Return the means of r^2, r^4, ... over the unit disc, weighted by its brightness."""
    k = np.arange(count + 1)
    moments = (1 - darkening) / (k + 1) + darkening * beta(k + 1, 1.5)
    return moments[1:] / moments[0]


def _rule(rings: int, darkening: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return points on the unit disc, and their weights for each limb darkening.

    They are the centre and evenly spaced points on each ring. The rings' radii are those of a
    Gauss-Radau rule in r^2 for the mean of the darkenings, which share the points to save time.
    """
    if rings == 0:
        return np.zeros(1, complex), np.ones((len(darkening), 1))
    k, moments = np.arange(rings), _moments(2 * rings, float(np.mean(darkening)))
    hankel = moments[np.add.outer(k, k)]
    r2 = np.roots([1.0, *np.linalg.solve(hankel, -moments[rings:])[::-1]]).real
    shares = np.array(
        [np.linalg.solve(r2 ** (k[:, None] + 1), _moments(rings, u)) for u in darkening]
    )
    spokes = 4 * rings + 2
    angles = 2 * np.pi / spokes * np.add.outer(k / 2, np.arange(spokes))
    points = np.sqrt(r2)[:, None] * np.exp(1j * angles)
    on_rings = np.repeat(shares / spokes, spokes, axis=1)
    return np.append(0, points), np.column_stack([1 - shares.sum(axis=1), on_rings])


@functools.lru_cache(maxsize=64)
def source_of(accuracy: float, far_accuracy: float, darkening: tuple[float, ...]) -> Source:
    rules = [_rule(rings, darkening) for rings in range(CONTOUR)]
    points, weights = (np.hstack([rule[k] for rule in rules]) for k in (0, 1))
    counts = np.arange(CONTOUR)
    accuracies = np.where(counts < NEAR_RINGS, far_accuracy, accuracy)
    limits = _LIMITS * (accuracies / _AT) ** (1 / (4 * counts + 2))
    return Source(accuracy, far_accuracy, np.array(darkening), limits, points, weights)


def _radial_rules() -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's rules on [0, 1], and the weights that estimate the largest rule's error.

    The rules have the shape (number of nodes, places or weights, node). The other weights give the
    last two Legendre terms of the integrand, as root-mean-square sizes.
    """
    out = np.zeros((_DISCS + 1, 2, _DISCS))
    for count in range(1, _DISCS + 1):
        x, weights = legendre.leggauss(count)
        out[count, :, :count] = (x + 1) / 2, weights / 2
    tail = legendre.legvander(x, _DISCS - 1) * np.sqrt(2 * np.arange(_DISCS) + 1)
    return out, np.ascontiguousarray(tail.T[-2:] * weights / 2)


_RADIAL, _TAIL = _radial_rules()


@leaf
def rings_needed(source: Source, rho: float, smooth: float) -> int:
    """Return the fewest rings of points that will do, or CONTOUR if none will."""
    rings = 0
    while rings < CONTOUR and not rho <= source.limits[rings] * smooth:
        rings += 1
    return rings


@inner
def magnify(
    out: np.ndarray,
    slopes: np.ndarray,
    source: Source,
    rings: int,
    roots: np.ndarray,
    y: complex,
    rho: float,
    s: float,
    light: float,
) -> None:
    """Fill `out`, for each limb darkening; NaN where the images are lost.

    `slopes` has a row for each darkening, and then `SPARE_ROWS` to work in. It has no columns if no
    derivatives are wanted, and has the `MOMENTS` if the centroid is.
    """
    if rings == CONTOUR:
        on_caustic(out, slopes, source, nearby(y, _ZONE * rho, s, light), roots, y, rho, s, light)
        return
    for law in range(len(out)):
        out[law] = 0.0
        clear(slopes[law])
    for k in range(RULE_STARTS[rings], RULE_STARTS[rings + 1]):
        value = point_source(roots, y + rho * source.points[k], s, light)
        for law in range(len(out)):
            out[law] += source.weights[law, k] * value
        if slopes.shape[1] == MOMENTS:
            point_moments(slopes[-1], roots, y, y + rho * source.points[k], s, light)
        elif slopes.shape[1]:
            point_slopes(slopes[-1], roots, y, rho * source.points[k], s, light)
        for law in range(len(out)):
            add_to(slopes[law], source.weights[law, k], slopes[-1])


@leaf
def _disc(
    slopes: np.ndarray,
    roots: np.ndarray,
    near: Nearby,
    y: complex,
    radius: float,
    s: float,
    light: float,
    tol: float,
    leeway: float,
) -> float:
    """Return a uniform disc's magnification.

    If its limb passes right over a caustic too small for the roots' digits, the result is the mean
    of two discs, a little larger and a little smaller. They differ from it by the least share that
    works, in four tries up to `leeway`. The `slopes` are then those of the larger one.
    """
    value, shift = uniform_disc(slopes, roots, near, y, radius, s, light, tol), leeway / 27
    while not value > 0 and shift < 1.01 * leeway:
        value = 0.0
        for factor in (1 - shift, 1 + shift):
            value += (
                uniform_disc(slopes, roots, near, y, radius * factor, s, light, tol) * factor**2 / 2
            )
        shift *= 3
    return value


@leaf
def on_caustic(
    out: np.ndarray,
    slopes: np.ndarray,
    source: Source,
    near: Nearby,
    roots: np.ndarray,
    y: complex,
    rho: float,
    s: float,
    light: float,
) -> None:
    """Fill `out` and `slopes` as `magnify` does, by a sum of uniform discs."""
    of_whole, of_inner, of_total, of_excess = slopes[-1], slopes[-2], slopes[-3], slopes[-4]
    clear(of_excess)
    tol = _GENEROUS * source.accuracy
    whole = (
        _disc(of_whole, roots, near, y, rho, s, light, tol, tol) if near.speed >= 0 else math.nan
    )
    # The excess is the integral of F over mu, less what it would be if every disc were magnified as
    # the whole one is. F has a kink at each contact, so each range of mu ends at the next one.
    excess, mu, width = 0.0, 0.0, 1.0
    while mu < 1 - 1e-9 and source.darkening[-1] > 0 and whole + excess > 0:
        end = 1.0
        for contact in near.contacts:
            at = math.sqrt(max(1 - norm(contact) / rho**2, 0.0))
            end = min(end, at) if at > mu + source.accuracy else end
        width = even_step(end - mu, width)
        accuracies = width / source.accuracy
        count = 1 if accuracies < _ONE_DISC else 3 if accuracies < _THREE_DISCS else _DISCS
        total, tail = 0.0, 0j
        clear(of_total)
        for node in range(count):
            r2 = 1 - (mu + width * _RADIAL[count, 0, node]) ** 2
            weight = r2 * width * _RADIAL[count, 1, node]
            # A disc of little weight may have a larger error, and its radius may be shifted more.
            loose, leeway = min(tol / (8 * weight), 30 * tol), min(tol / (2 * weight), 0.3)
            inner = _disc(of_inner, roots, near, y, rho * math.sqrt(r2), s, light, loose, leeway)
            total += _RADIAL[count, 1, node] * r2 * (inner - whole)
            tail += complex(_TAIL[0, node], _TAIL[1, node]) * r2 * (inner - whole)
            add_to(of_total, weight, of_inner)
            add_to(of_total, -weight, of_whole)
        # The ridge beyond a cusp's tip is sharp too, though no contact marks it.
        if count == _DISCS and width * size(tail) > _ROUGH * source.accuracy * whole:
            width /= 2
        else:
            excess, mu = excess + width * total, mu + width
            add_to(of_excess, 1.0, of_total)
            width = 2 * width if mu < end - 1e-9 else 1.0
    for law in range(len(out)):
        share = source.darkening[law] / (1 - source.darkening[law] / 3)
        out[law] = whole + share * excess
        for k in range(len(of_whole)):
            slopes[law, k] = of_whole[k] + share * of_excess[k]
