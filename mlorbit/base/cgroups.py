"""The limits that a container or a batch job sets on Linux, on this process or a parent."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def _read(controller: str, name: str) -> Iterator[tuple[Path, list[str]]]:
    """Yield a file and its words for this process's group and each above it.

    `controller` is empty for the second version of cgroups.
    """
    lines = list[str]()
    with contextlib.suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
        own = PurePosixPath(group.strip("/"))
        for folder in (own, *own.parents) if controller in controllers.split(",") else ():
            with contextlib.suppress(OSError):
                path = Path("/sys/fs/cgroup", controller, folder, name)
                yield path, path.read_text().split()


def memory_limit() -> float:
    """Return the least limit in bytes, or inf."""
    found = [*_read("", "memory.max"), *_read("memory", "memory.limit_in_bytes")]
    return min((int(x[0]) for _, x in found if x and x[0].isdecimal()), default=math.inf)


def cpu_limit() -> float:
    """Return the least quota, in cores, or inf."""
    pairs = [words for _, words in _read("", "cpu.max")]
    periods = {path.parent: words for path, words in _read("cpu", "cpu.cfs_period_us")}
    pairs += [x + periods.get(path.parent, []) for path, x in _read("cpu", "cpu.cfs_quota_us")]
    whole = (x for x in pairs if len(x) == 2 and all(word.isdecimal() for word in x) and int(x[1]))
    return min((int(quota) / int(period) for quota, period in whole), default=math.inf)
