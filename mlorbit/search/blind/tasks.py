"""Running the search's tasks on the workers, and storing what a stopped search needs to go on."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import Pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.blind import coordinates as c

ROUNDS = "rounds"  # the name of the finished rounds' result in the journal


class Stored(NamedTuple):
    """What the finished rounds leave. Each array has a lens's vector in each row."""

    found: np.ndarray
    explored: np.ndarray  # the lenses whose twins were tried
    tried: np.ndarray  # the quick fits that were refined,
    tried_orbits: np.ndarray  # and those that were on an orbit from the outset
    rounds: int
    idle: int  # the last rounds in a row that gained nothing


class Tasks(NamedTuple):
    """Runs the stages of `BinaryLenses` on a pool, and keeps their results in the journal."""

    pool: Pool
    journal: Journal
    progress: Progress
    seed: int
    key: str = ROUNDS  # under which the finished rounds are stored

    def rng(self, name: str) -> np.random.Generator:
        """Return random numbers that depend only on the seed and on this name."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def run(self, name: str, tasks: list[tuple[Any, ...]]) -> list[np.ndarray]:
        """Return each task's rows of a cost and a vector. A task is a stage and its arguments."""
        name = name if self.key == ROUNDS else f"{self.key}, {name}"
        names = [f"{name} {k}" for k in range(len(tasks))]
        waiting = [k for k, own in enumerate(names) if self.journal.get(own) is None]
        for k, rows in zip(waiting, self.pool.map([tasks[k] for k in waiting]), strict=True):
            self.journal.put(names[k], {"rows": rows})
        self.progress.tick(name)
        return [(self.journal.get(own) or {})["rows"].reshape(-1, 1 + c.SIZE) for own in names]

    def store(self, state: Stored) -> None:
        """Keep the state after a round, in place of that round's tasks."""
        self.journal.entries.clear()
        self.journal.finish(
            self.key, {k: np.asarray(x).tolist() for k, x in state._asdict().items()}
        )

    def stored(self) -> Stored:
        """Return the state after the last finished round; an empty one if there was none."""
        try:
            record = self.journal.results.get(self.key, {})
            fields: dict[str, Any] = {name: int(record.get(name, 0)) for name in ("rounds", "idle")}
            for name in {*Stored._fields} - {*fields}:
                rows = record.get(name, [])
                fields[name] = np.array(rows, float).reshape(len(rows), c.SIZE)
            return Stored(**fields)
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"{self.journal.path} is damaged; delete it to search again") from None
