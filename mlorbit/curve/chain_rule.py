"""The chain rule, from a light curve's parameters to the place of the source and of the secondary.

Derivatives are taken along several directions at once. `Changes` says how far each parameter moves
along each. `course_changes` turns that into changes of the `Course`, once for a light curve, and
`along_directions` carries those on to the magnification at one date.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from mlorbit.base.compiled import jit, leaf
from mlorbit.curve.images import MIN_SEPARATION
from mlorbit.curve.observer import Observer
from mlorbit.curve.slopes import BY_LIGHT, BY_LOG_RHO, BY_S, BY_X, BY_Y
from mlorbit.curve.trajectory import (
    Course,
    Point,
    anomaly_change,
    observer_at,
    point_at,
    source_offset,
)
from mlorbit.lens.parameters import RATES, LensParameters, Values, pair_share
from mlorbit.lens.units import DAYS_PER_YEAR

# For each parameter by name, an array with its change along each direction. Others do not change.
Changes = Mapping[str, np.ndarray]

# The rows of `course_changes`: the fields of a `Course`, and then those of its `SourceOrbit`.
_ROWS = 16
_Q, _LOG_RHO, _T_REF, _START, _DRIFT, _PARALLAX, _S0, _VELOCITY = range(8)
_R_OVER_A, _E_SIN, _MEAN_MOTION, _XI_MEAN_MOTION, _XI_ANOMALY, _XI_E = range(8, 14)
_MAJOR, _MINOR = range(14, _ROWS)
NO_DIRECTIONS = np.zeros((_ROWS, 0), complex)


def changes_between(nearby: Values, distances: np.ndarray) -> dict[str, np.ndarray]:
    """Return the `Changes` of a smooth map to the parameters, by differences.

    `nearby` has their values a little ahead along each direction, and then a little behind.
    `distances` are those between the two. Where either has no value, the change is 0.
    """
    ahead, behind = np.array([*nearby.values()]).reshape(len(nearby), 2, -1).swapaxes(0, 1)
    found = (ahead - behind) / distances
    return dict(zip(nearby, np.where(np.isfinite(found), found, 0.0), strict=True))


class _Known(dict):
    """`Changes` in which a missing parameter does not change."""

    def __missing__(self, name: str) -> float:
        return 0.0


def course_changes(
    params: LensParameters,
    changes: Changes,
    course: Course,
    observer: Observer | None,
    follows_t0: bool,
) -> np.ndarray:
    """Return the changes of a course, as (rows, directions). `follows_t0` says that t_ref is t0."""
    p, d = params, _Known(changes)
    out = np.zeros((_ROWS, len(next(iter(changes.values())))), complex)
    turn, t_e = -cmath.exp(1j * p["alpha0"]), p["t_e"]
    spin, drift = 1j * d["alpha0"], d["t_e"] * (-turn / t_e**2)
    start = (turn * 1j) * d["u0"] + (course.t_ref - p["t0"]) * drift
    if follows_t0:
        out[_T_REF] = d["t0"]
    else:
        start = start - (turn / t_e) * d["t0"]
    if observer is not None:
        origin, velocity = observer.frame(course.t_ref)
        parallax = turn * d["pi_e_n"] - (1j * turn) * d["pi_e_e"]
        out[_PARALLAX] = course.parallax * spin - parallax
        start, drift = start + origin * parallax, drift + velocity * parallax
        if follows_t0 and course.parallax:
            start = start - (course.parallax * velocity) * d["t0"]
            drift = drift - (course.parallax * observer.frame_acceleration(course.t_ref)) * d["t0"]
    unshifted = course.start
    if course.source_orbit.mean_motion:
        unshifted += source_offset(course.source_orbit, 0.0)
        out[_XI_MEAN_MOTION:] = _source_orbit_changes(p, d, course, turn, out.shape[1])
    out[_START], out[_DRIFT] = start + unshifted * spin, drift + course.drift * spin
    out[_Q], out[_S0] = d["q"], d["s0"]
    out[_LOG_RHO] = d["rho"] / course.rho if course.rho else 0.0
    if "gamma_par" in p:
        rates = [p.get(name, 0.0) / DAYS_PER_YEAR for name in RATES]
        scale = course.s0 / DAYS_PER_YEAR
        dv = [x * d["s0"] + scale * d[name] for x, name in zip(rates, RATES, strict=True)]
        out[_VELOCITY] = dv[0] + 1j * dv[1]
        if course.r_over_a:
            out[_R_OVER_A], out[_E_SIN], out[_MEAN_MOTION] = _orbit_changes(p, d, course, dv)
    return out


def _orbit_changes(p: LensParameters, d: _Known, course: Course, dv: list) -> tuple:
    """Return the changes of r / a, of e sin E and of the mean motion. `dv` is the velocity's."""
    s0, vx, vy = course.s0, course.velocity.real, course.velocity.imag
    vz = s0 * p["gamma_z"] / DAYS_PER_YEAR
    r_over_a, a, n = course.r_over_a, course.a, course.mean_motion
    if "sz" in p:
        sz, d_sz = p["sz"], d["sz"]
    elif vz:  # a circular orbit's radius is at right angles to its velocity
        sz = -s0 * vx / vz
        d_sz = -(vx * d["s0"] + s0 * dv[0] + sz * dv[2]) / vz
    else:
        sz = d_sz = 0.0
    # Each of these is the change of a logarithm.
    r = (s0 * d["s0"] + sz * d_sz) / (s0 * s0 + sz * sz)
    energy = r + (vx * dv[0] + vy * dv[1] + vz * dv[2]) * (2 / (vx * vx + vy * vy + vz * vz))
    if "mass" in p:
        mu = d["mass"] / p["mass"] - 3 / p["r_e"] * d["r_e"]
        if "q3" in p:  # the orbit feels only the pair's share of the mass
            mu = mu + (d["q"] * (1 - pair_share(p)) - d["q3"] * pair_share(p)) / (1 + p["q"])
        d_r_over_a = (r_over_a - 2) * (energy - mu)
    else:
        d_r_over_a = -(r_over_a**2) * d["a_s"]
        mu = energy + d_r_over_a / (2 - r_over_a)
    size = r - d_r_over_a / r_over_a
    radial = (vx * d["s0"] + s0 * dv[0] + vz * d_sz + sz * dv[2]) / (n * a * a)
    return d_r_over_a, radial - course.e_sin / 2 * (mu + size), n / 2 * (mu - 3 * size)


