"""Running jobs on a Dask cluster, whose workers may come late, expire or die at any time."""

import contextlib
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.batch.job import FAILED, INTERRUPTED, Job, Outcome, failure
from mlorbit.batch.worker import run_job

_CONNECT, _ANSWER = 20, 60  # seconds, for the scheduler
_POLL, _REMINDER = 0.5, 600.0  # seconds: between looks at the cluster, and between messages
# Jobs that are given to the scheduler, beyond one for each of its threads. An adaptive cluster
# grows by them, and more would only fill the driver's memory.
_AHEAD = 200
_MOST_LOSSES = 5  # in a row, of workers that began an event and stored nothing of it
_NO_WORKERS = (
    "The scheduler has no workers, and {} events wait for one. Start more, or press Ctrl-C; the "
    "same command resumes."
)


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "mlorbit[batch]"') from None
    return distributed


@contextlib.contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    """Connect to the user's scheduler. Dask's own logs are silenced, as they are tracebacks."""
    dask = require_dask()
    logs = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    logs += [logging.getLogger(x) for x in logging.root.manager.loggerDict if "distributed." in x]
    for log in logs:
        log.setLevel(logging.CRITICAL + 1)
    try:
        client = dask.Client(scheduler, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: cannot connect ({error})") from None
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.close(timeout=2)


def _threads(client: Any) -> int:
    """Return how many fits the workers can run at once."""
    with contextlib.suppress(Exception):  # Dask has many errors for a lost connection
        if client.status == "running":
            return sum(client.sync(client.scheduler.ncores, callback_timeout=_ANSWER).values())
    raise OSError(
        "the connection to the scheduler was lost. No work is lost: the same command resumes"
    )


def _stamps(job: Job) -> tuple[int, int]:
    """Return when a job was last begun, and when its fit last stored anything."""
    begun = stored = 0
    with contextlib.suppress(OSError):
        begun = job.record.stat().st_mtime_ns
        stored = max((x.stat().st_mtime_ns for x in Path(job.folder).glob("[!.]*")), default=0)
    return begun, stored


def run_jobs(
    client: Any, jobs: list[Job], timeout: float, say: Callable[[str], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as it ends.

    Dask counts a lost worker against every job that it held, and gives up on them after a few. Such
    a job is submitted anew, unless it keeps being begun without getting anywhere.
    """
    waiting, running = deque(jobs), dict[Any, tuple[Job, tuple[int, int]]]()
    losses, reminder = Counter[str](), 0.0
    while waiting or running:
        if threads := _threads(client):
            reminder = 0.0
        elif time.monotonic() > reminder:
            say(_NO_WORKERS.format(len(waiting) + len(running)))
            reminder = time.monotonic() + _REMINDER
        while waiting and len(running) < threads + _AHEAD:
            job = waiting.popleft()
            running[client.submit(run_job, job, timeout, pure=False)] = job, _stamps(job)
        if not (ended := [future for future in running if future.done()]):
            time.sleep(_POLL)
        for future in ended:
            (job, before), outcome = running.pop(future), _outcome(client, future)
            if outcome["status"] == INTERRUPTED:
                begun, stored = (a != b for a, b in zip(before, _stamps(job), strict=True))
                losses[job.folder] = 0 if stored else losses[job.folder] + begun
                if losses[job.folder] < _MOST_LOSSES:
                    waiting.appendleft(job)
                    continue
                outcome["status"] = FAILED
            yield job, outcome


def _outcome(client: Any, future: Any) -> Outcome:
    try:
        return future.result(timeout=_ANSWER)
    except (require_dask().KilledWorker, TimeoutError, CancelledError):
        _threads(client)  # which raises if it is the scheduler that has gone
        lost = "its workers kept dying before it stored anything. Give them more time or memory"
        return failure(lost) | {"status": INTERRUPTED}
    except Exception as error:  # as when the workers lack mlorbit
        _threads(client)
        return failure(f"Dask could not run it: {error!r}")
    finally:
        future.release()
