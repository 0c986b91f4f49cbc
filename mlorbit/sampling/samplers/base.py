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
from mlorbit.sampling.drift import is_drifting
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.proposal import Proposal
from mlorbit.sampling.target import SamplingTarget, evaluate

_BLOCK = 10  # steps
# The walkers' coordinates, and their scores as `evaluate` gives them.
State = tuple[np.ndarray, np.ndarray]


class Convergence(NamedTuple):
    """The worst R-hat and the least effective sample size, over the coordinates and chi^2.

    `is_drifting` says that the chain is seen to be still on its way, whatever its R-hat.
    """

    rhat: float
    ess: float
    autocorrelation_time: float = math.nan  # the longest, in steps, if the sampler gives it
    is_drifting: bool = False

    def __str__(self) -> str:
        if not self.rhat > 0:
            return "too short for diagnostics"
        text = f"worst R-hat {self.rhat:.3f}"
        if self.ess > 0:
            text += f", least effective size {self.ess:.0f}"
        if self.autocorrelation_time > 0:
            text += f", autocorrelation time {self.autocorrelation_time:.0f} steps"
        return text + (", walkers still drifting" if self.is_drifting else "")


def last_milestone(steps: int) -> int:
    """Return the last step at which a chain is diagnosed. Such steps are about 20% apart."""
    passed, following = 0, 2 * _BLOCK
    while following <= steps:
        passed, following = following, _BLOCK * (int(1.2 * following / _BLOCK) + 2)
    return passed


@quiet
def allowed_draws(
    target: SamplingTarget, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Draw `count` points from the proposal that the prior allows.

    Returns the points, their `cheap_log_prob`, and the share of all draws that was allowed. If
    that share is tiny, the list is filled up with points that are not allowed.
    """
    points, values, total = list[np.ndarray](), list[np.ndarray](), 0
    while sum(map(len, points)) < count and total < 50 * count:
        u = target.transform.inverse(proposal.draw(count, rng))
        cheap, total = target.cheap_log_prob(u), total + count
        points.append(u[cheap > -np.inf])
        values.append(cheap[cheap > -np.inf])
    share = sum(map(len, points)) / total
    padding = np.full(count, -np.inf)
    return np.concatenate([*points, u])[:count], np.concatenate([*values, padding])[:count], share


class Sampler:
    """A Markov chain of many walkers. A subclass defines `take_steps`.

    Args:
        run: The chain so far, which is extended in place.
        target: The posterior.
        anchors: Gaussians about the optima that the search found, in transformed coordinates.
        seed: Integers from which all random numbers follow.
    """

    has_independent_walkers = False  # which the test for drift needs

    def __init__(
        self, run: Checkpoint, target: SamplingTarget, anchors: Mixture, seed: Sequence[int]
    ) -> None:
        self.run, self.target, self.seed, self._anchors = run, target, list(seed), anchors

    def take_steps(self, state: State, count: int, rng: np.random.Generator) -> list[State]:
        """Move all walkers `count` times, and return the state after each step."""
        raise NotImplementedError

    @quiet
    def advance(self, max_steps: int) -> None:
        """Add one block of steps to the chain, but stop at `max_steps` in all."""
        run, last = self.run, self.run.steps - 1
        rng = np.random.default_rng([*self.seed, 1, run.steps])
        if run.steps:
            scores = run.log_prob[last], run.log_likelihood[last], run.chain[last, :, -1]
            state = run.coords[last], np.column_stack(scores)
        else:
            state = run.walkers, evaluate(self.target, run.walkers)
        count = min(_BLOCK - run.steps % _BLOCK, max_steps - run.steps)
        coords, scored = map(np.array, zip(*self.take_steps(state, count, rng), strict=True))
        columns = self.target.columns(coords.reshape(-1, coords.shape[2]), rng)
        columns["chi2"] = scored[..., 2].ravel()
        chain = np.column_stack([columns[name] for name in run.names])
        run.extend(coords, scored, chain.reshape(count, len(run.walkers), -1))

    def transformed(self, steps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return some steps in the transformed coordinates, and the log-posterior in those."""
        coords = self.run.coords[: self.run.steps][steps]
        z, log_det = self.target.transform.forward(coords.reshape(-1, coords.shape[2]))
        log_prob = self.run.log_prob[: self.run.steps][steps] - log_det.reshape(coords.shape[:2])
        return z.reshape(coords.shape), log_prob

    def fit_proposal(self, steps: slice) -> Proposal:
        """Fit a density to some steps of the chain."""
        rng = np.random.default_rng([*self.seed, 2, steps.stop])
        order = self.target.dependency_order()
        return Proposal(self._anchors, *self.transformed(steps), order, rng)

    def diagnostic_series(self) -> list[tuple[np.ndarray, float]]:
        """Return each (steps, walkers) series after burn-in, with its multiple of the ESS goal."""
        kept = slice(self.run.burn, self.run.steps)
        z, chi2 = self.transformed(kept)[0], self.run.chain[kept, :, -1]
        series = [*np.moveaxis(z, 2, 0), chi2] if np.ptp(chi2) else np.moveaxis(z, 2, 0)
        return [(x, 1.0) for x in series] + self.target.diagnostic_series(z)

    def convergence(self, test_drift_below: float = 0.0) -> Convergence:
        """Diagnose the chain, and test it for drift if its R-hat is under `test_drift_below`."""
        series = self.diagnostic_series()
        worst = self.mixing(series)
        if self.has_independent_walkers and worst.rhat < test_drift_below:
            return worst._replace(is_drifting=is_drifting([values for values, _ in series]))
        return worst

    def mixing(self, series: list[tuple[np.ndarray, float]]) -> Convergence:
        """Return the worst R-hat and effective size of the `diagnostic_series`."""
        rhat, ess = np.transpose([np.divide(rhat_and_ess(x), [1, need]) for x, need in series])
        return Convergence(float(rhat.max()), float(ess.min()))