def _source_orbit_changes(
    p: LensParameters, d: _Known, course: Course, turn: complex, count: int
) -> list[np.ndarray]:
    """Return the last five rows of `course_changes`."""
    orbit, node = course.source_orbit, turn * cmath.exp(1j * p["xi_node"])
    cos, sin = math.cos(p.get("xi_arg_peri", 0.0)), math.sin(p.get("xi_arg_peri", 0.0))
    tilt, d_tilt = math.cos(p["xi_inc"]), -math.sin(p["xi_inc"]) * d["xi_inc"]
    along, across = complex(cos, tilt * sin), complex(-sin, tilt * cos)
    size, flattening = p["xi_a"], math.sqrt(1 - orbit.e**2)
    d_size = d["xi_a"] + 1j * size * (d["alpha0"] + d["xi_node"])
    major = d_size * along + size * (across * d["xi_arg_peri"] + 1j * sin * d_tilt)
    minor = d_size * across + size * (1j * cos * d_tilt - along * d["xi_arg_peri"])
    minor = node * flattening * minor - orbit.minor * orbit.e / flattening**2 * d["xi_e"]
    rate = -orbit.mean_motion / p["xi_period"] * d["xi_period"]
    rows = rate, d["xi_phase"] - d["xi_arg_peri"], d["xi_e"], node * major, minor
    return [np.broadcast_to(row, count) for row in rows]


@leaf
def _add_source_orbit(
    shifts: np.ndarray, course: Course, changes: np.ndarray, dt: float, sign: float
) -> None:
    """Add the changes of the source's place in its own orbit, so many days after t_ref."""
    orbit = course.source_orbit
    sin, versine = anomaly_change(orbit.mean_anomaly + orbit.mean_motion * dt, 1 - orbit.e, 0.0)
    by_anomaly = (orbit.minor * (1 - versine) - orbit.major * sin) / (1 - orbit.e * (1 - versine))
    for k in range(len(shifts)):
        c = changes[:, k]
        anomaly = c[_XI_ANOMALY].real + dt * c[_XI_MEAN_MOTION].real + sin * c[_XI_E].real
        anomaly -= orbit.mean_motion * c[_T_REF].real * (sign > 0)
        shifts[k] += sign * (c[_MINOR] * sin - c[_MAJOR] * versine + by_anomaly * anomaly)


