"""The vector in which the search moves a binary lens.

The trajectory is counted from the first body's caustic, in that body's own Einstein radius if the
binary is wide. So a change of s or q leaves the main peak of the light curve where it was. The
first body may be the lighter one. A third body changes neither those units nor, if it is distant,
the place of the pair's caustics.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import leaf
from mlorbit.kepler.arrays import TWO_PI
from mlorbit.lens.parameters import Values


class _Coordinate(NamedTuple):
    """A weak Gaussian prior keeps what the data leave free within reason."""

    centre: float
    width: float
    longest: float  # step that an optimiser takes
    low: float = -math.inf
    high: float = math.inf


_ln = math.log
_TABLE = [
    _Coordinate(0, 1e6, 0.5),  # T0, in days from t_ref. Its longest step is in Einstein times
    _Coordinate(0, 2, 0.5),  # U0
    _Coordinate(_ln(25), 2, 0.5, _ln(0.02), _ln(3000)),  # LOG_T_E
    _Coordinate(0, 1e3, 0.5),  # ALPHA
    _Coordinate(0, 1.5, 0.3, _ln(0.02), _ln(100)),  # LOG_S
    _Coordinate(0, 10, 1.0, _ln(1e-7), _ln(1e7)),  # LOG_Q
    _Coordinate(_ln(2e-3), 3, 1.0, _ln(1e-5), _ln(0.5)),  # LOG_RHO
    *[_Coordinate(0, 0.4, 0.5)] * 2,  # PI_N and PI_E
    *[_Coordinate(0, 2, 5.0)] * 4,  # the four rates, per year. The width is that at s = 1
    _Coordinate(0, 1.5, 1.0),  # DEPTH, which is sz / s0
    _Coordinate(_ln(0.5), 1.5, 1.0, _ln(0.02), _ln(50)),  # LOG_SIZE, which is ln(a_s - 1/2)
    _Coordinate(_ln(0.5), 2, 1.0, _ln(1e-3), _ln(100)),  # LOG_RATIO, of the two sources' fluxes
    *[_Coordinate(0, 1, 0.3)] * 2,  # TAU_2 and U_2, the second source's offset from the first
    _Coordinate(_ln(2e-3), 3, 1.0, _ln(1e-5), _ln(0.5)),  # LOG_RHO_2
    _Coordinate(0, 1.5, 0.3, _ln(0.05), _ln(90)),  # LOG_S3
    _Coordinate(_ln(0.01), 4, 1.0, _ln(2e-6), _ln(30)),  # LOG_MASS_3, over the pair's
    _Coordinate(0, 1e3, 0.4),  # PSI
]
CENTRE, _WIDTH, LONGEST, LOW, HIGH = np.array(_TABLE, float).T.copy()
SIZE = len(_TABLE)
T0, U0, LOG_T_E, ALPHA, LOG_S, LOG_Q, LOG_RHO, PI_N, PI_E = range(9)
# An orbit is stated in one of two ways. The quick fits have a circular one's MEAN_MOTION. All later
# stages have the three coordinates after it instead. A lens without an orbit has neither.
GAMMA_PAR, GAMMA_PERP, MEAN_MOTION, GAMMA_Z, DEPTH, LOG_SIZE = range(9, 15)
# A lens has a second source, or a third body, if its flux or its mass is not at the CENTRE.
SECOND = LOG_RATIO, TAU_2, U_2, LOG_RHO_2 = [*range(15, 19)]
THIRD = LOG_S3, LOG_MASS_3, PSI = [*range(19, SIZE)]
STATIC, PARALLAX = [*range(PI_N)], [PI_N, PI_E]
MOTION, ORBIT = [GAMMA_PAR, GAMMA_PERP], [GAMMA_Z, DEPTH, LOG_SIZE]
WEIGHTLESS = {"s0": 1.0, "q": 1e-7, "alpha0": 0.0}  # a companion that leaves a single lens
_CLOSEST = 0.1  # the separation within which the rates' prior widens no further


@leaf
def prior_width(index: int, s: float) -> float:
    """Return a coordinate's width. A rate's falls with the separation, by Kepler's third law."""
    return _WIDTH[index] / (max(s, _CLOSEST) ** 1.5 if GAMMA_PAR <= index <= GAMMA_Z else 1.0)


