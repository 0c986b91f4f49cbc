"""The data that test an orbit against the sky, as one likelihood."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.keys import checked, typed
from mlorbit.data import astrometry, velocities
from mlorbit.kepler.arrays import log_zero_if_nan, quiet
from mlorbit.lens.solution import Values, mirrored

KINDS = {"velocities": velocities.KEYS, "astrometry": astrometry.KEYS}
Entries = list[dict[str, Any]]


def checked_entries(given: Any, kind: str, where: str) -> Entries:
    entries = [
        checked(x, KINDS[kind], f"{where} {k}") for k, x in enumerate(typed(given, list, where), 1)
    ]
    if any("file" not in entry for entry in entries):
        raise InputError(f"{where}: each needs a `file`")
    return entries


class FollowUp:
    """`entries` has a list of checked tables for each kind. Solutions hold their t_ref."""

    def __init__(self, entries: Mapping[str, Iterable[dict[str, Any]]], coords: Any) -> None:
        self.sets = [
            x for entry in entries["velocities"] for x in velocities.read_velocities(entry)
        ]
        # A mirror image moves alike on the sky at all times, so only velocities tell it apart.
        self.breaks_mirror = bool(self.sets)
        self.sets += [
            x for entry in entries["astrometry"] for x in astrometry.read_astrometry(entry, coords)
        ]
        self.notes = [note for data in self.sets for note in data.notes]

    def __bool__(self) -> bool:
        return bool(self.sets)

    def residuals(self, solution: Values) -> np.ndarray:
        return np.concatenate([data.residuals(solution) for data in self.sets], axis=-1)

    @quiet
    def log_likelihood(self, solution: Values) -> np.ndarray:
        return log_zero_if_nan(-np.square(self.residuals(solution)).sum(axis=-1) / 2)

    @quiet
    def over_mirrors(self, solution: Values, rng: np.random.Generator) -> tuple[Values, np.ndarray]:
        """The mean likelihood of each solution's two images, and one of them drawn by its own."""
        own, other = self.log_likelihood(solution), self.log_likelihood(mirrored(solution))
        flip = rng.logistic(size=own.shape) < other - own
        return mirrored(solution, flip), np.logaddexp(own, other) - np.log(2)


NO_FOLLOW_UP = FollowUp(dict.fromkeys(KINDS, ()), None)
