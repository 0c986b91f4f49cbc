"""The likelihood of a population, from each event's samples (Hogg, Myers & Bovy 2010).

Each event contributes the mean, over its samples, of the population's density over its own prior.
The samples are spread once onto a fine grid, so that a likelihood is one product of a matrix and a
vector, whatever their number.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.population.densities import Density
from mlorbit.population.events import EventSamples

_NODES = 1500
_LOGIT_REACH = 30.0  # of e. A beta distribution with alpha = 0.3 has 1e-4 beyond it.


class Grid:
    """Nodes that crowd towards e = 0 and 1, or that are even in ln a or ln period.

    Attributes:
        values: The quantity at each node.
        widths: Each node's weight in an integral over the quantity.
    """

    def __init__(self, of: str, low: float, high: float) -> None:
        self.low, self.high, self._is_e = low, high, of == "e"
        first, last = self._to_even(np.array([low, high]))
        self._even = np.linspace(first, last, _NODES)
        if self._is_e:
            self.values = special.expit(2 * np.sinh(self._even))
            slope = self.values * (1 - self.values) * 2 * np.cosh(self._even)
        else:
            slope = self.values = np.exp(self._even)
        self.widths = slope * np.gradient(self._even)
        self.widths[[0, -1]] /= 2

    def _to_even(self, x: np.ndarray) -> np.ndarray:
        if self._is_e:
            return np.arcsinh(special.logit(x).clip(-_LOGIT_REACH, _LOGIT_REACH) / 2)
        return np.log(x)

    def spread(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Share each weight between the two nearest nodes. Those off the grid are dropped."""
        inside = (x >= self.low) & (x <= self.high)
        place = np.interp(self._to_even(x[inside]), self._even, np.arange(_NODES))
        node = np.minimum(place.astype(int), _NODES - 2)
        upper = weights[inside] * (place - node)
        return np.bincount(node, weights[inside] - upper, _NODES) + np.bincount(
            node + 1, upper, _NODES
        )


class PopulationLikelihood:
    """ln L of rows of a density's parameters, and its Monte Carlo error.

    `efficiency` gives the chance that an event is in the sample, for an array of the quantity.
    """

    def __init__(
        self,
        events: list[EventSamples],
        density: Density,
        grid: Grid,
        efficiency: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.events, self.density, self.grid = events, density, grid
        self._ratios, self._squares, self._cross = np.empty((3, len(events), _NODES))
        for row, event in enumerate(events):
            ratios = event.weights * np.exp(np.median(event.log_prior) - event.log_prior)
            self._ratios[row] = grid.spread(event.values, ratios)
            self._squares[row] = grid.spread(event.values, ratios**2)
            self._cross[row] = grid.spread(event.values, ratios * event.weights)
        self._seen = grid.widths
        if efficiency is not None:
            chances = np.broadcast_to(np.asarray(efficiency(grid.values), float), _NODES)
            if not (np.all(chances >= 0) and 0 < chances.max() < np.inf):
                raise InputError("the efficiency must be finite, never negative, and not always 0")
            self._seen = grid.widths * chances

    def without_samples(self) -> list[str]:
        """Return the events that have no sample within the grid's range."""
        return [x.name for x, row in zip(self.events, self._ratios, strict=True) if not row.any()]

    @quiet
    def densities(self, rows: np.ndarray) -> np.ndarray:
        """Return the normalised density at the grid's nodes, as (rows, nodes)."""
        names, nodes = self.density.priors, self.grid.values
        try:
            logs = np.array(
                [self.density.log_density(nodes, **dict(zip(names, x, strict=True))) for x in rows],
                float,
            ).reshape(len(rows), _NODES)
        except Exception as error:  # it may be the user's own
            raise InputError(
                f"{self.density.name} failed on an array of values: {error!r}"
            ) from error
        values = np.exp(logs - logs.max(axis=1, keepdims=True))
        return values / (values @ self.grid.widths)[:, None]

    @quiet
    def __call__(self, rows: np.ndarray) -> np.ndarray:
        values = self.densities(rows)
        total = np.log(values @ self._ratios.T).sum(axis=1)
        total -= len(self.events) * np.log(values @ self._seen)
        return np.where(np.isfinite(total), total, -np.inf)

    @quiet
    def variances(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each event's share of the variance of ln L, and its effective number of samples.

        Both have the shape (rows, events). See Talbot & Golomb (2023, MNRAS 526, 3495).
        """
        values = self.densities(rows)
        means = values @ self._ratios.T
        squares, cross = values**2 @ self._squares.T / means**2, values @ self._cross.T / means
        before = np.array([x.weights @ x.weights for x in self.events])
        correlation = np.array([x.correlation for x in self.events])
        return (squares - 2 * cross + before).clip(0) * correlation, 1 / (squares * correlation)
