"""Digests of what shapes a fit's chain, by which a resumed run knows that it is the same fit."""

import functools
import hashlib
import json
import sys
import types
from typing import Any

import numpy as np

from mlorbit.config.data_kinds import DATA_KINDS
from mlorbit.config.read_start import SCALE_KEYS, start_as_typed
from mlorbit.config.schema import Config
from mlorbit.model.problem import Problem
from mlorbit.prior.light import options as light
from mlorbit.storage.identity import FitIdentity

# Byte code differs between versions of Python, so each has its own key.
_CODE_KEY = "log_prior (Python {}.{})".format(*sys.version_info)


def identify(config: Config, problem: Problem) -> FitIdentity:
    settings, digests = config.as_json(), fingerprint(config, problem)
    changes = functools.partial(_changes, settings, digests)
    return FitIdentity(config.folder, config.home, settings, digests, changes)


def fingerprint(config: Config, problem: Problem) -> dict[str, str]:
    """Return a digest of each thing that shapes the chain, under its name in messages.

    When and how the chain stops is left out. Stored fits hold these digests, so keep their forms.
    """
    settings, user_prior = config.as_json(), problem.model.user_prior
    sampler = settings["sampler"]
    settings["sampler"] = [sampler["seed"], sampler.get("walkers")]
    if sampler["method"] != "adaptive":
        settings["sampler"].append(sampler["method"])
    del settings["output"], settings["plots"], settings["event"]["name"]
    for key in ("rivals", "prior_odds"):  # they are tried after the chain has ended
        settings["model"].pop(key, None)
    for key in light.FILES:  # the relation counts by what it holds, and the stars are only drawn
        settings.get("light", {}).pop(key, None)
    del settings["data"]  # its keys count by their effect on the data
    # The start counts as typed, and as a vector without any scale that it states.
    start = {k: x for k, x in start_as_typed(config).items() if k not in SCALE_KEYS}
    settings["start"] = [settings["start"], problem.model.vector(start).round(9).tolist()]
    # A key is left out while it has its default, so that adding a key changes no stored digest.
    for table, key, default in (
        (settings["errors"], "correlated", False),
        (settings["model"], "eccentric_source", False),
        (settings, "starts", []),
        (settings, "galaxy", {}),
        (settings, "errors", {}),
        (settings["model"], "solutions", "start"),
        (settings["model"], "source", "single"),
        (settings["model"], "lens", "binary"),
    ):
        if table.get(key) == default:
            del table[key]
    if "flux_ratio" in problem.model.source_names:
        settings["bands"] = [data.band for data in problem.photometry.datasets]
    for kind in DATA_KINDS:
        entries = [
            {k: x for k, x in entry.items() if k != "name"} for entry in settings.pop(kind, [])
        ]
        settings |= {f"[{kind}]": entries} if entries else {}
    parts = {f"[{name}]": json.dumps(x, sort_keys=True).encode() for name, x in settings.items()}
    for name, content in (x for likelihood in problem.likelihoods for x in likelihood.contents()):
        parts[name] = parts.get(name, b"") + content
    name = getattr(user_prior, "__qualname__", type(user_prior).__name__)
    parts["log_prior"] = getattr(user_prior, "source", name).encode()
    if user_prior is not None and not hasattr(user_prior, "source"):
        parts[_CODE_KEY] = _describe(user_prior, set()).encode()
    return {name: hashlib.sha256(value).hexdigest() for name, value in parts.items()}


def _changes(settings: dict[str, Any], now: dict[str, str], record: dict[str, Any]) -> list[str]:
    # A file of photometry is known by what it holds, so it may be moved, or named from elsewhere.
    then = record.get("settings", {})
    old, new = ([x["file"] for x in own.get("data", [])] for own in (then, settings))
    moved = dict(zip(old, new, strict=True)) if len(old) == len(new) and {*old} != {*new} else {}
    moved |= {f"the location of {a}": f"the location of {b}" for a, b in moved.items()}
    saved = {moved.get(key, key): x for key, x in record.get("fingerprint", {}).items()}
    # Digests of code compare only where both were made, and by one version of Python.
    keys = [key for key in saved | now if key != "[data]" and not key.startswith("log_prior (")]
    changed = [key for key in keys if saved.get(key) != now.get(key)]
    if (
        saved.get(_CODE_KEY, now.get(_CODE_KEY)) != now.get(_CODE_KEY)
        and "log_prior" not in changed
    ):
        changed.append("log_prior")
    unstated = record.get("unstated_darkening")
    if _darkening(then, new if moved else old, unstated) != _darkening(settings, new, unstated):
        changed.append("[data]")
    return changed


def _darkening(settings: dict[str, Any], files: list[str], unstated: float | None) -> list[Any]:
    """A file's digest follows the order of its [[data]] tables, so this does too."""
    laws = [x.get("limb_darkening", unstated) for x in settings.get("data", [])]
    pairs = zip(files, laws, strict=True)
    return sorted(pairs, key=lambda pair: pair[0])


def _describe(thing: Any, seen: set[int]) -> str:
    """Describe a function's code, with the constants and the functions of its module that it uses.

    What can change while it runs, such as a list, is left out; resuming compares values too.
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
