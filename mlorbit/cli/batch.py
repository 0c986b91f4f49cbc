"""`mlorbit batch`."""

import contextlib
import math
import time
from argparse import Namespace
from pathlib import Path

from mlorbit.base.errors import InputError
from mlorbit.base.lock import sole_writer
from mlorbit.batch import cluster, local
from mlorbit.batch.job import FAILED, PAGE, TABLE, WAITING, Job, Outcome, failure, is_batch_file
from mlorbit.config.batch_jobs import jobs_of_configs, jobs_of_table
from mlorbit.report.batch import counts, write_batch
from mlorbit.sampling.pool import available_cores
from mlorbit.sampling.progress import Progress

_REFRESH = 20.0  # seconds, at least, between two writings of the table while the batch runs


def _check(args: Namespace, output: Path) -> None:
    if args.events and len(args.configs) > 1:
        raise InputError("--events goes with one config, which is the template")
    if args.workers is not None and (args.scheduler or args.workers < 1):
        raise InputError("--workers must be at least 1, and cannot go with --scheduler")
    if not 0 < args.timeout < 1e5:
        raise InputError(f"--timeout is {args.timeout:g}, but must be a positive number of hours")
    if output.is_file():
        raise InputError(f"{output} is a file, but -o must name a folder")
    for name in (TABLE, PAGE):
        if (output / name).exists() and not is_batch_file(output / name):
            raise InputError(f"{output / name} is not a batch's own; name another folder")


def _so_far(jobs: list[Job], outcomes: dict[str, Outcome]) -> list[tuple[Job, Outcome]]:
    return [(job, outcomes.get(job.folder, {"status": WAITING, "seconds": 0.0})) for job in jobs]


def _run(args: Namespace, output: Path, every: list[Job], outcomes: dict[str, Outcome]) -> None:
    """Fit the events that have no outcome yet, and keep the table and the page up to date."""
    progress, jobs = Progress(not args.quiet), [x for x in every if x.folder not in outcomes]
    if outcomes:
        progress.say(f"{len(outcomes)} events are finished already, or cannot be fitted.")
    written, seconds = -math.inf, 3600 * args.timeout
    with contextlib.ExitStack() as stack:
        write_batch(output, _so_far(every, outcomes))  # in place of an earlier run's
        stack.callback(lambda: write_batch(output, _so_far(every, outcomes)))
        if args.scheduler:
            client = stack.enter_context(cluster.connect(args.scheduler))
            ending = cluster.run_jobs(client, jobs, seconds, Progress(True).say)
        else:
            ending = local.run_jobs(jobs, args.workers or available_cores(), seconds)
        stack.callback(ending.close)
        bar = stack.enter_context(progress.bar("Events", total=len(jobs), unit="event"))
        for job, outcome in ending:
            outcomes[job.folder] = outcome
            progress.say(f"{job.name!r}: {outcome['status']}")
            bar.update()
            if time.monotonic() > written + _REFRESH:
                write_batch(output, _so_far(every, outcomes))
                written = time.monotonic()


def run(args: Namespace) -> int:
    """Return 1 if any event failed."""
    output = Path(args.output).absolute()
    _check(args, output)
    if args.events:
        jobs = jobs_of_table(args.configs[0], args.events, output)
    else:
        jobs = jobs_of_configs(args.configs, output)
    with sole_writer(output):
        known = {job.folder: failure(job.fault) if job.fault else job.finished() for job in jobs}
        outcomes = {folder: x for folder, x in known.items() if x is not None}
        if len(outcomes) < len(jobs):
            _run(args, output, jobs, outcomes)
        else:
            write_batch(output, _so_far(jobs, outcomes))
    events = _so_far(jobs, outcomes)
    failed = [(job, x) for job, x in events if x["status"] == FAILED]
    for job, outcome in failed[:20]:
        print(f"{job.name!r} failed: {outcome['message']}")
    print(f"{counts(events)}. See {Path(args.output, TABLE)} and {Path(args.output, PAGE)}")
    return 1 if failed else 0
