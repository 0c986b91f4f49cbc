"""One writer to a folder at a time."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from mlorbit.base.errors import InputError

_GRACE = 2.0  # seconds, for a process that has just been stopped to end


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike flock's, this lock does not pass to forked workers, which may outlive a kill.
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # a disk may have no locks
    return True


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The lock ends with its process, however that ends. A folder made only for it is removed."""
    is_new, path = not folder.exists(), folder / ".lock"
    folder.mkdir(parents=True, exist_ok=True)
    with open(path, "ab") as file:
        deadline = time.monotonic() + _GRACE
        while not _take(file.fileno()):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{folder} is in use by another fit. Wait for it or stop it; `mlorbit report` "
                    "shows how far it has got"
                )
            time.sleep(0.1)
        try:
            yield
        finally:
            if is_new and os.listdir(folder) == [path.name]:
                with contextlib.suppress(OSError):
                    path.unlink()
                    folder.rmdir()
