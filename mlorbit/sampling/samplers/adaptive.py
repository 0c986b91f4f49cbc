"""The default sampler: Metropolis-Hastings, in which a whole walk on an emulator is one proposal.

A walker takes many cheap steps on the emulator, and one light curve then decides whether it may
stay where it ended; this is known as a surrogate transition. So the chain follows the true
posterior however poor the emulator is. Where it is poor, more of the steps are plain ones, which do
not ask it.

The walkers are dealt in turn to two runs, each with its own proposal. Those and the emulator change
only at milestones, which grow further apart. Between two of them the walkers are independent.
"""

import functools

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.sampling.exploration import POOR, RUNS, Exploration, typical_depth
from mlorbit.sampling.moves import Moves, Walkers, accepts
from mlorbit.sampling.proposal import Proposal, Visited
from mlorbit.sampling.samplers.base import Sampler, State, last_milestone
from mlorbit.sampling.target import evaluate

_FIRST_REFIT = 40  # steps
# The chain's points that the emulator is taught in a round: at most so many, with such an error.
_MOST_MISSED, _MISS = 40, 0.7
# A walk's independent draws: so many times the square of the `mismatch`, and the least and most.
_DRAWS, _DRAWS_RANGE = 16, (6, 80)
# The share of plain steps grows between two errors of the emulator. There are always a few, so that
# the chain can reach what the emulator wrongly rules out.
_PLAIN = (0.5, 2.5), (0.04, 0.85)
_INDEPENDENT = (1.9, 3.5), (0.85, 0.2)  # their share among the plain steps, by the `mismatch`


class AdaptiveSampler(Sampler):
    least_steps = 60
    _fitted: tuple[int, Moves] | None = None  # with the round of exploration that they follow

    @functools.cached_property
    def _exploration(self) -> Exploration:
        return Exploration(self.run, self.emulated, self._anchors, self.seed)

    @property
    def _milestone(self) -> int:
        """The step up to which the proposals are to know the chain."""
        last = last_milestone(self.run.steps)
        return last if last >= _FIRST_REFIT else 0

    @quiet
    def advance(self, max_steps: int) -> None:
        """Do a round of exploration if one is due, and otherwise add a block of steps."""
        run, exploration, milestone = self.run, self._exploration, self._milestone
        if run.learned.get("milestone", -1) == milestone:
            return super().advance(max_steps)
        walkers = run.coords[run.steps - 1] if run.steps else run.walkers
        exploration.advance(walkers, self._missed() if "milestone" in run.learned else walkers[:0])
        if not exploration.wants_a_round():
            if not run.steps:
                run.walkers, run.record["explored"] = self._starts(), True
            run.learned["milestone"] = np.array(milestone)

    def _starts(self) -> np.ndarray:
        """Return dispersed places for the walkers, wherever the true likelihood bears those out."""
        old = self.run.walkers
        new = self._exploration.dispersed(len(old))
        least = -self._exploration.emulator.least / 2 - typical_depth(old.shape[1])
        return np.where(evaluate(self.emulated, new)[:, 1:2] > least, new, old)

    def _missed(self) -> np.ndarray:
        """Return the chain's recent points at which the emulator is most wrong."""
        steps = slice(2 * self.run.steps // 3, self.run.steps, self.run.steps // 300 + 1)
        u = self.run.coords[steps].reshape(-1, len(self.run.best))
        u, first = np.unique(u, axis=0, return_index=True)
        misses = self.run.log_prob[steps].ravel()[first] - self._exploration.log_density(u)
        worst = np.argsort(-misses)[:_MOST_MISSED]
        return u[worst[misses[worst] > _MISS]]

    def _with_explorers(self, chain: Visited, run: int | None) -> Visited:
        if self._exploration.error > POOR and len(chain.z):
            return chain
        return chain.joined(self._exploration.visited(run))

    def _moves(self) -> Moves:
        if self._fitted is None or self._fitted[0] != self._exploration.rounds:
            steps = slice(self._milestone // 3, self._milestone)
            order = self.target.dependency_order()
            rng = np.random.default_rng([*self.seed, 5, self._exploration.rounds])
            proposals = []
            for run in range(RUNS):
                visited = self._with_explorers(self.visited(steps, slice(run, None, RUNS)), run)
                proposals.append(Proposal(self._anchors, visited, order, rng))
            self._fitted = self._exploration.rounds, Moves(self.target.transform, proposals)
        return self._fitted[1]

    def known_places(self, steps: slice) -> Visited:
        chain = self.visited(steps)
        return self._with_explorers(chain, None) if "milestone" in self.run.learned else chain

    def forecast(self, u: np.ndarray) -> np.ndarray | None:
        is_good = "milestone" in self.run.learned and self._exploration.error < POOR
        return self._exploration.log_density(u) if is_good else None

    def take_steps(self, state: State, count: int, rng: np.random.Generator) -> list[State]:
        moves, states = self._moves(), []
        plain = np.interp(self._exploration.error, *_PLAIN)
        for _ in range(count):
            state = (self._plain_step if rng.random() < plain else self._walk)(moves, state, rng)
            states.append(state)
        return states

    def _walk(self, moves: Moves, state: State, rng: np.random.Generator) -> State:
        """Propose the end of a walk on the emulator. The worse the proposals fit, the longer."""
        density = self._exploration.log_density
        draws = int(np.clip(_DRAWS * moves.mismatch**2, *_DRAWS_RANGE))
        start = Walkers(state[0], density(state[0]))
        end = moves.walk(start, density, draws, rng)
        return self._test(state, end.u, start.log_density - end.log_density, rng)

    def _plain_step(self, moves: Moves, state: State, rng: np.random.Generator) -> State:
        if rng.random() < np.interp(moves.mismatch, *_INDEPENDENT):
            (_, new), (here, there) = moves.anywhere(state[0], 1, rng)
            return self._test(state, new, here - there, rng)
        return self._test(state, *moves.nearby(state[0], rng), rng)

    def _test(
        self, old: State, new: np.ndarray, log_ratio: np.ndarray, rng: np.random.Generator
    ) -> State:
        """Accept or refuse each walker's proposal. `log_ratio` is ln of the Hastings factor."""
        (u, scores), rows = (x.copy() for x in old), np.flatnonzero((new != old[0]).any(axis=1))
        if len(rows):
            found = evaluate(self.target, new[rows])
            moved = accepts(found[:, 0] - scores[rows, 0] + log_ratio[rows], rng)
            u[rows[moved]], scores[rows[moved]] = new[rows[moved]], found[moved]
        return u, scores

    def two_runs(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.run.record.get("explored"):  # its walkers set out as one run
            return super().two_runs(values)
        return values[:, ::RUNS], values[:, 1::RUNS]


SAMPLER = AdaptiveSampler
