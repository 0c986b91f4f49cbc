"""Workers that compute light curves, watched in case the engine stops answering.

The engines hold Python's lock while they work, so only another process can notice a hang.
"""

import contextlib
import ctypes
import math
import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from multiprocessing.connection import wait
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mlorbit.base.cgroups import cpu_limit
from mlorbit.base.errors import EngineError, InputError, MlorbitWarning

Task = tuple[Any, ...]  # the function's arguments, of which the first is shown if it fails
_ON_PARENTS_DEATH = 1  # Linux's PR_SET_PDEATHSIG
_QUICK = 0.05  # seconds; a task that takes longer gains nothing from waiting in a worker's pipe


def _keep_freed_memory() -> None:
    """Make this process reuse the memory of large arrays, and not fetch it anew for each task.

    glibc gives back to the system any block larger than the largest that it has yet freed, up to
    32 MB. Fetching them again would take a third of the time of a large likelihood.
    """
    np.empty(30 * 2**20, np.uint8)


class Pool:
    """Something that computes tasks. `warnings` has each of mlorbit's own that they gave, once."""

    def __init__(self) -> None:
        self.warnings, self._seen = list[str](), set[str]()
        _keep_freed_memory()

    def map(self, tasks: list[Task]) -> list[Any]:
        """Call the pool's function with each task's arguments, and return the results in order."""
        raise NotImplementedError

    def _pass_on(self, said: list[tuple[str, type[Warning]]]) -> None:
        for message, category in said:
            if message not in self._seen:
                self._seen.add(message)
                self.warnings += [message] if issubclass(category, MlorbitWarning) else []
                warnings.warn(message, category, stacklevel=1)


# Opens a pool whose workers call the given function.
PoolFactory = Callable[[Callable[..., Any]], AbstractContextManager[Pool]]


class InProcess(Pool):
    """No workers and no watch: for debugging, and for scripts that run many fits at once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self._function = function

    def map(self, tasks: list[Task]) -> list[Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MlorbitWarning)
            results = [self._function(*task) for task in tasks]
        self._pass_on([(str(x.message), x.category) for x in caught])
        return results


def serve(function: Callable[..., Any], receive: Callable[[], Any], send: Callable) -> None:
    """Answer tasks until None arrives. Each answer carries the warnings that its task gave."""
    _keep_freed_memory()
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        while (task := receive()) is not None:
            try:
                result = function(*task)
            except (EngineError, InputError, MemoryError) as error:
                result = error
            send((result, [(str(x.message), x.category) for x in caught]))
            caught.clear()


class Workers(Pool):
    """A pool of workers that run `serve`.

    Args:
        pipes: An object with `send` and `recv` for each worker.
        wait: Takes some pipes and a time in seconds, and returns those that have an answer.
        timeout: The seconds after which a silent worker counts as hung.
    """

    def __init__(self, pipes: list[Any], wait: Callable[..., list[Any]], timeout: float) -> None:
        super().__init__()
        self._wait, self._timeout = wait, timeout
        self.queues: dict[Any, deque[int]] = {pipe: deque() for pipe in pipes}  # unanswered tasks
        self._are_tasks_quick = False  # as judged by the last one that was answered

    def map(self, tasks: list[Task]) -> list[Any]:
        results: list[Any] = [None] * len(tasks)
        waiting, queues = deque(range(len(tasks))), self.queues
        heard = dict.fromkeys(queues, time.monotonic())
        while waiting or any(queues.values()):
            try:
                for pipe, queue in queues.items():
                    while waiting and len(queue) < self._tasks_in_hand(len(waiting)):
                        heard[pipe] = heard[pipe] if queue else time.monotonic()
                        queue.append(waiting.popleft())
                        pipe.send(tasks[queue[-1]])
                busy = [pipe for pipe, queue in queues.items() if queue]
                for pipe in self._wait(busy, min(self._timeout, 1.0)):
                    (result, said), now = pipe.recv(), time.monotonic()
                    self._are_tasks_quick, heard[pipe] = now - heard[pipe] < _QUICK, now
                    results[queues[pipe].popleft()] = result
                    self._pass_on(said)
                    if isinstance(result, Exception):
                        raise result
            except (EOFError, ConnectionError):
                raise _failure("crashed", tasks[queues[pipe][0]]) from None
            for pipe in busy:
                if queues[pipe] and time.monotonic() - heard[pipe] > self._timeout:
                    raise _failure(f"gave no answer in {self._timeout:g} s", tasks[queues[pipe][0]])
        return results

    def _tasks_in_hand(self, waiting: int) -> int:
        """Return how many tasks a worker should hold, if so many are still to be given out.

        A second one saves it the wait for this process to wake. But behind a slow task, it could
        be left waiting while another worker is idle.
        """
        return 2 if self._are_tasks_quick and waiting > len(self.queues) else 1


def _failure(what: str, task: Task) -> EngineError:
    return EngineError(
        f"the engine {what} at {task[0]!r}. Any checkpoint is whole. If these parameters are "
        "merely slow, raise [sampler] engine_timeout and run the same command; otherwise start "
        "afresh with bounds that exclude them, or with the other engine"
    )


def available_cores() -> int:
    """Return the cores that this process may use, within any container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(cores or 1, cpu_limit())), 1)


def _serve_parent(function: Callable[..., Any], pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if sys.platform == "linux":  # a worker that hangs would otherwise outlive a killed parent
        ctypes.CDLL(None).prctl(_ON_PARENTS_DEATH, signal.SIGKILL)
    parent: Any = multiprocessing.parent_process()

    def receive() -> Any:
        return None if parent.sentinel in wait([pipe, parent.sentinel]) else pipe.recv()

    with contextlib.suppress(EOFError, ConnectionError):
        pipe.send(None)
        serve(function, receive, pipe.send)


@contextlib.contextmanager
def local_pool(function: Callable[..., Any], cores: int, timeout: float) -> Iterator[Pool]:
    """Open a pool of `cores` workers, under any start method; 0 keeps the work in this process."""
    if cores == 0:
        yield InProcess(function)
        return
    with contextlib.ExitStack() as stack:
        pipes = []
        for _ in range(cores):
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.Process(target=_serve_parent, args=(function, theirs))
            process.daemon = True
            process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
            theirs.close()
            pipes.append(ours)
        try:
            for pipe in pipes:
                pipe.recv()
        except (EOFError, ConnectionError):
            raise RuntimeError(
                "a worker could not start; in a script, put run_fit under "
                "`if __name__ == '__main__':`"
            ) from None
        yield Workers(pipes, wait, timeout)
