"""Binning that keeps a light curve's features: narrow bins at anomalies, wide ones elsewhere."""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.search.blind.residuals import strongest_window

_CUT_MARGIN = 3.0  # in chi^2, above the 2 ln n that the best cut of n points gains by chance
_FEWEST_BINS = 4  # of a data set, so that it tells more than its two fluxes


class Grid(NamedTuple):
    """Bins that are even in asinh((date - centre) / scale), out to `reach` in that."""

    centre: float
    scale: float
    reach: float = 12.0


def bin_edges(
    datasets: list[DataSet], residuals: list[np.ndarray], grids: list[Grid], step: float, cuts: int
) -> list[np.ndarray]:
    """Return the index at which each bin of each set begins, and then the set's end.

    The bins are those of all the grids at this `step`. Then up to `cuts` more edges are put where
    the residuals, which are in sigmas, change most within a bin.
    """
    dates = [g.centre + g.scale * np.sinh(np.arange(-g.reach, g.reach, step)) for g in grids]
    edges, queue = [], list[tuple[float, int, int, int, int, int]]()

    def offer(index: int, first: int, end: int) -> None:
        """Queue the best cut of one bin of a set, if it is significant."""
        if end - first > 1:
            weights = datasets[index].error[first:end] ** -2.0
            values = residuals[index][first:end] * np.sqrt(weights)
            values -= weights * values.sum() / weights.sum()
            totals = (np.append(0, x.cumsum()) for x in (values, weights))
            gain, low, high = strongest_window(*totals)
            if gain > 2 * math.log(end - first) + _CUT_MARGIN and high - low < end - first:
                heapq.heappush(queue, (-gain, index, first, first + low, first + high, end))

    for index, data in enumerate(datasets):
        count = len(data.times)
        least = np.linspace(0, count, _FEWEST_BINS + 1).astype(int)
        own = np.unique(np.concatenate([least, *(np.searchsorted(data.times, x) for x in dates)]))
        edges.append(set(own.tolist()))
        for first, end in zip(own[:-1].tolist(), own[1:].tolist(), strict=True):
            offer(index, first, end)
    while queue and cuts > 0:
        _, index, *places = heapq.heappop(queue)
        places = sorted(set(places))
        edges[index].update(places)
        cuts -= len(places) - 2
        for first, end in zip(places[:-1], places[1:], strict=True):
            offer(index, first, end)
    return [np.array(sorted(own)) for own in edges]


def bin_means(data: DataSet, edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    weights = data.error**-2.0
    return np.add.reduceat(weights * values, edges[:-1]) / np.add.reduceat(weights, edges[:-1])


def binned(data: DataSet, edges: np.ndarray) -> DataSet:
    """Return the weighted means, as seen with a uniform source."""
    error = np.add.reduceat(data.error**-2.0, edges[:-1]) ** -0.5
    times, flux = (bin_means(data, edges, x) for x in (data.times, data.flux))
    times = times.clip(data.times[0], data.times[-1])
    return replace(
        data, times=times, flux=flux, error=error, limb_darkening=0.0, darkening_sigma=0.0
    )
