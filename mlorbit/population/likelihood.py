"""The likelihood of a population, from each event's samples (Hogg, Myers & Bovy 2010).

Each event contributes the mean, over its samples, of the population's density over its own prior.
That is divided by the chance that the population gives an event like it: one with its projected
separation (`selection.py`), or else one that passes the user's efficiency.

The samples are spread once onto a fine grid, so that a likelihood is a few products of a matrix and
a vector, whatever their number.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.population.densities import Density
from mlorbit.population.events import EventSamples
from mlorbit.population.grid import Grid
from mlorbit.population.selection import separation_kernels
from mlorbit.prior.distributions import describe

_STEP = 0.02  # in ln of the projected size, to which each sample's is rounded


class PopulationLikelihood:
    """ln L of rows of a density's parameters, and its Monte Carlo error.

    `efficiency` gives the chance that an event is in the sample, for an array of the quantity. It
    serves for each event that has no `projection`.

    An event's samples fall into groups that have one projected size. Each group is a row of the
    matrices, and has a kernel, which gives its chance from the population's density.
    """

    def __init__(
        self,
        events: list[EventSamples],
        density: Density,
        grid: Grid,
        efficiency: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.events, self.density, self.grid = events, density, grid
        self._kernels = [grid.widths * _chances(efficiency, grid)]
        self._kernel_places: dict[tuple[Any, ...], int] = {}
        kernel_of_group, matrices = list[int](), []
        for event in events:
            groups, kernels = self._grouped(event)
            ratios = event.weights * np.exp(np.median(event.log_prior) - event.log_prior)
            sums = ratios, ratios**2, ratios * event.weights
            matrices.append([_spread(grid, event.values, groups, x) for x in sums])
            kernel_of_group += kernels
        self._is_empty = [not own[0].count_nonzero() for own in matrices]
        self._firsts = np.cumsum([0, *(own[0].shape[0] for own in matrices)])[:-1]
        self._ratios, self._squares, self._cross = (
            sparse.vstack(own, "csr") for own in zip(*matrices, strict=True)
        )
        # A kernel's factor sets the prior on the projected size, which matters only if that is
        # poorly measured. This one makes it that of a population that is flat in e or in ln size.
        rows = np.array(self._kernels)
        flat = rows @ (np.ones(len(grid.values)) if grid.of == "e" else 1 / grid.values)
        self._kernel_matrix = rows / np.where(flat > 0, flat, 1.0)[:, None]
        self._kernel_of_group = np.array(kernel_of_group)

    def _grouped(self, event: EventSamples) -> tuple[np.ndarray, list[int]]:
        """Return each sample's group, and each group's place among the kernels."""
        if (projection := event.projection) is None:
            return np.zeros(len(event.values), int), [0]
        steps, groups = np.unique(np.round(projection.log_sizes / _STEP), return_inverse=True)
        priors = projection.size_prior, projection.e_prior
        kind = projection.size, *(x and describe(x.dist) for x in priors)
        if new := [x for x in steps.tolist() if (kind, x) not in self._kernel_places]:
            first = len(self._kernels)
            self._kernels.extend(separation_kernels(self.grid, projection, _STEP * np.array(new)))
            self._kernel_places |= {(kind, x): first + k for k, x in enumerate(new)}
        return groups, [self._kernel_places[kind, x] for x in steps.tolist()]

    def without_samples(self) -> list[str]:
        """Return the events that have no sample within the grid's range."""
        return [x.name for x, is_empty in zip(self.events, self._is_empty, strict=True) if is_empty]

    @quiet
    def densities(self, rows: np.ndarray) -> np.ndarray:
        """Return the normalised density at the grid's nodes, as (rows, nodes)."""
        names, nodes = self.density.priors, self.grid.values
        try:
            logs = np.array(
                [self.density.log_density(nodes, **dict(zip(names, x, strict=True))) for x in rows],
                float,
            ).reshape(len(rows), len(nodes))
        except Exception as error:  # it may be the user's own
            raise InputError(
                f"{self.density.name} failed on an array of values: {error!r}"
            ) from error
        values = np.exp(logs - logs.max(axis=1, keepdims=True))
        return values / (values @ self.grid.widths)[:, None]

    def _sums(self, matrix: Any, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Sum each event's samples, times a power of their density over their group's chance."""
        chances = self._kernel_matrix @ values.T
        over = np.where(chances > 0, 1 / chances, 0.0)[self._kernel_of_group]
        return np.add.reduceat(matrix @ values.T**power * over**power, self._firsts).T

    @quiet
    def __call__(self, rows: np.ndarray) -> np.ndarray:
        total = np.log(self._sums(self._ratios, self.densities(rows))).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    @quiet
    def variances(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each event's share of the variance of ln L, and its effective number of samples.

        Both have the shape (rows, events). See Talbot & Golomb (2023, MNRAS 526, 3495).
        """
        values = self.densities(rows)
        means = self._sums(self._ratios, values)
        squares = self._sums(self._squares, values, 2) / means**2
        cross = self._sums(self._cross, values) / means
        before = np.array([x.weights @ x.weights for x in self.events])
        correlation = np.array([x.correlation for x in self.events])
        return (squares - 2 * cross + before).clip(0) * correlation, 1 / (squares * correlation)


def _chances(efficiency: Callable[[np.ndarray], np.ndarray] | None, grid: Grid) -> np.ndarray:
    found = 1.0 if efficiency is None else efficiency(grid.values)
    chances = np.broadcast_to(np.asarray(found, float), len(grid.values))
    if not (np.all(chances >= 0) and 0 < chances.max() < np.inf):
        raise InputError("the efficiency must be finite, never negative, and not always 0")
    return chances


def _spread(grid: Grid, x: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> Any:
    """Share each weight between the two nearest nodes, in its group's row of a sparse matrix.

    Those off the grid are dropped.
    """
    inside, shape = (x >= grid.low) & (x <= grid.high), (groups.max() + 1, len(grid.values))
    places, rows, weights = grid.places(x[inside]), groups[inside], weights[inside]
    nodes = np.minimum(places.astype(int), shape[1] - 2)
    upper = weights * (places - nodes)
    cells = np.append(rows, rows), np.append(nodes, nodes + 1)
    return sparse.csr_array((np.append(weights - upper, upper), cells), shape)
