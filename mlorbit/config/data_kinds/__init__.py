"""The kinds of data beside photometry.

A module here that defines `KEYS` is a table of the config, under the module's name. Its
`read` takes one such table's keys, and `coords`, as keywords, and returns a list of `OrbitData`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mlorbit.base.discovery import discover
from mlorbit.base.errors import InputError
from mlorbit.config.checking import checked, typed
from mlorbit.data.likelihoods.base import LikelihoodSum

# Velocities come first, since stored fits list their data in this order.
DATA_KINDS: dict[str, dict[str, Any]] = {"velocities": {}} | discover(__name__, "KEYS")
_READERS = discover(__name__, "read")


def checked_entries(given: Any, kind: str, where: str) -> list[dict[str, Any]]:
    """Check the list of tables of one kind."""
    tables = enumerate(typed(given, list, where), 1)
    entries = [checked(table, DATA_KINDS[kind], f"{where} {index}") for index, table in tables]
    if any("file" not in entry for entry in entries):
        raise InputError(f"{where}: each needs a `file`")
    return entries


def read_orbit_data(entries: Mapping[str, Iterable[dict[str, Any]]], coords: Any) -> LikelihoodSum:
    """Read the files of checked tables, which are listed by kind."""
    tables = [(kind, x | {"file": Path(x["file"])}) for kind in entries for x in entries[kind]]
    return LikelihoodSum(x for kind, keys in tables for x in _READERS[kind](**keys, coords=coords))
