"""The posterior in the sampler's coordinates, evaluated many points at a time."""

from typing import Any

import numpy as np

from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.pool import Pool


class Target:
    """The prior is computed here; only points that it allows go to the pool for a light curve."""

    def __init__(self, coordinates: Coordinates, pool: Pool) -> None:
        self.coordinates, self._pool = coordinates, pool
        self.curves = 0  # how many have been computed

    def evaluate(self, u: np.ndarray, residuals: bool = False) -> tuple[np.ndarray, list[Any]]:
        """The log-prior of each row, and its chi^2 or residuals; inf where there are none."""
        solution, log_prior = self.coordinates.log_prior(u)
        columns = self.coordinates.model.curve_parameters(solution)
        allowed = np.flatnonzero(log_prior > -np.inf)
        rows = np.column_stack(list(columns.values()))[allowed].tolist()
        tasks = [(dict(zip(columns, row, strict=True)), residuals) for row in rows]
        results = dict(zip(allowed.tolist(), self._pool.map(tasks), strict=True))
        self.curves += len(tasks)
        return log_prior, [results.get(index, np.inf) for index in range(len(u))]

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Rows of (log-probability, chi^2), as emcee takes them."""
        log_prior, chi2 = self.evaluate(u)
        return np.column_stack([log_prior - np.array(chi2) / 2, chi2])
