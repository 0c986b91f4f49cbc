"""A worker's task: it fits one event in a new process, whose hang or crash harms nothing else."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import filelock

from mlorbit.batch.job import INTERRUPTED, Job, Outcome, failure, outcome_of

_ERROR = "mlorbit: error: "
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The beginnings of the variables that a fit must not inherit. Under mpiexec or srun, the first
# three would make it wait for other ranks. Dask sets the last, which gives freed memory straight
# back to the system; fetching it again would take a third of a large fit's time.
_NOT_INHERITED = ("OMPI_", "PMI_", "PMIX_", "MALLOC_TRIM_THRESHOLD_")
# The fit's process ignores the working folder (-P), where a script may have a library's name.
_COMMAND = "import sys; sys.path.append({!r}); from mlorbit.cli.batch_event import main; main()"
_POLL = 0.2  # seconds
_GRACE = 2.0  # seconds for which a worker that is being killed too may outlive its fit


def run_job(job: Job, timeout: float, stop: threading.Event | None = None) -> Outcome:
    """Fit the event or resume it, within `timeout` seconds or until `stop`. It never raises."""
    folder, stop = Path(job.folder), stop or threading.Event()
    if not folder.parent.is_dir():
        return failure(f"the worker cannot see {folder.parent}; all must share that folder")
    try:
        folder.mkdir(exist_ok=True)
        with contextlib.ExitStack() as stack:
            # A worker may still be fitting this event for a driver that was killed.
            lock = filelock.FileLock(folder / ".batch.lock", fallback_to_soft=False)
            deadline = time.monotonic() + timeout
            while True:
                try:
                    stack.enter_context(lock.acquire(_POLL))
                    break
                except filelock.Timeout:
                    if stop.is_set() or time.monotonic() > deadline:
                        return failure(f"{folder} is in use by another batch")
                except (OSError, NotImplementedError):  # no locks, of which the driver warns
                    break
            return job.finished() or _fit(job, timeout, stop)
    except (OSError, ValueError, KeyError) as error:
        return failure(f"{folder}: {error}")


def _fit(job: Job, timeout: float, stop: threading.Event) -> Outcome:
    started = time.monotonic()
    env = {k: x for k, x in os.environ.items() if not k.startswith(_NOT_INHERITED)} | _ONE_THREAD
    command = [sys.executable, "-P", "-c", _COMMAND.format(str(Path(__file__).parents[2]))]
    streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, **streams, stderr=log, env=env) as process,
    ):
        # The pipe stays open: the process ends when it closes, however this one ends.
        assert process.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(json.dumps(job._asdict()).encode() + b"\n")
            process.stdin.flush()
        while (status := process.poll()) is None:
            if stop.wait(_POLL) or time.monotonic() > started + timeout:
                process.kill()
                limit = f"it did not end within {timeout / 3600:.3g} hours"
                return failure(f"{limit}; the same command resumes it", timeout)
        log.seek(max(log.seek(0, os.SEEK_END) - 20_000, 0))
        said = log.read().decode(errors="replace").strip()
    seconds = time.monotonic() - started
    if status == 0:
        job.store(outcome := outcome_of(Path(job.folder), seconds))
        return outcome
    if _ERROR in said:
        return failure(said.rpartition(_ERROR)[2], seconds)
    stop.wait(_GRACE)
    how = f"was killed by signal {-status}" if status < 0 else f"crashed with status {status}"
    outcome = failure(f"the fit {how}. {said.rpartition(chr(10))[2]}", seconds)
    # A job's end sends SIGTERM to all its processes, and a command ends with 130 on SIGINT.
    return outcome | {"status": INTERRUPTED} if status in (-signal.SIGTERM, 130) else outcome
