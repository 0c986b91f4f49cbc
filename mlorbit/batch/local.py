"""Running jobs on this machine. Each is a process of its own, so threads suffice to watch them."""

import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed

from mlorbit.batch.job import FAILED, INTERRUPTED, Job, Outcome
from mlorbit.batch.worker import run_job


def run_jobs(
    jobs: list[Job], workers: int, timeout: float
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as it ends. Closing this stops the fits that are running."""
    stop, threads = threading.Event(), ThreadPoolExecutor(workers)
    try:
        running = {threads.submit(run_job, job, timeout, stop): job for job in jobs}
        for future in as_completed(running):
            if (outcome := future.result())["status"] == INTERRUPTED:
                outcome["status"] = FAILED  # somebody has stopped this fit alone
            yield running.pop(future), outcome
    finally:
        stop.set()
        threads.shutdown(cancel_futures=True)
