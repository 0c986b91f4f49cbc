"""The ten roots of a triple lens's equation, and what they say of a point source.

Positions are complex. They keep most digits if they are counted from the lightest body. `bodies`
has the three places, and `masses` the shares of the total mass.

An array of `terms` has a magnification, and then its slopes. The magnification changes by the real
part of each slope times the change of the quantity that the slope's index names.
"""

import cmath
import math

import numpy as np

from mlorbit.base.compiled import inlined, leaf
from mlorbit.base.lanes import Lanes, rolled, ten
from mlorbit.curve.images import SETTLED, inverse, norm, root_distances, scaled, size

VALUE, BY_SOURCE, BY_LOG_RHO, BY_BODY, BY_MASS, TERMS = 0, 1, 2, 3, 6, 9  # three of the last two
MOMENT = 1  # of the images' light about the point, if that is the only term after the value
ROOTS = 13  # an array of roots has the ten, and then the places that the bodies had for them
_RESTART_AT, _MOST_ITERATIONS = 30, 200
_NUDGE = 2e-11 + 3e-11j  # which keeps a source off the place right behind a body
_FAINT = 1e-7  # the magnification of a root that can be left out


@leaf
def guess_roots(roots: np.ndarray, y: complex, bodies: np.ndarray, masses: np.ndarray) -> None:
    """Put one root by the source and three by each body, as they are if the lensing is weak."""
    for k in range(3):
        seen = y
        for other in range(3):
            if other != k:
                seen += scaled(inverse(bodies[k] - bodies[other]), masses[other]).conjugate()
        for j in range(3):
            offset = scaled(inverse((bodies[j] - seen + _NUDGE).conjugate()), masses[k])
            shrink = 1 + size(offset) / math.sqrt(masses[k])
            roots[3 * k + j] = bodies[k] + offset * cmath.rect(1 / shrink, 0.01 * (j + k + 1))
        roots[10 + k] = bodies[k]
    roots[9] = y + cmath.rect(1 / (1 + size(y)), 0.7)


@leaf
def solve_triple(roots: np.ndarray, y: complex, bodies: np.ndarray, masses: np.ndarray) -> bool:
    """Move the roots, all at once by Aberth's method, to those for a source at y."""
    if bodies[0] != roots[10] or bodies[1] != roots[11] or bodies[2] != roots[12]:
        for k in range(10):  # the roots beside a body go where it goes
            near = 0 if norm(roots[k] - roots[10]) < norm(roots[k] - roots[11]) else 1
            near = near if norm(roots[k] - roots[10 + near]) < norm(roots[k] - roots[12]) else 2
            roots[k] += bodies[near] - roots[10 + near]
        for k in range(3):
            roots[10 + k] = bodies[k]
    z, y = ten(roots), y + _NUDGE
    for iteration in range(_MOST_ITERATIONS):
        # The polynomial is the lens equation times its denominators, and is kept in those factors.
        a, b, c = 1 / (z - bodies[0]), 1 / (z - bodies[1]), 1 / (z - bodies[2])
        w = y.conjugate() + a * masses[0] + b * masses[1] + c * masses[2]
        shear_z = a * a * masses[0] + b * b * masses[1] + c * c * masses[2]
        poles = (a + b + c) * 3.0
        a, b = 1 / (w - bodies[0].conjugate()), 1 / (w - bodies[1].conjugate())
        c = 1 / (w - bodies[2].conjugate())
        miss = z - y - (a * masses[0] + b * masses[1] + c * masses[2])
        shear_w = a * a * masses[0] + b * b * masses[1] + c * c * masses[2]
        poles = poles - shear_z * (a + b + c)
        a, b, c = 1 / (z - rolled(z, 1)), 1 / (z - rolled(z, 2)), 1 / (z - rolled(z, 3))
        d, e = 1 / (z - rolled(z, 4)), 1 / (z - rolled(z, 5))
        others = a + b + c + d + e - rolled(a, 9) - rolled(b, 8) - rolled(c, 7) - rolled(d, 6)
        step = miss / (1 - shear_z * shear_w + miss * (poles - others))
        crowding = norm(a) + norm(b) + norm(c) + norm(d) + norm(e) + rolled(norm(a), 9)
        crowding = crowding + rolled(norm(b), 8) + rolled(norm(c), 7) + rolled(norm(d), 6)
        z, each, worst = z - step, norm(step) * crowding, 0.0
        for k in range(10):
            worst += each[k]
        if worst < SETTLED:
            for k in range(10):
                roots[k] = z[k]
            return True
        if iteration == _RESTART_AT or not worst < math.inf:
            guess_roots(roots, y + 1e-3 * iteration, bodies, masses)
            z = ten(roots)
    guess_roots(roots, y, bodies, masses)
    return False


@leaf
def is_image(roots: np.ndarray, k: int, w: complex) -> bool:
    """Say whether the lens equation takes root k to itself, at conj(w), and not to another root."""
    own = norm(w.conjugate() - roots[k])
    for other in range(10):  # noqa: SIM110, as numba has no generators
        if norm(w.conjugate() - roots[other]) < own:
            return False
    return True


