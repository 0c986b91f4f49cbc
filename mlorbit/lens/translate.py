"""Parameters from one code's convention to mlorbit's, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array
from mlorbit.kepler.motion import shape
from mlorbit.lens.conventions import CONVENTIONS, Column, Convention, get_convention
from mlorbit.lens.parallax import from_system_0
from mlorbit.lens.parameters import PARALLAX, Values, motion_of, scale_of, state_of
from mlorbit.lens.quirks import Choices, apply_choices, check_reproducible, miscomputed
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import JD_OFFSET, plain, short_date


@quiet
def decode(values: Mapping[str, Array], columns: list[Column]) -> tuple[dict[str, Array], Array]:
    """The parameter set, and ln |d(orbit's parameters) / d(their columns)|."""
    out: dict[str, Array] = {}
    log_det = 0.0
    for column in sorted(columns, key=lambda c: c.target != "s0"):
        value = plain(values[column.name], column.stored_unit, column.name)
        slope = column.factor
        if column.s0_power:
            if "s0" not in out:
                raise InputError(f"{column.name} is given, but the separation is not")
            slope = slope * out["s0"] ** column.s0_power
        if column.log_base:
            value = np.exp(value * math.log(column.log_base))
        out[column.target] = value * slope + column.shift
        if column.log_base:
            slope = slope * value * math.log(column.log_base)
        if column.target in LensState._fields or (column.target == "a_s" and column.log_base):
            log_det = log_det + np.log(np.abs(slope))
    if {"s0", "gamma_par", "sz"} <= set(out) and not {"gamma_z", "a_s", "mass"} & set(out):
        sz = out.pop("sz")  # a circular orbit given by its depth, as MulensModel allows
        out["gamma_z"] = -out["s0"] * out["gamma_par"] / sz
        log_det = log_det + np.log(np.abs(out["gamma_z"] / sz))
    return _resolve_forms(out), log_det


def _resolve_forms(values: dict[str, Array]) -> dict[str, Array]:
    """Replace stand-ins by the usual parameters, as far as they settle them.

    None of this changes the measure on the orbit: a chain flat in cos(alpha) / tE and
    sin(alpha) / tE is uniform in alpha.
    """
    t_eff, t_star = values.pop("t_eff", None), values.pop("t_star", None)
    cos, sin = values.pop("cos_over_t_e", None), values.pop("sin_over_t_e", None)
    if cos is not None and sin is not None:
        values = {"t_e": 1 / np.hypot(cos, sin), "alpha0": np.arctan2(sin, cos)} | values
    if t_eff is not None and "u0" in values:
        values.setdefault("t_e", np.abs(t_eff / values["u0"]))
    if t_star is not None and "rho" in values:
        values.setdefault("t_e", t_star / values["rho"])
    for name, time in (("u0", t_eff), ("rho", t_star)):
        if time is not None and "t_e" in values:
            values.setdefault(name, time / values["t_e"])
    return values


@quiet
def event_log_det(params: Values, columns: list[Column], with_rho: bool) -> Array:
    """ln |d(t_e, u0, alpha0, rho) / d(their columns)|, less what `decode` has given.

    Without `with_rho`, a logged rho stays logged: its prior is then left as it was.
    """
    logged = {column.target: bool(column.log_base) for column in columns}
    log_t_e, total = np.log(params["t_e"]), 0.0
    if "cos_over_t_e" in logged:
        total = 3 * log_t_e
    elif logged.get("t_e"):
        total = log_t_e
    for time, ratio in (("t_eff", "u0"), ("t_star", "rho")):
        if time in logged and ratio in params:  # it stands for the one that has no column
            total = total - (np.log(np.abs(params[ratio])) if ratio in logged else log_t_e)
    if logged.get("t_star") and "rho" in params:
        total = total + log_t_e + np.log(params["rho"]) * (with_rho or "rho" in logged)
    return total + np.log(params["rho"]) if with_rho and logged.get("rho") else total


def impossible(params: Values) -> dict[str, Array]:
    """Mark the samples in which each parameter that must be positive is not. rho may be 0."""
    names = [name for name in ("s0", "q", "t_e", "mass", "r_e") if name in params]
    return {name: params[name] <= 0 for name in names} | {"rho": params.get("rho", 0.0) < 0}


@quiet
def encode(params: Values, convention: Convention) -> dict[str, Array]:
    """The parameter set's parameters under a convention's names, in its order."""
    out = {}
    for column in convention.columns:
        if column.target in params:
            value = (params[column.target] - column.shift) / column.factor
            value = value / params["s0"] ** column.s0_power if column.s0_power else value
            out[column.name] = np.log(value) if column.log_base else value
    return out


def vbbl_parameters(p: Array) -> dict[str, Array]:
    """The parameter set of VBBinaryLensing's 12 or 14 numbers, along the last axis."""
    p = np.asarray(p, dtype=float)
    if p.ndim == 0 or p.shape[-1] not in (12, 14):
        raise InputError(f"p must hold VBBinaryLensing's 12 or 14 numbers, not shape {p.shape}")
    columns = list(CONVENTIONS["vbbl"].columns[: p.shape[-1]])
    return decode({c.name: p[..., i][()] for i, c in enumerate(columns)}, columns)[0]


def one_vbbl_vector(p: Array) -> dict[str, Array]:
    """As `vbbl_parameters`, but far quicker for a single vector, of which it returns floats."""
    p = np.asarray(p, dtype=float)
    if p.shape not in ((12,), (14,)):
        return vbbl_parameters(p)
    out: dict[str, Array] = {}
    for column, value in zip(CONVENTIONS["vbbl"].columns, p.tolist(), strict=False):
        if column.log_base:
            value = math.inf if value > 700 else math.exp(value)
        out[column.target] = value * column.factor * out.get("s0", 1.0) ** column.s0_power
        out[column.target] += column.shift
    return out


def from_vbbl(p: Array) -> tuple[LensState, LensScale]:
    """Convert VBBinaryLensing's parameters to a state and a scale, for `to_elements`.

    Args:
        p: Its 12 (circular) or 14 (Keplerian) numbers, in shape (..., 12) or (..., 14).

    Returns:
        A `LensState` and a `LensScale` of shape (...). The scale has r_e = 1, so a comes out in
        Einstein radii; its mass is not the lens's.

    Raises:
        InputError: If the last axis has another length.
    """
    params = vbbl_parameters(p)
    return state_of(params), scale_of(params)


def turn_parallax(
    params: dict[str, Array], name: str, choices: Choices, t_ref: Array
) -> dict[str, Array]:
    """The parameter set with its parallax north and east, whichever system the engine had it in."""
    if choices.parallaxsystem != 0:
        return params
    if not get_convention(name).ordered:
        raise InputError(f"parallaxsystem is a setting of the engines, not of {name}")
    return from_system_0(params, choices.coords, t_ref)


def interpret_samples(
    params: Values, name: str, choices: Choices, t_ref: Array
) -> tuple[dict[str, Array], Array, str]:
    """Apply the user's choices to decoded samples, and turn their parallax to north and east.

    Also returns where the code that made them computed another orbit, and why.
    """
    params = turn_parallax(apply_choices(params, name, choices), name, choices, t_ref)
    return params, *miscomputed(params, name, choices)


def is_broken(params: Values) -> Array:
    """Mark the samples with a value that is not finite, or not positive where it must be."""
    return ~np.isfinite(sum(params.values())) | (sum(impossible(params).values()) > 0)


def read_parameters(
    values: Mapping[str, Array], name: str, choices: Choices, t_ref: float | None = None
) -> dict[str, Array]:
    """One typed parameter set in mlorbit's names, with t0 shortened."""
    convention = get_convention(name)
    params = decode(values, convention.require(values))[0]
    if "t_center" in params or "u_center" in params:
        raise InputError(
            "t_center and u_center are measured from an origin that they do not name: give t0 "
            "and u0, which pyLIMA's compute_pyLIMA_parameters returns"
        )
    for key, bad in impossible(params).items():
        if np.ndim(bad) == 0 and bad:
            raise InputError(f"{convention.name_of(key)} is {params[key]:g}, but must be positive")
    if "t0" in params:
        params["t0"] = short_date(params["t0"], "t0")
    if ("mass" in params) != ("r_e" in params):
        raise InputError("mass and r_e must be given together")
    params = apply_choices(params, name, choices)
    check_reproducible(params, name, choices)
    return turn_parallax(params, name, choices, params.get("t0") if t_ref is None else t_ref)


def write_parameters(params: Values, name: str, choices: Choices) -> dict[str, Array]:
    """A parameter set as the parameters that make another code compute the same light curve."""
    convention, motion, out = get_convention(name), motion_of(params), dict(params)
    if motion == "keplerian" and name != "s11":
        orbit = shape(*vectors(state_of(out)), mu_einstein(scale_of(out)))
        out["a_s"] = orbit.a / orbit.r
        out.pop("mass", None)
    if "gamma_z" in out and convention.find(convention.name_of("gamma_z")) is None:
        raise InputError(f"the {name} convention has linear motion only")
    if motion == "circular" and name in ("vbbl", "rtmodel", "mulensmodel"):
        out["gamma_z"] = np.abs(out["gamma_z"])  # the mirror image, which every release gets right
    if "t0" in out and convention.full_dates:
        out["t0"] = out["t0"] + JD_OFFSET
    if convention.ordered and motion == "linear":
        raise InputError(f"the {name} convention has no linear motion")
    if convention.ordered and motion != "static":
        out = dict.fromkeys(PARALLAX, 0.0) | out
    check_reproducible(out, name, choices)
    return encode(apply_choices(out, name, choices), convention)


def convert(
    values: Mapping[str, Array],
    source: str,
    target: str,
    *,
    mulens_rotation: str | None = None,
    negative_gamma3: str | None = None,
    parallaxsystem: int = 1,
    coords: Any = None,
    t_ref: float | None = None,
) -> dict[str, Array]:
    """Convert parameters from one code's names, units and signs to another's.

    Args:
        values: Floats, or arrays of one shape, by the names and in the units that
            docs/conventions.md lists.
        source: Their convention: "s11", "vbbl", "rtmodel", "pylima", "mulensmodel" or
            "mulensmodel2".
        target: The convention that is wanted.
        mulens_rotation: For MulensModel's orbits, "computed" as 3.12 does, or "documented".
        negative_gamma3: For the engines' circular orbits with gamma3 < 0, "mirror" or "drop".
        parallaxsystem: The engine's setting for the given values: 1 for north and east, or 0.
        coords: The event's place on the sky, which system 0 needs.
        t_ref: The Julian date of the parallax, for system 0, if that is not t0.

    Returns:
        The values by the target's names, in its order. The parallax is always north and east.

    Raises:
        InputError: If a name is unknown, a choice is lacking, or the target has no such motion.
    """
    choices = Choices(mulens_rotation, negative_gamma3, parallaxsystem, coords)
    t_ref = None if t_ref is None else short_date(t_ref, "t_ref")
    return write_parameters(read_parameters(values, source, choices, t_ref), target, choices)
