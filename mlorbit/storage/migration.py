"""What fits that were stored in formats 1 to 3 need. No other module knows of those formats.

A folder is brought up to date as it is opened. That happens in memory, so a report of an old fit
changes nothing on disk. Every stored step is kept.

    format 1  One chain and no journal. Its sampler missed the slow orbits of a marginal motion.
    format 2  Several solutions, and a journal of optimisations. It had no rivals, and a weaker
              search for the static lens. As in format 1, chi^2 was all of its likelihood.
    format 3  Rivals. Its modes were not stored, but found again from the journal. A search
              without a start stored each task, and not the lenses that it had found.

In all three, a data set without `limb_darkening` had a uniform source.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlorbit.base.output import FORMAT_VERSION
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.orbit_data import OrbitData
from mlorbit.model.model import Model
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.journal import Journal
from mlorbit.search.blind.coordinates import CENTRE, LOG_RATIO, MEAN_MOTION
from mlorbit.search.blind.tasks import ROUNDS
from mlorbit.search.mode import Found, Mode
from mlorbit.search.static_lens import MARGINAL
from mlorbit.storage.files import CHECKPOINT

_ASK_FOR_RIVALS = "an earlier mlorbit began this fit; set rivals = true in [model] and run it again"


def first_format(record: dict[str, Any]) -> int:
    """Return the format in which a chain or a journal was begun."""
    return record.get("begun", record["format_version"])


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record of a chain or a journal in today's format."""
    if record["format_version"] == FORMAT_VERSION:
        return record
    today = {"format_version": FORMAT_VERSION, "begun": first_format(record)}
    return record | today | {"unstated_darkening": 0.0}


def upgrade_chain(run: Checkpoint) -> Checkpoint:
    if run.log_likelihood.shape != run.log_prob.shape:
        run.log_likelihood = -run.chain[..., -1] / 2
    if run.record["format_version"] < FORMAT_VERSION:
        run.record = {"solution": "start", "solutions": 1} | upgraded_record(run.record)
    return run


def upgrade_journal(journal: Journal, record: dict[str, Any], first: Checkpoint | None) -> None:
    """Bring a journal up to date, which was stored with this record."""
    if record["format_version"] < 3 and first is None:
        journal.entries.clear()  # of a search that led to no chain, by methods that are gone
    if journal.entries.pop("rivals/finished", None) is not None:
        journal.results["rivals"] = "finished"


def upgrade_candidates(journal: Journal, record: dict[str, Any]) -> None:
    """Turn the tasks of a search without a start into the lenses that they had found."""
    if record["format_version"] == FORMAT_VERSION:
        return
    found, rounds = [], 0
    for name in [name for name in journal.entries if not name.startswith("start")]:
        rows = np.ravel(journal.entries.pop(name).get("rows", []))
        if task := re.match(r"round (\d+), ", name):
            rounds = max(rounds, int(task[1]) - 1)  # the last round may not have been finished
        if re.search(r"(fits|orbits \d) \d+$", name) and len(rows) == LOG_RATIO:
            # The row has a cost, and a vector without the mean motion, or what follows the orbit.
            found.append([*np.insert(rows[1:], MEAN_MOTION, 0.0), *CENTRE[LOG_RATIO:]])
    journal.results[ROUNDS] = {"found": found, "rounds": rounds}


def why_rivals_wait(first: Checkpoint | None) -> str | None:
    """Say why a fit tries its rivals only if asked: it may have been published without them."""
    return _ASK_FOR_RIVALS if first and first_format(first.record) < 3 else None


def with_summary(found: Found, folders: list[Path]) -> Found:
    """Add what only the summary kept of a search: the starts and aliases that it left out."""
    for folder in folders:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            summary = json.loads((folder / "summary.json").read_bytes())
            dropped = {k: np.inf if x is None else float(x) for k, x in summary["dropped"].items()}
            more = re.search(r"allow at least (\d+) more periods", " ".join(summary["warnings"]))
            return Found(found.modes, dropped, int(more[1]) if more else 0)
    return found


