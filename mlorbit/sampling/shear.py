"""A map that straightens curved degeneracies, fitted by least squares.

The coordinates are whitened in order, and each then loses its mean, given those before it, as a
polynomial in them. Such a map is triangular, so its Jacobian is constant and it is easily undone.
"""

import itertools

import numpy as np

_REACH = 4.5  # sigmas, beyond which the polynomials level off
_RIDGES = 10.0 ** np.arange(-4.0, 2.1)
_FOLDS = 4


def _fill(terms: np.ndarray, bounded: np.ndarray, index: int) -> None:
    """Fill in a coordinate's terms: itself, its products with those up to itself, and its cube.

    Both arrays have a column for each point.
    """
    terms[0] = bounded[index]
    np.multiply(bounded[: index + 1], terms[0], out=terms[1:-1])
    terms[-1] = terms[0] * terms[-2] / 3


class Shear:
    """A polynomial map that straightens curved degeneracies.

    `groups` numbers the walker of each point, as the polynomials must predict other walkers.
    """

    def __init__(self, points: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> None:
        size = points.shape[1]
        self._mean = np.average(points, axis=0, weights=weights)
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
        scale = np.sqrt(np.diag(covariance))
        self._root = scale[:, None] * np.linalg.cholesky(
            covariance / np.outer(scale, scale) + 1e-12 * np.eye(size)
        )
        self._inverse = np.linalg.inv(self._root)
        self._ends = np.cumsum([1, *(np.arange(size) + 3)])  # of the terms that each may use
        self._fits, self._spread = np.zeros((self._ends[-1], size)), np.ones(size)
        white, root = self._whiten(points), np.sqrt(weights / weights.sum())[:, None]
        design = np.hstack([self._design(white), white]) * root
        grams = np.array(
            [
                design[rows].T @ design[rows]
                for rows in (groups % _FOLDS == k for k in range(_FOLDS))
            ]
        )
        for index in range(1, size):
            self._regress(grams, index)
        self.log_det = -float(np.log(np.diag(self._root) * self._spread).sum())

    def _regress(self, grams: np.ndarray, index: int) -> None:
        """Fit with the ridge penalty that cross-validation prefers, which may be not to fit."""
        count, own, total = self._ends[index], self._ends[-1] + index, grams.sum(axis=0)
        errors = np.zeros(len(_RIDGES))
        for held in grams:
            rest = total - held
            values, vectors = np.linalg.eigh(rest[:count, :count])
            fits = vectors @ ((rest[own, :count] @ vectors)[:, None] / (values[:, None] + _RIDGES))
            errors += held[own, own] - 2 * held[own, :count] @ fits
            errors += np.sum(fits * (held[:count, :count] @ fits), axis=0)
        if errors.min() < 0.97 * total[own, own]:
            ridge = _RIDGES[errors.argmin()] * np.eye(count)
            self._fits[:count, index] = np.linalg.solve(
                total[:count, :count] + ridge, total[own, :count]
            )
            self._spread[index] = np.sqrt(errors.min() / total[own, own])

    def _whiten(self, points: np.ndarray) -> np.ndarray:
        return (points - self._mean) @ self._inverse.T

    def _design(self, white: np.ndarray) -> np.ndarray:
        bounded, out = _bound(white.T.copy()), np.ones((self._ends[-1], len(white)))
        for index in range(len(bounded)):
            _fill(out[self._ends[index] : self._ends[index + 1]], bounded, index)
        return out.T

    def forward(self, points: np.ndarray) -> np.ndarray:
        white = self._whiten(points)
        return (white - self._design(white) @ self._fits) / self._spread

    def inverse(self, straight: np.ndarray) -> np.ndarray:
        white, terms = (straight * self._spread).T.copy(), np.ones((self._ends[-1], len(straight)))
        bounded = np.empty(white.shape)
        for index, (first, end) in enumerate(itertools.pairwise(self._ends.tolist())):
            white[index] += self._fits[:first, index] @ terms[:first]
            bounded[index] = _bound(white[index])
            _fill(terms[first:end], bounded, index)
        return self._mean + white.T @ self._root.T


def _bound(white: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(white, -_REACH), _REACH)
