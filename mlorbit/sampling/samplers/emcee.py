"""emcee's ensemble sampler (Foreman-Mackey et al. 2013, PASP 125, 306), on the same target."""

import emcee
import numpy as np

from mlorbit.sampling.samplers.base import Convergence, Sampler, State
from mlorbit.sampling.target import evaluate


class EmceeSampler(Sampler):
    """Differential evolution in the transformed coordinates.

    One move in ten is as long as the gap between two walkers, and so can jump between optima.
    """

    def _rows(self, u: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the log-density in `z` for emcee, followed by the blobs: `u` and its scores."""
        log_prob = scores[:, 0] - self.target.transform.forward(u)[1]
        return np.column_stack([np.where(np.isfinite(log_prob), log_prob, -np.inf), u, scores])

    def _log_prob(self, z: np.ndarray) -> np.ndarray:
        u = self.target.transform.inverse(z)
        return self._rows(u, evaluate(self.target, u))

    def take_steps(self, state: State, count: int, rng: np.random.Generator) -> list[State]:
        walkers, size = state[0].shape
        moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
        ensemble = emcee.EnsembleSampler(walkers, size, self._log_prob, moves=moves, vectorize=True)
        rows, z = self._rows(*state), self.target.transform.forward(state[0])[0]
        random = np.random.RandomState(rng.integers(2**32, size=4)).get_state()
        start = emcee.State(z, rows[:, 0], rows[:, 1:], random)
        ensemble.run_mcmc(start, count, skip_initial_state_check=True)
        return [(blobs[:, :size], blobs[:, size:]) for blobs in ensemble.get_blobs()]

    def mixing(self, series: list[tuple[np.ndarray, float]]) -> Convergence:
        """An ensemble's walkers are not independent, so R-hat is only a guide. The effective
        size is therefore also held to what the autocorrelation time allows."""
        worst = super().mixing(series)
        if not worst.ess > 0:
            return worst
        ess, longest = worst.ess, 0.0
        for values, need in series:
            moving = values[:, np.ptp(values, axis=0) > 0]
            time = max(float(emcee.autocorr.integrated_time(moving, tol=0)[0]), 1.0)
            ess, longest = min(ess, values.size / time / need), max(longest, time)
        return Convergence(worst.rhat, ess, longest)


SAMPLER = EmceeSampler
