"""Whether a stored fit is the one that the config describes now."""

from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.photometry import DataSet
from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.identity import CODE_KEY
from mlorbit.fit.model import Model
from mlorbit.fit.posterior import Posterior
from mlorbit.sampling.checkpoint import AFRESH, Checkpoint


def changes(record: dict[str, Any], posterior: Posterior) -> list[str]:
    """What differs between the fit that a stored record describes and this one."""
    saved, now = record.get("fingerprint", {}), posterior.fingerprint()
    # Digests of code compare only where both were made, and by one version of Python.
    keys = [key for key in saved | now if key != "[data]" and not key.startswith("log_prior (")]
    changed = [key for key in keys if saved.get(key) != now.get(key)]
    if saved.get(CODE_KEY, now.get(CODE_KEY)) != now.get(CODE_KEY) and "log_prior" not in changed:
        changed.append("log_prior")
    entries = record.get("settings", {}).get("data", [])
    if _darkening(entries) != _darkening(posterior.config["data"]):
        changed.append("[data]")
    return changed


def check_resumable(path: Path, run: Checkpoint, posterior: Posterior) -> None:
    if changed := changes(run.record, posterior):
        why = ""
        if run.record["format_version"] == 1:  # mlorbit 0.1 read some files wrongly
            files = [entry["file"] for entry in posterior.config["data"]]
            for index, file in enumerate(files):
                found = [data for data in posterior.likelihood.datasets if data.entry == index]
                why += f" {file} {_new_reading(found)}." if file in changed else ""
        raise InputError(
            f"cannot resume {path}: {', '.join(changed)} changed since it was made.{why} {AFRESH}"
        )
    _check_prior(path, run, posterior)


def _darkening(entries: list[dict[str, Any]]) -> list[tuple[str, float]]:
    return sorted((entry["file"], entry.get("limb_darkening", 0.0)) for entry in entries)


def _new_reading(datasets: list[DataSet]) -> str:
    """How mlorbit 0.1 may have read this file otherwise."""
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


def _turned(model: Model, run: Checkpoint) -> Model:
    """The model with the turn of alpha0 that this chain's solution has."""
    return model.about(np.array(run.record.get("start", model.start)))


def _check_prior(path: Path, run: Checkpoint, posterior: Posterior) -> None:
    """Stored steps must have the prior that they had, whatever that is computed from."""
    stride = run.steps * len(run.walkers) // 2000 + 1
    coords = run.coords[: run.steps].reshape(-1, len(run.best))[::stride]
    then = (run.log_prob[: run.steps] + run.chain[..., -1] / 2).ravel()[::stride]
    if not len(coords):
        return
    now = Coordinates(_turned(posterior.model, run)).log_prior(coords)[1]
    if not np.allclose(now, then, rtol=1e-7, atol=1e-5):
        model, cause = posterior.model, "log_prior changed since it was made"
        if model.extra is None and model.orbit_prior is None and model.physical:
            cause = "it went past the flat prior's limits on r_s and a_s, which 0.1 did not apply"
        elif model.extra is None:
            cause = "its prior changed: mlorbit 0.1 did not shorten full dates in [priors]"
        raise InputError(f"cannot resume {path}: {cause}. {AFRESH}")
