"""Parameters from one code's convention to mlorbit's, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array, quiet
from mlorbit.kepler.motion import shape
from mlorbit.lens.conventions import CONVENTIONS, Column, Convention, get_convention
from mlorbit.lens.parallax import from_system_0
from mlorbit.lens.quirks import Choices, apply_choices, check_reproducible
from mlorbit.lens.solution import PARALLAX, Values, motion_of, scale_of, state_of
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import JD_OFFSET, plain, short_date


@quiet
def decode(values: Mapping[str, Array], columns: list[Column]) -> tuple[dict[str, Array], Array]:
    """The solution, and ln |d(orbit's parameters) / d(their columns)|."""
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
def event_log_det(solution: Values, columns: list[Column], with_rho: bool) -> Array:
    """ln |d(t_e, u0, alpha0, rho) / d(their columns)|, less what `decode` has given.

    Without `with_rho`, a logged rho stays logged: its prior is then left as it was.
    """
    logged = {column.target: bool(column.log_base) for column in columns}
    log_t_e, total = np.log(solution["t_e"]), 0.0
    if "cos_over_t_e" in logged:
        total = 3 * log_t_e
    elif logged.get("t_e"):
        total = log_t_e
    for time, ratio in (("t_eff", "u0"), ("t_star", "rho")):
        if time in logged and ratio in solution:  # it stands for the one that has no column
            total = total - (np.log(np.abs(solution[ratio])) if ratio in logged else log_t_e)
    if logged.get("t_star") and "rho" in solution:
        total = total + log_t_e + np.log(solution["rho"]) * (with_rho or "rho" in logged)
    return total + np.log(solution["rho"]) if with_rho and logged.get("rho") else total


def impossible(solution: Values) -> dict[str, Array]:
    """For each parameter that must be positive, where it is not. rho may be 0."""
    names = [name for name in ("s0", "q", "t_e", "mass", "r_e") if name in solution]
    return {name: solution[name] <= 0 for name in names} | {"rho": solution.get("rho", 0.0) < 0}


@quiet
def encode(solution: Values, convention: Convention) -> dict[str, Array]:
    """The solution's parameters under a convention's names, in its order."""
    out = {}
    for column in convention.columns:
        if column.target in solution:
            value = (solution[column.target] - column.shift) / column.factor
            value = value / solution["s0"] ** column.s0_power if column.s0_power else value
            out[column.name] = np.log(value) if column.log_base else value
    return out


def vbbl_solution(p: Array) -> dict[str, Array]:
    """The solution of VBBinaryLensing's 12 or 14 numbers, along the last axis."""
    p = np.asarray(p, dtype=float)
    if p.ndim == 0 or p.shape[-1] not in (12, 14):
        raise InputError(f"p must hold VBBinaryLensing's 12 or 14 numbers, not shape {p.shape}")
    columns = list(CONVENTIONS["vbbl"].columns[: p.shape[-1]])
    return decode({c.name: p[..., i][()] for i, c in enumerate(columns)}, columns)[0]


def from_vbbl(p: Array) -> tuple[LensState, LensScale]:
    """The state and scale of VBBinaryLensing's 12 or 14 numbers, for `to_elements`.

    The scale has r_e = 1, so a comes out in Einstein radii; its mass is not the lens's.
    """
    solution = vbbl_solution(p)
    return state_of(solution), scale_of(solution)


def turn_parallax(
    solution: dict[str, Array], name: str, choices: Choices, t_ref: Array
) -> dict[str, Array]:
    """The solution with its parallax north and east, whichever system the engine had it in."""
    if choices.parallaxsystem != 0:
        return solution
    if not get_convention(name).ordered:
        raise InputError(f"parallaxsystem is a setting of the engines, not of {name}")
    return from_system_0(solution, choices.coords, t_ref)


def read_solution(
    values: Mapping[str, Array], name: str, choices: Choices, t_ref: float | None = None
) -> dict[str, Array]:
    """One typed solution in mlorbit's names, with t0 shortened."""
    convention = get_convention(name)
    solution = decode(values, convention.require(values))[0]
    if "t_center" in solution or "u_center" in solution:
        raise InputError(
            "t_center and u_center are measured from an origin that they do not name: give t0 "
            "and u0, which pyLIMA's compute_pyLIMA_parameters returns"
        )
    for key, bad in impossible(solution).items():
        if np.ndim(bad) == 0 and bad:
            raise InputError(
                f"{convention.name_of(key)} is {solution[key]:g}, but must be positive"
            )
    if "t0" in solution:
        solution["t0"] = short_date(solution["t0"], "t0")
    if ("mass" in solution) != ("r_e" in solution):
        raise InputError("mass and r_e must be given together")
    solution = apply_choices(solution, name, choices)
    check_reproducible(solution, name, choices)
    return turn_parallax(solution, name, choices, solution.get("t0") if t_ref is None else t_ref)


def write_solution(solution: Values, name: str, choices: Choices) -> dict[str, Array]:
    """A solution as the parameters that make another code compute the same light curve."""
    convention, motion, out = get_convention(name), motion_of(solution), dict(solution)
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
    """Parameters named in one convention, as those of another; see docs/conventions.md.

    `parallaxsystem` is that of the values given; 0 needs `coords`, and `t_ref` if that is not t0.
    The result's parallax is always north and east.
    """
    choices = Choices(mulens_rotation, negative_gamma3, parallaxsystem, coords)
    t_ref = None if t_ref is None else short_date(t_ref, "t_ref")
    return write_solution(read_solution(values, source, choices, t_ref), target, choices)
