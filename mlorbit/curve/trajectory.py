"""The path of the source in the frame of the moving binary."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import jit, leaf
from mlorbit.base.errors import InputError
from mlorbit.curve.observer import NOWHERE, Observer
from mlorbit.lens.parameters import LIMITS, XALLARAP, XALLARAP_SHAPE, LensParameters, pair_share
from mlorbit.lens.units import DAYS_PER_YEAR, G


class SourceOrbit(NamedTuple):
    """The source's orbit about a companion, in the frame of the lens at t_ref. By default, none."""

    mean_motion: float = 0.0  # radians a day
    mean_anomaly: float = 0.0  # at t_ref
    e: float = 0.0
    major: complex = 0j  # the semi-major axis on the sky, towards periapsis
    minor: complex = 0j  # the semi-minor axis, a quarter of a turn later
    fastest: float = 0.0  # 1 / the time in which its motion changes at periapsis


class Course(NamedTuple):
    """One parameter set's motion, in Einstein radii and days."""

    q: float
    rho: float
    t_ref: float
    start: complex  # of the source at t_ref, in the frame of the binary at that time
    drift: complex  # its velocity, without the observer's own
    parallax: complex  # the source's shift for each au of the observer's, north + i east
    sway: float  # a bound on the acceleration that parallax and its own orbit give it
    source_orbit: SourceOrbit
    s0: float
    velocity: complex  # of the secondary on the sky
    r_over_a: float = 0.0  # at t_ref; 0 without an orbit
    e_sin: float = 0.0  # e sin E, likewise
    mean_motion: float = 0.0
    a: float = 0.0


class Point(NamedTuple):
    """The geometry at one date."""

    s: float
    source: complex  # from the centre of mass, with the secondary on the real axis
    unturned: complex  # the same in the frame of the binary at the reference epoch
    speed: float  # of the secondary about the primary, on the sky
    acceleration: float  # the same, in space
    clock: float  # the time in which the motion changes its course
    axis: complex  # the secondary's direction, in the frame at the reference epoch


def course_of(params: LensParameters, t_ref: float, observer: Observer | None) -> Course:
    """Return the motion of one parameter set, or raise `InputError` if that is no orbit."""
    p = {name: float(value) for name, value in params.items()}
    _check(p)
    turn, parallax = -cmath.exp(1j * p["alpha0"]), complex(p.get("pi_e_n", 0), -p.get("pi_e_e", 0))
    start, drift, sway = complex((t_ref - p["t0"]) / p["t_e"], p["u0"]), complex(1 / p["t_e"]), 0.0
    if parallax:
        if observer is None:
            raise InputError("the parallax is not zero, so the light curve needs coords")
        origin, earth_velocity = observer.frame(t_ref)
        start, drift = start + parallax * origin, drift + parallax * earth_velocity
        sway = abs(parallax) * observer.acceleration
    s0, motion = p["s0"], params.motion
    vx, vy, vz = (
        s0 * p.get(k, 0.0) / DAYS_PER_YEAR for k in ("gamma_par", "gamma_perp", "gamma_z")
    )
    orbit: tuple[float, ...] = ()
    if motion == "keplerian" or (motion == "circular" and (vx or vy or vz)):
        try:
            orbit = _orbit(p, vx, vy, vz)
        except (ArithmeticError, ValueError):
            raise InputError(f"these parameters are no orbit: {_fault(p, (vx, vy, vz))}") from None
    start, source_orbit = turn * start, SourceOrbit()
    if any(name in p for name in (*XALLARAP, *XALLARAP_SHAPE)):
        source_orbit = _source_orbit(p, turn)
        start -= source_offset(source_orbit, 0.0)  # so that the shift vanishes at t_ref
        sway += p["xi_a"] * (source_orbit.mean_motion / (1 - source_orbit.e)) ** 2
    on_sky = start, turn * drift, -turn * parallax, sway, source_orbit
    return Course(p["q"], p["rho"], float(t_ref), *on_sky, s0, complex(vx, vy), *orbit)


