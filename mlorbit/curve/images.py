"""The five roots of the lens equation, and what they say of a point source.

Positions are complex, and measured from the lighter body, which keeps the digits of the roots
beside it. The heavier one is at -s. `light` is the lighter body's share of the mass.
"""

import cmath
import math

import numpy as np

from mlorbit.base.compiled import inlined, leaf

FAR = 300.0  # this far from both bodies A - 1 < 1e-9, and the roots lose their digits
MIN_SEPARATION = 1e-4
SETTLED = 4e-6  # a step's square over that of the roots' spacing; the error left is its cube


@leaf
def norm(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@leaf
def size(z: complex) -> float:
    return math.sqrt(norm(z))


@leaf
def scaled(z: complex, factor: float) -> complex:
    """numba would make the factor complex, at twice the cost."""
    return complex(z.real * factor, z.imag * factor)


@leaf
def inverse(z: complex) -> complex:
    scale = 1 / norm(z)
    return complex(z.real * scale, -z.imag * scale)


@leaf
def from_lighter(source: complex, s: float, q: float) -> complex:
    """A position from the centre of mass, with the secondary on the positive real axis."""
    return source - s / (1 + q) if q <= 1 else -source - s * q / (1 + q)


@leaf
def aberth(value: complex, slope: complex, repulsion: complex) -> complex:
    """Aberth's (1973) step for one root; `repulsion` sums 1 / (root - other) over the others."""
    return value * inverse(slope - value * repulsion)


@leaf
def scatter(roots: np.ndarray, s: float) -> None:
    """A start that owes nothing to earlier roots, and has no symmetry to be stuck in."""
    for k in range(len(roots)):
        roots[k] = cmath.rect(0.4 + 0.25 * k, 0.7 + 2.3 * k) - s * (k % 2)


@inlined
def _step(z: complex, repulsion: complex, y: complex, s: float, light: float) -> complex:
    """The polynomial is kept in its factors, which hold more digits than its coefficients."""
    # The conjugate root is w / d, and lies v / d from the heavier body.
    d, d_slope = z * (z + s), z + z + s
    w, w_slope = y.conjugate() * d + z + light * s, y.conjugate() * d_slope + 1
    shift, shift_slope = scaled(d, s), scaled(d_slope, s)
    v, v_slope = w + shift, w_slope + shift_slope
    both, mixed = w * v, w + scaled(shift, light)
    slope = both + (z - y) * (w_slope * v + w * v_slope)
    slope -= d_slope * mixed + d * (w_slope + scaled(shift_slope, light))
    return aberth((z - y) * both - d * mixed, slope, repulsion)


@leaf
def solve(roots: np.ndarray, y: complex, s: float, light: float) -> bool:
    """Move the roots to those for a source at y. All five move at once, which is written out so
    that the processor can work on them side by side."""
    if min(norm(y), norm(y + s)) < 1e-22:  # right behind a body, one root is at infinity
        y += 2e-11 + 2e-11j
    for iteration in range(150):
        a, b, c, d, e = roots[0], roots[1], roots[2], roots[3], roots[4]
        ab, ac, ad, ae, bc = (
            inverse(a - b),
            inverse(a - c),
            inverse(a - d),
            inverse(a - e),
            inverse(b - c),
        )
        bd, be, cd, ce, de = (
            inverse(b - d),
            inverse(b - e),
            inverse(c - d),
            inverse(c - e),
            inverse(d - e),
        )
        da = _step(a, ab + ac + ad + ae, y, s, light)
        db = _step(b, bc + bd + be - ab, y, s, light)
        dc = _step(c, cd + ce - ac - bc, y, s, light)
        dd = _step(d, de - ad - bd - cd, y, s, light)
        dz = _step(e, -ae - be - ce - de, y, s, light)
        roots[0], roots[1], roots[2], roots[3], roots[4] = a - da, b - db, c - dc, d - dd, e - dz
        sa, sb, sc, sd, se = norm(da), norm(db), norm(dc), norm(dd), norm(dz)
        worst = (sa + sb) * norm(ab) + (sa + sc) * norm(ac) + (sa + sd) * norm(ad)
        worst += (sa + se) * norm(ae) + (sb + sc) * norm(bc) + (sb + sd) * norm(bd)
        worst += (sb + se) * norm(be) + (sc + sd) * norm(cd) + (sc + se) * norm(ce)
        worst += (sd + se) * norm(de)
        if worst < SETTLED:
            return True
        if iteration == 40 or not worst < math.inf:
            scatter(roots, s)
    scatter(roots, s)
    return False


@leaf
def shear(z: complex, s: float, light: float) -> complex:
    to_heavy, to_light = inverse(z + s), inverse(z)
    return scaled(to_heavy * to_heavy, 1 - light) + scaled(to_light * to_light, light)


@leaf
def is_image(roots: np.ndarray, index: int, y: complex, s: float, light: float) -> bool:
    """The lens equation maps an image to itself, and swaps the two roots that are none."""
    z = roots[index]
    mapped = y + (scaled(inverse(z + s), 1 - light) + scaled(inverse(z), light)).conjugate()
    misfit, nearest = norm(mapped - z), math.inf
    for other in range(5):
        nearest = min(nearest, norm(mapped - roots[other]))
    return misfit <= nearest


@leaf
def point_source(roots: np.ndarray, y: complex, s: float, light: float) -> float:
    """The magnification, starting from these roots and leaving y's; NaN if they fail."""
    if min(norm(y), norm(y + s)) > FAR * FAR:
        return 1.0
    if not solve(roots, y, s, light):
        return math.nan
    total = 0.0
    for k in range(5):
        if is_image(roots, k, y, s, light):
            total += 1 / abs(1 - norm(shear(roots[k], s, light)))
    return total if 0.999 < total < 1e8 else math.nan


@leaf
def reach(roots: np.ndarray, y: complex, s: float, light: float) -> tuple[float, float, float]:
    """Estimates from y's roots, in Einstein radii, which need no caustic to be drawn.

    They are the distance to the nearest caustic, however small that is; the distance over which
    the magnification is smooth; and how far the caustics close in per unit change of s.

    Each root, whether an image or not, has a Jacobian J that vanishes only on a caustic. Near a
    fold J^2 is linear in the distance, which is then |J / 2 grad J|. Near a cusp that is short
    by about a half. Far from a small caustic J goes as distance^4, whatever the caustic's size,
    and it is short by 7/8, which the factor in J brings back to a half.
    """
    heavy, nearest_body = 1 - light, math.sqrt(min(norm(y), norm(y + s)))
    if nearest_body > FAR:
        return nearest_body / 2, nearest_body / 2, 1.0
    caustic, smooth, rate = math.inf, math.inf, 0.0
    for k in range(5):
        z = roots[k]
        w = y.conjugate() + heavy * inverse(z + s) + light * inverse(z)
        shear_z, slope_z, curl_z, pull_z, twist_z = _derivatives(z, s, light)
        shear_w, slope_w, curl_w, pull_w, twist_w = _derivatives(w, s, light)
        det = 1 - shear_z * shear_w
        over = inverse(det)
        mixed_z, mixed_w = slope_z * shear_w * over * over, slope_w * shear_z * over * over
        by_y, by_conjugate = mixed_z - mixed_w * shear_z, mixed_w - mixed_z * shear_w  # -d ln J
        by_s = by_y * pull_w + by_conjugate * pull_z
        by_s += (twist_z * shear_w + twist_w * shear_z) * over
        stretch = (1 + 3 * size(det) / (size(det) + 20)) / 2
        # Across the ridge beyond a cusp, or a neck between two, J^2 has a least value instead.
        unit = cmath.sqrt(-shear_w * (1 / size(shear_w)))  # the direction that moves the root most
        dz, dw = (
            (unit - shear_w * unit.conjugate()) * over,
            (unit.conjugate() - shear_z * unit) * over,
        )
        bend_z, bend_w = slope_z * dz * dz, slope_w * dw * dw
        ddz, ddw = (shear_w * bend_z - bend_w) * over, (shear_z * bend_w - bend_z) * over
        first = (slope_z * dz * shear_w + slope_w * dw * shear_z) * over
        second = (curl_z * dz * dz + slope_z * ddz) * shear_w + 2 * slope_z * dz * slope_w * dw
        second = (second + (curl_w * dw * dw + slope_w * ddw) * shear_z) * over
        steepness = max(
            size(by_y) + size(by_conjugate), 0.55 * math.sqrt(size(first * first - second))
        )
        distance = stretch / steepness
        if not distance > 0:
            return 0.0, 0.0, 1.0
        caustic, rate = min(caustic, distance), max(rate, size(by_s) / stretch)
        if distance < smooth and is_image(roots, k, y, s, light):
            smooth = distance
    return caustic, smooth, caustic * rate


@leaf
def _derivatives(z: complex, s: float, light: float) -> tuple[complex, ...]:
    """The shear and its two derivatives; then the changes of deflection and shear with s."""
    heavy, to_heavy, to_light = 1 - light, inverse(z + s), inverse(z)
    heavy2, light2 = to_heavy * to_heavy, to_light * to_light
    heavy3, light3 = heavy2 * to_heavy, light2 * to_light
    return (
        heavy * heavy2 + light * light2,
        -2 * (heavy * heavy3 + light * light3),
        6 * (heavy * heavy2 * heavy2 + light * light2 * light2),
        heavy * light * (light2 - heavy2),
        2 * heavy * light * (light3 - heavy3),
    )
