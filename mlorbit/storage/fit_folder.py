"""A fit's folder: its chains and its journal, and whether a run may resume them."""

import contextlib
import itertools
import os
import re
import warnings
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.output import provenance
from mlorbit.data.likelihoods.orbit_data import dates_of
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem
from mlorbit.sampling.checkpoint import AFRESH, Checkpoint
from mlorbit.sampling.journal import Journal
from mlorbit.storage.identity import FitIdentity
from mlorbit.storage.resume_checks import check_resumable

CHECKPOINT, JOURNAL = "chain.h5", "search.json"
CANDIDATES = "candidates"  # the stem of the files of a search without a start


OUTDATED = "outdated"  # the subfolder for reports of a chain that has since grown
_REPORT = re.compile(
    r"(samples|summary|start|rival_\w+|light_curve|close_ups|trajectory|orbits|corner"
    r"|velocities|positions)\.(ecsv|txt|json|tex|toml|png|pdf)"
)


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds a user's own files, and no fit."""
    names = {x.name for x in folder.glob("[!.]*")} - {JOURNAL}
    if (folder / f"{CANDIDATES}.json").exists():
        names -= {f"{CANDIDATES}.{suffix}" for suffix in ("json", "ecsv", "png")}
    if (folder / JOURNAL).exists():  # what is left of a fit whose first chain was moved away
        ours = ("chain", "static", "rival_", "earlier_", OUTDATED)
        names = {x for x in names if not (_REPORT.fullmatch(x) or x.startswith(ours))}
    if (folder.is_file() or names) and not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} is not empty and holds no fit; set another [output] folder")


def _move(paths: list[Path], folder: Path) -> None:
    for path in paths:
        folder.mkdir(exist_ok=True)
        path.replace(folder / path.name)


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
        elif not read_only:
            self._keep_earlier_fit()
        if self.journal.path.exists():
            stored = self.journal.load()
            if identity.changes(stored) or (not self.first and stored["format_version"] < 3):
                self.journal.entries.clear()  # of a search that led to no chain
        self._orbit_data, self._has_advanced = dates_of(problem.orbit_data), False
        self.adjustments = self.first.record.get("adjustments") if self.first else None
        for leftover in () if read_only else self.path.glob(".partial-*"):
            if not _is_being_written(leftover):
                leftover.unlink(missing_ok=True)

    def _keep_earlier_fit(self) -> None:
        """Move what is left of a fit without its first chain into a subfolder of its own."""
        chains = r"(chain|static|static_again|rival_[a-z]+)(_\d+)?\.h5"
        left = [
            x
            for x in self.path.glob("*")
            if _REPORT.fullmatch(x.name) or re.fullmatch(chains, x.name)
        ]
        if left:
            names = (self.path / f"earlier_{k}" for k in itertools.count(1))
            _move(
                [*left, *self.path.glob(JOURNAL)], home := next(x for x in names if not x.exists())
            )
            warnings.warn(
                f"The files of an earlier fit are now in {home}.", MlorbitWarning, stacklevel=1
            )

    def set_aside_outdated(self, only_if_advanced: bool = False) -> None:
        """Move the report out of the way of a chain that grows, so that nobody takes it for new.

        That is done as the first steps are saved, and again when the run ends.
        """
        if self._has_advanced == only_if_advanced:
            _move(
                [x for x in self.path.glob("*") if _REPORT.fullmatch(x.name)], self.path / OUTDATED
            )
        self._has_advanced |= not only_if_advanced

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
        return provenance(
            "fit", **details, **self._stamp, solutions=count, orbit_data=self._orbit_data
        )


def remove_outdated(folder: Path) -> None:
    """Delete the report that a new one has replaced."""
    for path in (folder / OUTDATED).glob("*"):
        if _REPORT.fullmatch(path.name):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        (folder / OUTDATED).rmdir()


def _is_being_written(scratch: Path) -> bool:
    """A report takes no lock, so look for the process whose number is in the file's name."""
    owner = scratch.name.split("-")[1]
    return owner.isdecimal() and int(owner) != os.getpid() and Path("/proc", owner).exists()