def prior_pulls(x: np.ndarray) -> np.ndarray:
    """Return each coordinate's distance from the prior's centre, in its widths."""
    pulls = (x - CENTRE) / _WIDTH
    pulls[GAMMA_PAR : GAMMA_Z + 1] *= max(math.exp(x[LOG_S]), _CLOSEST) ** 1.5
    return pulls


def prior_slopes(x: np.ndarray) -> np.ndarray:
    """Return the derivatives of `prior_pulls`, as (pulls, coordinates)."""
    slopes, s, rates = np.diag(1 / _WIDTH), math.exp(x[LOG_S]), slice(GAMMA_PAR, GAMMA_Z + 1)
    slopes[rates] *= max(s, _CLOSEST) ** 1.5
    slopes[rates, LOG_S] = 1.5 * prior_pulls(x)[rates] * (s > _CLOSEST)
    return slopes


@leaf
def frame(s: Any, q: Any) -> tuple[Any, Any]:
    """Return the first caustic's place from the centre of mass, and the unit of length."""
    wide = s**4 / (s**4 + s**2 + 1)  # 0 for a close binary, and 1 - 1 / s^2 for a wide one
    return -s * wide * q / (1 + q), (1 + q) ** (-wide / 2)


def params_of(x: np.ndarray, free: list[int], t_ref: float) -> dict[str, float]:
    """Return mlorbit's parameters. They have parallax and motion only if those are `free`."""
    t0, u0, log_t_e, alpha, log_s, log_q, log_rho, north, east = x[:GAMMA_PAR].tolist()
    gamma_par, gamma_perp, _, gamma_z, depth, log_size = x[GAMMA_PAR:LOG_RATIO].tolist()
    s, q = math.exp(log_s), math.exp(log_q)
    origin, unit = frame(s, q)
    t_e = math.exp(log_t_e) / unit
    p = {"s0": s, "q": q, "u0": unit * u0 + origin * math.sin(alpha), "alpha0": alpha % TWO_PI}
    p |= {"rho": unit * math.exp(log_rho), "t_e": t_e}
    p["t0"] = t_ref + t0 + origin * math.cos(alpha) * t_e
    if PI_N in free:
        p |= {"pi_e_n": unit * north, "pi_e_e": unit * east}
    if GAMMA_PAR in free:
        p |= {"gamma_par": gamma_par, "gamma_perp": gamma_perp}
    if GAMMA_Z in free:
        p |= {"gamma_z": gamma_z, "sz": depth * s, "a_s": 0.5 + math.exp(log_size)}
    if LOG_RATIO in free:
        log_ratio, tau_2, u_2, log_rho_2 = x[SECOND].tolist()
        p |= {"t0_2": p["t0"] - unit * tau_2 * t_e, "u0_2": p["u0"] + unit * u_2}
        p |= {"rho_2": unit * math.exp(log_rho_2), "flux_ratio": math.exp(log_ratio)}
    return _with_third_body(p, *x[THIRD].tolist()) if LOG_MASS_3 in free else p


@leaf
def deflection(s3: float, mass: float, psi: float) -> complex:
    """Return how far a third body shifts the pair's caustics, if it is outside the ring."""
    return cmath.rect(mass * s3**3 / (s3**4 + s3**2 + 1), psi)


def _with_third_body(
    p: dict[str, float], log_s3: float, log_mass: float, psi: float
) -> dict[str, float]:
    """Restate a pair's parameters in the Einstein radius of all three bodies."""
    s3, mass = math.exp(log_s3), math.exp(log_mass)
    shift, unit = deflection(s3, mass, psi - p["alpha0"]), math.sqrt(1 + mass)
    p = p | {"t0": p["t0"] + shift.real * p["t_e"], "u0": p["u0"] - shift.imag, "s3": s3}
    p |= {k: x / unit for k, x in p.items() if k in ("s0", "u0", "rho", "s3", "pi_e_n", "pi_e_e")}
    return p | {"t_e": p["t_e"] * unit, "q3": mass * (1 + p["q"]), "psi": psi % TWO_PI}


def further_in(x: np.ndarray) -> list[int]:
    """Return the coordinates of a lens's second source or third body; none for a plain binary."""
    if x[LOG_RATIO] != CENTRE[LOG_RATIO]:
        return SECOND
    return THIRD if x[LOG_MASS_3] != CENTRE[LOG_MASS_3] else []


