"""The limits of a job or a container, disks without locks, and an engine that hangs."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import pytest
from helpers import edit, run

from mlorbit import InputError, MlorbitWarning
from mlorbit.base.lock import sole_writer
from mlorbit.base.memory import check_memory
from mlorbit.sampling.pool import available_cores

SECOND = {
    "job/step/memory.max": "max",
    "job/memory.max": "300000000",
    "job/cpu.max": "90000 100000",
}
FIRST = {"memory/job/memory.limit_in_bytes": "300000000", "cpu/job/step/cpu.cfs_quota_us": "-1"}
FIRST |= {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files"),
    [("0::/job/step", SECOND), ("4:memory:/job/step\n3:cpu,cpuacct:/job/step", FIRST)],
)
def test_the_limits_of_a_parent_group_are_seen(monkeypatch, groups, files):
    texts = {f"/sys/fs/cgroup/{k}": x for k, x in files.items()} | {"/proc/self/cgroup": groups}

    def read_text(path):
        if path.as_posix() not in texts:
            raise FileNotFoundError(path)
        return texts[path.as_posix()]

    monkeypatch.setattr(Path, "read_text", read_text)
    assert available_cores() == 1
    check_memory("chain", 290_000_000)
    with pytest.raises(InputError, match="0.3 GB are free"):
        check_memory("chain", 400_000_000)


def test_a_disk_without_locks_is_warned_of(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(MlorbitWarning, match="no file locks"), sole_writer(tmp_path):
        pass


@pytest.mark.parametrize("command", [["check"], ["fit", "--cores", "0"]])
def test_an_engine_that_hangs_in_the_main_process_is_stopped(inputs, command):
    config = edit(inputs / "exact" / "event.toml", "engine_timeout=5", "engine_timeout=0.5")
    status, _, said = run(*command, config)
    assert status == 1 and "the engine gave no answer in 0.5 s" in said


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for the worker in /proc")
@pytest.mark.slow
def test_ctrl_c_ends_a_hang_and_leaves_no_worker(inputs):
    config = edit(inputs / "exact" / "event.toml", "engine_timeout=5", "engine_timeout=500")
    command = [sys.executable, "-m", "mlorbit", "fit", config, "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        children, workers = Path(f"/proc/{process.pid}/task/{process.pid}/children"), []
        while not workers and process.poll() is None:
            time.sleep(0.3)
            first = children.read_text().split()
            time.sleep(0.7)
            workers = [*{*first} & {*children.read_text().split()}]
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in said
    with contextlib.suppress(ProcessLookupError):
        os.kill(int(workers[0]), 0)
        pytest.fail("the worker is still running")
