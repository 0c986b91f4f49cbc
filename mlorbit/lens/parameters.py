"""mlorbit's parameters by name, as floats or arrays, and what follows from them.

Rates are per year and angles in radians.
"""

import re
from collections.abc import ItemsView, Iterator, Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array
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
SKY_RATES = ("gamma_par", "gamma_perp")
RATES = (*SKY_RATES, "gamma_z")
XALLARAP = ("xi_period", "xi_a", "xi_inc", "xi_node", "xi_phase")  # a circular source orbit
XALLARAP_SHAPE = ("xi_e", "xi_arg_peri")  # what an eccentric one adds
XALLARAP_ANGLES = ("xi_node", "xi_phase", "xi_arg_peri")
SECOND_SOURCE = ("t0_2", "u0_2", "rho_2", "flux_ratio")
THIRD_BODY = ("s3", "q3", "psi")  # from the primary, over its mass, and from the pair's axis
# The angles that are the same after a whole turn.
PERIODIC: tuple[str, ...] = (
    "alpha0",
    "node",
    "node_binary",
    "node_north",
    "arg_peri",
    "mean_anomaly",
)
PERIODIC += (*XALLARAP_ANGLES, "psi")
PHYSICAL = ("mass", "r_e", "theta_e", "d_lens", "d_source")
SCALE = (*PHYSICAL, "theta_star")  # all that a model may hold of its physical scale
# Far beyond any real event, and within what the engines return from.
LIMITS = {"s0": (1e-4, 1e4), "q": (1e-10, 1e10), "rho": (0.0, 100.0), "t_e": (1e-6, 1e8)}
UNITS = {
    **dict.fromkeys(("s0", "sz", "q", "u0", "rho", "a_s", "e", *PARALLAX), ""),
    **dict.fromkeys(RATES, "1 / yr"),
    **dict.fromkeys(("alpha0", "inc", "node", "node_binary", "node_north"), "rad"),
    **dict.fromkeys(("arg_peri", "mean_anomaly", "psi"), "rad"),
    **dict.fromkeys(("t_e", "t_star", "t0", "t_peri", "t0_2", "xi_period"), "d"),
    **dict.fromkeys(("xi_inc", *XALLARAP_ANGLES), "rad"),
    **dict.fromkeys(("a", "a_perp", "r_e"), "AU"),
    **dict.fromkeys(("mass", "mass_1", "mass_2", "mass_3"), "solMass"),
    **dict.fromkeys(("d_lens", "d_source"), "kpc"),
    "period": "yr",
    **dict.fromkeys(("mu_rel", "mu_rel_helio"), "mas / yr"),
    "theta_e": "mas",
    "theta_star": "uas",
}


class LensParameters(Mapping[str, Array]):
    """One set of parameters, or arrays of many: all that a light curve needs, and perhaps a scale.

    It is a read-only mapping, in which each parameter is also an attribute.

    Args:
        values: Floats, or arrays of one shape, by name, in the units of `UNITS`.
        motion: How the light curve moves the lens; by default, as far as the values describe.
        others: The rest of a model's parameters, which the light curve must not read.

    Raises:
        InputError: If a parameter of the geometry is missing, or the rates make no motion.
    """

    __slots__ = ("_values", "motion", "_others")

    def __init__(
        self, values: Values, motion: str | None = None, others: Values | None = None
    ) -> None:
        for name in GEOMETRY:
            if name not in values:
                raise InputError(f"the light curve needs {name}")
        self._values, self.motion = dict(values), motion or motion_of(values)
        self._others = others or {}

    def everything(self) -> dict[str, Array]:
        """Return these parameters with the `others`."""
        return {**self._others, **self._values}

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

    def items(self) -> ItemsView[str, Array]:
        return self._values.items()

    def __or__(self, changes: Values) -> "LensParameters":
        return LensParameters({**self._values, **changes}, self.motion, self._others)

    def with_others(self, values: Values) -> "LensParameters":
        return LensParameters(self._values, self.motion, {**self._others, **values})

    def moved(self, steps: Values) -> "LensParameters":
        """Return the parameters with these steps added, to the `others` too."""
        own, others = (
            {name: x + steps.get(name, 0.0) for name, x in part.items()}
            for part in (self._values, self._others)
        )
        return LensParameters(own, self.motion, others)

    def __reduce__(self) -> tuple[Any, ...]:
        return LensParameters, (self._values, self.motion, self._others)

    def __repr__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self._values.items())

    def take(self, rows: Any) -> "LensParameters":
        own, others = ({k: x[rows] for k, x in p.items()} for p in (self._values, self._others))
        return LensParameters(own, self.motion, others)

    def each(self) -> list["LensParameters"]:
        """Split arrays of many samples into a list of single sets of floats."""
        rows = np.column_stack([*self._values.values(), *self._others.values()]).tolist()
        size = len(self._values)
        return [
            LensParameters(
                dict(zip(self._values, row[:size], strict=True)),
                self.motion,
                dict(zip(self._others, row[size:], strict=True)),
            )
            for row in rows
        ]


def motion_of(params: Values) -> str:
    """One of static, linear, circular and keplerian; an error if the names fit none."""
    rates = [name for name in SKY_RATES if name in params]
    depth = [name for name in ("gamma_z", "sz", "a_s") if name in params]
    if not rates and not depth:
        return "static"
    if len(rates) == 2:
        if not depth:
            return "linear"
        if depth == ["gamma_z"] and "mass" not in params:
            return "circular"
        if depth[:2] == ["gamma_z", "sz"] and ("a_s" in params) != ("mass" in params):
            return "keplerian"
    given = rates + depth + (["mass"] if "mass" in params else [])
    raise InputError(
        f"{', '.join(given)} do not make an orbit: linear motion takes gamma_par and "
        "gamma_perp, a circular orbit gamma_z too, and a Keplerian one also sz with either a_s "
        "or mass and r_e"
    )


