"""The light curve of a triple lens: a pair, which may move, and a static third body.

Clear of the caustics the source is a sum of points on rings, as in `disc.py`. On or beside them
VBMicrolensing integrates it. Where the epochs are dense, they are interpolated.

All places are in the frame that the pair has at the reference epoch, from its centre of mass.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mlorbit.base.compiled import jit, leaf
from mlorbit.base.errors import InputError
from mlorbit.curve.caustics import caustic_points
from mlorbit.curve.chain_rule import Changes, places_and_changes
from mlorbit.curve.disc import CONTOUR, RULE_STARTS, Source, rings_needed
from mlorbit.curve.engine import engine_triple
from mlorbit.curve.fast import SHIFT_ERROR
from mlorbit.curve.images import FAR, MIN_SEPARATION, is_magnification, size
from mlorbit.curve.trajectory import Course
from mlorbit.curve.triple_images import (
    BY_BODY,
    BY_LOG_RHO,
    BY_MASS,
    BY_SOURCE,
    MOMENT,
    ROOTS,
    TERMS,
    VALUE,
    add_point,
    guess_roots,
    solve_triple,
    triple_distance,
)
from mlorbit.lens.parameters import THIRD_BODY, Values, has_third_body

_CLEAR = 1.5  # source radii from a caustic, as estimated, beyond which rings of points will do
_SMOOTH = 2.5  # the magnification is smooth over at most so many times that estimate
_LIMB_POINTS, _LIMB_BLUR = 96, 0.002  # for the slopes on a caustic; the second is in radii
_MU, _MU_WEIGHTS = legendre.leggauss(6)  # for those of a darkened source, from -1 to 1
_RING_POINTS = 32  # for the rough magnification that the engine's is checked against
_BLOCKS = (512, 128, 32)  # the numbers of epochs that one polynomial may give, tried in turn
_NODES = chebyshev.chebpts2(9)
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_GENEROUS = 3  # the engine's relative tolerance may be so many times the accuracy
_TRUST = 0.6  # the share of the estimated distance to a caustic that is relied on
# Roots keep their digits only beside the lightest body. Beside a second one that has less than this
# share of the mass they are lost, and the engine then gives wrong values or hangs.
_LIGHTEST = 1e-7


def third_body(params: Values) -> tuple[np.ndarray, complex]:
    """Return the three shares of the mass, and the third body's place."""
    if missing := [name for name in THIRD_BODY if name not in params]:
        raise InputError(f"a third body needs {', '.join(missing)} too")
    s3, q3, psi, q = (float(params[name]) for name in (*THIRD_BODY, "q"))
    if not (MIN_SEPARATION <= s3 <= 1e4 and 1e-10 <= q3 <= 1e10 and math.isfinite(psi)):
        raise InputError(
            f"s3 must lie between 1e-4 and 1e4, q3 between 1e-10 and 1e10, and psi be finite; "
            f"they are {s3:g}, {q3:g} and {psi:g}"
        )
    masses = np.array([1, q, q3]) / (1 + q + q3)
    if np.median(masses) < _LIGHTEST:
        raise InputError(
            f"only one body of a triple lens may have under {_LIGHTEST:g} of its mass, but q is "
            f"{q:g} and q3 is {q3:g}"
        )
    return masses, cmath.rect(s3, psi) - params["s0"] * q / (1 + q)


def bodies_of(q: float, separations: np.ndarray, third: complex) -> np.ndarray:
    """Return the three places, as (epochs, 3), for these offsets of the secondary."""
    return np.outer(separations, [-q / (1 + q), 1 / (1 + q), 0]) + [0, 0, third]


def _caustic_points(bodies: np.ndarray, masses: np.ndarray, count: int = 2000) -> np.ndarray:
    """Return unordered points on the caustics. The critical points are the roots of a sextic."""
    origin, turns = bodies[masses.argmin()], np.linspace(-1, 1, count)
    z, product = bodies - origin, np.polynomial.polynomial.polyfromroots
    shear = sum(m * product(np.delete(z, k).repeat(2)) for k, m in enumerate(masses))
    phases = np.exp(1j * np.pi * turns * np.abs(turns))  # small caustics crowd near 0
    companions = np.tile(np.eye(6, k=-1, dtype=complex), (count, 1, 1))
    companions[..., -1] = np.outer(phases, np.append(shear, 0)) - product(z.repeat(2))[:6]
    critical = np.linalg.eigvals(companions).ravel()
    return origin + critical - (masses / (critical[:, None] - z)).sum(axis=1).conj()


