"""Which files of a folder are a fit's own, and moving them out of the way of a new one."""

import contextlib
import itertools
import os
import re
import warnings
from pathlib import Path

from mlorbit.base.errors import InputError, MlorbitWarning

CHECKPOINT, JOURNAL = "chain.h5", "search.json"
CANDIDATES = "candidates"  # the stem of the files of a search without a start
OUTDATED = "outdated"  # the subfolder for reports of a chain that has since grown
_REPORT = re.compile(
    r"(samples|summary|start|rival_\w+|light_curve|close_ups|trajectory|orbits|corner"
    r"|models|residuals|model_curve|comparison|parallax|centroids"
    r"|velocities|positions|colour_magnitude|mass_distance)\.(ecsv|txt|json|tex|toml|png|pdf)"
)
_CHAIN = re.compile(r"(chain|static|static_again|rival_\w+)(_\d+)?\.h5")
_SEARCH = re.compile(rf"{CANDIDATES}\.(json|ecsv|png)")


def _named(folder: Path, *forms: re.Pattern[str]) -> list[Path]:
    return [x for x in sorted(folder.glob("*")) if any(form.fullmatch(x.name) for form in forms)]


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds a user's own files, and no fit."""
    names = {x.name for x in folder.glob("[!.]*")} - {JOURNAL}
    if (folder / f"{CANDIDATES}.json").exists():
        names = {x for x in names if not _SEARCH.fullmatch(x)}
    if (folder / JOURNAL).exists():  # what is left of a fit whose first chain was moved away
        ours = ("chain", "static", "rival_", OUTDATED)
        names = {x for x in names if not (_REPORT.fullmatch(x) or x.startswith(ours))}
    has_been_fitted = (folder / CHECKPOINT).exists() or any(folder.glob("earlier_*/*.json"))
    if (folder.is_file() or names) and not has_been_fitted:
        raise InputError(f"{folder} is not empty and holds no fit; set another [output] folder")


def _move(paths: list[Path], folder: Path) -> None:
    for path in paths:
        folder.mkdir(exist_ok=True)
        path.replace(folder / path.name)


def _move_to_earlier(paths: list[Path], folder: Path) -> Path:
    names = (folder / f"earlier_{k}" for k in itertools.count(1))
    _move(paths, home := next(x for x in names if not x.exists()))
    return home


def keep_earlier_fit(folder: Path) -> None:
    """Move what is left of a fit without its first chain into a subfolder of its own."""
    if left := _named(folder, _REPORT, _CHAIN):
        home = _move_to_earlier([*left, *folder.glob(JOURNAL)], folder)
        warnings.warn(
            f"The files of an earlier fit are now in {home}.", MlorbitWarning, stacklevel=1
        )


def set_fit_aside(folder: Path) -> None:
    """Move a whole fit into a subfolder of its own. The journal goes last, as it marks a fit."""
    own = [*_named(folder, _CHAIN, _SEARCH, _REPORT), *folder.glob(OUTDATED)]
    _move_to_earlier([*own, *folder.glob(JOURNAL)], folder)


def set_report_aside(folder: Path) -> None:
    _move(_named(folder, _REPORT), folder / OUTDATED)


def remove_outdated(folder: Path) -> None:
    """Delete the report that a new one has replaced."""
    for path in _named(folder / OUTDATED, _REPORT):
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        (folder / OUTDATED).rmdir()


def remove_scratch(folder: Path) -> None:
    """Delete what killed processes left half written."""
    for scratch in folder.glob(".partial-*"):
        # A report takes no lock, so look for the process whose number is in the file's name.
        owner = scratch.name.split("-")[1]
        if not (owner.isdecimal() and int(owner) != os.getpid() and Path("/proc", owner).exists()):
            scratch.unlink(missing_ok=True)
