"""One writer to a folder at a time."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from mlorbit.base.errors import InputError, MlorbitWarning

_GRACE = 2.0  # seconds, for a process that has just been stopped to end


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Lock a folder until this process ends, however it ends. One made only for that is removed."""
    is_new, path = not folder.exists(), folder / ".lock"
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path, fallback_to_soft=False)  # a soft lock would outlive a kill
    try:
        lock.acquire(_GRACE)
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another fit. Wait for it or stop it; `mlorbit report` shows "
            "how far it has got"
        ) from None
    except (OSError, NotImplementedError):
        path.touch()  # the folder must at least be writable
        warnings.warn(
            f"The disk of {folder} has no file locks, so nothing stops a second run from writing "
            "there at the same time, which would spoil both. Run only one.",
            MlorbitWarning,
            stacklevel=1,
        )
    try:
        yield
    finally:
        lock.release()
        if is_new and {*os.listdir(folder)} <= {path.name}:
            with contextlib.suppress(OSError):
                path.unlink(missing_ok=True)
                folder.rmdir()
