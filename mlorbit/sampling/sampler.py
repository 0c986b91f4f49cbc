"""Metropolis-Hastings for many walkers, in short blocks, with proposals that learn from the chain.

A block's random numbers follow from the seed and its first step, and its proposal from the chain up
to the last milestone. So a resumed run repeats an unbroken one exactly, on any number of cores.
Milestones grow further apart, and between two of them the walkers are independent Markov chains.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlorbit.base.diagnostics import rhat_and_ess
from mlorbit.kepler.arrays import quiet
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.moves import Proposal
from mlorbit.sampling.target import Target, evaluate

_BLOCK = 10


class Convergence(NamedTuple):
    """The worst of the sampler's coordinates, and of chi^2."""

    rhat: float
    ess: float

    def __str__(self) -> str:
        if not self.rhat > 0:
            return "too short for diagnostics"
        size = f", least effective size {self.ess:.0f}" if self.ess > 0 else ""
        return f"worst R-hat {self.rhat:.3f}{size}"


def last_milestone(steps: int) -> int:
    passed, following = 0, 2 * _BLOCK
    while following <= steps:
        passed, following = following, _BLOCK * (int(1.2 * following / _BLOCK) + 2)
    return passed


@quiet
def allowed_draws(
    target: Target, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Draws that the prior allows, in the target's coordinates; their log-prior; and the share of
    all draws that it allows. If that is tiny, the rest are draws that it does not."""
    points, priors, total = list[np.ndarray](), list[np.ndarray](), 0
    while sum(map(len, points)) < count and total < 50 * count:
        u = target.chart.inverse(proposal.draw(count, rng))
        log_prior, total = target.log_prior(u), total + count
        points.append(u[log_prior > -np.inf])
        priors.append(log_prior[log_prior > -np.inf])
    share = sum(map(len, points)) / total
    padding = np.full(count, -np.inf)
    return np.concatenate([*points, u])[:count], np.concatenate([*priors, padding])[:count], share


class Sampler:
    """Extends one run. `order` is that of `Proposal`."""

    def __init__(
        self,
        run: Checkpoint,
        target: Target,
        anchors: Mixture,
        order: np.ndarray,
        seed: Sequence[int],
    ) -> None:
        self.run, self.target, self.seed = run, target, list(seed)
        self._anchors, self._order = anchors, order
        self._learnt: tuple[int, Proposal] | None = None

    def charted(self, steps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Some steps in the chart's coordinates, and the log-posterior in those."""
        coords = self.run.coords[: self.run.steps][steps]
        z, log_det = self.target.chart.forward(coords.reshape(-1, coords.shape[2]))
        log_prob = self.run.log_prob[: self.run.steps][steps] - log_det.reshape(coords.shape[:2])
        return z.reshape(coords.shape), log_prob

    def fit_proposal(self, steps: slice) -> Proposal:
        rng = np.random.default_rng([*self.seed, 2, steps.stop])
        return Proposal(self._anchors, *self.charted(steps), self._order, rng)

    def _proposal(self) -> Proposal:
        last = last_milestone(self.run.steps)
        if self._learnt is None or self._learnt[0] != last:
            self._learnt = last, self.fit_proposal(slice(last // 3, last))
        return self._learnt[1]

    def convergence(self) -> Convergence:
        kept = slice(self.run.burn, self.run.steps)
        z, chi2 = self.charted(kept)[0], self.run.chain[kept, :, -1]
        series = [(x, 1.0) for x in (*np.moveaxis(z, 2, 0), *[chi2] * bool(np.ptp(chi2)))]
        found = [
            np.divide(rhat_and_ess(x), [1, need]) for x, need in series + self.target.watched(z)
        ]
        rhat, ess = np.transpose(found)
        return Convergence(float(rhat.max()), float(ess.min()))

    @quiet
    def advance(self, max_steps: int) -> None:
        """Add one block."""
        run, target, proposal = self.run, self.target, self._proposal()
        rng = np.random.default_rng([*self.seed, 1, run.steps])
        count, walkers = min(_BLOCK - run.steps % _BLOCK, max_steps - run.steps), len(run.walkers)
        if run.steps:
            u, log_prob, chi2 = (
                x[run.steps - 1] for x in (run.coords, run.log_prob, run.chain[..., -1])
            )
        else:
            u, (log_prior, chi2) = run.walkers, evaluate(target, run.walkers)
            log_prob = log_prior - chi2 / 2
        # The independent draws do not wait on the walkers, so the workers get them all at once.
        independent = rng.random(count) < proposal.independent_share()
        draws, priors, _ = allowed_draws(target, proposal, walkers * max(independent.sum(), 1), rng)
        misfits, asked = np.full(len(draws), np.inf), (priors > -np.inf) & independent.any()
        misfits[asked] = target.chi2(draws[asked])
        batches = zip(
            *(x.reshape(-1, walkers, *x.shape[1:]) for x in (draws, priors, misfits)), strict=True
        )

        rows = []
        for is_independent in independent:
            z, log_det = target.chart.forward(u)
            if is_independent:
                new, log_prior, new_chi2 = next(batches)
                new_z, new_log_det = target.chart.forward(new)
                back, there = proposal.log_density(np.vstack([z, new_z])).reshape(2, -1)
                log_ratio = back - there
            else:
                new_z, log_ratio = proposal.step(z, rng)
                new = target.chart.inverse(new_z)
                new_log_det, (log_prior, new_chi2) = (
                    target.chart.forward(new)[1],
                    evaluate(target, new),
                )
            new_log_prob = log_prior - new_chi2 / 2
            gain = new_log_prob - new_log_det - (log_prob - log_det) + log_ratio
            moved = gain > -rng.standard_exponential(walkers)
            u = np.where(moved[:, None], new, u)
            log_prob, chi2 = (
                np.where(moved, new_log_prob, log_prob),
                np.where(moved, new_chi2, chi2),
            )
            rows.append((u, log_prob, chi2))

        coords, log_prob, chi2 = map(np.array, zip(*rows, strict=True))
        columns = target.columns(coords.reshape(-1, coords.shape[2]), rng) | {"chi2": chi2.ravel()}
        chain = np.column_stack([columns[name] for name in run.names])
        run.extend(coords, log_prob, chain.reshape(count, walkers, -1))
