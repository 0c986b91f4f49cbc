"""Worker processes on this machine, watched in case the engine stops answering.

The engines hold Python's lock while they work, so only another process can notice a hang.
"""

import contextlib
import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from multiprocessing.connection import wait
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from mlorbit.base.errors import EngineError

Task = tuple[Any, ...]  # the function's arguments, of which the first is shown if it fails


def engine_failure(what: str, task: Task) -> EngineError:
    return EngineError(
        f"the engine {what} at {task[0]!r}. Any checkpoint is whole. If these parameters are "
        "merely slow, raise [sampler] engine_timeout and run the same command; otherwise start "
        "afresh with bounds that exclude them, or with the other engine"
    )


class Pool(Protocol):
    def map(self, tasks: list[Task]) -> list[Any]: ...


class InProcess:
    """No workers and no watch: for debugging, and for scripts that run many fits at once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def map(self, tasks: list[Task]) -> list[Any]:
        return [self._function(*task) for task in tasks]


def _serve(function: Callable[..., Any], pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    parent: Any = multiprocessing.parent_process()
    with threadpool_limits(1), contextlib.suppress(EOFError, ConnectionError):
        pipe.send(None)
        while parent.sentinel not in wait([pipe, parent.sentinel]):
            pipe.send(function(*pipe.recv()))


class _Workers:
    def __init__(self, pipes: list[Any], timeout: float) -> None:
        self._pipes, self._timeout = pipes, timeout

    def map(self, tasks: list[Task]) -> list[Any]:
        results: list[Any] = [None] * len(tasks)
        waiting = deque(range(len(tasks)))
        queues: dict[Any, deque[int]] = {pipe: deque() for pipe in self._pipes}
        heard = dict.fromkeys(self._pipes, time.monotonic())
        while waiting or any(queues.values()):
            try:
                for pipe, queue in queues.items():
                    # A second task in hand saves a worker the wait for this process to wake.
                    while waiting and len(queue) < 1 + (len(waiting) > len(queues)):
                        heard[pipe] = heard[pipe] if queue else time.monotonic()
                        queue.append(waiting.popleft())
                        pipe.send(tasks[queue[-1]])
                busy = [pipe for pipe, queue in queues.items() if queue]
                ready: list[Any] = wait(busy, min(self._timeout, 1.0))
                for pipe in ready:
                    results[queues[pipe][0]], heard[pipe] = pipe.recv(), time.monotonic()
                    queues[pipe].popleft()
            except (EOFError, ConnectionError):
                raise engine_failure("crashed", tasks[queues[pipe][0]]) from None
            for pipe in busy:
                if queues[pipe] and time.monotonic() - heard[pipe] > self._timeout:
                    what = f"gave no answer in {self._timeout:g} s"
                    raise engine_failure(what, tasks[queues[pipe][0]])
        return results


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def local_pool(function: Callable[..., Any], cores: int, timeout: float) -> Iterator[Pool]:
    """A pool of `cores` workers, under any start method; 0 keeps the work in this process."""
    if cores == 0:
        yield InProcess(function)
        return
    pipes, processes = [], []
    try:
        for _ in range(cores):
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.Process(target=_serve, args=(function, theirs), daemon=True)
            process.start()
            theirs.close()
            pipes.append(ours)
            processes.append(process)
        try:
            for pipe in pipes:
                pipe.recv()
        except (EOFError, ConnectionError):
            raise RuntimeError(
                "a worker could not start; in a script, put run_fit under "
                "`if __name__ == '__main__':`"
            ) from None
        yield _Workers(pipes, timeout)
    finally:
        for process in processes:
            process.kill()
            process.join()
