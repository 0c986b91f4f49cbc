"""The default sampler: Metropolis-Hastings with proposals that are fitted to the chain so far.

The proposal changes only at milestones, which grow further apart. Between two of them the walkers
are independent Markov chains.
"""

import numpy as np

from mlorbit.sampling.proposal import Proposal
from mlorbit.sampling.samplers.base import Sampler, State, allowed_draws, last_milestone
from mlorbit.sampling.target import evaluate


class AdaptiveSampler(Sampler):
    _fitted: tuple[int, Proposal] | None = None  # with the milestone at which it was fitted

    def _proposal(self) -> Proposal:
        last = last_milestone(self.run.steps)
        if self._fitted is None or self._fitted[0] != last:
            self._fitted = last, self.fit_proposal(slice(last // 3, last))
        return self._fitted[1]

    def take_steps(self, state: State, count: int, rng: np.random.Generator) -> list[State]:
        (u, scores), target, proposal = state, self.target, self._proposal()
        # Independent draws do not depend on the walkers, so the workers get them all at once.
        independent = rng.random(count) < proposal.independent_share()
        draws, cheap, _ = allowed_draws(target, proposal, len(u) * max(independent.sum(), 1), rng)
        drawn = evaluate(target, draws, np.where(independent.any(), cheap, -np.inf))
        batches = zip(draws.reshape(-1, *u.shape), drawn.reshape(-1, *scores.shape), strict=True)

        states = []
        for is_independent in independent:
            z, log_det = target.transform.forward(u)
            if is_independent:
                new, new_scores = next(batches)
                new_z, new_log_det = target.transform.forward(new)
                back, there = proposal.log_density(np.vstack([z, new_z])).reshape(2, -1)
                log_ratio = back - there
            else:
                new_z, log_ratio = proposal.step(z, rng)
                new = target.transform.inverse(new_z)
                new_log_det, new_scores = target.transform.forward(new)[1], evaluate(target, new)
            gain = new_scores[:, 0] - new_log_det - (scores[:, 0] - log_det) + log_ratio
            moved = (gain > -rng.standard_exponential(len(u)))[:, None]
            u, scores = np.where(moved, new, u), np.where(moved, new_scores, scores)
            states.append((u, scores))
        return states


SAMPLER = AdaptiveSampler
