"""All that only fits begun by mlorbit 0.2, in format 2, or earlier need.

Their search for the static lens was weaker. They keep their modes and their steps, but are
compared with the static lens that is found now.
"""

from pathlib import Path

from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.journal import Journal


def is_older(run: Checkpoint | None) -> bool:
    """Say whether a fit's first chain was begun before format 3."""
    return run is not None and run.record.get("begun", run.record["format_version"]) < 3


def static_cost(journal: Journal, name: str) -> float | None:
    """Return the least cost that format 2 found for the static lens of the mode of this name."""
    stems = f"{name}/static ", f"{name}/static/"
    costs = [
        x["cost"] for key, x in journal.entries.items() if key.startswith(stems) and "cost" in x
    ]
    return min(costs, default=None)


def static_chains(folder: Path) -> dict[Path, Checkpoint]:
    """Return the static lenses' chains that format 2 stored."""
    runs = {path: Checkpoint.load(path) for path in sorted(folder.glob("static*.h5"))}
    return {path: run for path, run in runs.items() if run.record["format_version"] == 2}
