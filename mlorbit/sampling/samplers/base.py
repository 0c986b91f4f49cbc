"""What all samplers share: they extend a checkpoint in short blocks, and diagnose it.

A block's random numbers follow from the seed and its first step. So a resumed run repeats an
unbroken one exactly, on any number of cores.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlorbit.base.diagnostics import rhat_and_ess
from mlorbit.base.floating_point import quiet
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.proposal import Proposal, Visited
from mlorbit.sampling.tails import tails_agree
from mlorbit.sampling.target import SamplingTarget, evaluate, recorded

_BLOCK = 10  # steps
# The walkers' coordinates, and their scores as `evaluate` gives them.
State = tuple[np.ndarray, np.ndarray]


class Convergence(NamedTuple):
    """The worst R-hat and the least effective sample size, over the coordinates and chi^2.

    `tails_differ` says that two runs of it disagree in a tail, whatever its R-hat.
    """

    rhat: float
    ess: float
    autocorrelation_time: float = math.nan  # the longest, in steps, if the sampler gives it
    tails_differ: bool = False

    def __str__(self) -> str:
        if not self.rhat > 0:
            return "too short for diagnostics"
        text = f"worst R-hat {self.rhat:.3f}"
        if self.ess > 0:
            text += f", least effective size {self.ess:.0f}"
        if self.autocorrelation_time > 0:
            text += f", autocorrelation time {self.autocorrelation_time:.0f} steps"
        return text + (", tails not yet settled" if self.tails_differ else "")


def last_milestone(steps: int) -> int:
    """Return the last step at which a chain is diagnosed. Such steps are about 20% apart."""
    passed, following = 0, 2 * _BLOCK
    while following <= steps:
        passed, following = following, _BLOCK * (int(1.2 * following / _BLOCK) + 2)
    return passed


class Sampler:
    """A Markov chain of many walkers. A subclass defines `take_steps`.

    Args:
        run: The chain so far, which is extended in place.
        target: The posterior.
        anchors: Gaussians about the optima that the search found, in transformed coordinates.
        seed: Integers from which all random numbers follow.

    Attributes:
        emulated: The same posterior, split into its cheap and its costly part as suits an emulator.
    """

    least_steps = 150  # before a chain may be called converged

    def __init__(
        self, run: Checkpoint, target: SamplingTarget, anchors: Mixture, seed: Sequence[int]
    ) -> None:
        self.run, self.target, self.seed, self._anchors = run, target, list(seed), anchors
        self.emulated = target

    def take_steps(self, state: State, count: int, rng: np.random.Generator) -> list[State]:
        """Move all walkers `count` times, and return the state after each step."""
        raise NotImplementedError

    @quiet
    def advance(self, max_steps: int) -> None:
        """Add one block of steps to the chain, but stop at `max_steps` in all."""
        run, last = self.run, self.run.steps - 1
        rng = np.random.default_rng([*self.seed, 1, run.steps])
        computed = ["chi2", *recorded(self.target)]
        if run.steps:
            stored = run.chain[last][:, [*map(run.names.index, computed)]]
            scores = run.log_prob[last], run.log_likelihood[last], stored
            state = run.coords[last], np.column_stack(scores)
        else:
            state = run.walkers, evaluate(self.target, run.walkers)
        count = min(_BLOCK - run.steps % _BLOCK, max_steps - run.steps)
        coords, scored = map(np.array, zip(*self.take_steps(state, count, rng), strict=True))
        columns = self.target.columns(coords.reshape(-1, coords.shape[2]), rng)
        columns |= {name: scored[..., k].ravel() for k, name in enumerate(computed, 2)}
        chain = np.column_stack([columns[name] for name in run.names])
        run.extend(coords, scored, chain.reshape(count, len(run.walkers), -1))

    def transformed(self, steps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return some steps in the transformed coordinates, and the log-posterior in those."""
        coords = self.run.coords[: self.run.steps][steps]
        z, log_det = self.target.transform.forward(coords.reshape(-1, coords.shape[2]))
        log_prob = self.run.log_prob[: self.run.steps][steps] - log_det.reshape(coords.shape[:2])
        return z.reshape(coords.shape), log_prob

    def visited(self, steps: slice, walkers: slice = slice(None)) -> Visited:
        """Return the places of some walkers during some steps."""
        u, log_prob = (
            x[: self.run.steps][steps, walkers] for x in (self.run.coords, self.run.log_prob)
        )
        return Visited.of(self.target.transform, u, log_prob)

    def known_places(self, steps: slice) -> Visited:
        """Return all that is known of the posterior's shape, but of the chain only these steps."""
        return self.visited(steps)

    def fit_proposal(self, steps: slice) -> Proposal:
        """Fit a density to the `known_places`."""
        rng = np.random.default_rng([*self.seed, 2, steps.stop])
        order = self.target.dependency_order()
        return Proposal(self._anchors, self.known_places(steps), order, rng)

    def forecast(self, u: np.ndarray) -> np.ndarray | None:
        """Return a cheap guess at the log-posterior, or None if it has none."""
        return None

    def two_runs(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (steps, walkers) values into two runs that must agree; by default, by time."""
        return values[: len(values) // 2], values[len(values) // 2 :]

    def diagnostic_series(self) -> list[tuple[np.ndarray, float]]:
        """Return each (steps, walkers) series after burn-in, with its multiple of the ESS goal."""
        kept = slice(self.run.burn, self.run.steps)
        z, chi2 = self.transformed(kept)[0], self.run.chain[kept, :, -1]
        series = [*np.moveaxis(z, 2, 0), chi2] if np.ptp(chi2) else np.moveaxis(z, 2, 0)
        return [(x, 1.0) for x in series] + self.target.diagnostic_series(z)

    def convergence(self, goal: float = 0.0) -> Convergence:
        """Diagnose the chain. If it has an effective size of `goal`, test its tails too."""
        series = self.diagnostic_series()
        worst = self.mixing(series)
        if not 0 < goal < worst.ess:
            return worst
        agree = all(tails_agree(*self.two_runs(values), goal) for values, _ in series)
        return worst._replace(tails_differ=not agree)

    def mixing(self, series: list[tuple[np.ndarray, float]]) -> Convergence:
        """Return the worst R-hat and effective size of the `diagnostic_series`."""
        rhat, ess = np.transpose([np.divide(rhat_and_ess(x), [1, need]) for x, need in series])
        return Convergence(float(rhat.max()), float(ess.min()))
