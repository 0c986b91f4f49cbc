"""Fits under mpiexec.

Ranks that are given the same fit as rank 0 compute its light curves, and those of its later fits,
until it exits. Any other rank runs its own fits. No step is collective, because a script need not
call `run_fit` on every rank.
"""

import atexit
import contextlib
import importlib
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from mlorbit.base.errors import MlorbitWarning
from mlorbit.sampling.pool import Pool, Workers, serve

PATIENCE = 30.0  # seconds that a rank waits for the others to reach their first fit
_GREETING, _WORK = 20711, 20712  # tags that a user's own messages are unlikely to have
_teams: list["Team"] = []  # this process's one team, once it has met the other ranks


class _Pipe:
    """One end of the messages between two ranks. Sending never blocks."""

    def __init__(self, world: Any, rank: int, tag: int) -> None:
        self._world, self.rank, self._tag, self._sending = world, rank, tag, list[Any]()

    def send(self, message: Any) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._world.isend(message, self.rank, self._tag))

    def recv(self) -> Any:
        return self._world.recv(source=self.rank, tag=self._tag)

    def poll(self) -> bool:
        return self._world.iprobe(self.rank, self._tag)


def _wait(pipes: list[_Pipe], seconds: float) -> list[_Pipe]:
    started = time.monotonic()
    while not (ready := [x for x in pipes if x.poll()]) and time.monotonic() < started + seconds:
        time.sleep((time.monotonic() - started) / 100)
    return ready


class Team:
    """The ranks that work for this one. Only rank 0 can have any."""

    def __init__(self, world: Any, fit: str) -> None:
        self.workers, self._world, self._hung = list[_Pipe](), world, False
        if world.rank:
            self._follow(fit)
            return
        self._greetings = [_Pipe(world, rank, _GREETING) for rank in range(1, world.size)]
        self._others = [_Pipe(world, rank, _WORK) for rank in range(1, world.size)]
        atexit.register(self._dismiss)
        for pipe in self._greetings:
            pipe.send(fit)
        deadline = time.monotonic() + PATIENCE
        for greeting, pipe in zip(self._greetings, self._others, strict=True):
            if _wait([greeting], deadline - time.monotonic()) and greeting.recv():
                self.workers.append(pipe)

    def _follow(self, fit: str) -> None:
        self._leader, pipe = _Pipe(self._world, 0, _GREETING), _Pipe(self._world, 0, _WORK)
        if _wait([self._leader], PATIENCE):
            self._leader.send(is_same := self._leader.recv() == fit)
            if is_same:
                while _wait([pipe], float("inf")) and (function := pipe.recv()) is not None:
                    serve(function, pipe.recv, pipe.send)
                sys.exit(0)

    @contextlib.contextmanager
    def pool(self, function: Callable[..., Any], timeout: float) -> Iterator[Pool]:
        pool = Workers(self.workers, _wait, timeout)
        for pipe in self.workers:
            pipe.send(function)
        try:
            yield pool
        finally:
            for pipe, unanswered in pool.queues.items():  # after an error
                while unanswered and _wait([pipe], 1.0):
                    unanswered.pop()
                    pipe.recv()
                pipe.send(None)
                if unanswered:
                    self._hung = True
                    self.workers.remove(pipe)

    def _dismiss(self) -> None:
        if self._hung:  # such a rank cannot be told to stop, so the launcher must end it
            sys.stdout.flush()
            time.sleep(0.5)  # for the launcher to pass on the last messages
            self._world.Abort(1)
        for pipe in self._others:
            pipe.send(None)


def join_team(fit: str) -> Team | None:
    """Meet the other ranks, or return None unless this process is one of several.

    `fit` is text that differs between different fits. A rank that works for rank 0 never returns.
    """
    sizes = {os.environ.get(name, "1") for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")}
    if not _teams and (sizes != {"1"} or "PMIX_RANK" in os.environ):
        why = "mpi4py sees one rank, so it uses another MPI than this launcher's"
        try:
            world = importlib.import_module("mpi4py.MPI").COMM_WORLD
        except (ImportError, RuntimeError):
            world, why = None, "mpi4py is not installed (mlorbit's [mpi] extra has it)"
        if world is not None and world.size > 1:
            _teams.append(Team(world, fit))
        elif sizes != {"1"}:
            message = f"This process is one of several MPI ranks, but fits on its own: {why}."
            warnings.warn(message, MlorbitWarning, stacklevel=3)
    return _teams[0] if _teams else None
