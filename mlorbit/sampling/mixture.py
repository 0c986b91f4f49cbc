"""A mixture of Student-t distributions, with a move that leaves it invariant."""

from typing import Self

import numpy as np

DOF = 14.0  # the tails keep walkers from sticking in the wings
_ITERATIONS = 12


def log_sum(terms: np.ndarray) -> np.ndarray:
    """Return ln of the sum of the exponentials, over the first axis."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def _root(covariances: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.einsum("kii->ki", covariances))
    correlations = covariances / (scale[:, :, None] * scale[:, None, :])
    return scale[:, :, None] * np.linalg.cholesky(correlations + 1e-11 * np.eye(scale.shape[1]))


class Mixture:
    def __init__(self, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> None:
        from scipy.special import gammaln

        self.weights, self.means, self.covariances = weights / weights.sum(), means, covariances
        self._roots, self._size = _root(covariances), means.shape[1]
        self._inverses = np.linalg.inv(self._roots).transpose(0, 2, 1)
        height = (
            gammaln((DOF + self._size) / 2)
            - gammaln(DOF / 2)
            - self._size / 2 * np.log(DOF * np.pi)
        )
        volumes = np.log(np.einsum("kii->ki", self._roots)).sum(axis=1)
        self._log_heights = height + np.log(self.weights) - volumes

    @classmethod
    def fit(
        cls, points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
    ) -> Self:
        """Fit by expectation-maximisation, to points of about unit spread with repeat counts.

        Each covariance is shrunk to the mean of them all, as if by a few more points. Without that
        a component fits the few walkers that made it, and proposes nothing new.
        """
        size, odds = points.shape[1], weights / weights.sum()
        means = points[rng.choice(len(points), count, replace=False, p=odds)]
        pooled = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-6 * np.eye(size)
        mixture = cls(np.ones(count), means, np.tile(pooled, (count, 1, 1)))
        return mixture.refitted(points, weights)

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> Self:
        """Go on with expectation-maximisation from this mixture, as `fit` does."""
        mixture, size = self, self._size
        for _ in range(_ITERATIONS if len(self.weights) > 1 else 3):
            terms, distances = mixture._terms(points)
            shares = np.exp(terms - log_sum(terms)) * weights
            shares, distances = (
                x[shares.sum(axis=1) > 1e-4 * weights.sum()] for x in (shares, distances)
            )
            pulls, totals = shares * (DOF + size) / (DOF + distances), shares.sum(axis=1)
            means = pulls @ points / pulls.sum(axis=1)[:, None]
            offsets = points - means[:, None]
            scatter = (offsets * pulls[:, :, None]).transpose(0, 2, 1) @ offsets
            pooled = scatter.sum(axis=0) / totals.sum() + 1e-6 * np.eye(size)
            mixture = type(self)(
                totals + 1, means, (scatter + size * pooled) / (totals + size)[:, None, None]
            )
        return mixture

    def _terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's part of the log-density and squared distance, at each point."""
        distances = np.square((points - self.means[:, None]) @ self._inverses).sum(axis=2)
        return self._log_heights[:, None] - (DOF + self._size) / 2 * np.log1p(
            distances / DOF
        ), distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum(self._terms(points)[0])

    def _noise(self, which: np.ndarray, scale2: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        draws = rng.standard_normal((len(which), self._size)) * np.sqrt(scale2)[:, None]
        return np.einsum("nij,nj->ni", self._roots[which], draws)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.weights), count, p=self.weights)
        return self.means[which] + self._noise(which, DOF / rng.chisquare(DOF, count), rng)

    def local_step(
        self, points: np.ndarray, step: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A Crank-Nicolson step (Cotter et al. 2013, Stat. Sci. 28, 424), of a size up to 1.

        Each point draws its component and that one's scale, and so the step is reversible under
        the mixture.
        """
        terms, distances = self._terms(points)
        which = (terms + rng.gumbel(size=terms.shape)).argmax(axis=0)
        own = distances[which, np.arange(len(points))]
        scale2 = (DOF + own) / rng.chisquare(DOF + self._size, len(points))
        kept = np.sqrt(1 - step**2)[:, None] * (points - self.means[which])
        return self.means[which] + kept + self._noise(which, scale2 * step**2, rng)
