"""The five roots of the lens equation, and what they say of a point source.

Positions are complex, and measured from the lighter body, which keeps the digits of the roots
beside it. The heavier one is at -s. `light` is the lighter body's share of the mass.
"""

import cmath
import math

import numpy as np

from mlorbit.base.compiled import inlined, jit, leaf
from mlorbit.base.lanes import Lanes, five, lesser, rolled, square_root

FAR = 300.0  # this far from both bodies A - 1 < 1e-9, and the roots lose their digits
MIN_SEPARATION = 1e-4
SETTLED = 4e-6  # a step's square over that of the roots' spacing; the error left is its cube
_RESTART_AT, _MOST_ITERATIONS = 40, 150  # a good start takes two or three, and a bad one twenty
_ON_A_BODY, _NUDGE = 1e-22, 2e-11 + 2e-11j  # a squared distance, and the step that leaves it
_ACROSS = 0.55  # scales the width of a ridge, to be as cautious as the distance to a fold is


@inlined
def norm(z: Lanes) -> Lanes:
    """Return the squared modulus, of one number or in each lane."""
    return z.real * z.real + z.imag * z.imag


@inlined
def size(z: complex) -> float:
    return math.sqrt(norm(z))


@inlined
def scaled(z: complex, factor: float) -> complex:
    """Return z times a real factor. numba would make the factor complex, at twice the cost."""
    return complex(z.real * factor, z.imag * factor)


@inlined
def inverse(z: complex) -> complex:
    scale = 1 / norm(z)
    return complex(z.real * scale, -z.imag * scale)


@leaf
def from_lighter(source: complex, s: float, q: float) -> complex:
    """Return a position in this module's frame.

    `source` is counted from the centre of mass, with the secondary on the positive real axis.
    """
    return source - s / (1 + q) if q <= 1 else -source - s * q / (1 + q)


@inlined
def aberth(value: Lanes, slope: Lanes, repulsion: Lanes) -> Lanes:
    """Aberth's (1973) step for each root; `repulsion` sums 1 / (root - other) over the others."""
    return value / (slope - value * repulsion)


@leaf
def scatter(roots: np.ndarray, s: float) -> None:
    """Put the roots on a spiral about both bodies: a start with no symmetry to be stuck in."""
    for k in range(len(roots)):
        roots[k] = cmath.rect(0.4 + 0.25 * k, 0.7 + 2.3 * k) - s * (k % 2)


@inlined
def _step(z: Lanes, repulsion: Lanes, y: complex, s: float, light: float) -> Lanes:
    """Return Aberth's step for the lens equation's quintic.

    The quintic is kept in its factors, which hold more digits than its coefficients.
    """
    # The conjugate root is w / d, and lies v / d from the heavier body.
    d, d_slope = z * (z + s), z + z + s
    w, w_slope = y.conjugate() * d + z + light * s, y.conjugate() * d_slope + 1
    shift, shift_slope = d * s, d_slope * s
    v, v_slope = w + shift, w_slope + shift_slope
    both, mixed = w * v, w + shift * light
    slope = both + (z - y) * (w_slope * v + w * v_slope)
    slope = slope - (d_slope * mixed + d * (w_slope + shift_slope * light))
    return aberth((z - y) * both - d * mixed, slope, repulsion)


@leaf
def solve(roots: np.ndarray, y: complex, s: float, light: float) -> bool:
    """Move the five roots, all at once, to those for a source at y. False if they fail."""
    if min(norm(y), norm(y + s)) < _ON_A_BODY:  # right behind a body, one root is at infinity
        y += _NUDGE
    z = five(roots)
    for iteration in range(_MOST_ITERATIONS):
        # Each pair of roots is one or two lanes apart.
        one, two = 1 / (z - rolled(z, 1)), 1 / (z - rolled(z, 2))
        step = _step(z, one + two - rolled(one, 4) - rolled(two, 3), y, s, light)
        z, moved = z - step, norm(step)
        pairs = (moved + rolled(moved, 1)) * norm(one) + (moved + rolled(moved, 2)) * norm(two)
        worst = (pairs[0] + pairs[1]) + (pairs[2] + pairs[3]) + pairs[4]
        if worst < SETTLED:
            for k in range(5):
                roots[k] = z[k]
            return True
        if iteration == _RESTART_AT or not worst < math.inf:
            scatter(roots, s)
            z = five(roots)
    scatter(roots, s)
    return False


@inlined
def misplacement(z: Lanes, mapped: Lanes) -> Lanes:
    """Return a number for each root that is at most 0 if it is an image.

    The lens equation maps an image to itself, and swaps the two roots that are none. `mapped` is
    where it takes each root.
    """
    nearest = lesser(norm(mapped - rolled(z, 1)), norm(mapped - rolled(z, 2)))
    nearest = lesser(nearest, lesser(norm(mapped - rolled(z, 3)), norm(mapped - rolled(z, 4))))
    return norm(mapped - z) - nearest


@leaf
def point_source(roots: np.ndarray, y: complex, s: float, light: float) -> float:
    """Return the magnification, or NaN. `roots` holds a start for the roots, and receives them."""
    if min(norm(y), norm(y + s)) > FAR * FAR:
        return 1.0
    if not solve(roots, y, s, light):
        return math.nan
    z = five(roots)
    to_heavy, to_light = 1 / (z + s), 1 / z
    by_heavy, by_light = to_heavy * (1 - light), to_light * light
    misplaced = misplacement(z, y + (by_heavy + by_light).conjugate())
    signed, total = 1 / (1 - norm(by_heavy * to_heavy + by_light * to_light)), 0.0
    for k in range(5):
        total += abs(signed[k]) if misplaced[k] <= 0 else 0.0
    return total if is_magnification(total) else math.nan


