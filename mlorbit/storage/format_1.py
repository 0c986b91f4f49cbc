"""All that only fits stored by mlorbit 0.1, in format 1, need."""

from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.model.model import Model
from mlorbit.sampling.checkpoint import Checkpoint


def earlier_best(run: Checkpoint | None) -> np.ndarray | None:
    """Return the best fit of a chain that was begun in format 1, which kept no journal."""
    return run.best if run and run.record.get("begun", run.record["format_version"]) == 1 else None


def upgrade(run: Checkpoint, record: dict[str, Any], missed_slow_orbits: bool) -> None:
    """Give a chain of format 1 the record of a new one. It keeps all its steps."""
    if run.record["format_version"] == 1:
        run.record = record | {"begun": 1, "doubtful": run.steps if missed_slow_orbits else 0}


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


def why_data_changed(changed: list[str], datasets: list[DataSet]) -> str:
    """Say how 0.1 may have read the changed files otherwise."""
    files = {file: [x for x in datasets if x.file_as_typed == file] for file in changed}
    return "".join(f" {file} {_new_reading(found)}." for file, found in files.items() if found)


def why_prior_changed(model: Model) -> str:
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
