"""A grid of damped random walks for each data set, and generalised least squares under each.

A walk is a Gaussian process with the covariance a^2 exp(-|dt| / tau). It is held constant within
bins of an eighth of tau, so that a set of any size comes down to at most a few thousand values. All
the walks of all the sets are joined into one series, which celerite2 factorises in one call.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from celerite2 import driver
from scipy import sparse

from mlorbit.data.likelihoods.noise import column_products

TIME_SCALES = 0.6 * 3.0 ** np.arange(7)  # days
# Wider bins favour too short a time scale, which leaves the errors too small.
_BINS_PER_SCALE = 8
_MOST_BINS = 600  # bins are widened until a set has no more at one time scale
_LARGEST, _STEP = 20.0, 2.0  # of the amplitudes, which are in units of the set's errors
_APART = 1e3  # time scales, at which two walks in the series are independent


class Walk(NamedTuple):
    dataset: int
    time_scale: float
    amplitude: float
    bins: slice  # its rows of `RandomWalks.binning`
    epoch_bins: np.ndarray  # which of those each of the set's epochs is in


class Solved(NamedTuple):
    """Columns of values, each divided by the errors, under every walk's covariance C."""

    changes: np.ndarray  # (walks, columns, columns): x C^-1 y, less the x y of white noise
    log_det: np.ndarray  # (walks,): ln det C


