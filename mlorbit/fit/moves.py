"""emcee moves: independent draws from a mixture fitted to the chain, and differential evolution."""

import warnings
from typing import Any

import emcee
import numpy as np
from scipy.special import logsumexp

_DOF = 12.0  # of the Student-t components, whose tails keep walkers from sticking in the wings
_MIXTURE_SHARE = 0.75
_MAX_POINTS, _MAX_COMPONENTS = 6000, 8


class MixtureMove(emcee.moves.MHMove):
    """An independence sampler (Tierney 1994, Ann. Stat. 22, 1701) with a Student-t mixture.

    An accepted draw forgets the walker's past, which a local move needs some tens of steps per
    dimension to do.
    """

    def __init__(self, samples: np.ndarray) -> None:
        from sklearn.mixture import GaussianMixture

        super().__init__(self._propose)
        size, scale = samples.shape[1], samples.std(axis=0)
        correlation = np.atleast_2d(np.corrcoef(samples.T)) + 1e-10 * np.eye(size)
        self._mean, self._root = samples.mean(0), scale[:, None] * np.linalg.cholesky(correlation)
        white = self._whiten(samples[:: len(samples) // _MAX_POINTS + 1])
        count = int(np.clip(len(np.unique(samples[:, 0])) // (40 * size), 1, _MAX_COMPONENTS))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an unconverged fit is still a valid proposal
            fit = GaussianMixture(count, reg_covar=0.02, max_iter=40, random_state=0).fit(white)
        # The last component is one wide cloud over all, for what the others miss.
        self._weights = np.append(0.92 * fit.weights_, 0.08)
        self._means = np.vstack([fit.means_, np.zeros(size)])
        self._roots = np.linalg.cholesky([*fit.covariances_, 1.3 * np.eye(size)])
        self._inverses = np.linalg.inv(self._roots)
        self._log_heights = np.log(self._weights) - np.linalg.slogdet(self._roots)[1]

    def _whiten(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._root, (points - self._mean).T).T

    def _log_density(self, white: np.ndarray) -> np.ndarray:
        offsets = np.einsum("kij,nkj->nki", self._inverses, white[:, None] - self._means)
        tails = (_DOF + white.shape[1]) / 2 * np.log1p((offsets**2).sum(axis=2) / _DOF)
        return logsumexp(self._log_heights - tails, axis=1)

    def _propose(self, points: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        which = random.choice(len(self._weights), len(points), p=self._weights)
        draws = random.randn(*points.shape) / np.sqrt(
            random.chisquare(_DOF, (len(points), 1)) / _DOF
        )
        white = self._means[which] + np.einsum("nij,nj->ni", self._roots[which], draws)
        ratio = self._log_density(self._whiten(points)) - self._log_density(white)
        return self._mean + white @ self._root.T, ratio


def moves_for(history: np.ndarray) -> list[tuple[Any, float]]:
    """The moves to go on with after `history`, of shape (steps, walkers, dimensions)."""
    size = history.shape[2]
    # Half emcee's usual step: the mixture makes the long jumps, and these must get out of corners.
    local = [(emcee.moves.DEMove(sigma=0.4, gamma0=1.2 / np.sqrt(2 * size)), 1 - _MIXTURE_SHARE)]
    samples = history[len(history) // 3 :].reshape(-1, size)
    if len(np.unique(samples[:, 0])) < 10 * size:
        return local
    return [*local, (MixtureMove(samples), _MIXTURE_SHARE)]
