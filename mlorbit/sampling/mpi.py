"""The same fit under mpiexec: rank 0 samples, and the other ranks compute light curves."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from mlorbit.base.errors import InputError
from mlorbit.sampling.pool import Pool, Task, engine_failure

_shared: dict[str, Any] = {}  # the function, sent to each rank once and not with every task


def _run(numbered: tuple[int, Task]) -> tuple[int, Any]:
    return numbered[0], _shared["function"](*numbered[1])


class Ranks:
    """The ranks of an MPI job. Only rank 0 returns from `join`; the others serve, then exit."""

    def __init__(self, world: Any, make_pool: Any) -> None:
        self._world, self._make_pool, self._told = world, make_pool, False
        self.before_abort: Callable[[], None] = lambda: None

    @classmethod
    @contextlib.contextmanager
    def join(cls) -> Iterator["Ranks | None"]:
        """`None` unless a launcher started this process as one of several."""
        sizes = [os.environ.get(name, "1") for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")]
        if sizes == ["1", "1"] and "PMIX_RANK" not in os.environ:
            yield None
            return
        try:
            from mpi4py import MPI
            from schwimmbad import MPIPool
        except (ImportError, RuntimeError):
            raise InputError(
                "running under MPI needs schwimmbad and mpi4py: install mlorbit's [mpi] extra"
            ) from None
        world = MPI.COMM_WORLD
        if world.size == 1:
            if sizes != ["1", "1"]:
                raise InputError("mpi4py sees one rank: it uses another MPI than this mpiexec")
            yield None
        elif world.rank:
            _shared["function"] = world.bcast(None)
            if _shared["function"] is not None:
                with threadpool_limits(1):
                    MPIPool(world)  # serves until rank 0 closes the pool
            sys.exit(0)
        else:
            ranks = cls(world, MPIPool)
            try:
                yield ranks
            finally:
                if not ranks._told:
                    world.bcast(None)

    @contextlib.contextmanager
    def pool(self, function: Callable[..., Any], timeout: float) -> Iterator[Pool]:
        self._world.bcast(function)
        self._told, self._timeout = True, timeout
        self._pool = self._make_pool(self._world)
        try:
            yield self
        finally:
            self._pool.close()

    def map(self, tasks: list[Task]) -> list[Any]:
        results: dict[int, Any] = {}
        finished, heard = threading.Event(), [time.monotonic()]

        def receive(answer: tuple[int, Any]) -> None:
            results[answer[0]], heard[0] = answer[1], time.monotonic()

        def watch() -> None:
            while not finished.wait(min(self._timeout, 1.0)):
                if time.monotonic() - heard[0] > self._timeout:
                    self._abort(next(t for i, t in enumerate(tasks) if i not in results))

        threading.Thread(target=watch, daemon=True).start()
        try:
            self._pool.map(_run, list(enumerate(tasks)), callback=receive)
        finally:
            finished.set()
        return [results[index] for index in range(len(tasks))]

    def _abort(self, task: Task) -> None:
        """A hung rank cannot be told to stop, so end the job; the launcher ends the ranks."""
        self.before_abort()
        error = engine_failure(f"gave no answer in {self._timeout:g} s", task)
        print(f"mlorbit: error: {error}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # for the launcher to pass the message on
        self._world.Abort(1)
