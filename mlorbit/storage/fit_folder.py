"""A fit's folder: its chains and its journal, and whether a run may resume them."""

import os
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.output import provenance
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem
from mlorbit.sampling.checkpoint import AFRESH, Checkpoint
from mlorbit.sampling.journal import Journal
from mlorbit.storage.identity import FitIdentity
from mlorbit.storage.resume_checks import check_resumable

CHECKPOINT, JOURNAL = "chain.h5", "search.json"


def check_folder(folder: Path) -> None:
    strangers = folder.is_file() or {x.name for x in folder.glob("[!.]*")} - {JOURNAL}
    if strangers and not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} is not empty and holds no fit; set another [output] folder")


class FitFolder:
    """The stored state of one fit. With `read_only`, nothing in the folder changes.

    Attributes:
        journal: The work done outside the chains.
        first: The first mode's chain, if the folder has one.
        adjustments: Each data set's error factor and clipped lines, once they are known.

    Raises:
        InputError: If the folder holds another fit. Nothing is touched then.
    """

    def __init__(self, problem: Problem, identity: FitIdentity, read_only: bool) -> None:
        self.identity, self.path, self.read_only = identity, identity.folder, read_only
        self._stamp = {"settings": identity.settings, "fingerprint": identity.fingerprint}
        self.journal = Journal(self.path / JOURNAL, provenance("search", **self._stamp), read_only)
        self.first: Checkpoint | None = None
        if (path := self.path / CHECKPOINT).exists():
            self.first = Checkpoint.load(path)
            check_resumable(path, self.first, problem, identity)
        if self.journal.path.exists() and identity.changes(self.journal.load()):
            self.journal.entries.clear()  # of a search that led to no chain
        self.adjustments = self.first.record.get("adjustments") if self.first else None
        for leftover in () if read_only else self.path.glob(".partial-*"):
            if not _is_being_written(leftover):
                leftover.unlink(missing_ok=True)

    def chain_path(self, stem: str, index: int) -> Path:
        """Return the file of a chain: chain.h5 for the first mode, chain_2.h5 for the second."""
        return self.path / (f"{stem}_{index + 1}.h5" if index else f"{stem}.h5")

    def load_chain(self, path: Path, name: str) -> Checkpoint | None:
        """Return the stored chain of the mode of this name, if there is one."""
        if not path.exists():
            return None
        run = self.first if self.first and path.name == CHECKPOINT else Checkpoint.load(path)
        if self.identity.changes(run.record) or run.record.get("solution", name) != name:
            raise InputError(f"cannot resume {path}: it is of another fit or solution. {AFRESH}")
        return run

    def new_record(self, name: str, model: Model, count: int) -> dict[str, Any]:
        """Return what the chain of one of `count` modes stores about itself."""
        details = {"motion": model.motion.kind, "t_ref": model.t_ref, "solution": name}
        details["start"], details["adjustments"] = model.start.tolist(), self.adjustments
        details["home"] = os.path.relpath(self.identity.home.resolve(), self.path.resolve())
        return provenance("fit", **details, **self._stamp, solutions=count)


def _is_being_written(scratch: Path) -> bool:
    """A report takes no lock, so look for the process whose number is in the file's name."""
    owner = scratch.name.split("-")[1]
    return owner.isdecimal() and int(owner) != os.getpid() and Path("/proc", owner).exists()