@jit
def pair_images(sources: np.ndarray, s: np.ndarray, q: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the five roots for each source and separation, and which of them are images.

    Sources and roots are counted from the centre of mass, with the secondary on the real axis.
    """
    out, is_image = np.empty((len(s), 5), np.complex128), np.zeros((len(s), 5), np.bool_)
    roots, light = np.empty(5, np.complex128), min(q, 1.0) / (1 + q)
    scatter(roots, s[0])
    for row in range(len(s)):
        y = from_lighter(sources[row], s[row], q)
        is_solved, z = solve(roots, y, s[row], light), five(roots)
        misplaced = misplacement(z, y + ((1 - light) / (z + s[row]) + light / z).conjugate())
        for k in range(5):
            out[row, k] = (roots[k] + s[row] * (1 - light)) * (1.0 if q <= 1 else -1.0)
            is_image[row, k] = is_solved and misplaced[k] <= 0
    return out, is_image


@inlined
def is_magnification(value: float) -> bool:
    """Say whether a lens can give this value: not below 1, nor so high that no digit is left."""
    return 0.999 < value < 1e8


@inlined
def sizes(z: Lanes) -> Lanes:
    return square_root(norm(z))


@leaf
def caustic_distance(
    roots: np.ndarray, y: complex, s: float, light: float
) -> tuple[float, float, float]:
    """Estimate the caustics' distance from the roots for a source at y, without tracing them.

    Returns the distance to the nearest caustic, however small that is; the distance over which the
    magnification is smooth; and how far the caustics close in per unit change of s.
    """
    heavy, nearest_body = 1 - light, math.sqrt(min(norm(y), norm(y + s)))
    if nearest_body > FAR:
        return nearest_body / 2, nearest_body / 2, 1.0
    z = five(roots)
    w = y.conjugate() + heavy / (z + s) + light / z
    shear_z, slope_z, curl_z, pull_z, twist_z = _derivatives(z, s, light)
    shear_w, slope_w, curl_w, pull_w, twist_w = _derivatives(w, s, light)
    distances, stretch, by_y, by_conjugate = root_distances(
        shear_z, slope_z, curl_z, shear_w, slope_w, curl_w
    )
    by_s = (twist_z * shear_w + twist_w * shear_z) / (1 - shear_z * shear_w)
    by_s = by_s + by_y * pull_w + by_conjugate * pull_z
    rates, misplaced = sizes(by_s) / stretch, misplacement(z, w.conjugate())
    caustic, smooth, rate = math.inf, math.inf, 0.0
    for k in range(5):
        if not distances[k] > 0:
            return 0.0, 0.0, 1.0
        caustic, rate = min(caustic, distances[k]), max(rate, rates[k])
        if misplaced[k] <= 0:
            smooth = min(smooth, distances[k])
    return caustic, smooth, caustic * rate


@inlined
def root_distances(
    shear_z: Lanes, slope_z: Lanes, curl_z: Lanes, shear_w: Lanes, slope_w: Lanes, curl_w: Lanes
) -> tuple[Lanes, ...]:
    """Return each root's estimate of the distance to a caustic, for any number of bodies.

    It takes the shear and its two derivatives at each root, and at that root's conjugate. With the
    distances come the factor by which they were lengthened, and the slopes of -ln J by the source's
    place and by its conjugate.

    Each root, whether an image or not, has a Jacobian J that vanishes only on a caustic. Near a
    fold J^2 is linear in the distance, which is then |J / 2 grad J|. Near a cusp that is short
    by about a half. Far from a small caustic J goes as distance^4, whatever the caustic's size,
    and it is short by 7/8, which the factor in J brings back to a half.
    """
    det = 1 - shear_z * shear_w
    over = 1 / det
    mixed_z, mixed_w = slope_z * shear_w * over * over, slope_w * shear_z * over * over
    by_y, by_conjugate = mixed_z - mixed_w * shear_z, mixed_w - mixed_z * shear_w
    stretch = (1 + 3 * sizes(det) / (sizes(det) + 20)) / 2
    # Across the ridge beyond a cusp, or a neck between two, J^2 has a least value instead.
    # The root moves most along a unit u with u^2 = turn. Each change below leaves out a factor u.
    turn = shear_w * (-1 / sizes(shear_w))
    dz, dw = (1 - shear_w * turn.conjugate()) * over, (turn.conjugate() - shear_z) * over
    bend_z, bend_w = slope_z * dz * dz, slope_w * dw * dw
    ddz, ddw = (shear_w * bend_z - bend_w) * over, (shear_z * bend_w - bend_z) * over
    first = (slope_z * dz * shear_w + slope_w * dw * shear_z) * over
    second = (curl_z * dz * dz + slope_z * ddz) * shear_w + 2 * slope_z * dz * slope_w * dw
    second = (second + (curl_w * dw * dw + slope_w * ddw) * shear_z) * over
    across = stretch / (_ACROSS * square_root(sizes(first * first - second)))
    distances = lesser(across, stretch / (sizes(by_y) + sizes(by_conjugate)))
    return distances, stretch, by_y, by_conjugate


@inlined
def _derivatives(z: Lanes, s: float, light: float) -> tuple[Lanes, ...]:
    """Return the shear and its two derivatives, then the changes of deflection and shear with s."""
    heavy, to_heavy, to_light = 1 - light, 1 / (z + s), 1 / z
    heavy2, light2 = to_heavy * to_heavy, to_light * to_light
    heavy3, light3 = heavy2 * to_heavy, light2 * to_light
    return (
        heavy * heavy2 + light * light2,
        -2 * (heavy * heavy3 + light * light3),
        6 * (heavy * heavy2 * heavy2 + light * light2 * light2),
        heavy * light * (light2 - heavy2),
        2 * heavy * light * (light3 - heavy3),
    )
