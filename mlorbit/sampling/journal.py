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


def to_plain(entry: dict[str, Any]) -> dict[str, Any]:
    """Turn a mapping of numbers and arrays into one of numbers and lists."""
    return {key: x.tolist() if hasattr(x, "tolist") else x for key, x in entry.items()}


def from_plain(entry: dict[str, Any]) -> dict[str, Any]:
    """Undo `to_plain`, and read back the infinities that `to_json` wrote as text."""
    numbers: dict[str, Any] = {
        key: x if type(x) is int else np.array(x, float) for key, x in entry.items()
    }
    return {key: x if type(x) is int or x.ndim else float(x) for key, x in numbers.items()}


class Journal:
    """A JSON file, which keeps every digit of its numbers.

    Attributes:
        entries: Steps of work by name, each a mapping of numbers and lists. They only spare a
            stopped stage from repeating them, so a later release may ignore any of them.
        results: What each finished stage found, as plain JSON values. A resumed run relies on them.
    """

    def __init__(self, path: Path, record: dict[str, Any], read_only: bool = False) -> None:
        self.path, self.record, self.entries = path, record, dict[str, Any]()
        self._due, self._changed = time.monotonic() + SAVE_EVERY, False
        self.read_only, self.results = read_only, dict[str, Any]()

    def load(self) -> dict[str, Any]:
        """Read the stored entries, and return the record that they were stored with."""
        try:
            stored = json.loads(self.path.read_bytes())
            record = read_provenance(self.path, stored["mlorbit"])
            self.entries = {k: to_plain(from_plain(x)) for k, x in stored["entries"].items()}
            self.results = dict(stored.get("results", {}))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{self.path} is damaged. {AFRESH}") from None
        return record

    def get(self, name: str) -> dict[str, Any] | None:
        return from_plain(self.entries[name]) if name in self.entries else None

    def put(self, name: str, entry: dict[str, Any]) -> None:
        self.entries[name], self._changed = to_plain(entry), True
        if time.monotonic() > self._due:
            self.save()

    def finish(self, stage: str, result: Any) -> None:
        """Keep the result of a stage."""
        self.results[stage], self._changed = result, True

    def clear(self) -> None:
        self.entries, self.results = {}, {}

    def cached(self, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Return the entry of this name, which is computed and stored if there is none yet."""
        if name not in self.entries:
            self.put(name, compute())
        return self.get(name) or {}

    def save(self) -> None:
        if self._changed and not self.read_only:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            stored = {"mlorbit": self.record, "results": self.results, "entries": self.entries}
            write_text(self.path, to_json(stored))
        self._due, self._changed = time.monotonic() + SAVE_EVERY, False