def caustics_at(params: Values, pair: complex) -> np.ndarray:
    """Return points on the caustics of two or three bodies, for this offset of the secondary.

    They are in the frame that turns with the pair, as `View.trajectory` is.
    """
    if not has_third_body(params):
        return caustic_points(abs(pair), params["q"])
    masses, third = third_body(params)
    bodies = bodies_of(params["q"], np.array([pair]), third)[0]
    return _caustic_points(bodies * abs(pair) / pair, masses)


@leaf
def _rough_disc(
    out: np.ndarray,
    work: np.ndarray,
    source: Source,
    roots: np.ndarray,
    y: complex,
    bodies: np.ndarray,
    masses: np.ndarray,
    rho: float,
) -> None:
    """Add the magnification of a source on a caustic, to a few per cent, from rings of points."""
    for ring in range(len(_MU)):
        mu, work[0] = (_MU[ring] + 1) / 2, 0
        for k in range(_RING_POINTS):
            angle = 2 * math.pi * (k + 0.5 * ring) / _RING_POINTS
            spoke = cmath.rect(rho * math.sqrt(1 - mu * mu), angle)
            if solve_triple(roots, y + spoke, bodies, masses):
                limb = spoke * (1j * math.pi / _RING_POINTS)
                add_point(work, roots, y + spoke, bodies, masses, _LIMB_BLUR * rho, limb)
        for law, u in enumerate(source.darkening):
            weight = _MU_WEIGHTS[ring] * mu * (1 - u + u * mu) / (1 - u / 3)
            out[law, VALUE] += work[0] * (weight / _RING_POINTS)


@leaf
def _disc_slopes(
    out: np.ndarray,
    work: np.ndarray,
    source: Source,
    roots: np.ndarray,
    y: complex,
    bodies: np.ndarray,
    masses: np.ndarray,
    rho: float,
) -> None:
    """Add the slopes of a source on a caustic, by integrals along the limbs of uniform discs."""
    for disc in range(1 + len(_MU) * (source.darkening[-1] > 0)):
        radius = rho * math.sqrt(1 - (_MU[disc - 1] + 1) ** 2 / 4) if disc else rho
        for k in range(_LIMB_POINTS):
            spoke = cmath.rect(radius, 2 * math.pi * (k + 0.5 * disc) / _LIMB_POINTS)
            if not solve_triple(roots, y + spoke, bodies, masses):
                continue
            work[:] = 0
            limb = spoke * (2j * math.pi / _LIMB_POINTS)
            add_point(work, roots, y + spoke, bodies, masses, _LIMB_BLUR * rho, limb)
            work[BY_LOG_RHO] = work[BY_SOURCE] * spoke
            for law, u in enumerate(source.darkening):
                weight = (u * _MU_WEIGHTS[disc - 1] / 2 if disc else 1 - u) / (1 - u / 3)
                for term in range(1, TERMS):
                    out[law, term] += work[term] * (weight / (math.pi * rho * rho))


