"""Digests of what shapes a fit's chain, by which a resumed run knows that it is the same fit."""

import functools
import hashlib
import json
import sys
import types
from typing import Any

import numpy as np

from mlorbit.data.fluxes import FluxPriors
from mlorbit.data.follow_up import KINDS
from mlorbit.data.photometry import DataSet
from mlorbit.fit.config import Config
from mlorbit.fit.model import Model

# Byte code differs between versions of Python, so each has its own key.
CODE_KEY = "log_prior (Python {}.{})".format(*sys.version_info)


def fingerprint(
    settings: dict[str, Any], config: Config, model: Model, datasets: list[DataSet]
) -> dict[str, str]:
    """By the name under which a change is reported. Stored fits hold these, so keep their forms."""
    settings["sampler"] = [settings["sampler"].get(key) for key in ("seed", "walkers")]
    del settings["output"], settings["event"]["name"]
    settings["start"] = [settings["start"], model.start.round(9).tolist()]
    # Keys that came after format version 1 are left out while they have their defaults.
    for table, key, default in (
        (settings, "starts", []),
        (settings, "galaxy", {}),
        (settings, "errors", {}),
        (settings["model"], "solutions", "start"),
    ):
        if table[key] == default:
            del table[key]
    for kind in KINDS:
        entries = [{k: x for k, x in entry.items() if k != "name"} for entry in settings.pop(kind)]
        settings |= {f"[{kind}]": entries} if entries else {}
    texts = {f"[{name}]": json.dumps(x, sort_keys=True) for name, x in settings.items()}
    del texts["[data]"]  # its keys count by their effect on the data
    parts = {name: text.encode() for name, text in texts.items()}
    for data in datasets:
        # Fluxes in single precision, so that another machine's rounding is no change.
        track = (data.satellite.dates, data.satellite.track) if data.satellite else ()
        arrays = data.flux, data.error, *track
        content = data.times.tobytes() + b"".join(x.astype("<f4").tobytes() for x in arrays)
        file = config["data"][data.entry]["file"]
        parts[file] = parts.get(file, b"") + content
    if fluxes := FluxPriors(
        [data.name for data in datasets], [data.flux_keys for data in datasets]
    ):
        parts["the priors on the fluxes"] = repr(fluxes).encode()
    for later in model.follow_up.sets:
        content = np.vstack([later.times, later.values, later.errors]).round(6).tobytes()
        parts[later.file.name] = parts.get(later.file.name, b"") + content
    name = getattr(model.extra, "__qualname__", type(model.extra).__name__)
    parts["log_prior"] = getattr(model.extra, "source", name).encode()
    if model.extra is not None and not hasattr(model.extra, "source"):
        parts[CODE_KEY] = _describe(model.extra, set()).encode()
    return {name: hashlib.sha256(value).hexdigest() for name, value in parts.items()}


def _describe(thing: Any, seen: set[int]) -> str:
    """A function's code, with the constants and the functions of its own module that it uses.

    What can change while it runs, such as a list, is left out. `resume` also compares values.
    """
    if thing is None or isinstance(thing, bool | int | float | complex | str | bytes | np.generic):
        return repr(thing)
    if isinstance(thing, tuple):
        return f"({','.join(_describe(x, seen) for x in thing)})"
    if isinstance(thing, frozenset):
        return str(sorted(_describe(x, seen) for x in thing))
    if id(thing) in seen:
        return ""
    if isinstance(thing, types.CodeType):
        return _describe((thing.co_code, thing.co_consts, thing.co_names), seen)
    seen.add(id(thing))
    if isinstance(thing, functools.partial):
        return _describe((thing.func, thing.args, tuple(thing.keywords.items())), seen)
    if isinstance(thing, types.MethodType):
        return _describe(thing.__func__, seen)
    if isinstance(thing, types.FunctionType):
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        used += [cell.cell_contents for cell in thing.__closure__ or ()]
        own = [
            x for x in used if not callable(x) or getattr(x, "__module__", 0) == thing.__module__
        ]
        defaults = thing.__defaults__, tuple((thing.__kwdefaults__ or {}).items())
        return _describe((thing.__code__, defaults, tuple(own)), seen)
    call = type(thing).__dict__.get("__call__")
    return _describe(call, seen) if isinstance(call, types.FunctionType) else ""


def _names(code: types.CodeType) -> list[str]:
    inner = [x for x in code.co_consts if isinstance(x, types.CodeType)]
    return [*code.co_names, *(name for x in inner for name in _names(x))]