def _source_orbit(p: dict[str, float], turn: complex) -> SourceOrbit:
    """Return the orbit of the `xi_` parameters. `turn` takes tau + i u into the lens's frame."""
    if missing := [name for name in XALLARAP if name not in p]:
        raise InputError(f"xallarap needs {', '.join(missing)} too")
    e, arg_peri = p.get("xi_e", 0.0), p.get("xi_arg_peri", 0.0)
    if not (p["xi_period"] >= 1e-6 and p["xi_a"] >= 0 and 0 <= e < 1):
        raise InputError("xi_period and xi_a must be positive, and xi_e at least 0 and under 1")
    node, tilt = turn * cmath.rect(p["xi_a"], p["xi_node"]), math.cos(p["xi_inc"])
    major = node * complex(math.cos(arg_peri), tilt * math.sin(arg_peri))
    minor = node * complex(-math.sin(arg_peri), tilt * math.cos(arg_peri)) * math.sqrt(1 - e * e)
    rate = 2 * math.pi / p["xi_period"]
    return SourceOrbit(rate, p["xi_phase"] - arg_peri, e, major, minor, rate / (1 - e) ** 1.5)


def place_in_orbit(params: LensParameters) -> complex:
    """Return tau + i u of a source with xallarap at t_ref, from its own centre of mass."""
    orbit = _source_orbit({name: float(x) for name, x in params.items()}, 1)
    return source_offset(orbit, 0.0) + orbit.major * (1 - orbit.e)


def _orbit(p: dict[str, float], vx: float, vy: float, vz: float) -> tuple[float, ...]:
    """The last four fields of a `Course`; an arithmetic error if they make no ellipse."""
    s0, speed2 = p["s0"], vx * vx + vy * vy + vz * vz
    sz = p["sz"] if "sz" in p else -s0 * vx / vz if vx else 0.0
    r = math.hypot(s0, sz)
    if "mass" in p:
        mu = G * p["mass"] * pair_share(p) / p["r_e"] ** 3 / DAYS_PER_YEAR**2
        r_over_a = 2 - r * speed2 / mu
    else:
        r_over_a = 1 / p.get("a_s", 1.0)
        mu = r * speed2 / (2 - r_over_a)
    a = r / r_over_a
    e_sin = (s0 * vx + sz * vz) / math.sqrt(mu * a)
    if not (0 < r_over_a < 2 and math.hypot(1 - r_over_a, e_sin) < 1 - 1e-15):
        raise ValueError
    return r_over_a, e_sin, math.sqrt(mu / a) / a, a


def _check(p: dict[str, float]) -> None:
    for name, value in p.items():
        if not abs(value) < 1e100:
            raise InputError(f"{name} is {value}, but must be finite")
    for name, (low, high) in LIMITS.items():
        if not low <= p[name] <= high:
            raise InputError(f"{name} is {p[name]:g}, outside {low:g} to {high:g}")


def _fault(p: dict[str, float], velocity: tuple[float, ...]) -> str:
    if p.get("a_s", 1.0) <= 0.5:
        return f"a_s is {p['a_s']:g}, but must exceed 0.5"
    if not any(velocity):
        return "the three rates are zero"
    if "sz" not in p and velocity[2] == 0:
        return "a circular orbit that changes its separation needs a gamma_z (gamma3) other than 0"
    return "the motion is unbound or radial"


