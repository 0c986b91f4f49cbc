"""The path of the source in the frame of the moving binary."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.observer import Observer
from mlorbit.kepler.motion import lagrange, shape
from mlorbit.lens.solution import GEOMETRY, Solution, motion_of, scale_of, state_of
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR

# Far beyond any real event, and within what the engines return from.
LIMITS = {"s0": (1e-4, 1e4), "q": (1e-10, 1e10), "rho": (0.0, 100.0), "t_e": (1e-6, 1e8)}


class Points(NamedTuple):
    """The geometry at some dates, in Einstein radii and days."""

    s: np.ndarray
    source: np.ndarray  # complex, from the centre of mass, with the secondary on the real axis
    unturned: np.ndarray  # the same in the frame of the binary at the reference epoch
    speed: np.ndarray | float  # of the secondary about the primary, on the sky
    acceleration: np.ndarray | float  # the same, in space
    clock: np.ndarray | float  # the time in which the motion changes its course


class Trajectory:
    """One solution's motion. Raises `InputError` if the solution is no orbit."""

    def __init__(self, solution: Solution, t_ref: float, observer: Observer | None) -> None:
        _check(solution)
        self.solution, self.t_ref = solution, t_ref
        self._parallax = complex(solution.get("pi_e_n", 0.0), -solution.get("pi_e_e", 0.0))
        if self._parallax and observer is None:
            raise InputError("the parallax is not zero, so the light curve needs coords")
        self._observer = observer if self._parallax else None
        self.sway = abs(self._parallax) * observer.acceleration if observer else 0.0
        self._turn = -cmath.exp(1j * solution["alpha0"])
        self._orbit = None
        rates = [solution.get(name, 0.0) for name in ("gamma_par", "gamma_perp", "gamma_z")]
        self._rates = rates[0] / DAYS_PER_YEAR, rates[1] / DAYS_PER_YEAR
        motion = motion_of(solution)
        if motion == "keplerian" or (motion == "circular" and any(rates)):
            x, v = vectors(state_of(solution))
            v = v[0] / DAYS_PER_YEAR, v[1] / DAYS_PER_YEAR, v[2] / DAYS_PER_YEAR
            self._mu = mu_einstein(scale_of(solution)) / DAYS_PER_YEAR**2
            self._orbit, self._velocity = shape(x, v, self._mu), complex(v[0], v[1])
            if not (self._orbit.e < 1 - 1e-15 and self._orbit.a < math.inf):
                raise InputError(f"these parameters are no orbit: {_fault(solution, rates)}")

    def at(self, times: np.ndarray, position: np.ndarray | None = None) -> Points:
        """`position` is the observer's at these times, if the caller has it already."""
        solution, dt = self.solution, times - self.t_ref
        lens = (times - solution["t0"]) / solution["t_e"] + 1j * solution["u0"]
        if self._observer is not None:
            origin, velocity = self._observer.frame(self.t_ref)
            position = self._observer.position(times) if position is None else position
            lens += self._parallax * (origin + velocity * dt - position)
        unturned = self._turn * lens
        s0, (par, perp) = solution["s0"], self._rates
        if self._orbit is None:
            # Past s = 0 the secondary comes out on the other side, as in other codes.
            length = s0 * (1 + par * dt)
            s = np.abs(length)
            source = unturned * np.exp(-1j * perp * dt) * np.copysign(1.0, length)
            return Points(s, source, unturned, s0 * abs(par) + s * abs(perp), 0.0, math.inf)
        f, g, df, dg, r = lagrange(self._orbit, self._mu, dt)
        binary = f * s0 + g * self._velocity
        s = np.maximum(np.abs(binary), 1e-300)
        pull = self._mu / (r * r)
        speed = np.abs(df * s0 + dg * self._velocity)
        return Points(s, unturned * binary.conj() / s, unturned, speed, pull, np.sqrt(r / pull))


def _check(solution: Solution) -> None:
    for name in GEOMETRY:
        if name not in solution:
            raise InputError(f"the light curve needs {name}")
    for name, value in solution.items():
        if not math.isfinite(value):
            raise InputError(f"{name} is {value}, but must be finite")
    for name, (low, high) in LIMITS.items():
        if not low <= solution[name] <= high:
            raise InputError(f"{name} is {solution[name]:g}, outside {low:g} to {high:g}")


def _fault(solution: Solution, rates: list[float]) -> str:
    if solution.get("a_s", 1.0) <= 0.5:
        return f"a_s is {solution['a_s']:g}, but must exceed 0.5"
    if not any(rates):
        return "the three rates are zero"
    if "sz" not in solution and rates[2] == 0:
        return "a circular orbit that changes its separation needs a gamma_z (gamma3) other than 0"
    return "the motion is unbound or radial"