@inlined
def _shears(z: Lanes, bodies: np.ndarray, masses: np.ndarray, turn: float) -> tuple[Lanes, ...]:
    """Return the deflection, the shear and its two derivatives; for conjugates if `turn` is -1."""
    a = 1 / (z - complex(bodies[0].real, turn * bodies[0].imag))
    b = 1 / (z - complex(bodies[1].real, turn * bodies[1].imag))
    c = 1 / (z - complex(bodies[2].real, turn * bodies[2].imag))
    a1, b1, c1 = a * masses[0], b * masses[1], c * masses[2]
    a2, b2, c2 = a1 * a, b1 * b, c1 * c
    a3, b3, c3 = a2 * a, b2 * b, c2 * c
    return a1 + b1 + c1, a2 + b2 + c2, (a3 + b3 + c3) * -2.0, (a3 * a + b3 * b + c3 * c) * 6.0


@leaf
def triple_distance(
    roots: np.ndarray, y: complex, bodies: np.ndarray, masses: np.ndarray
) -> tuple[float, float]:
    """Return the first two figures of `images.caustic_distance`, from the roots for y."""
    pull, shear_z, slope_z, curl_z = _shears(ten(roots), bodies, masses, 1.0)
    w = pull + (y + _NUDGE).conjugate()
    _, shear_w, slope_w, curl_w = _shears(w, bodies, masses, -1.0)
    distances = root_distances(shear_z, slope_z, curl_z, shear_w, slope_w, curl_w)[0]
    caustic, smooth = math.inf, math.inf
    for k in range(10):
        if distances[k] < smooth:
            caustic = min(caustic, distances[k])
            smooth = distances[k] if is_image(roots, k, w[k]) else smooth
    return caustic, smooth


@leaf
def add_point(
    terms: np.ndarray,
    roots: np.ndarray,
    y: complex,
    bodies: np.ndarray,
    masses: np.ndarray,
    blur: float,
    limb: complex,
) -> None:
    """Add a point source's magnification to `terms`, and its slopes if there is room for them.

    With a `blur` it is softened over that distance, as in `softened.py`. If `limb` is not 0, the
    point stands for that piece of a disc's limb, and is softened along it too. The slopes are then
    those of the area of the disc's images, as in `slopes.add_limb_point`.
    """
    z = ten(roots)
    pull, shear_z, slope_z, _ = _shears(z, bodies, masses, 1.0)
    w = pull + (y + _NUDGE).conjugate()
    _, shear_w, slope_w, _ = _shears(w, bodies, masses, -1.0)
    over = 1 / (1 - shear_z * shear_w)  # 1 / J
    mixed_z, mixed_w = slope_z * shear_w * over * over, slope_w * shear_z * over * over
    by_ys, by_conjugates = mixed_z - mixed_w * shear_z, mixed_w - mixed_z * shear_w  # of -ln J
    for k in range(10):
        plain = size(over[k])
        if not _FAINT < plain < 1e12:
            continue
        sign = 1.0 if is_image(roots, k, w[k]) else -1.0
        if sign < 0 and not blur:
            continue
        gradient = by_ys[k] + by_conjugates[k].conjugate()
        width = 2 * blur * size(gradient) + abs((gradient * limb).real)  # over the distance
        factor = inverse(cmath.sqrt(complex(sign, width)))
        terms[VALUE] += plain * factor.real
        if len(terms) == MOMENT + 1:
            terms[MOMENT] += scaled(z[k] - y, plain * factor.real)
        if len(terms) < TERMS:
            continue
        if limb:  # twice the width has twice the error, which so cancels
            factor = 2 * factor - inverse(cmath.sqrt(complex(sign, 2 * width)))
            by_y = scaled(1j * limb.conjugate(), plain * factor.real / 2)
            by_conjugate, by_shear_z, by_shear_w = by_y.conjugate(), 0j, 0j
        else:
            cube = scaled(factor * factor * factor, plain)
            terms[BY_LOG_RHO] += width * cube.imag / 2
            weight = sign * cube.real
            by_y, by_conjugate = scaled(by_ys[k], weight), scaled(by_conjugates[k], weight)
            by_shear_z = scaled(shear_w[k] * over[k], weight)
            by_shear_w = scaled(shear_z[k] * over[k], weight)
        terms[BY_SOURCE] += by_y + by_conjugate.conjugate()
        # A change of a body moves the images as if the source had moved, and changes the shear too.
        for j in range(3):
            a, b = inverse(z[k] - bodies[j]), inverse(w[k] - bodies[j].conjugate())
            terms[BY_MASS + j] += (by_conjugate + by_shear_z * a) * a + (by_y + by_shear_w * b) * b
            by_place = (by_conjugate + 2 * by_shear_z * a) * a * a
            by_place += ((by_y + 2 * by_shear_w * b) * b * b).conjugate()
            terms[BY_BODY + j] += scaled(by_place, masses[j])