@leaf
def anomaly_change(change: float, r_over_a: float, e_sin: float) -> tuple[float, float]:
    """sin and 1 - cos of the change of eccentric anomaly, for this change of mean anomaly.

    Kepler's equation in differences keeps its digits for an orbit that hardly moves. Halley's
    method solves it, within a bracket that it cannot leave.
    """
    change -= 2 * math.pi * round(change / (2 * math.pi))
    low, high, e_cos = change - 2, change + 2, 1 - r_over_a
    x = min(max(change / r_over_a, low), high)
    for _ in range(100):
        half_sin, half_cos, x2 = math.sin(x / 2), math.cos(x / 2), x * x
        sin, versine = 2 * half_sin * half_cos, 2 * half_sin * half_sin
        lag = x * x2 / 6 * (1 - x2 / 20 * (1 - x2 / 42 * (1 - x2 / 72))) if x2 < 0.01 else x - sin
        excess = lag + r_over_a * sin + e_sin * versine - change
        slope, bend = r_over_a + e_cos * versine + e_sin * sin, e_cos * sin + e_sin * (1 - versine)
        step = -excess / max(slope - excess * bend / (2 * slope), slope / 2)
        if abs(step) <= 1e-5 * min(abs(x), math.sqrt(slope)):  # what is left is its cube
            cos, square = 1 - versine, step * step / 2
            return sin + step * cos - square * sin, versine + step * sin + square * cos
        low, high = (low, x) if excess > 0 else (x, high)
        x = x + step if low < x + step < high else (low + high) / 2
    return sin, versine


@leaf
def source_offset(orbit: SourceOrbit, dt: float) -> complex:
    """The source's place from its periapsis, so many days after t_ref."""
    sin, versine = anomaly_change(orbit.mean_anomaly + orbit.mean_motion * dt, 1 - orbit.e, 0.0)
    return orbit.minor * sin - orbit.major * versine


@jit
def source_offsets(orbit: SourceOrbit, days: np.ndarray) -> np.ndarray:
    """Return `source_offset` for each of these days since t_ref."""
    out = np.zeros(len(days), np.complex128)
    for row in range(len(days) if orbit.mean_motion else 0):
        out[row] = source_offset(orbit, days[row])
    return out


@leaf
def observer_at(track: np.ndarray, time: float) -> complex:
    """Interpolate the observer's place, from rows of a knot and the cubic that starts there."""
    low, high = 0, len(track)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if track[middle, 0].real <= time else (low, middle)
    x = time - track[low, 0].real
    return ((track[low, 1] * x + track[low, 2]) * x + track[low, 3]) * x + track[low, 4]


@leaf
def point_at(course: Course, track: np.ndarray, time: float) -> Point:
    dt, s0, velocity = time - course.t_ref, course.s0, course.velocity
    unturned = course.start + course.drift * dt
    if course.parallax:
        unturned += course.parallax * observer_at(track, time)
    if course.source_orbit.mean_motion:
        unturned += source_offset(course.source_orbit, dt)
    if not course.r_over_a:
        # Past s = 0 the secondary comes out on the other side, as in other codes.
        length, spin = s0 + velocity.real * dt, velocity.imag / s0
        axis = cmath.rect(math.copysign(1.0, length), spin * dt)
        speed = abs(velocity.real) + abs(length * spin)
        return Point(abs(length), unturned * axis.conjugate(), unturned, speed, 0.0, math.inf, axis)
    n, r0, e_sin = course.mean_motion, course.r_over_a, course.e_sin
    sin, versine = anomaly_change(n * dt, r0, e_sin)
    r = r0 + (1 - r0) * versine + e_sin * sin  # over a; f and g are Lagrange's
    binary = (1 - versine / r0) * s0 + (r0 * sin + e_sin * versine) / n * velocity
    moving = -n * sin / (r0 * r) * s0 + (1 - versine / r) * velocity
    s = max(math.sqrt(binary.real**2 + binary.imag**2), 1e-300)
    speed, pull = math.sqrt(moving.real**2 + moving.imag**2), n * n * course.a / (r * r)
    source, axis = unturned * binary.conjugate() * (1 / s), binary * (1 / s)
    return Point(s, source, unturned, speed, pull, r * math.sqrt(r) / n, axis)


@jit
def _points(course: Course, track: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    s, source = np.empty(len(times)), np.empty(len(times), np.complex128)
    for index, time in enumerate(times):
        s[index], source[index] = point_at(course, track, time)[:2]
    return s, source


def positions(
    course: Course, observer: Observer | None, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The separation and the source at each time."""
    return _points(course, observer.track if observer else NOWHERE, times)
