"""The starting parameters: typed in any convention, or from an RTModel file."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.config.checking import typed
from mlorbit.config.schema import Config
from mlorbit.config.source_start import from_mulensmodel, with_radians
from mlorbit.kepler.motion import shape
from mlorbit.lens.conventions import get_convention
from mlorbit.lens.parallax import at_other_epoch
from mlorbit.lens.parameters import (
    GEOMETRY,
    PARALLAX,
    RATES,
    THIRD_BODY,
    Values,
    einstein_angle,
    scale_of,
    state_of,
)
from mlorbit.lens.quirks import Choices, apply_choices
from mlorbit.lens.rtmodel import read_best_fit
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.lens.translate import encode, read_parameters
from mlorbit.lens.units import DAYS_PER_YEAR, JD_OFFSET, KAPPA, short_date
from mlorbit.model.causes import BOTH_SOURCES, SOURCES
from mlorbit.model.model import Model

# A fit's best point has these beside the parameters. d_lens follows from the others.
SCALE_KEYS = ("theta_star", "theta_e", "d_source", "d_lens")
_UNMOVED = 1e-3  # radians, or as a share of s: a lens that moves less is as good at either epoch


def start_as_typed(config: Config) -> dict[str, float]:
    """Read [start] without moving it to t_ref, or changing its units. A fit's digest has this."""
    return _read(config, config["start"], [], as_typed=True)


def read_starts(config: Config, notes: list[str]) -> dict[str, dict[str, float]]:
    """Read [start], and each of [[starts]], which gives only what differs from it; by name."""
    out = {"start": _read(config, config["start"], notes)}
    for index, entry in enumerate(config["starts"], 1):
        changes = dict(entry)
        name = typed(changes.pop("name", f"start {index + 1}"), str, f"[[starts]] {index} name")
        if name in out:
            raise InputError(f"[[starts]] {index}: the name {name!r} is taken")
        convention = config["start"].get("convention", "s11")
        afresh = "file" in changes or changes.get("convention", convention) != convention
        afresh |= not typed(changes.pop("inherit", True), bool, f"[[starts]] {index} inherit")
        try:
            out[name] = _read(config, changes if afresh else config["start"] | changes, notes)
        except InputError as error:
            raise InputError(f"[[starts]] {index}: {error}") from None
    return out


def _read(
    config: Config, table: dict[str, Any], notes: list[str], as_typed: bool = False
) -> dict[str, float]:
    """Read a table like [start] into mlorbit's names. Typed values replace those of a file."""
    values = dict(table)
    options = {
        key: typed(values.pop(key), str, f"[start] {key}")
        for key in ("convention", "file", "mulens_rotation", "negative_gamma3")
        if key in values
    }
    name = options.get("convention", "rtmodel" if "file" in options else "s11")
    convention = get_convention(name)
    system = typed(values.pop("parallaxsystem", 1), int, "[start] parallaxsystem")
    values = {key: typed(value, float, f"[start] {key}") for key, value in values.items()}
    t_ref, coords = config.t_ref, config["event"].get("coords")
    if name.startswith("mulensmodel"):
        values = from_mulensmodel(values, t_ref, notes)
    # No convention covers the parameters of the source or of a third body.
    sources = [SOURCES[kind] for kind in config["model"]["source"].split("+")]
    own = {key: values.pop(key) for key in [*values] if any(x.may_have(key) for x in sources)}
    own |= {key: values.pop(key) for key in (*SCALE_KEYS, *THIRD_BODY) if key in values}
    if (stray := [*{*own} & {*THIRD_BODY}]) and config["model"].get("lens") != "triple":
        raise InputError(f'[start] {min(stray)} needs lens = "triple" in [model]')
    for kind, other in SOURCES.items():
        if stray := [key for key in values if other.may_have(key)]:
            needed = BOTH_SOURCES if "q_source" in stray or any(x.names for x in sources) else kind
            raise InputError(f'[start] {stray[0]} needs source = "{needed}" in [model]')
    if "t0_2" in own:
        own["t0_2"] = float(short_date(own["t0_2"], "[start] t0_2"))
    dates = {
        k.lower(): float(short_date(values.pop(k), k))
        for k in [*values]
        if k.lower() in convention.epochs
    }
    epochs = [dates[key] for key in convention.epochs if key in dates]  # the orbit's comes first
    replaced = {column.target for column in convention.require(values)}
    if "file" in options:
        if name != "rtmodel":
            raise InputError("[start] file is an RTModel fit, so convention must be 'rtmodel'")
        best, _, warnings = read_best_fit(config.path(options["file"]))
        notes += warnings
        values |= {c.name: best[c.name] for c in convention.match(best) if c.target not in replaced}
    quirks = options.get("mulens_rotation"), options.get("negative_gamma3")
    choices = Choices(*quirks, system, coords)
    frame = epochs[-1] if epochs else t_ref
    start = {k: float(v) for k, v in read_parameters(values, name, choices, frame).items()}
    missing = [convention.name_of(n) for n in GEOMETRY if n not in start | config["fixed"]]
    if missing:
        raise InputError(f"[start] lacks {', '.join(missing)}")
    if bad := [key for key in SCALE_KEYS if own.get(key, 1.0) <= 0]:
        raise InputError(f"[start] {bad[0]} must be positive")
    moves = any(start.get(rate) for rate in RATES) and config["model"]["motion"] != "static"
    if moves and epochs and epochs[0] != t_ref:
        raise InputError(f"[start] is given at the epoch {epochs[0]}, but [event] t_ref is {t_ref}")
    if as_typed:
        return start | own
    start = with_radians(start | own, convention, notes)
    if "file" in options and not epochs:
        frame = float(short_date(best["t0"], "t0"))  # which is RTModel's epoch
        turn = np.hypot(start.get("gamma_par", 0), start.get("gamma_perp", 0)) * (t_ref - frame)
        if moves and abs(turn) > _UNMOVED * DAYS_PER_YEAR:
            notes.append(
                f"{options['file']} gives its orbit at its t0, {frame}, but that is taken to hold "
                f"at [event] t_ref, {t_ref}. Set t_ref to the former, for the start to fit."
            )
    if frame == t_ref or coords is None or not any(start.get(x) for x in PARALLAX):
        return start
    fixed = {k: typed(x, float, f"[fixed] {k}") for k, x in config["fixed"].items()}
    fixed |= {"t0": float(short_date(fixed["t0"], "t0"))} if "t0" in fixed else {}
    return at_other_epoch(fixed | start, coords, frame, t_ref)


