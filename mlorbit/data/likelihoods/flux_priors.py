"""Priors and bounds on the source and blend fluxes, and those fluxes' errors.

A set's chi^2 is a quadratic in its two fluxes, so it stands in for all of its points.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mlorbit.lens.parameters import Values

_NARROW = 1e4  # a flux's error, over the width of the prior that stands for a bound on it


class Moments(NamedTuple):
    """Weighted sums over each set's magnifications, and the fluxes that fit it best."""

    total: np.ndarray
    mean: np.ndarray
    spread: np.ndarray  # the weighted sum of squares about the mean
    best: np.ndarray  # [set, source or blend]


class FluxPriors:
    """Priors on the fluxes of `sets` data sets, which start with none.

    Fluxes are numbered in turn: the first set's source and blend are 0 and 1, and so on.

    Priors that depend on the lens, as a limit by its own light does, are a subclass. It lists the
    parameters that it `reads`, and its `given` returns the priors for one lens.
    """

    reads: Collection[str] = ()

    def __init__(self, sets: int) -> None:
        self.bounds = np.tile([-np.inf, np.inf], (2 * sets, 1))
        self.gaussians: list[tuple[int, float, float]] = []  # a flux, its mean and its sigma
        self.colours: list[tuple[int, int, float, float]] = []  # two fluxes, ratio, sigma of its ln
        self.descriptions: list[str] = []

    def given(self, params: Values) -> "FluxPriors":
        """Return the priors at these values of all the model's parameters."""
        return self

    @property
    def count(self) -> int:
        return len(self.gaussians) + len(self.colours)

    def __bool__(self) -> bool:
        return bool(self.count or np.isfinite(self.bounds).any())

    def __repr__(self) -> str:
        return repr((self.bounds.tolist(), self.gaussians, self.colours))

    def _system(self, moments: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a matrix and a target whose least squares are the fluxes, and their units."""
        best, size = moments.best.ravel(), moments.best.size
        matrix, target = np.zeros((size + self.count, size)), np.zeros(size + self.count)
        source, root = np.arange(0, size, 2), np.sqrt(moments.total)
        matrix[source, source] = np.sqrt(moments.spread)
        matrix[source + 1, source], matrix[source + 1, source + 1] = root * moments.mean, root
        target[:size] = matrix[:size] @ best
        for row, (flux, mean, sigma) in enumerate(self.gaussians, size):
            matrix[row, flux] = 1 / (sigma or 1e-5 / root[flux // 2])  # a fixed one is very narrow
            target[row] = matrix[row, flux] * mean
        first = size + len(self.gaussians)
        for row, (flux, other, ratio, sigma) in enumerate(self.colours, first):
            weight = 1 / (sigma * ratio * abs(best[other]) + 1e-5 / root[flux // 2])
            matrix[row, flux], matrix[row, other] = weight, -weight * ratio
        units = 1 / np.linalg.norm(matrix, axis=0)
        return matrix * units, target, units

    def solve(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Return the best source and blend fluxes, as (sets, 2), and the priors' residuals."""
        matrix, target, units = self._system(moments)
        if not np.isfinite(matrix.sum() + target.sum()):
            return moments.best, np.full(self.count, np.nan)
        low, high = self.bounds.T / units
        found = np.linalg.lstsq(matrix, target)[0] if self.count else moments.best.ravel() / units
        if ((found < low) | (found > high)).any():
            from scipy.optimize import lsq_linear

            found = lsq_linear(matrix, target, (low, high), "bvls").x
        return (found * units).reshape(-1, 2), (matrix @ found - target)[len(units) :]

    def estimates(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Return the best fluxes, and their errors without the bounds, each as (sets, 2)."""
        best = self.solve(moments)[0] if self else moments.best
        if not self.count or not np.isfinite(best.sum()):
            variances = 1 / moments.spread, 1 / moments.total + moments.mean**2 / moments.spread
            return best, np.sqrt(np.column_stack(variances))
        matrix, _, units = self._system(moments)
        return best, (np.linalg.norm(np.linalg.pinv(matrix), axis=1) * units).reshape(-1, 2)

    def ties(self, moments: Moments, is_at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a matrix and a target, whose difference at some fluxes is the priors' residuals.

        A narrow prior follows for each bound that `is_at` marks, in the shape of `bounds`.
        """
        (matrix, target, units), (fluxes, _) = self._system(moments), np.nonzero(is_at)
        held = np.eye(len(units))[fluxes] * _NARROW / units
        rows = np.vstack([matrix[len(units) :] / units, held])
        return rows, np.append(target[len(units) :], held.sum(axis=1) * self.bounds[is_at])

    def excess(self, moments: Moments) -> float:
        """Return the chi^2 that the priors add to that of the best fluxes without them."""
        fluxes, pulls = self.solve(moments)
        source, blend = (fluxes - moments.best).T
        moved = moments.spread * source**2 + moments.total * (blend + moments.mean * source) ** 2
        return float(moved.sum() + pulls @ pulls)

    def draw(self, moments: Moments, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw source and blend fluxes from their posterior, in shape (count, sets, 2)."""
        matrix, target, units = self._system(moments)
        noisy = target + rng.standard_normal((20 * count, len(target)))
        draws = np.linalg.lstsq(matrix, noisy.T)[0].T * units
        inside = (draws >= self.bounds[:, 0]) & (draws <= self.bounds[:, 1])
        out = np.tile(self.solve(moments)[0], (count, 1, 1))  # if they are all pressed to a bound
        for index in range(out.shape[1]):
            pair = slice(2 * index, 2 * index + 2)
            if len(kept := draws[inside[:, pair].all(axis=1), pair]):
                out[:, index] = np.resize(kept, (count, 2))
        return out
