"""A fit's chain, in memory and in chain.h5.

The file has emcee's layout, with named columns in mlorbit's units. Its `sampler` group holds what
a resumed run needs. Each save replaces the whole file, so a kill at any moment leaves a whole one.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import read_provenance, writing_hdf5

AFRESH = "To start afresh, move the fit's folder away or set another [output] folder"


def _append(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Join two arrays. The result has spare room behind it, so a long chain is seldom copied."""
    room, end = old.base, len(old) + len(new)
    if not isinstance(room, np.ndarray) or len(room) < end or room.shape[1:] != new.shape[1:]:
        room = np.empty((end + end // 4, *new.shape[1:]))
        room[: len(old)] = old
    room[len(old) : end] = new
    return room[:end]


@dataclass
class Checkpoint:
    """Every step of one chain. `coords` are the sampler's coordinates, and `chain` the columns."""

    record: dict[str, Any]  # provenance, settings and fingerprint
    names: list[str]  # of the columns; the last is chi2
    best: np.ndarray  # the coordinates of the optimiser's best fit
    walkers: np.ndarray  # (walkers, dimensions) before the first step
    coords: np.ndarray  # (steps, walkers, dimensions)
    log_prob: np.ndarray  # (steps, walkers), as a density in those coordinates
    log_likelihood: np.ndarray  # (steps, walkers), of the costly data
    chain: np.ndarray  # (steps, walkers, names)
    # What the sampler has learned for its proposals. It is no result, and may be dropped.
    learned: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def empty(
        cls, record: dict[str, Any], names: list[str], best: np.ndarray, walkers: np.ndarray
    ) -> "Checkpoint":
        shapes: list[list[int]] = [[len(best)], [], [], [len(names)]]
        coords, log_prob, log_likelihood, chain = (np.empty((0, len(walkers), *x)) for x in shapes)
        return cls(record, names, best, walkers, coords, log_prob, log_likelihood, chain)

    @property
    def steps(self) -> int:
        return len(self.chain)

    @property
    def burn(self) -> int:
        """The steps to discard: the first quarter, after any that the record calls `doubtful`.

        It is more in a short chain, but less if its walkers set out from an `explored` posterior.
        """
        doubtful = self.record.get("doubtful", 0)
        doubtful = doubtful if doubtful < self.steps else 0  # they are all there is
        own = self.steps - doubtful
        if self.record.get("explored"):
            return doubtful + max(own // 4 - 20, min(10, own // 2))
        return doubtful + max(own // 4, min(100, own // 2))

    def extend(self, coords: np.ndarray, scores: np.ndarray, chain: np.ndarray) -> None:
        """Append steps. The last axis of `scores` is that of `target.evaluate`."""
        # `chain` goes last: it counts the steps, so an interrupt here adds none.
        self.coords = _append(self.coords[: self.steps], coords)
        self.log_prob = _append(self.log_prob[: self.steps], scores[..., 0])
        self.log_likelihood = _append(self.log_likelihood[: self.steps], scores[..., 1])
        self.chain = _append(self.chain, chain)

    def save(self, path: Path) -> None:
        steps, walkers, size = self.chain.shape
        with writing_hdf5(path) as file:
            file.attrs["mlorbit"] = json.dumps(
                {**self.record, "names": self.names, "burn": self.burn}
            )
            mcmc, sampler = file.create_group("mcmc"), file.create_group("sampler")
            mcmc.attrs.update(iteration=steps, nwalkers=walkers, ndim=size, has_blobs=True)
            mcmc["chain"], mcmc["log_prob"] = self.chain, self.log_prob[:steps]
            mcmc["blobs"] = self.log_likelihood[:steps]
            mcmc["accepted"] = (np.diff(self.log_prob[:steps], axis=0) != 0).sum(axis=0)
            sampler.update(best=self.best, walkers=self.walkers, coords=self.coords[:steps])
            sampler.create_group("learned").update(self.learned)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with h5py.File(path, "r") as file:
                record = read_provenance(path, file.attrs["mlorbit"])
                names = record["names"]
                keys = "sampler/best", "sampler/walkers", "sampler/coords", "mcmc/log_prob"
                arrays = [file[key][()] for key in (*keys, "mcmc/chain")]
                arrays.insert(-1, np.array(file["mcmc"].get("blobs", ())))  # emcee's are optional
                learned = {key: x[()] for key, x in file.get("sampler/learned", {}).items()}
        except (OSError, KeyError):
            raise InputError(f"{path} is damaged, or no mlorbit checkpoint. {AFRESH}") from None
        run = cls(record, names, *arrays)
        run.learned = learned
        return run