@quiet
def with_scale(start: Values, model: Model, notes: list[str]) -> dict[str, float]:
    """Express a start's scale, in whichever form it has one, in the model's own parameters."""
    p, out = {**model.fixed, **start}, dict(start)
    pi_e = np.hypot(p.get("pi_e_n", 0.0), p.get("pi_e_e", 0.0))
    if "theta_star" in start and p["rho"]:
        out.setdefault("theta_e", einstein_angle(p))
    if "mass" in start and pi_e:
        out.setdefault("theta_e", KAPPA * p["mass"] * pi_e)
        out.setdefault("d_lens", p["r_e"] / out["theta_e"])
    if "theta_e" in out:
        out.setdefault("theta_star", 1e3 * out["theta_e"] * p["rho"])
        if "d_lens" in out and (parallax := 1 / out["d_lens"] - out["theta_e"] * pi_e) > 0:
            out.setdefault("d_source", 1 / parallax)
    if "a_s" in model.names and "a_s" not in p and {"mass", "sz", *RATES} <= {*p}:
        orbit = shape(*vectors(state_of(p)), mu_einstein(scale_of(p)))
        out |= {"a_s": orbit.a / orbit.r} if orbit.a > 0 else {}
    if model.physical and "mass" in start:
        taken = model.params(model.vector(out))
        if not np.allclose([taken["mass"], taken["r_e"]], [p["mass"], p["r_e"]], rtol=1e-3):
            notes.append(
                f"The start has a mass of {p['mass']:.4g} and an r_e of {p['r_e']:.4g}, but its "
                f"parallax and [scale] give {taken['mass']:.4g} and {taken['r_e']:.4g}."
            )
    return out


def as_typed(config: Config, before: Values, after: Values) -> str:
    """Say what to type in the config to change the start from some parameters to others."""
    table, texts = config["start"], []
    name = table.get("convention", "rtmodel" if "file" in table else "s11")
    convention, choices = (
        get_convention(name),
        Choices(table.get("mulens_rotation") or "documented"),
    )
    columns = {c.target: c for c in (*convention.columns, *convention.match(table))}
    own = replace(convention, columns=tuple(columns.values()))
    old, new = (encode(apply_choices(p, name, choices), own) for p in (before, after))
    for column in own.columns:
        if column.name in new and not np.isclose(new[column.name], old[column.name], 1e-12, 0):
            key, value = column.name, new[column.name]
            if column.target in config["fixed"]:
                key, value = f"[fixed] {column.target}", after[column.target]
            elif column.target == "t0" and table.get(key, 0) > JD_OFFSET:
                value += JD_OFFSET
            texts.append(f"{key} = {value:.{12 if column.target == 't0' else 7}g}")
    if table.get("parallaxsystem") == 0 and any(before.get(x) != after.get(x) for x in PARALLAX):
        texts.append("parallaxsystem = 1")
    return ", ".join(texts)
