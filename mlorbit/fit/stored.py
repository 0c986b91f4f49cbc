"""The config of a stored fit, from the settings that its chain keeps."""

from dataclasses import replace
from pathlib import Path

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.fit.config import Config, load_config
from mlorbit.fit.store import CHECKPOINT, JOURNAL
from mlorbit.sampling.checkpoint import Checkpoint

_ASK = "Name its config with --config"


def stored_config(folder: FilePath, given: FilePath | None) -> Config:
    """`given` is the config's file, which is needed only where the stored settings will not do."""
    folder = Path(folder)
    if not (folder / CHECKPOINT).is_file():
        why = (
            "its fit is still optimising"
            if (folder / JOURNAL).is_file()
            else "it is no fit's folder"
        )
        raise InputError(f"{folder} has no {CHECKPOINT}: {why}")
    config = _from_record(folder) if given is None else load_config(given)
    return replace(config, stored_in=folder)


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