@leaf
def _binary_changes(out: np.ndarray, course: Course, changes: np.ndarray, dt: float) -> complex:
    """Fill `out` with the changes of ln s + i (the axis's angle); return the axis's direction."""
    s0, velocity = course.s0, course.velocity
    if not course.r_over_a:
        length, angle = s0 + velocity.real * dt, velocity.imag * dt / s0
        for k in range(len(out)):
            moved = changes[_VELOCITY, k] * dt - velocity * changes[_T_REF, k].real
            d_s0 = changes[_S0, k].real
            out[k] = complex((d_s0 + moved.real) / length, (moved.imag - angle * d_s0) / s0)
        return cmath.rect(math.copysign(1.0, length), angle)
    n, r0, e_sin = course.mean_motion, course.r_over_a, course.e_sin
    sin, versine = anomaly_change(n * dt, r0, e_sin)
    r = r0 + (1 - r0) * versine + e_sin * sin
    f, g = 1 - versine / r0, (r0 * sin + e_sin * versine) / n
    binary = f * s0 + g * velocity
    # The secondary's shift for a change of the mean anomaly, and then for each field of the course.
    by_mean = ((r0 * (1 - versine) + e_sin * sin) / n * velocity - sin / r0 * s0) / r
    by_r0 = versine / (r0 * r0) * s0 + sin / n * velocity - by_mean * sin
    by_e_sin, by_n = versine * (velocity / n - by_mean), by_mean * dt - g / n * velocity
    over = 1 / binary
    for k in range(len(out)):
        c = changes[:, k]
        moved = f * c[_S0].real + g * c[_VELOCITY] - by_mean * (n * c[_T_REF].real)
        moved += by_r0 * c[_R_OVER_A].real + by_e_sin * c[_E_SIN].real + by_n * c[_MEAN_MOTION].real
        out[k] = moved * over
    return binary / abs(binary)


@leaf
def _source_changes(
    out: np.ndarray, course: Course, changes: np.ndarray, track: np.ndarray, time: float
) -> None:
    """Fill `out` with the changes of the source's place, in the binary's frame at t_ref."""
    dt, observer = time - course.t_ref, observer_at(track, time)
    for k in range(len(out)):
        c = changes[:, k]
        out[k] = c[_START] + c[_DRIFT] * dt + c[_PARALLAX] * observer
        out[k] -= course.drift * c[_T_REF].real
    if course.source_orbit.mean_motion:  # its shift is counted from that at t_ref
        _add_source_orbit(out, course, changes, dt, 1.0)
        _add_source_orbit(out, course, changes, 0.0, -1.0)


@jit
def places_and_changes(
    course: Course, changes: np.ndarray, track: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the source and the secondary's offset from the primary, in the frame at t_ref.

    Then come the changes of the first, and those of the second's logarithm, as (times, directions).
    """
    places = np.empty((2, len(times)), np.complex128)
    moved = np.empty((2, len(times), changes.shape[1]), np.complex128)
    for row, time in enumerate(times):
        point = point_at(course, track, time)
        _source_changes(moved[0, row], course, changes, track, time)
        axis = _binary_changes(moved[1, row], course, changes, time - course.t_ref)
        places[0, row], places[1, row] = point.unturned, max(point.s, MIN_SEPARATION) * axis
    return places[0], places[1], moved[0], moved[1]


@leaf
def along_directions(
    out: np.ndarray,
    slopes: np.ndarray,
    work: np.ndarray,
    course: Course,
    changes: np.ndarray,
    track: np.ndarray,
    point: Point,
    time: float,
) -> None:
    """Turn the `slopes` of each limb darkening at one date into derivatives along the directions.

    `out` gets those of the first darkening, and then those of any other. `work` is a complex array
    of two rows, with a column for each direction.
    """
    q, s, count, shifts, binary = course.q, point.s, changes.shape[1], work[0], work[1]
    _source_changes(shifts, course, changes, track, time)
    axis = _binary_changes(binary, course, changes, time - course.t_ref)
    # From the frame of the lighter body to that of the centre of mass.
    side, lever = (1.0, 1 / (1 + q)) if q <= 1 else (-1.0, q / (1 + q))
    for law in range(len(out) // count):
        own = slopes[law]
        by_source = side * complex(own[BY_X], -own[BY_Y])
        by_shift, by_angle = by_source * axis.conjugate(), (by_source * point.source).imag
        by_log_s = s * (own[BY_S] - lever * own[BY_X])
        by_q = side * (own[BY_LIGHT] + s * own[BY_X]) / (1 + q) ** 2
        for k in range(count):
            of_lens = by_log_s * binary[k].real + by_angle * binary[k].imag
            of_sizes = by_q * changes[_Q, k].real + own[BY_LOG_RHO] * changes[_LOG_RHO, k].real
            out[law * count + k] = (by_shift * shifts[k]).real + of_lens + of_sizes
