"""What a search without a start has done so far, and the starts that it gave a fit."""

from pathlib import Path

from mlorbit.base.errors import InputError
from mlorbit.base.output import provenance
from mlorbit.sampling.journal import Journal
from mlorbit.storage import migration

_FORMAT = "candidates"
Starts = tuple[float, list[dict[str, float]]]  # t_ref, and the lenses


def open_journal(path: Path, digest: str) -> Journal:
    """Return the journal at this path; an empty one, if that is of a search with another digest."""
    journal = Journal(path, provenance(_FORMAT, digest=digest))
    if path.exists():
        try:
            record = journal.load()
        except InputError as error:
            raise InputError(f"{path} is in the way, and is no search's progress") from error
        if record.get("format") != _FORMAT:
            raise InputError(f"{path} is in the way, and is no search's progress")
        if record.get("digest") != digest:
            journal.clear()
        migration.upgrade_candidates(journal, record)
    return journal


def stored_starts(journal: Journal) -> Starts | None:
    if (header := journal.get("starts")) is None:
        return None
    return header["t_ref"], [journal.get(f"start {k}") or {} for k in range(header["count"])]


def store_starts(journal: Journal, starts: Starts) -> None:
    t_ref, lenses = starts
    for k, lens in enumerate(lenses):
        journal.put(f"start {k}", lens)
    journal.put("starts", {"t_ref": t_ref, "count": len(lenses)})
    journal.save()