def curve_part(values: Values, motion: str) -> dict[str, Array]:
    """Return those of a sample's values that a light curve with this motion takes."""
    scale = ("mass", "r_e") if "mass" in values else ("a_s",)
    moving = {"linear": SKY_RATES, "circular": RATES, "keplerian": (*RATES, "sz", *scale)}
    second = ("rho_2", "flux_ratio", "q_source") if "q_source" in values else SECOND_SOURCE
    names = *GEOMETRY, *PARALLAX, *moving.get(motion, ()), *XALLARAP, *XALLARAP_SHAPE, *second
    return {name: values[name] for name in (*names, *THIRD_BODY) if name in values}


def state_of(params: Values) -> LensState:
    """The state of a circular or Keplerian parameter set."""
    s0, par, gamma_z = params["s0"], params["gamma_par"], params["gamma_z"]
    sz = params["sz"] if "sz" in params else circular_sz(s0, par, gamma_z)
    return LensState(s0, sz, par, params["gamma_perp"], gamma_z, params["alpha0"])


def has_third_body(params: Values) -> bool:
    return "q3" in params or "s3" in params or "psi" in params


def pair_share(params: Values) -> Array:
    """Return the share of the lens's mass that the orbiting pair has: 1 without a third body."""
    return 1 / (1 + params["q3"] / (1 + params["q"])) if "q3" in params else 1.0


def scale_of(params: Values) -> LensScale:
    """Return the orbit's physical scale, or else the one whose lengths are Einstein radii."""
    if "mass" in params:
        return LensScale(params["mass"] * pair_share(params), params["r_e"])
    return free_scale(state_of(params), params.get("a_s", 1.0))


def heavier_body(s: float, q: float) -> float:
    """Return the heavier body's place on the binary's axis, from the centre of mass."""
    return -s * q / (1 + q) if q <= 1 else s / (1 + q)


def mirrored(params: Values, where: Array = True) -> dict[str, Array]:
    """The orbit reflected in the sky plane, which has the same light curve."""
    sign = np.where(where, -1.0, 1.0)
    return {k: v * sign if k in ("sz", "gamma_z") else v for k, v in params.items()}


@quiet
def observed_scale(params: Values) -> dict[str, Array]:
    """theta_e, mass, r_e and d_lens from theta_star or theta_e, d_source and the parallax."""
    theta_e, pi_e = einstein_observables(params)
    mass, r_e = LensScale.from_observables(theta_e, pi_e, params["d_source"])
    return {"theta_e": theta_e, "mass": mass, "r_e": r_e, "d_lens": r_e / theta_e}


def with_implied_scale(params: Values) -> dict[str, Array]:
    """A scale-free orbit made physical by its theta_star or theta_e, which then fix d_source."""
    out = {name: value for name, value in params.items() if name != "a_s"}
    out["sz"] = state_of(params).sz
    mu = mu_einstein(scale_of(params)) / pair_share(params)
    out["d_source"] = implied_distance(mu, *einstein_observables(out))
    return out | observed_scale(out)


def einstein_angle(params: Values) -> Array:
    """Return theta_E in mas; from rho, if there is a theta_star, which is in microarcseconds."""
    return (
        params["theta_star"] * 1e-3 / params["rho"] if "theta_star" in params else params["theta_e"]
    )


def einstein_observables(params: Values) -> tuple[Array, Array]:
    """Return theta_E in mas, and the size of the parallax."""
    return einstein_angle(params), np.hypot(params["pi_e_n"], params["pi_e_e"])


@quiet
def derived(params: Values, t_ref: Array) -> dict[str, Array]:
    """The elements, masses, proper motion and energy ratio, as far as they are determined."""
    out = {}
    if "gamma_z" in params:
        elements = to_elements(state_of(params), scale_of(params), t_ref)
        out.update(elements._asdict())
        if "pi_e_n" in params and "pi_e_e" in params:
            out["node_north"] = node_from_north(elements, params["pi_e_n"], params["pi_e_e"])
    if "mass" in params and "q" in params:
        out["mass_1"] = params["mass"] * pair_share(params) / (1 + params["q"])
        out["mass_2"] = out["mass_1"] * params["q"]
        if "q3" in params:
            out["mass_3"] = out["mass_1"] * params["q3"]
    if "theta_e" in params and "t_e" in params:  # geocentric
        out["mu_rel"] = DAYS_PER_YEAR * params["theta_e"] / params["t_e"]
    if "gamma_z" in params or ("mass" in params and "gamma_par" in params):
        out["energy_ratio"] = energy_ratio(state_of({"gamma_z": 1.0, **params}), scale_of(params))
    return out


def unit_of(name: str, physical: bool) -> str:
    """The unit of a named quantity; without a scale, a is in Einstein radii and has none."""
    if re.fullmatch(r"(source|blend|lens|colour0?)_[A-Z]\w*", name):
        return "mag"
    if found := re.fullmatch(
        r"(origin|other_shift|other_parallax|jitter|mu_source|other_drift)(_[ne])?(_\d+)?", name
    ):
        return "mas / yr" if found[1] in ("mu_source", "other_drift") else "mas"
    return "" if name == "a" and not physical else UNITS.get(name, "")


def flux_names(label: str) -> list[str]:
    """Return the names under which parameters may hold a data set's fluxes and their errors."""
    return [f"{star}_{kind}_{label}" for star in ("source", "blend") for kind in ("flux", "error")]