@jit
def triple_points(
    y: np.ndarray,
    bodies: np.ndarray,
    masses: np.ndarray,
    rho: float,
    source: Source,
    count: int,
    on_caustics: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first `count` terms as (places, darkenings, terms), and each caustic's distance.

    The third array marks where rings of points will not do. The magnification is then rough if
    `on_caustics` says so, and else NaN. Its slopes leave out the change of the source's own area.
    """
    out = np.zeros((len(y), len(source.darkening), count), np.complex128)
    roots, work = np.empty(ROOTS, np.complex128), np.empty(count, np.complex128)
    own, distances, lightest = np.empty(3, np.complex128), np.zeros(len(y)), masses.argmin()
    is_near = np.zeros(len(y), np.bool_)
    for row in range(len(y)):
        centre, nearest = y[row] - bodies[row, lightest], math.inf
        for k in range(3):
            own[k] = bodies[row, k] - bodies[row, lightest]
            nearest = min(nearest, size(centre - own[k]))
        if not row:
            guess_roots(roots, centre, own, masses)
        rings = CONTOUR
        if nearest > FAR + 10 * rho:
            out[row, :, VALUE], distances[row] = 1.0, nearest / 2
            for k in range(3 * (count == MOMENT + 1)):
                out[row, :, MOMENT] += masses[k] / (centre - own[k]).conjugate()
            continue
        if solve_triple(roots, centre, own, masses):
            distances[row], smooth = triple_distance(roots, centre, own, masses)
            if distances[row] >= _CLEAR * rho:
                rings = rings_needed(source, rho, min(smooth, _SMOOTH * distances[row]))
        for k in range(RULE_STARTS[rings], RULE_STARTS[min(rings + 1, CONTOUR)]):
            offset, work[:] = rho * source.points[k], 0
            if not offset or solve_triple(roots, centre + offset, own, masses):
                add_point(work, roots, centre + offset, own, masses, 0.0, 0j)
            if not is_magnification(work[VALUE].real):
                rings = CONTOUR
                break
            if count == TERMS:
                work[BY_LOG_RHO] = work[BY_SOURCE] * offset
            elif count > MOMENT:
                work[MOMENT] += work[VALUE] * offset
            for law in range(len(source.darkening)):
                for term in range(count):
                    out[row, law, term] += source.weights[law, k] * work[term]
        if rings == CONTOUR:
            out[row], is_near[row] = 0, True
            if not (rho and on_caustics[row]):
                out[row, :, VALUE] = math.nan
                continue
            _rough_disc(out[row], work[:1], source, roots, centre, own, masses, rho)
            if count == TERMS:
                _disc_slopes(out[row], work, source, roots, centre, own, masses, rho)
    return out, distances, is_near


class TripleCurve(NamedTuple):
    """One set of parameters, as one observer sees it.

    Attributes:
        params, changes: The parameters, and the directions of any derivatives.
        course, moved: The pair's and the source's motion, and its `course_changes`.
        track: The observer's.
        source: The accuracy, and the limb darkenings.
        tol: The engine's absolute tolerance.
        exact: Whether the engine is to give every magnification.
    """

    params: Values
    changes: Changes
    course: Course
    moved: np.ndarray
    track: np.ndarray
    source: Source
    tol: float
    exact: bool

    @property
    def _columns(self) -> int:
        return 3 if self.source.has_shift else 1 + self.moved.shape[1]

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return (sorted times, darkenings, columns), with those columns that `fast_curve` has."""
        out = np.empty((len(times), len(self.source.darkening), self._columns))
        is_open = np.ones(len(times), bool)
        for length in () if self.exact else _BLOCKS:
            blocks = np.arange(len(times) // length * length).reshape(-1, length)
            if len(blocks := blocks[is_open[blocks[:, 0]]]) > 3:
                is_done, values = self._interpolated(times[blocks])
                out[blocks[is_done]], is_open[blocks[is_done]] = values, False
        if is_open.any():
            out[is_open] = self._evaluated(times[is_open], is_open[is_open])[0]
        return out

    def _evaluated(self, times: np.ndarray, on_caustics: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what `at` does, and each caustic's distance. The engine is asked where marked."""
        course, count, (masses, third) = self.course, self.moved.shape[1], third_body(self.params)
        y, pair, shifts, stretches = places_and_changes(course, self.moved, self.track, times)
        if not np.isfinite(y.sum() + pair.sum()):
            raise InputError("these parameters give a trajectory that is not finite")
        bodies, rho = bodies_of(course.q, pair, third), course.rho
        wanted = TERMS if count else 1 + MOMENT * self.source.has_shift
        terms, distances, is_near = triple_points(
            y, bodies, masses, rho, self.source, wanted, on_caustics
        )
        values = terms[..., VALUE].real.copy()
        centroids = y[:, None] + terms[..., -1] * (1 / values)
        if len(rows := np.flatnonzero(on_caustics & (is_near | self.exact))):
            tolerances = self.tol, 0.0 if self.exact else _GENEROUS * self.source.accuracy
            for law, u in enumerate(self.source.darkening.tolist()):
                places = bodies[rows], y[rows], values[rows, law]
                found = engine_triple(tolerances, u, rho, masses, *places, self.source.has_shift)
                values[rows, law], centroids[rows, law] = found[0].real, found[1]
        if self.source.has_shift:
            shift = centroids - y[:, None]
            return np.dstack([values, shift.real, shift.imag]), distances
        if not count:
            return values[..., None], distances
        terms[is_near, :, BY_LOG_RHO] -= 2 * values[is_near]
        changes = self._term_changes(pair, shifts, stretches, masses)
        return np.dstack([values, (terms[..., 1:] @ changes[:, 1:]).real]), distances

    def _term_changes(
        self, pair: np.ndarray, shifts: np.ndarray, stretches: np.ndarray, masses: np.ndarray
    ) -> np.ndarray:
        """Return the change of what each slope is by, as (epochs, terms, directions)."""
        p, q, still = self.params, self.course.q, np.zeros(shifts.shape[1])
        d = {name: self.changes.get(name, still) for name in ("s0", "q", "rho", *THIRD_BODY)}
        out = np.zeros((len(pair), TERMS, len(still)), complex)
        out[:, BY_SOURCE], out[:, BY_LOG_RHO] = shifts, d["rho"] / (self.course.rho or math.inf)
        lever = d["q"] / (1 + q) ** 2  # the change of the secondary's share of the pair's mass
        out[:, BY_BODY] = -pair[:, None] * (stretches * q / (1 + q) + lever)
        out[:, BY_BODY + 1] = pair[:, None] * (stretches / (1 + q) - lever)
        out[:, BY_BODY + 2] = cmath.exp(1j * p["psi"]) * (d["s3"] + 1j * p["s3"] * d["psi"])
        out[:, BY_BODY + 2] -= d["s0"] * q / (1 + q) + p["s0"] * lever
        ratios = np.array([still, d["q"], d["q3"]])
        out[:, BY_MASS:] = masses[0] * (ratios - np.outer(masses, ratios.sum(axis=0)))
        return out

    def _interpolated(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Say which rows of dates a polynomial can give, and return its values for those."""
        middle, half = (blocks[:, -1:] + blocks[:, :1]) / 2, (blocks[:, -1:] - blocks[:, :1]) / 2
        nodes, course = middle + half * _NODES, self.course
        found = places_and_changes(course, self.moved[:, :0].copy(), self.track, nodes.ravel())
        y, pair = (x.reshape(nodes.shape) for x in found[:2])
        # As the pair moves, the outer caustics of a close one move the most.
        lever = 1 + np.abs(pair[:, 1:]) ** -2.0
        travel = np.abs(np.diff(y)) + lever * np.abs(np.diff(pair))
        is_short = travel.sum(axis=1) < course.rho  # then even a caustic may be interpolated
        values, distances = self._evaluated(nodes.ravel(), is_short.repeat(len(_NODES)))
        values = values.reshape(*nodes.shape, -1)
        room = _TRUST * distances.reshape(nodes.shape) - course.rho
        terms, laws = _TO_TERMS @ values, slice(None, None, 1 + self.moved.shape[1])
        scales = values[..., laws].min(axis=1)
        if self.source.has_shift:
            scales[:, 1:] = SHIFT_ERROR
        tails = np.abs(terms[:, -2:, laws]).sum(axis=1) / scales
        is_done = is_short | np.all(travel < room[:, 1:] + room[:, :-1], axis=1)
        is_done &= np.all(tails < self.source.accuracy * (1 + is_short[:, None]), axis=1)
        is_done &= half[:, 0] * max(course.source_orbit.fastest, course.mean_motion) < 1
        powers = chebyshev.chebvander(((blocks - middle) / half)[is_done], len(_NODES) - 1)
        shape = (*powers.shape[:2], len(self.source.darkening), self._columns)
        return is_done, (powers @ terms[is_done]).reshape(shape)
