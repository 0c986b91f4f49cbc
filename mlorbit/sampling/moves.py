"""Metropolis-Hastings moves of many walkers, under any density.

Each move is reversible, and so is any sequence of them that reads the same backwards. That is what
lets a whole walk on an emulator serve as one proposal for the true posterior.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mlorbit.sampling.proposal import Proposal
from mlorbit.sampling.target import Transform

# Takes points as (tries, walkers, coordinates), and returns the log-density as (tries, walkers).
LogDensity = Callable[[np.ndarray], np.ndarray]


class Walkers(NamedTuple):
    u: np.ndarray
    log_density: np.ndarray

    def tested(self, new: "Walkers", log_ratio: np.ndarray, rng: np.random.Generator) -> "Walkers":
        """Accept or refuse each one's new place. `log_ratio` is ln of the Hastings factor."""
        moved = accepts(new.log_density - self.log_density + log_ratio, rng)
        values = np.where(moved, new.log_density, self.log_density)
        return Walkers(np.where(moved[:, None], new.u, self.u), values)


def accepts(gain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make Metropolis's test on ln of each acceptance ratio. NaN is refused."""
    return gain > -rng.standard_exponential(gain.shape)


class Moves:
    """The moves of walkers that are dealt in turn to several runs, each with its own proposal."""

    def __init__(self, transform: Transform, proposals: Sequence[Proposal]) -> None:
        self._transform = transform
        self._runs = [(slice(k, None, len(proposals)), x) for k, x in enumerate(proposals)]
        self.mismatch = float(np.mean([x.mismatch for x in proposals]))

    def nearby(self, u: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Propose a local step for each walker; also return ln of its Hastings factor."""
        (z, log_det), log_ratio = self._transform.forward(u), np.empty(len(u))
        new = np.empty_like(z)
        for rows, proposal in self._runs:
            new[rows], log_ratio[rows] = proposal.step(z[rows], rng)
        new = self._transform.inverse(new)
        return new, log_ratio + log_det - self._transform.forward(new)[1]

    def anywhere(
        self, u: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the walkers and then `count` independent draws for each, as (tries, *u.shape).

        They come with the log-density of drawing them.
        """
        z, log_density = np.empty((count + 1, *u.shape)), np.empty((count + 1, len(u)))
        z[0] = self._transform.forward(u)[0]
        for rows, proposal in self._runs:
            own = z[:, rows]
            own[1:] = proposal.draw(own[1:, :, 0].size, rng).reshape(own[1:].shape)
            found = proposal.log_density(own.reshape(-1, u.shape[1]))
            log_density[:, rows] = found.reshape(count + 1, -1)
        points = self._transform.inverse(z.reshape(-1, u.shape[1]))
        log_density += self._transform.forward(points)[1].reshape(log_density.shape)
        return np.concatenate([u[None], points.reshape(z.shape)[1:]]), log_density

    def step(self, old: Walkers, density: LogDensity, rng: np.random.Generator) -> Walkers:
        """Make one local move."""
        new, log_ratio = self.nearby(old.u, rng)
        return old.tested(Walkers(new, density(new[None])[0]), log_ratio, rng)

    def jump(
        self, old: Walkers, density: LogDensity, count: int, rng: np.random.Generator
    ) -> Walkers:
        """Try `count` independent draws, one after another."""
        points, log_proposal = self.anywhere(old.u, count, rng)
        values = np.vstack([old.log_density, density(points[1:])])
        weights, each = values - log_proposal, np.arange(len(old.u))
        held = np.zeros_like(each)
        for index in range(1, count + 1):
            held[accepts(weights[index] - weights[held, each], rng)] = index
        return Walkers(points[held, each], values[held, each])

    def walk(
        self, old: Walkers, density: LogDensity, draws: int, rng: np.random.Generator
    ) -> Walkers:
        """Take a local step, then try so many independent draws, and take another step."""
        return self.step(self.jump(self.step(old, density, rng), density, draws, rng), density, rng)
