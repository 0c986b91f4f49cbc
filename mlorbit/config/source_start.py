"""The source's part of a start, as MulensModel names it or with its angles in degrees."""

import math

from mlorbit.base.errors import InputError
from mlorbit.lens.conventions import Convention
from mlorbit.lens.units import short_date

_NAMES = {"xi_semimajor_axis": "xi_a", "xi_eccentricity": "xi_e", "t_0_2": "t0_2", "u_0_2": "u0_2"}
_NAMES |= {"t_0_1": "t_0", "u_0_1": "u_0", "rho_1": "rho", "t_star_1": "t_star"}
_TRUE_PHASE = "xi_argument_of_latitude_reference"
_DEGREES = {"xi_omega_node": "xi_node", "xi_inclination": "xi_inc", _TRUE_PHASE: "xi_phase"}
_DEGREES["xi_omega_periapsis"] = "xi_arg_peri"
_FLUX_RATIO = 0.3  # at a start that places a second source, but does not say how bright it is


def from_mulensmodel(values: dict[str, float], t_ref: float, notes: list[str]) -> dict[str, float]:
    """Return a start with MulensModel's names and units for the source turned into mlorbit's."""
    out, given = dict[str, float](), {name.lower(): x for name, x in values.items()}
    if "psi" in given:
        raise InputError("[start] psi: a third body is not read in MulensModel's convention")
    for name, value in values.items():
        own = _NAMES.get(key := name.lower()) or _DEGREES.get(key, name)
        if own != name and own in values:
            raise InputError(f"[start] has both {name} and {own}")
        if key == "t_star_2" and given.get("t_e"):
            own, value = "rho_2", value / given["t_e"]
        if key != "t_0_xi":
            out[own] = math.radians(value) if key in _DEGREES else value
        elif (epoch := float(short_date(value, name))) != t_ref:
            raise InputError(f"[start] {name} is {epoch}, but [event] t_ref is {t_ref}")
    if _TRUE_PHASE in given and 0 < (e := out.get("xi_e", 0.0)) < 1:
        half = (out["xi_phase"] - (peri := out.get("xi_arg_peri", 0.0))) / 2
        anomaly = 2 * math.atan2((1 - e) ** 0.5 * math.sin(half), (1 + e) ** 0.5 * math.cos(half))
        out["xi_phase"] = peri + anomaly - e * math.sin(anomaly)  # the mean angle, from the true
    if ("t_0_2" in given or "q_source" in given) and "flux_ratio" not in out:
        out["flux_ratio"] = _FLUX_RATIO
        notes.append(
            f"[start] has no flux_ratio, which MulensModel solves for. It begins at {_FLUX_RATIO}."
        )
    return out


def with_radians(
    start: dict[str, float], convention: Convention, notes: list[str]
) -> dict[str, float]:
    """Deal with xallarap's angles, and psi, if any is over a turn, and so probably in degrees."""
    if abs(start.get("psi", 0.0)) > 4 * math.pi:
        typed = f"psi = {math.radians(start['psi']):.6g}"
        notes.append(f"[start] psi looks like degrees, but is taken as radians. Else type {typed}.")
    angles = {name: start[name] for name in _DEGREES.values() if name in start}
    if max(map(abs, angles.values()), default=0.0) <= 4 * math.pi and angles.get("xi_inc", 0) < 4:
        return start
    radians = {name: math.radians(x) for name, x in angles.items()}
    typed = ", ".join(f"{name} = {x:.6g}" for name, x in radians.items())
    said = f"[start] {', '.join(angles)} look like degrees"
    if any(column.target == "alpha0" and column.unit == "deg" for column in convention.columns):
        notes.append(f"{said}, and are taken so, like alpha. In radians they are {typed}.")
        return start | radians
    notes.append(f"{said}, but are taken as radians. If they are degrees, type {typed}.")
    return start
