"""The config of a stored fit, from the settings that its chain keeps."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.config.schema import Config, load_config
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.reweighting.chain import FitSettings
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.storage.files import CHECKPOINT, JOURNAL

_ASK = "Name its config with --config"


def stored_config(folder: FilePath, given: FilePath | None) -> Config:
    """Return a stored fit's config. `given` is its file, if the stored settings will not do."""
    folder = Path(folder)
    if not (folder / CHECKPOINT).is_file():
        has_begun = (folder / JOURNAL).is_file()
        why = "its fit is still optimising" if has_begun else "it is no fit's folder"
        raise InputError(f"{folder} has no {CHECKPOINT}: {why}")
    config = _from_record(folder) if given is None else load_config(given)
    return replace(config, stored_in=folder)


def fit_settings(record: dict[str, Any]) -> FitSettings:
    """Return what reweighting and prediction must know of the fit that a file's record names."""
    settings = record.get("settings", {})
    scale, prior = dict(settings.get("scale", {})), None
    with contextlib.suppress(KeyError, TypeError, InputError):  # unless its text describes it
        if settings["model"]["prior"] == "orbit":
            prior = OrbitPrior(**settings["orbit_prior"])
    files = [
        (f"velocities of the {x.get('body', 'primary')}", x) for x in settings.get("velocities", ())
    ]
    files += [(f"positions of the {x.get('of')}", x) for x in settings.get("astrometry", ())]
    return FitSettings(
        coords=settings.get("event", {}).get("coords"),
        orbit_prior=prior,
        galaxy=scale.pop("galaxy", False),
        scale=scale,
        priors=dict(settings.get("priors", {})),
        light=dict(settings.get("light") or record.get("light") or {}),
        has_velocities=bool(settings.get("velocities")),
        orbit_files=[(subject, Path(table["file"]).name) for subject, table in files],
    )


def _from_record(folder: Path) -> Config:
    record = Checkpoint.load(folder / CHECKPOINT).record
    settings = record.get("settings")
    if not isinstance(settings, dict):
        raise InputError(f"{folder / CHECKPOINT} holds no settings. {_ASK}")
    if "scipy.stats." in str(settings):
        raise InputError(
            f"{folder} was fitted with Python objects as priors: call write_report there"
        )
    config = replace(load_config(settings), label=str(folder / CHECKPOINT))
    if "log_prior" in config["model"]:  # code is run only from a file that the user names
        raise InputError(f"{folder} was fitted with a log_prior function. {_ASK}")
    first = config["data"][0]["file"]
    for home in (folder / str(record.get("home", "..")), *folder.absolute().parents[:3], Path()):
        if (found := replace(config, home=home)).path(first).is_file():
            return found
    raise InputError(f"{folder}: cannot find its data, such as {first}. {_ASK}")
