"""A solution: mlorbit's parameters by name, as floats or arrays, and what follows from them.

Rates are per year and angles in radians.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array, quiet
from mlorbit.lens.elements import to_elements
from mlorbit.lens.predict import energy_ratio, node_from_north
from mlorbit.lens.state import (
    LensScale,
    LensState,
    circular_sz,
    free_scale,
    implied_distance,
    mu_einstein,
)
from mlorbit.lens.units import DAYS_PER_YEAR

Values = Mapping[str, Array]  # any parameters and derived quantities, by name

GEOMETRY = ("s0", "q", "u0", "alpha0", "rho", "t_e", "t0")
PARALLAX = ("pi_e_n", "pi_e_e")
PHYSICAL = ("mass", "r_e", "theta_e", "d_lens", "d_source")
# Far beyond any real event, and within what the engines return from.
LIMITS = {"s0": (1e-4, 1e4), "q": (1e-10, 1e10), "rho": (0.0, 100.0), "t_e": (1e-6, 1e8)}
UNITS = {
    **dict.fromkeys(("s0", "sz", "q", "u0", "rho", "a_s", "e", *PARALLAX), ""),
    **dict.fromkeys(("gamma_par", "gamma_perp", "gamma_z"), "1 / yr"),
    **dict.fromkeys(("alpha0", "inc", "node", "node_binary", "node_north"), "rad"),
    **dict.fromkeys(("arg_peri", "mean_anomaly"), "rad"),
    **dict.fromkeys(("t_e", "t0", "t_peri"), "d"),
    **dict.fromkeys(("a", "r_e"), "AU"),
    **dict.fromkeys(("mass", "mass_1", "mass_2"), "solMass"),
    **dict.fromkeys(("d_lens", "d_source"), "kpc"),
    "period": "yr",
    "mu_rel": "mas / yr",
    "theta_e": "mas",
    "theta_star": "uas",
}


class Solution(Mapping[str, Array]):
    """All that a light curve needs, and perhaps a physical scale. It does not change once made.

    Each parameter is an attribute as well as a key. `motion` is how the light curve moves the
    lens: by default as far as the parameters describe, and a fit may ask for less.
    """

    __slots__ = ("_values", "motion")

    def __init__(self, values: Values, motion: str | None = None) -> None:
        for name in GEOMETRY:
            if name not in values:
                raise InputError(f"the light curve needs {name}")
        self._values, self.motion = dict(values), motion or motion_of(values)

    def __getitem__(self, name: str) -> Array:
        return self._values[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __or__(self, changes: Values) -> "Solution":
        return Solution({**self._values, **changes}, self.motion)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._values, self.motion)

    def __repr__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self._values.items())

    def take(self, rows: Any) -> "Solution":
        return Solution({name: x[rows] for name, x in self._values.items()}, self.motion)

    def each(self) -> list["Solution"]:
        """One solution of floats for each row of these arrays."""
        rows = np.column_stack(list(self._values.values())).tolist()
        return [Solution(dict(zip(self._values, row, strict=True)), self.motion) for row in rows]


def motion_of(solution: Values) -> str:
    """One of static, linear, circular and keplerian; an error if the names fit none."""
    rates = [name for name in ("gamma_par", "gamma_perp") if name in solution]
    depth = [name for name in ("gamma_z", "sz", "a_s") if name in solution]
    if not rates and not depth:
        return "static"
    if len(rates) == 2:
        if not depth:
            return "linear"
        if depth == ["gamma_z"] and "mass" not in solution:
            return "circular"
        if depth[:2] == ["gamma_z", "sz"] and ("a_s" in solution) != ("mass" in solution):
            return "keplerian"
    given = rates + depth + ["mass"] * ("mass" in solution)
    raise InputError(
        f"{', '.join(given)} do not make an orbit: linear motion takes gamma_par and "
        "gamma_perp, a circular orbit gamma_z too, and a Keplerian one also sz with either a_s "
        "or mass and r_e"
    )


def state_of(solution: Values) -> LensState:
    """The state of a circular or Keplerian solution."""
    s0, par, gamma_z = solution["s0"], solution["gamma_par"], solution["gamma_z"]
    sz = solution["sz"] if "sz" in solution else circular_sz(s0, par, gamma_z)
    return LensState(s0, sz, par, solution["gamma_perp"], gamma_z, solution["alpha0"])


def scale_of(solution: Values) -> LensScale:
    """Its physical scale if it has one, else the one in which lengths are Einstein radii."""
    if "mass" in solution:
        return LensScale(solution["mass"], solution["r_e"])
    return free_scale(state_of(solution), solution.get("a_s", 1.0))


def mirrored(solution: Values, where: Array = True) -> dict[str, Array]:
    """The orbit reflected in the sky plane, which has the same light curve."""
    sign = np.where(where, -1.0, 1.0)
    return {k: v * sign if k in ("sz", "gamma_z") else v for k, v in solution.items()}


@quiet
def observed_scale(solution: Values) -> dict[str, Array]:
    """theta_e, mass, r_e and d_lens from theta_star or theta_e, d_source and the parallax."""
    theta_e, pi_e = einstein_observables(solution)
    mass, r_e = LensScale.from_observables(theta_e, pi_e, solution["d_source"])
    return {"theta_e": theta_e, "mass": mass, "r_e": r_e, "d_lens": r_e / theta_e}


def with_implied_scale(solution: Values) -> dict[str, Array]:
    """A scale-free orbit made physical by its theta_star or theta_e, which then fix d_source."""
    out = {name: value for name, value in solution.items() if name != "a_s"}
    out["sz"] = state_of(solution).sz
    out["d_source"] = implied_distance(mu_einstein(scale_of(solution)), *einstein_observables(out))
    return out | observed_scale(out)


def einstein_observables(solution: Values) -> tuple[Array, Array]:
    """theta_E in mas (theta_star is in microarcseconds) and the size of the parallax."""
    if "theta_star" in solution:
        theta_e = solution["theta_star"] * 1e-3 / solution["rho"]
    else:
        theta_e = solution["theta_e"]
    return theta_e, np.hypot(solution["pi_e_n"], solution["pi_e_e"])


@quiet
def derived(solution: Values, t_ref: Array) -> dict[str, Array]:
    """The elements, masses, proper motion and energy ratio, as far as they are determined."""
    out = {}
    if "gamma_z" in solution:
        elements = to_elements(state_of(solution), scale_of(solution), t_ref)
        out.update(elements._asdict())
        if "pi_e_n" in solution and "pi_e_e" in solution:
            out["node_north"] = node_from_north(elements, solution["pi_e_n"], solution["pi_e_e"])
    if "mass" in solution and "q" in solution:
        out["mass_1"] = solution["mass"] / (1 + solution["q"])
        out["mass_2"] = out["mass_1"] * solution["q"]
    if "theta_e" in solution and "t_e" in solution:  # geocentric
        out["mu_rel"] = DAYS_PER_YEAR * solution["theta_e"] / solution["t_e"]
    if "gamma_z" in solution or ("mass" in solution and "gamma_par" in solution):
        out["energy_ratio"] = energy_ratio(
            state_of({"gamma_z": 1.0, **solution}), scale_of(solution)
        )
    return out


def unit_of(name: str, physical: bool) -> str:
    """The unit of a named quantity; without a scale, a is in Einstein radii and has none."""
    return "" if name == "a" and not physical else UNITS.get(name, "")
