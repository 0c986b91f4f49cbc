"""A fit's posterior as the optimiser and the sampler see it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.model import Model
from mlorbit.fit.motions.base import SKY_RATES
from mlorbit.fit.opening import Opening, Sizes
from mlorbit.fit.tails import Tails
from mlorbit.sampling.pool import Pool
from mlorbit.sampling.target import Chart


class FitTarget:
    """`log_prior` includes any later data. It is computed here, and light curves in the pool.

    `inside` marks the points that belong to this solution, if the fit has several.
    """

    def __init__(
        self,
        model: Model,
        pool: Pool,
        sizes: Sizes | None = None,
        inside: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.model, self.pool, self._inside = model, pool, inside
        self.coordinates = coordinates = Coordinates(model)
        self.chart: Chart = (
            Tails(coordinates) if model.scale.galaxy else Opening(coordinates, sizes)
        )
        self._has_spike = sizes is not None
        self.widths, self.retreats = coordinates.widths(), coordinates.retreats
        self.centre, self.pull = coordinates.pulls()
        self.penalty, self.cheap_residuals = coordinates.galactic_cost, coordinates.later_residuals

    def log_prior(self, u: np.ndarray) -> np.ndarray:
        value = self.coordinates.log_prior(u)[1]
        return value if self._inside is None else np.where(self._inside(u), value, -np.inf)

    def allowed(self, u: np.ndarray) -> np.ndarray:
        """By the prior alone."""
        return Coordinates(self.model.light_curve_alone()).log_prior(u)[1] > -np.inf

    def _curves(self, u: np.ndarray, residuals: bool) -> list[Any]:
        solutions = self.model.curve_parameters(self.coordinates.solution(u)[0])
        return self.pool.map([(solution, residuals) for solution in solutions.each()])

    def chi2(self, u: np.ndarray) -> np.ndarray:
        return np.array(self._curves(u, False), dtype=float)

    def residuals(self, u: np.ndarray) -> list[Any]:
        allowed = self.log_prior(u) > -np.inf
        found = iter(self._curves(u[allowed], True))
        return [next(found) if has else np.inf for has in allowed]

    def watched(self, z: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """The size of the sky rate, which tells the prior's spike from the rest. The spike's share
        is to be good to about a point, which takes more samples."""
        rates = [k for name, k in self.coordinates.at.items() if name in SKY_RATES]
        size = np.square(z[..., rates]).sum(axis=-1)
        slow = [(1.0 * (size < np.median(size)), 4.0)] if self._has_spike else []
        return [(size, 1.0), *slow] if rates else []

    def columns(self, u: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        solution = self.coordinates.unfold(u, rng)
        return {**solution, "log_orbit_prior": self.model.log_orbit_prior(solution)}

    def order(self) -> np.ndarray:
        """The coordinates, with the motion's and the scale's first: the others adapt to those."""
        leading = (*self.model.kind.names, *self.model.scale.names, *self.model.scale.widths())
        return np.argsort([name not in leading for name in self.model.names], kind="stable")