def vectors_of(p: Values, t_ref: float) -> np.ndarray:
    """Undo `params_of`, for a plain binary or for arrays of many: the shape is (..., SIZE)."""
    origin, unit = frame(p["s0"], p["q"])
    t0 = p["t0"] - t_ref - origin * np.cos(p["alpha0"]) * p["t_e"]
    u0 = (p["u0"] - origin * np.sin(p["alpha0"])) / unit
    columns = [t0, u0, np.log(p["t_e"] * unit), p["alpha0"], np.log(p["s0"]), np.log(p["q"])]
    columns += [np.log(p["rho"] / unit), *(p.get(k, 0.0) / unit for k in ("pi_e_n", "pi_e_e"))]
    columns += [p.get("gamma_par", 0.0), p.get("gamma_perp", 0.0), 0.0, p.get("gamma_z", 0.0)]
    columns += [p.get("sz", 0.0) / p["s0"], np.log(p.get("a_s", 1.0) - 0.5), *CENTRE[LOG_RATIO:]]
    return np.stack(np.broadcast_arrays(*columns), axis=-1).clip(LOW, HIGH)


def single_with_two_sources(p: Values, t_ref: float) -> np.ndarray:
    """Return the vector of a single lens with two sources, as a binary with a weightless body."""
    x = vectors_of({**p, **WEIGHTLESS}, t_ref)
    x[[TAU_2, U_2]] = (p["t0"] - p["t0_2"]) / p["t_e"], p["u0_2"] - p["u0"]
    x[[LOG_RATIO, LOG_RHO_2]] = np.log([p["flux_ratio"], p["rho_2"]])
    return x.clip(LOW, HIGH)


def swapped(p: Values, where: Any = True) -> dict[str, Any]:
    """Return the same lens with its two bodies named the other way round."""
    turned = (p["alpha0"] + math.pi * where) % TWO_PI
    out = {**p, "q": p["q"] ** (1 - 2.0 * where), "alpha0": turned}
    if "q3" in p and where:  # the third body is counted from the new primary
        place = p["s0"] - cmath.rect(p["s3"], p["psi"])
        out |= {"s3": abs(place), "q3": p["q3"] / p["q"], "psi": cmath.phase(place) % TWO_PI}
    return out


def with_only(free: list[int], x: np.ndarray) -> np.ndarray:
    """Return the vector with all but its free coordinates at their neutral values."""
    return np.where(np.isin(np.arange(SIZE), free), x, CENTRE)


def reflected(x: np.ndarray) -> np.ndarray:
    """Return the lens reflected in its axis, which has the same light curve but for parallax."""
    out = x.copy()
    out[..., [U0, ALPHA, GAMMA_PERP, PI_N, U_2, PSI]] *= -1
    return out


def with_mean_motion(x: np.ndarray) -> np.ndarray:
    """Return rows for the quick fits. Any orbit is replaced by a circular one that curves alike."""
    out, a_s = x.copy(), 0.5 + np.exp(x[:, LOG_SIZE])
    speed2 = np.square(x[:, GAMMA_PAR : GAMMA_Z + 1]).sum(axis=1) * (x[:, GAMMA_Z] != 0)
    out[:, MEAN_MOTION] = np.sqrt(speed2 / (1 + x[:, DEPTH] ** 2) / (2 - 1 / a_s))
    out[:, ORBIT] = CENTRE[ORBIT]
    return out


def from_mean_motion(x: np.ndarray) -> np.ndarray:
    """Restate the circular orbits in these rows of the quick fits by GAMMA_Z and DEPTH."""
    out, has_orbit = x.copy(), x[:, MEAN_MOTION] != 0
    par, perp, n = x[has_orbit][:, [GAMMA_PAR, GAMMA_PERP, MEAN_MOTION]].T
    # On a circle the velocity is at right angles to the radius, and is n times as long.
    excess = n**2 - par**2 - perp**2
    gamma_z = np.sqrt((excess + np.hypot(excess, 2 * n * par)) / 2 + 1e-12)
    out[has_orbit, GAMMA_Z], out[has_orbit, DEPTH] = gamma_z, -par / gamma_z
    out[:, MEAN_MOTION] = 0.0
    return out
