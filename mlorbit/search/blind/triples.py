"""Other names for one triple lens, and triple lenses that are like it, as the search's vectors."""

import cmath
import math

import numpy as np

from mlorbit.lens.parameters import Values
from mlorbit.search.blind import coordinates as c

_FREE = c.STATIC + c.PARALLAX + c.THIRD
_LENGTHS = ("s0", "u0", "rho", "s3", "pi_e_n", "pi_e_e")


def vector_of(params: Values, t_ref: float) -> np.ndarray:
    """Undo `coordinates.params_of`, for a static triple lens."""
    mass = params["q3"] / (1 + params["q"])
    unit = math.sqrt(1 + mass)
    p = {name: x * unit if name in _LENGTHS else x for name, x in params.items()}
    shift = c.deflection(p["s3"], mass, p["psi"] - p["alpha0"])
    p["t_e"] /= unit
    p |= {"t0": p["t0"] - shift.real * p["t_e"], "u0": p["u0"] + shift.imag}
    x = c.vectors_of(p, t_ref)
    x[c.THIRD] = math.log(p["s3"]), math.log(mass), p["psi"]
    return x.clip(c.LOW, c.HIGH)


def exchanged(x: np.ndarray) -> np.ndarray:
    """Return the same lens, with its third body in the pair, and the pair's lighter one third."""
    p = c.params_of(x, _FREE, 0.0)
    p = c.swapped(p, p["q"] > 1)
    centre = cmath.rect(p["s3"], p["psi"]) * p["q3"] / (1 + p["q3"])
    shift = (centre - p["s0"] * p["q"] / (1 + p["q"])) * cmath.exp(-1j * p["alpha0"])
    bodies = {"s0": p["s3"], "q": p["q3"], "s3": p["s0"], "q3": p["q"], "psi": -p["psi"]}
    path = {"t0": p["t0"] - shift.real * p["t_e"], "u0": p["u0"] + shift.imag}
    return vector_of(p | bodies | path | {"alpha0": p["alpha0"] - p["psi"]}, 0.0)


def with_nearest_pair(x: np.ndarray) -> np.ndarray:
    """Return the lens under its usual name, in which a distant body is the third."""
    is_distant = x[c.LOG_S] > max(x[c.LOG_S3], math.log(2)) and x[c.LOG_Q] < 0
    return exchanged(x) if is_distant else x
