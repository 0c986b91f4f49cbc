"""The default sampler: Metropolis-Hastings with proposals that are fitted to the chain so far.

The proposal changes only at milestones, which grow further apart. Between two of them the walkers
are independent Markov chains.
"""

import numpy as np

from mlorbit.sampling.proposal import Proposal
from mlorbit.sampling.samplers.base import Sampler, State, last_milestone
from mlorbit.sampling.screen import ScreenedProposal, Visited
from mlorbit.sampling.target import evaluate


class AdaptiveSampler(Sampler):
    has_independent_walkers = True
    # The milestone at which the proposals were fitted, and those of local and independent moves.
    _fitted: tuple[int, Proposal, ScreenedProposal] | None = None

    def _proposals(self) -> tuple[Proposal, ScreenedProposal]:
        last = last_milestone(self.run.steps)
        if self._fitted is None or self._fitted[0] != last:
            run, steps = self.run, slice(last // 3, last)
            proposal, costly = self.fit_proposal(steps), run.log_likelihood[steps]
            visited = Visited(
                run.coords[steps].reshape(-1, run.walkers.shape[1]),
                (run.log_prob[steps] - costly).ravel(),
                costly.ravel(),
                np.indices(costly.shape)[1].ravel(),
            )
            rng = np.random.default_rng([*self.seed, 4, last])
            self._fitted = last, proposal, ScreenedProposal(self.target, proposal, visited, rng)
        return self._fitted[1:]

    def take_steps(self, state: State, count: int, rng: np.random.Generator) -> list[State]:
        (u, scores), target, (proposal, screened) = state, self.target, self._proposals()
        # Independent draws do not depend on the walkers, so the workers get them all at once.
        independent = rng.random(count) < screened.independent_share()
        draws, cheap, log_densities = screened.draw(len(u) * independent.sum(), rng)
        batches = zip(
            draws.reshape(-1, *u.shape),
            evaluate(target, draws, cheap).reshape(-1, *scores.shape),
            log_densities.reshape(-1, len(u)),
            strict=True,
        )

        states = []
        for is_independent in independent:
            if is_independent:
                new, new_scores, there = next(batches)
                log_ratio = screened.log_density(u, scores[:, 0] - scores[:, 1]) - there
            else:
                z, log_det = target.transform.forward(u)
                new_z, log_ratio = proposal.step(z, rng)
                new = target.transform.inverse(new_z)
                log_ratio = log_ratio + log_det - target.transform.forward(new)[1]
                new_scores = evaluate(target, new)
            u, scores = _metropolis((u, scores), (new, new_scores), log_ratio, rng)
            u, scores = self._move_for_free((u, scores), rng)
            states.append((u, scores))
        return states

    def _move_for_free(self, state: State, rng: np.random.Generator) -> State:
        """Try the target's move that needs no new light curve, if it has one."""
        if (move := self.target.free_move(state[0], rng)) is None:
            return state
        (new, log_ratio), scores = move, state[1].copy()
        scores[:, 0] = self.target.cheap_log_prob(new) + scores[:, 1]
        return _metropolis(state, (new, scores), log_ratio, rng)


def _metropolis(old: State, new: State, log_ratio: np.ndarray, rng: np.random.Generator) -> State:
    """Accept or refuse each walker's proposal. `log_ratio` is ln of the Hastings factor."""
    gain = new[1][:, 0] - old[1][:, 0] + log_ratio
    moved = (gain > -rng.standard_exponential(len(gain)))[:, None]
    return np.where(moved, new[0], old[0]), np.where(moved, new[1], old[1])


SAMPLER = AdaptiveSampler