def bin_times(times: np.ndarray, time_scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each epoch's bin, and the mean date of each bin."""
    width = time_scale / _BINS_PER_SCALE
    while True:
        cells, index = np.unique((times - times.min()) // width, return_inverse=True)
        if len(cells) <= _MOST_BINS:
            return index, np.bincount(index, times) / np.bincount(index)
        width *= 1.5


def amplitudes(counts: np.ndarray, level: int) -> np.ndarray:
    """Return amplitudes down to where bins of so many epochs could not tell a walk from none.

    Those of neighbouring time scales are staggered.
    """
    ladder = _LARGEST / _STEP ** (np.arange(40) + level % 2 / 2)
    return ladder[ladder > 0.4 / np.square(counts, dtype=float).sum() ** 0.25]


class Factor(NamedTuple):
    """The covariances of all the walks, factorised."""

    shape: np.ndarray  # (epochs,): a walk's size at each, in amplitudes times that epoch's error
    weights: np.ndarray  # (bins,): the sum of its squares
    variances: np.ndarray  # celerite2's d and W
    gains: np.ndarray
    log_det: np.ndarray


class RandomWalks:
    """The walks of data sets with these epochs, which are taken end to end.

    A set that is `left_out` has only one walk, of the longest time scale, which costs little.

    Attributes:
        walks: Each walk, with those of one data set together.
        binning: A sparse matrix that sums epochs into the bins of every set and time scale.
        starts: Where each walk begins in the series, and then its end.
    """

    def __init__(self, epochs: list[np.ndarray], left_out: Collection[int] = ()) -> None:
        self.walks, blocks, levels, dates, last = list[Walk](), [], [0], [], 0.0
        for dataset, times in enumerate(epochs):
            own, kept = [], slice(-1 if dataset in left_out else 0, None)
            for level, time_scale in [*enumerate(TIME_SCALES.tolist())][kept]:
                index, centres = bin_times(times, time_scale)
                own.append(sparse.csr_array((np.ones(len(times)), (index, np.arange(len(times))))))
                levels.append(levels[-1] + len(centres))
                bins = slice(*levels[-2:])
                for amplitude in amplitudes(np.bincount(index), level).tolist()[kept]:
                    self.walks.append(Walk(dataset, time_scale, amplitude, bins, index))
                    dates.append(last + _APART + (centres - centres[0]) / time_scale)
                    last = dates[-1][-1]
            blocks.append(sparse.vstack(own))
        self.binning = sparse.block_diag(blocks, format="csr")
        self.starts, self._dates = np.cumsum([0, *map(len, dates)]), np.concatenate(dates)
        self._levels, self._set_starts = np.array(levels), np.cumsum([0, *map(len, epochs)])
        self._level_of = np.searchsorted(levels, [walk.bins.start for walk in self.walks])
        self._bin_of = np.concatenate([np.arange(x.bins.start, x.bins.stop) for x in self.walks])
        self._precisions = np.array([walk.amplitude**-2 for walk in self.walks])
        self._row_precisions = np.repeat(self._precisions, np.diff(self.starts))
        self._ones = np.ones((len(self._dates), 1))

    def factorise(self, shape: np.ndarray) -> Factor:
        """Factorise the covariances of walks whose size at each epoch is scaled by `shape`."""
        weights, ones = self.binning @ shape**2, self._ones
        noise = self._row_precisions / weights[self._bin_of]
        diagonal = 1 + noise
        variances, gains = driver.factor(
            self._dates, np.ones(1), diagonal, ones, ones, diagonal, ones.copy()
        )
        log_det = np.add.reduceat(np.log(variances / noise), self.starts[:-1])
        return Factor(shape, weights, variances, gains, log_det)

    def solve(self, factor: Factor, columns: np.ndarray) -> Solved:
        """Weigh values of shape (epochs, columns) by the inverse of each walk's covariance."""
        means = self.binning @ (columns * factor.shape[:, None]) / factor.weights[:, None]
        series = means.take(self._bin_of, axis=0)
        series = driver.solve_lower(
            self._dates, np.ones(1), self._ones, factor.gains, series, series
        )
        correlated = column_products(series, 1 / factor.variances, self.starts)
        correlated *= self._precisions[:, None, None]
        white = column_products(means, factor.weights, self._levels)[self._level_of]
        return Solved(correlated - white, factor.log_det)

    def whiten(
        self, factor: Factor, chosen: list[int], columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decorrelate the columns of some data sets, each under the walk of a `chosen` index.

        Those sets' rows are changed in place, to their scatter within the bins. Returns a further
        independent row for each bin, and that row's data set.
        """
        means = self.binning @ (columns * factor.shape[:, None]) / factor.weights[:, None]
        walks = [self.walks[k] for k in chosen]
        for walk in walks:
            epochs = slice(*self._set_starts[walk.dataset : walk.dataset + 2])
            columns[epochs] -= means[walk.bins][walk.epoch_bins] * factor.shape[epochs, None]
        rows = np.concatenate([np.arange(*self.starts[k : k + 2]) for k in chosen])
        series = means[self._bin_of[rows]]
        series = driver.solve_lower(
            self._dates[rows], np.ones(1), self._ones[rows], factor.gains[rows], series, series
        )
        scale = np.sqrt(self._row_precisions[rows] / factor.variances[rows])
        owner = np.repeat([x.dataset for x in walks], np.diff(self.starts)[chosen])
        return series * scale[:, None], owner


def innovations(
    times: np.ndarray, residuals: np.ndarray, shape: np.ndarray, walk: Walk
) -> np.ndarray:
    """Return each point's part of -2 ln L under one walk, given the points before it.

    `residuals` are in sigmas, and `shape` is that of `RandomWalks.factorise`.
    """
    order, out, ones = (
        np.argsort(times, kind="stable"),
        np.empty(len(times)),
        np.ones((len(times), 1)),
    )
    dates, sizes = (times[order] - times.min()) / walk.time_scale, walk.amplitude * shape[order]
    diagonal, series = 1 + sizes**-2.0, (residuals[order] / sizes)[:, None]
    variances, gains = driver.factor(dates, np.ones(1), diagonal, ones, ones, diagonal, ones.copy())
    series = driver.solve_lower(dates, np.ones(1), ones, gains, series, series)
    out[order] = series[:, 0] ** 2 / variances + np.log(variances * sizes**2)
    return out
