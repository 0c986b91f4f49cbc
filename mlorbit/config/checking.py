"""Checking a table of settings for its keys and their types."""

import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError, unknown

# The keys that every table of data has.
TABLE_KEYS = {
    **dict.fromkeys(("file", "name", "time_system", "time_scale"), str),
    **dict.fromkeys(("time_offset", "error_scale"), float),
    **dict.fromkeys(("columns", "split_by", "mask_lines", "mask_dates"), list),
    "select": dict,
}
_KINDS = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}


def typed(value: Any, kind: Any, where: str) -> Any:
    """Return the value, if it is of this kind; numbers must be finite."""
    if kind is str and isinstance(value, Path):
        return str(value)
    wanted: Any = {float: numbers.Real, int: numbers.Integral}.get(kind, kind)
    if not isinstance(value, wanted) or (isinstance(value, bool) and kind in (int, float)):
        name = _KINDS.get(kind, "a list" if kind is list else "a table")
        raise InputError(f"{where} must be {name}, not {value!r}")
    if kind is float and not abs(value) < 1e300:
        raise InputError(f"{where} must be finite, not {value}")
    return kind(value) if kind in (int, float) else value


def checked(given: Any, schema: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Check a table against its schema, and return it with its defaults.

    The schema has each key's default, or its type if it has none; `object` is checked where it is
    used. A tuple lists the choices, with the default first.
    """
    out = {
        k: x[0] if isinstance(x, tuple) else x for k, x in schema.items() if not isinstance(x, type)
    }
    for key, value in typed(given, Mapping, where).items():
        if key not in schema:
            raise unknown(f"{where} key", key, schema)
        out[key] = typed(value, type(out[key]) if key in out else schema[key], f"{where} {key}")
        if isinstance(schema[key], tuple) and value not in schema[key]:
            raise unknown(f"{where} {key}", value, schema[key])
    return out
