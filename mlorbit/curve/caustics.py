"""The caustics themselves, and where a source meets them.

A critical point is where the shear is exp(i phi): a quartic (Witt 1990, A&A 236, 311). Its four
roots are followed from phi = 0 to pi, and their mirror images make up the rest. The frame is that
of `images`.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import inner, jit, leaf
from mlorbit.base.lanes import four, lesser, rolled
from mlorbit.curve.images import SETTLED, aberth, inverse, norm, scatter, size

_OVERLAP = 0.01  # in phi, so that a contact at 0 or pi lies inside the range
_MOST_PIECES, _MOST_CONTACTS, _MOST_STEPS = 600, 100, 5000  # beyond which the tracing has failed
_RESTART_AT, _MOST_ITERATIONS = 50, 200  # in solving the quartic
_LONGEST_STEP = 0.3  # in phi
_STRIDE = 0.2  # the share of its distance to the next root that a root may move in a step
_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.7, 0.1, 3.0  # from one step to the next
_PARTS, _MOST_PARTS = 6, 12  # of an arc as long as the zone is wide, and of any arc
_TURNING = -1.0  # in place of a radius: look for where the distance is least or greatest
# A point of a caustic: its phi, its critical point z, its offset from the source's centre, and that
# offset's derivative by phi.
Point = tuple[float, complex, complex, complex]


class Nearby(NamedTuple):
    """The caustics near a source.

    A contact is where a growing circle about the source's centre meets a cusp or touches a fold.
    The flux of a disc is a smooth function of its radius and place, except at a contact.
    """

    pieces: np.ndarray  # [piece, end, (phi, z, offset)]; along each, the distance is monotonic
    mirrored: np.ndarray  # the pieces whose mirror image is meant
    contacts: np.ndarray  # as offsets from the centre
    speed: float  # the most that a contact moves per unit change of s; NaN if the search failed


@leaf
def _critical(roots: np.ndarray, phi: float, s: float, light: float) -> None:
    """Move the four critical points, all at once, to those of this phase."""
    turn, z = cmath.rect(1.0, phi), four(roots)
    for iteration in range(_MOST_ITERATIONS):
        far = z + s
        d = z * far
        value = turn * d * d - (1 - light) * z * z - light * far * far
        slope = 2 * (turn * d * (z + far) - (1 - light) * z - light * far)
        one, two = 1 / (z - rolled(z, 1)), 1 / (z - rolled(z, 2))
        step = aberth(value, slope, one + two - rolled(one, 3))
        z, each = z - step, norm(step) * (norm(one) + norm(two) + rolled(norm(one), 3))
        worst = each[0] + each[1] + each[2] + each[3]
        if worst < SETTLED / 100:
            break
        if iteration == _RESTART_AT or not worst < math.inf:
            scatter(roots, s)
            z = four(roots)
    for k in range(4):
        roots[k] = z[k]


@leaf
def _follow(out: np.ndarray, phi: float, s: float, light: float) -> None:
    """From guesses in row 0, fill rows of z, dz/dphi, the caustic c, dc/dphi and dc/ds."""
    _critical(out[0], phi, s, light)
    heavy, turn, z = 1 - light, cmath.rect(1.0, phi), four(out[0])
    to_heavy, to_light = 1 / (z + s), 1 / z
    heavy3 = heavy * to_heavy * to_heavy * to_heavy
    over = -1 / (heavy3 + light * to_light * to_light * to_light)
    z_by_phi, z_by_s = 0.5j * turn * over, heavy3 * over
    caustic = z - (heavy * to_heavy + light * to_light).conjugate()
    by_phi = z_by_phi + (turn * z_by_phi).conjugate()
    by_s = heavy + z_by_s + (turn * z_by_s + heavy * to_heavy * to_heavy).conjugate()
    for k in range(4):
        out[1, k], out[2, k], out[3, k], out[4, k] = z_by_phi[k], caustic[k], by_phi[k], by_s[k]


@leaf
def _longest_step(here: np.ndarray) -> float:
    """Return the step in phi over which no root can be taken for another."""
    z = four(here[0])
    one = norm(z - rolled(z, 1))
    each = lesser(lesser(one, rolled(one, 3)), norm(z - rolled(z, 2))) / norm(four(here[1]))
    least = min(each[0], each[1], each[2], each[3])
    return max(math.sqrt(min(_LONGEST_STEP**2, _STRIDE**2 * least)), 1e-9)


@inner
def nearby(y: complex, zone: float, s: float, light: float) -> Nearby:
    """Trace the caustics within `zone` of a source at y, and find its contacts with them.

    The steps are long outside the zone. Each arc that may enter it is cut into pieces, and again at
    any point where its distance from y turns round, which is a contact.
    """
    here, there = np.empty((5, 4), np.complex128), np.empty((5, 4), np.complex128)
    pieces, mirrored = (
        np.empty((_MOST_PIECES, 2, 3), np.complex128),
        np.empty(_MOST_PIECES, np.bool_),
    )
    contacts, count, met, speed = np.empty(_MOST_CONTACTS, np.complex128), 0, 0, 0.0
    phi, step, upper = -_OVERLAP, 0.1, complex(y.real, abs(y.imag))
    scatter(here[0], s)
    _follow(here, phi, s, light)
    for _ in range(_MOST_STEPS):
        if phi > math.pi + _OVERLAP:
            return Nearby(pieces[:count], mirrored[:count], contacts[:met], speed)
        step = min(step, _longest_step(here))
        for k in range(4):
            there[0, k] = here[0, k] + step * here[1, k]
        _follow(there, phi + step, s, light)
        load = 0.0  # an arc's length, over what its distance from the zone allows
        for k in range(4):
            gap = size(_upper(here[2, k]) - upper) + size(_upper(there[2, k]) - upper) - 2 * zone
            load = max(load, _arc(here, there, k, step) / max(gap, 2 * zone))
        if load > 1 and step > 1e-12:
            step *= max(_SAFETY / load, _MOST_SHRINK)
            continue
        for index in range(8):  # each of the four arcs, and its mirror image
            k, is_mirrored = index // 2, index % 2 == 1
            centre = y.conjugate() if is_mirrored else y
            arc = _arc(here, there, k, step)
            if size(here[2, k] - centre) + size(there[2, k] - centre) - 2 * zone >= arc:
                continue
            parts = min(int(_PARTS * arc / zone) + 1, _MOST_PARTS)
            if count + 2 * parts > _MOST_PIECES or met + parts > _MOST_CONTACTS:
                return Nearby(pieces[:0], mirrored[:0], contacts[:0], math.nan)
            start = phi, here[0, k], here[2, k] - centre, here[3, k]
            for part in range(1, parts + 1):
                end = phi + step, there[0, k], there[2, k] - centre, there[3, k]
                if part < parts:
                    guess = start[1] + (end[1] - start[1]) / (parts - part + 1)
                    end = _point(phi + step * part / parts, guess, centre, s, light)
                if (_excess(start, _TURNING) > 0) != (_excess(end, _TURNING) > 0):
                    turning = _bracket(start, end, _TURNING, centre, s, light)
                    contacts[met] = turning[2].conjugate() if is_mirrored else turning[2]
                    met += 1
                    speed = max(speed, size(here[4, k]), size(there[4, k]))
                    _keep(pieces[count], start, turning)
                    mirrored[count], count, start = is_mirrored, count + 1, turning
                _keep(pieces[count], start, end)
                mirrored[count], count, start = is_mirrored, count + 1, end
        here, there, phi = there, here, phi + step
        step *= min(_SAFETY / max(load, 1e-9), _MOST_GROWTH)
    return Nearby(pieces[:0], mirrored[:0], contacts[:0], math.nan)


@inner
def crossings(near: Nearby, y: complex, radius: float, s: float, light: float) -> np.ndarray:
    """Return the angles, in order, at which a circle about y crosses the caustics."""
    angles, count, pieces = np.empty(len(near.pieces)), 0, near.pieces
    for index in range(len(pieces)):
        if (norm(pieces[index, 0, 2]) > radius**2) != (norm(pieces[index, 1, 2]) > radius**2):
            start = pieces[index, 0, 0].real, pieces[index, 0, 1], pieces[index, 0, 2], 0j
            end = pieces[index, 1, 0].real, pieces[index, 1, 1], pieces[index, 1, 2], 0j
            sign = -1 if near.mirrored[index] else 1
            found = _bracket(start, end, radius, complex(y.real, sign * y.imag), s, light)
            angle, place = sign * cmath.phase(found[2]), count
            while place and angles[place - 1] > angle:
                angles[place], place = angles[place - 1], place - 1
            angles[place], count = angle, count + 1
    return angles[:count]


@leaf
def _upper(z: complex) -> complex:
    return complex(z.real, abs(z.imag))


@leaf
def _arc(here: np.ndarray, there: np.ndarray, k: int, step: float) -> float:
    """Return a bound on the length of one step along a caustic, with a fifth to spare."""
    return 1.2 * step * math.sqrt(max(norm(here[3, k]), norm(there[3, k])))


@leaf
def _keep(piece: np.ndarray, start: Point, end: Point) -> None:
    piece[0, 0], piece[0, 1], piece[0, 2] = start[:3]
    piece[1, 0], piece[1, 1], piece[1, 2] = end[:3]


@leaf
def _point(phi: float, z: complex, centre: complex, s: float, light: float) -> Point:
    """Polish one critical point by Newton's method."""
    turn, heavy = cmath.rect(1.0, phi), 1 - light
    for _ in range(12):
        to_heavy, to_light = inverse(z + s), inverse(z)
        heavy2, light2 = heavy * to_heavy * to_heavy, light * to_light * to_light
        over = 0.5 * inverse(heavy2 * to_heavy + light2 * to_light)
        step = (heavy2 + light2 - turn) * over
        z += step
        if norm(step) * (norm(to_heavy) + norm(to_light)) < 1e-16:
            break
    by_phi, caustic = (
        -1j * turn * over,
        z - (heavy * inverse(z + s) + light * inverse(z)).conjugate(),
    )
    return phi, z, caustic - centre, by_phi + (turn * by_phi).conjugate()


