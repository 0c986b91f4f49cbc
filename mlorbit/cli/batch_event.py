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
    from mlorbit.api.run_fit import run_fit
    from mlorbit.config.schema import load_config
    from mlorbit.report.folder import write_report

    config = replace(load_config(job.config), stored_in=Path(job.folder))
    if job.home:
        config = replace(config, home=Path(job.home), label=job.name)
    write_report(run_fit(config, cores=1, progress=False))  # with a worker, to watch the engine


if __name__ == "__main__":
    given = Job(**json.loads(sys.stdin.readline()))
    threading.Thread(target=_end_with_worker, args=[os.dup(0)], daemon=True).start()
    sys.exit(with_messages(lambda: _fit(given), resumes=True))
