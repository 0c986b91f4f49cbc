"""A fit's folder: its chains, its modes and its journal, and whether a run may resume them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.output import provenance
from mlorbit.data.likelihoods.orbit_data import dates_of
from mlorbit.model.problem import Problem
from mlorbit.sampling.checkpoint import AFRESH, Checkpoint
from mlorbit.sampling.journal import Journal
from mlorbit.search.mode import Found, Mode
from mlorbit.search.search import Search
from mlorbit.search.static_lens import find_modes, find_static_lens
from mlorbit.storage import files, migration, recovery, stored_modes
from mlorbit.storage.files import CHECKPOINT, JOURNAL, OUTDATED
from mlorbit.storage.identity import FitIdentity
from mlorbit.storage.resume_checks import check_resumable


class FitFolder:
    """The stored state of one fit. With `read_only`, nothing in the folder changes.

    Attributes:
        journal: The work done outside the chains.
        first: The first mode's chain, if the folder has one.
        adjustments: Each data set's error factor and clipped lines, once they are known.
        unstated_darkening: The coefficient at which the stored fit holds the limb darkening of
            data sets that state none; or None if it fits that.

    Raises:
        InputError: If the folder holds another fit. Nothing is touched then.
    """

    def __init__(self, problem: Problem, identity: FitIdentity, read_only: bool) -> None:
        self.identity, self.path, self.read_only = identity, identity.folder, read_only
        self._stamp: dict[str, Any] = {
            "settings": identity.settings,
            "fingerprint": identity.fingerprint,
        }
        self.journal, record = Journal(self.path / JOURNAL, {}, read_only), dict[str, Any]()
        self.first: Checkpoint | None = None
        if (path := self.path / CHECKPOINT).exists():
            self.first = migration.upgrade_chain(Checkpoint.load(path))
            check_resumable(path, self.first, problem, identity)
        elif not read_only:
            files.keep_earlier_fit(self.path)
        if self.journal.path.exists():
            migration.upgrade_journal(self.journal, stored := self.journal.load(), self.first)
            if identity.changes(record := migration.upgraded_record(stored)):
                self.journal.clear()  # it is of another fit, which led to no chain
        if self.first or not (self.journal.entries or self.journal.results):
            record = self.first.record if self.first else {}
        self.unstated_darkening: float | None = record.get("unstated_darkening")
        self._stamp["unstated_darkening"] = self.unstated_darkening
        self.journal.record = provenance("search", **self._stamp)
        self._orbit_data, self._has_advanced = dates_of(problem.other_data), False
        self.adjustments = record.get("adjustments") or self.journal.results.get("adjustments")
        if not read_only:
            files.remove_scratch(self.path)

    def set_aside_outdated(self, only_if_advanced: bool = False) -> None:
        """Move the report out of the way of a chain that grows, so that nobody takes it for new.

        That is done as the first steps are saved, and again when the run ends.
        """
        if self._has_advanced == only_if_advanced:
            files.set_report_aside(self.path)
        self._has_advanced |= not only_if_advanced

    def as_begun(self, problem: Problem) -> Problem:
        """Return the problem with what the stored fit assumed of it."""
        if self.unstated_darkening is None:
            return problem
        held = problem.photometry.with_unstated_darkening(self.unstated_darkening)
        return problem.with_photometry(held)

    def modes(self, stem: str, problem: Problem, find: Callable[[], Found]) -> Found:
        """Return the stored modes whose chains' files have this stem, or else find and store them.

        `problem` is theirs, but for its start.
        """
        if (stage := f"modes of {stem}") not in self.journal.results:
            found = find()
            if not all(mode.file for mode in found.modes):
                modes = recovery.with_chains(found.modes, stem, self._chains(stem))
                found = found._replace(modes=modes)
            self.journal.finish(stage, stored_modes.as_record(found))
        try:
            return stored_modes.from_record(self.journal.results[stage], problem)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{self.journal.path} is damaged. {AFRESH}") from None

    def lenses(self, search: Search) -> tuple[Found, Found | None]:
        """Return the fit's solutions, and the modes of its static lens if the model moves.

        Only what the folder does not hold is searched for.
        """
        problem, static = search.problem, None

        def find_solutions() -> Found:
            nonlocal static
            if self.first is None:
                found, static = find_modes(search)
                return found
            chains = self._chains("chain")
            modes = recovery.solutions_of(chains, search, lambda: find_modes(search)[0].modes)
            return migration.with_summary(Found(modes), [self.path, self.path / OUTDATED])

        found = self.modes("chain", problem, find_solutions)
        # Not before the modes: a run that resumes sooner must follow the same search to them.
        if self.adjustments and "adjustments" not in self.journal.results:
            self.journal.finish("adjustments", self.adjustments)
        if not problem.model.motion.names:
            return found, None
        still = problem.without_motion(found.modes[0].best_params)
        return found, self.modes(
            "static", still, lambda: static or find_static_lens(search, found.modes)
        )

    def why_no_rivals(self, wanted: bool | None) -> str | None:
        """Say why the rivals are not to be tried now. `wanted` is the user's choice, if any."""
        if wanted is False:
            return "[model] rivals is false"
        if "rivals" in self.journal.results:
            return None
        if (self.read_only or not wanted) and (why := migration.why_rivals_wait(self.first)):
            return why
        waiting = "the fit has not got to them; `mlorbit fit` goes on with it"
        return waiting if self.read_only else None

    def finish_rivals(self) -> None:
        if "rivals" not in self.journal.results:
            self.journal.finish("rivals", "finished")

    def _chains(self, stem: str) -> dict[str, Checkpoint]:
        return {path.name: self._load(path) for path in recovery.chain_files(self.path, stem)}

    def _load(self, path: Path) -> Checkpoint:
        if self.first and path.name == CHECKPOINT:
            return self.first
        if self.identity.changes((run := migration.upgrade_chain(Checkpoint.load(path))).record):
            raise InputError(f"cannot resume {path}: it is of another fit. {AFRESH}")
        return run

    def load_chain(self, mode: Mode, is_marginal: bool) -> Checkpoint | None:
        """Return a mode's stored chain, if there is one.

        `is_marginal` says whether a static lens fits about as well as the mode.
        """
        if not (path := self.path / mode.file).exists():
            return None
        if (run := self._load(path)).record["solution"] != mode.name:
            raise InputError(f"cannot resume {path}: it is of another solution. {AFRESH}")
        migration.review_chain(run, mode, is_marginal, self.journal)
        run.record = self.new_record(mode, run.record["solutions"]) | run.record
        return run

    def doubts(self, mode: Mode, run: Checkpoint) -> list[str]:
        """Return any warning about the steps of a mode's chain."""
        return migration.doubts(run, self.path / mode.file)

    def new_record(self, mode: Mode, count: int) -> dict[str, Any]:
        """Return what the chain of one of `count` modes stores about itself."""
        model = mode.model
        details = {"motion": model.motion.kind, "t_ref": model.t_ref, "solution": mode.name}
        details["start"], details["adjustments"] = model.start.tolist(), self.adjustments
        details["home"] = os.path.relpath(self.identity.home.resolve(), self.path.resolve())
        return provenance(
            "fit", **details, **self._stamp, solutions=count, orbit_data=self._orbit_data
        )