@leaf
def _excess(point: Point, radius: float) -> float:
    """Return a point's distance beyond a radius; or, for _TURNING, the slope of its distance."""
    return (point[2].conjugate() * point[3]).real if radius < 0 else size(point[2]) - radius


@leaf
def _bracket(a: Point, b: Point, radius: float, centre: complex, s: float, light: float) -> Point:
    """Return the point between two at which `_excess` is 0, by the Anderson-Bjorck method."""
    at_a, at_b = _excess(a, radius), _excess(b, radius)
    enough = (
        1e-11 * radius + 1e-15 * (1 + size(centre))
        if radius > 0
        else 1e-4 * min(abs(at_a), abs(at_b))
    )
    for _ in range(30):
        share = at_a / (at_a - at_b)
        if not 0 < share < 1:
            return a if share <= 0 else b
        new = _point(a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), centre, s, light)
        value = _excess(new, radius)
        if abs(value) <= enough:
            return new
        if (value > 0) == (at_b > 0):
            at_a *= 1 - value / at_b if abs(value) < abs(at_b) else 0.5
        else:
            a, at_a = b, at_b
        b, at_b = new, value
    return b


@jit
def _trace(phases: np.ndarray, s: float, light: float) -> np.ndarray:
    state, out = np.empty((5, 4), np.complex128), np.empty((len(phases), 4), np.complex128)
    scatter(state[0], s)
    for index, phi in enumerate(phases):
        _follow(state, phi, s, light)
        for k in range(4):
            out[index, k] = state[2, k]
    return out


def caustic_points(s: float, q: float, count: int = 1500) -> np.ndarray:
    """Return unordered points on the caustics, counted from the centre of mass."""
    phases = np.pi * np.linspace(1e-6, 1, count) ** 2  # small caustics crowd near 0
    light = min(q, 1.0) / (1 + q)
    points = (_trace(phases, float(s), light).ravel() + s * (1 - light)) * (1 if q <= 1 else -1)
    return np.concatenate([points, points.conj()])
