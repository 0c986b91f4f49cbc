"""The process that fits one event of a batch. It reads its job as a line of JSON."""

import json
import os
import sys
import threading
from dataclasses import replace
from pathlib import Path

from mlorbit.batch.job import Job
from mlorbit.cli.main import with_messages


def _end_with_worker(pipe: int) -> None:
    os.read(pipe, 1)  # returns when the worker has gone
    os._exit(1)


def _fit(job: Job) -> None:
    """Fit or resume. A fit of other data, settings or priors is first set aside."""
    from mlorbit.api.engine_watch import watching_engine
    from mlorbit.api.run_fit import run_fit
    from mlorbit.base.lock import sole_writer
    from mlorbit.config.schema import load_config
    from mlorbit.report.folder import write_report
    from mlorbit.storage.files import set_fit_aside
    from mlorbit.storage.resume_checks import OtherFitError

    config = replace(load_config(job.config), stored_in=Path(job.folder))
    if job.home:
        config = replace(config, home=Path(job.home), label=job.name)

    def start_afresh() -> None:
        with sole_writer(config.folder):
            set_fit_aside(config.folder)

    if job.has_other_code():
        start_afresh()
    job.store({})
    with watching_engine(config):
        try:
            result = run_fit(config, cores=1, progress=False)  # with a worker, to watch the engine
        except OtherFitError:
            start_afresh()
            result = run_fit(config, cores=1, progress=False)
        write_report(result)


def main() -> None:
    job, pipe = Job(**json.loads(sys.stdin.readline())), os.dup(0)
    # On Windows, a library that is being loaded waits for any read of standard input to end.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_worker, args=[pipe], daemon=True).start()
    sys.exit(with_messages(lambda: _fit(job), resumes=True))
