"""emcee in short blocks, with moves that learn from the chain.

A block's random numbers follow from the seed and its first step, and its moves from the chain up
to the last milestone. So a resumed run repeats an unbroken one exactly, on any number of cores.
Milestones grow further apart, and between two of them the moves are fixed.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import emcee
import numpy as np

from mlorbit.base.diagnostics import rhat_and_ess
from mlorbit.fit.checkpoint import Checkpoint
from mlorbit.fit.moves import moves_for
from mlorbit.fit.optimise import Optimiser
from mlorbit.fit.target import Target

_BLOCK = 10
_RESCUE_UNTIL = 100  # stray walkers are moved only in these steps, which are always burn-in


class Convergence(NamedTuple):
    """The worst of the sampler's coordinates."""

    rhat: float
    ess: float

    def __str__(self) -> str:
        if not self.rhat > 0:
            return "too short for diagnostics"
        size = f", least effective size {self.ess:.0f}" if self.ess > 0 else ""
        return f"worst R-hat {self.rhat:.3f}{size}"


def burn_in(steps: int) -> int:
    return max(steps // 4, min(_RESCUE_UNTIL, steps // 2))


def last_milestone(steps: int) -> int:
    passed, following = 0, 3 * _BLOCK
    while following <= steps:
        passed, following = following, _BLOCK * (int(1.25 * following / _BLOCK) + 2)
    return passed


def convergence(run: Checkpoint) -> Convergence:
    kept = run.coords[burn_in(run.steps) : run.steps]
    rhat, ess = np.array([rhat_and_ess(values) for values in np.moveaxis(kept, 2, 0)]).T
    return Convergence(float(rhat.max()), float(ess.min()))


def begin(target: Target, walkers: int, seed: int, record: dict[str, Any]) -> Checkpoint:
    """Optimise, and set the walkers out."""
    optimiser = Optimiser(target, np.random.default_rng([seed, 0]))
    best = optimiser.best()
    start = optimiser.walkers(best, walkers)
    names = [*target.coordinates.solution(start)[0], "log_orbit_prior", "chi2"]
    empty = (np.empty((0, walkers, *shape)) for shape in ([len(best)], [], [len(names)]))
    return Checkpoint(record, names, best, start, *empty)


def advance(run: Checkpoint, target: Target, seed: int, max_steps: int) -> Iterator[None]:
    """Extend the run, yielding after each block."""
    learnt, moves = -1, None
    while run.steps < max_steps:
        if learnt != last_milestone(run.steps):
            learnt = last_milestone(run.steps)
            moves = moves_for(run.coords[:learnt] if learnt else run.walkers[None])
        rng = np.random.default_rng([seed, 1, run.steps])
        state = _state(run, target, rng)
        state.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        sampler = emcee.EnsembleSampler(*run.walkers.shape, target, moves=moves, vectorize=True)
        sampler.log_prob_fn = target  # emcee's wrapper prints a traceback, even for Ctrl-C
        count = min(_BLOCK - run.steps % _BLOCK, max_steps - run.steps)
        sampler.run_mcmc(state, count, skip_initial_state_check=True)

        coords = sampler.get_chain()
        solution = target.coordinates.unfold(coords.reshape(-1, coords.shape[2]), rng)
        extras = target.coordinates.model.log_orbit_prior(solution), sampler.get_blobs(flat=True)
        chain = np.column_stack([*solution.values(), *extras]).reshape(count, -1, len(run.names))
        run.extend(coords, sampler.get_log_prob(), chain)
        yield


def _state(run: Checkpoint, target: Target, rng: np.random.Generator) -> emcee.State:
    if not run.steps:
        log_prob, chi2 = target(run.walkers).T.copy()
        return emcee.State(run.walkers, log_prob, chi2, copy=True)
    last, size = run.steps - 1, run.walkers.shape[1]
    step, walker = np.full(len(run.walkers), last), np.arange(len(run.walkers))
    if run.steps <= _RESCUE_UNTIL and run.steps == last_milestone(run.steps):
        recent = run.log_prob[last - _BLOCK : run.steps].max(axis=0)
        stray = recent < np.median(recent) - size / 2 - 10
        walker[stray] = rng.choice(walker[~stray], stray.sum())
        step[stray] -= rng.integers(1, _BLOCK, stray.sum())
    at = step, walker
    return emcee.State(run.coords[at], run.log_prob[at], run.chain[(*at, -1)])
