"""A fit's folder: its chains and its journal, and whether a run may take them up."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import provenance
from mlorbit.fit.basin import Basin
from mlorbit.fit.branch import Branch
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.resume import changes, check_resumable
from mlorbit.sampling.checkpoint import AFRESH, Checkpoint
from mlorbit.sampling.journal import Journal

CHECKPOINT, JOURNAL = "chain.h5", "search.json"


def check_folder(folder: Path) -> None:
    strangers = folder.is_file() or {x.name for x in folder.glob("[!.]*")} - {JOURNAL}
    if strangers and not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} is not empty and holds no fit; set another [output] folder")


class Store:
    """Raises `InputError`, and touches nothing, if the folder holds another fit."""

    def __init__(self, posterior: Posterior, read_only: bool) -> None:
        self._posterior, self._folder = posterior, posterior.config.folder
        self._identity = {"settings": posterior.settings(), "fingerprint": posterior.fingerprint()}
        self.journal = Journal(self._folder / JOURNAL, provenance("search", **self._identity))
        self.journal.read_only = read_only
        self._first: Checkpoint | None = None
        self.resuming, path = "", self._folder / CHECKPOINT
        if path.exists():
            self._first = Checkpoint.load(path)
            check_resumable(path, self._first, posterior)
            self.resuming = f"Resuming {path} from step {self._first.steps}."
        if self.journal.path.exists() and changes(self.journal.load(), posterior):
            self.journal.entries.clear()  # of a search that led to no chain
        # What the errors were multiplied by, and the lines clipped, for each data set.
        self.adjustments = self._first.record.get("adjustments") if self._first else None
        for leftover in () if read_only else self._folder.glob(".partial-*"):
            if not _is_being_written(leftover):
                leftover.unlink(missing_ok=True)

    @property
    def earlier_best(self) -> np.ndarray | None:
        """The best fit of a chain that was begun in format 1, which kept no journal."""
        begun = self._first and self._first.record.get(
            "begun", self._first.record["format_version"]
        )
        return self._first.best if self._first and begun == 1 else None

    def chain(
        self, stem: str, index: int, basin: Basin
    ) -> tuple[Path, Checkpoint | None, dict[str, Any]]:
        """A chain's file, what it holds so far, and the record for a new one."""
        path, model = self._folder / f"{stem}{f'_{index + 1}' * (index > 0)}.h5", basin.model
        stored = self._first if path.name == CHECKPOINT else None
        if stored is None and path.exists():
            stored = Checkpoint.load(path)
        if stored and (
            changes(stored.record, self._posterior)
            or stored.record.get("solution", basin.name) != basin.name
        ):
            raise InputError(f"cannot resume {path}: it is of another fit or solution. {AFRESH}")
        details = {"motion": model.motion, "t_ref": model.t_ref, "solution": basin.name}
        details["start"], details["adjustments"] = model.start.tolist(), self.adjustments
        details["home"] = os.path.relpath(
            self._posterior.config.home.resolve(), self._folder.resolve()
        )
        return path, stored, provenance("fit", **details, **self._identity)

    def take_up(self, branch: Branch) -> None:
        """Bring a chain of format 1 up to date, with all its steps."""
        run = branch.run
        if run.record["format_version"] == 1:
            missed_spike = branch.marginal and branch.basin.model.orbit_prior is not None
            run.record = provenance(
                "fit", motion=run.record["motion"], t_ref=run.record["t_ref"], **self._identity
            )
            run.record |= {"solution": branch.basin.name, "solutions": 1, "begun": 1}
            run.record["doubtful"] = run.steps if missed_spike else 0

    def doubts(self, branch: Branch) -> list[str]:
        run = branch.run
        if not (doubtful := run.record.get("doubtful")):
            return []
        fate = (
            "They are kept, but count as burn-in."
            if run.steps > doubtful
            else "Raise [sampler] max_steps to go on without them."
        )
        return [
            f"The first {doubtful} steps of {branch.path} cannot be trusted: the motion is "
            f"marginal, and mlorbit 0.1, which made them, missed slow orbits then. {fate}"
        ]


def _is_being_written(scratch: Path) -> bool:
    """By a report, which takes no lock. The file's name has its writer's process."""
    owner = scratch.name.split("-")[1]
    return owner.isdecimal() and int(owner) != os.getpid() and Path("/proc", owner).exists()
