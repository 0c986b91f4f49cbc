"""The starting parameters: typed in any convention, or from an RTModel file."""

from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.config.checking import typed
from mlorbit.config.schema import Config
from mlorbit.lens.conventions import get_convention
from mlorbit.lens.parameters import GEOMETRY
from mlorbit.lens.quirks import Choices
from mlorbit.lens.rtmodel import read_best_fit
from mlorbit.lens.translate import read_parameters
from mlorbit.model.components.sources import SOURCES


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
        try:
            out[name] = _read(config, changes if afresh else config["start"] | changes, notes)
        except InputError as error:
            raise InputError(f"[[starts]] {index}: {error}") from None
    return out


def _read(config: Config, table: dict[str, Any], notes: list[str]) -> dict[str, float]:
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
    source = SOURCES[config["model"]["source"]]  # whose parameters no other code's names cover
    own = {key: values.pop(key) for key in source.names if key in values}
    values, stated = convention.split_epoch(values)
    t_ref = config.t_ref
    if stated not in (None, t_ref):
        raise InputError(f"[start] is given at the epoch {stated}, but [event] t_ref is {t_ref}")
    replaced = {column.target for column in convention.require(values)}
    if "file" in options:
        if name != "rtmodel":
            raise InputError("[start] file is an RTModel fit, so convention must be 'rtmodel'")
        best, _, warnings = read_best_fit(config.path(options["file"]))
        notes += warnings
        values |= {c.name: best[c.name] for c in convention.match(best) if c.target not in replaced}
    quirks = options.get("mulens_rotation"), options.get("negative_gamma3")
    choices = Choices(*quirks, system, config["event"].get("coords"))
    start = {k: float(v) for k, v in read_parameters(values, name, choices, t_ref).items()}
    missing = [convention.name_of(n) for n in GEOMETRY if n not in start | config["fixed"]]
    if missing:
        raise InputError(f"[start] lacks {', '.join(missing)}")
    return start | own