def review_chain(run: Checkpoint, mode: Mode, is_marginal: bool, journal: Journal) -> None:
    """Distrust the steps of an old chain that lack the slow orbits, and discard unfit anchors.

    `is_marginal` says whether today's static lens fits about as well as the chain's mode.
    """
    begun, stem = first_format(run.record), Path(mode.file).stem
    if begun < 4 and mode.model.motion.circular and mode.model.physical and not run.learned:
        journal.entries.pop(f"{stem}/seeds", None)  # they are in other transformed coordinates
    if begun >= 3:
        return
    reviews = journal.results.setdefault("doubtful steps", {})
    if stem not in reviews:
        was_marginal = _static_cost(journal, mode.name) < mode.best.cost + MARGINAL
        has_missed = is_marginal and mode.model.motion.prior and (begun == 1 or not was_marginal)
        # A run in format 3 may have judged it already, and then went on with sound steps.
        reviews[stem] = run.record.get("doubtful", run.steps if has_missed else 0)
        journal.entries.pop(f"{stem}/seeds", None)  # they may be in other transformed coordinates
    run.record["doubtful"] = reviews[stem]


def _static_cost(journal: Journal, name: str) -> float:
    """Return the least cost that format 2 found for the static lens of the mode of this name."""
    stems = f"{name}/static ", f"{name}/static/"
    entries = (x for key, x in journal.entries.items() if key.startswith(stems))
    return min((x["cost"] for x in entries if "cost" in x), default=-np.inf)


def doubts(run: Checkpoint, path: Path) -> list[str]:
    """Return the warning for steps that lack the slow orbits, if there are any."""
    if not (doubtful := run.record.get("doubtful")):
        return []
    fate = (
        "They are kept, but count as burn-in."
        if run.steps > doubtful
        else "Raise [sampler] max_steps to go on without them."
    )
    return [
        f"The first {doubtful} steps of {path} cannot be trusted: the motion is "
        f"marginal, and the release that made them missed its slow orbits. {fate}"
    ]


def was_fitted_to(
    record: dict[str, Any], data: OrbitData, files: Collection[tuple[str, str]]
) -> bool:
    """Say whether a fit that stored no dates of its velocities and positions included these.

    Format 2 kept only the `files`, by subject and name, and in a chain a digest of their numbers.
    """
    digest = hashlib.sha256(data.contents()[0][1]).hexdigest()
    is_listed = (data.subject, data.file.name) in files
    return is_listed or digest in record.get("fingerprint", {}).values()


def bins_by_scaled_errors(folder: Path) -> bool:
    """Say whether the folder has a fit from before format 4, whose bins depend on `error_scale`."""
    faults = contextlib.suppress(OSError, KeyError, ValueError, TypeError)
    with faults, h5py.File(folder / CHECKPOINT, "r") as file:
        return first_format(json.loads(file.attrs["mlorbit"])) < 4
    return False


def batch_digest(settings: dict[str, Any], digests_of_data: bytes) -> str:
    """Return the digest by which format 3 knew a batch's finished event.

    It is empty if the event has a script or a start's file, whose changes that digest missed.
    """
    starts = [settings["start"], *settings["starts"]]
    if "log_prior" in settings["model"] or any("file" in start for start in starts):
        return ""
    return hashlib.sha256(
        json.dumps(settings, sort_keys=True).encode() + digests_of_data
    ).hexdigest()


def why_data_changed(record: dict[str, Any], changed: list[str], datasets: list[DataSet]) -> str:
    """Say how the release that began a chain may have read the changed files otherwise."""
    if first_format(record) > 1:
        return ""
    files = {file: [x for x in datasets if x.file_as_typed == file] for file in changed}
    return "".join(f" {file} {_new_reading(found)}." for file, found in files.items() if found)


def why_prior_changed(record: dict[str, Any], model: Model) -> str:
    """Say why a chain's steps have another prior now, although the config is the same."""
    if model.user_prior is not None:
        return "log_prior changed since it was made"
    if first_format(record) > 1:
        return "its steps no longer have the prior that they had"
    if model.motion.prior is None and model.physical:
        return "it went past the flat prior's limits on r_s and a_s, which 0.1 did not apply"
    return "its prior changed: mlorbit 0.1 did not shorten full dates in [priors]"


def _new_reading(datasets: list[DataSet]) -> str:
    causes = list({why: None for data in datasets for why in data.left_out})
    if len(datasets) > 1:
        names = ", ".join(data.name for data in datasets)
        return f"is now read as one data set for each site and band ({names}), where 0.1 made one"
    if causes:
        return f"now has rows left out ({'; '.join(causes)})"
    times = datasets[0].times
    return (
        f"is now read as {len(times)} points from {times.min():.1f} to {times.max():.1f}. If "
        "neither it nor its keys were edited, mlorbit 0.1 missed its first rows, an empty cell or "
        "its dates' offset"
    )
