"""The work done outside the chains, stored so that a stopped run repeats only seconds of it."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import read_provenance, to_json, write_text
from mlorbit.sampling.checkpoint import AFRESH

SAVE_EVERY = 3.0  # seconds


def _numbers(entry: dict[str, Any]) -> dict[str, Any]:
    """Read back the infinities that `to_json` wrote as text."""
    return {key: x if type(x) is int else np.array(x, float).tolist() for key, x in entry.items()}


class Journal:
    """Entries by name, each a mapping of numbers and arrays. JSON keeps every digit of them."""

    def __init__(self, path: Path, record: dict[str, Any], read_only: bool = False) -> None:
        self.path, self.record, self.entries = path, record, dict[str, Any]()
        self._due, self._changed = time.monotonic() + SAVE_EVERY, False
        self.read_only = read_only

    def load(self) -> dict[str, Any]:
        """Read the stored entries, and return the record that they were stored with."""
        try:
            stored = json.loads(self.path.read_bytes())
            record = read_provenance(self.path, stored["mlorbit"])
            self.entries = {name: _numbers(entry) for name, entry in stored["entries"].items()}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{self.path} is damaged. {AFRESH}") from None
        return record

    def get(self, name: str) -> dict[str, Any] | None:
        if name not in self.entries:
            return None
        return {k: np.array(x) if isinstance(x, list) else x for k, x in self.entries[name].items()}

    def put(self, name: str, entry: dict[str, Any]) -> None:
        self.entries[name] = {
            k: x.tolist() if hasattr(x, "tolist") else x for k, x in entry.items()
        }
        self._changed = True
        if time.monotonic() > self._due:
            self.save()

    def cached(self, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Return the entry of this name, which is computed and stored if there is none yet."""
        if name not in self.entries:
            self.put(name, compute())
        return self.get(name) or {}

    def save(self) -> None:
        if self._changed and not self.read_only:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_text(self.path, to_json({"mlorbit": self.record, "entries": self.entries}))
        self._due, self._changed = time.monotonic() + SAVE_EVERY, False
