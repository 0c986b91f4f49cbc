"""Saying which file is too large for this machine's memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlorbit.base.cgroups import memory_limit
from mlorbit.base.errors import InputError

_ADVICE = "Save every tenth sample or so to a new file, or use a machine with more memory"


def _memory() -> float:
    """Return the bytes that this process may still take, where Linux says; otherwise inf."""
    limits = [memory_limit()]
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    return min(limits)


def check_memory(path: Any, size: int) -> None:
    """Refuse to read so many bytes if the system would kill the process for it."""
    if size > 2**28 and size > (free := _memory()):
        raise InputError(
            f"{path}: needs {size / 1e9:.1f} GB of memory, but {free / 1e9:.1f} GB are free. "
            f"{_ADVICE}"
        )


@contextlib.contextmanager
def naming_memory_errors(path: Any) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        size = f" ({path.stat().st_size / 1e9:.2g} GB)" if isinstance(path, Path) else ""
        raise InputError(
            f"{path}{size}: too large for the memory that is free. {_ADVICE}"
        ) from None
