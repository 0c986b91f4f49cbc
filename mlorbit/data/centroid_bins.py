"""Centroids as independent measurements along directions on the sky, and their means in bins.

A bin's model is the same weighted mean of the model at each of its epochs. So bins lose a little of
what the centroids say of fast changes, but bias nothing, even across a caustic.

Directions and places are north + i east, in mas.
"""

from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import jit


class Projections(NamedTuple):
    """Measurements of the light's place along unit `directions`, with independent errors.

    Attributes:
        times: HJD - 2450000.
        channels: 0 or 1. Only measurements of one channel, whose directions are alike, share a bin.
        parallax_factors: The change of each value for a parallax of 1 mas, if the file gives it.
    """

    times: np.ndarray
    directions: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    channels: np.ndarray
    parallax_factors: np.ndarray | None = None


def along_principal_axes(
    times: np.ndarray, values: np.ndarray, errors: np.ndarray, correlation: np.ndarray
) -> Projections:
    """Turn north and east, as (2, epochs), to the axes of each error ellipse."""
    excess, mixed = errors[0] ** 2 - errors[1] ** 2, correlation * errors[0] * errors[1]
    turn = np.arctan2(2 * mixed * np.where(excess < 0, -1, 1), np.abs(excess)) / 2
    directions = np.exp(1j * turn) * np.array([[1], [1j]])
    north, east = directions.real, directions.imag
    variances = (north * errors[0]) ** 2 + (east * errors[1]) ** 2 + 2 * north * east * mixed
    along = (north * values[0] + east * values[1]).ravel()
    sigmas, channels = np.sqrt(variances).ravel(), np.repeat([0, 1], len(times))
    return Projections(np.tile(times, 2), directions.ravel(), along, sigmas, channels)


@jit
def _lensed_means(
    magnification: np.ndarray,
    shift: np.ndarray,
    blend_share: float,
    epochs: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    lags: np.ndarray,
) -> np.ndarray:
    out = np.empty((3, len(starts) - 1), np.complex128)
    for index in range(len(starts) - 1):
        images, dimmed, late = 0j, 0j, 0j
        for row in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
            epoch, gain = np.uint64(epochs[row]), gains[row]
            source = magnification[epoch] * (1 - blend_share)
            fading = 1 / (source + blend_share)
            own = complex(gain.real * fading, gain.imag * fading)
            images += complex(own.real * source, own.imag * source) * shift[epoch]
            dimmed += own
            late += complex(own.real * lags[row], own.imag * lags[row])
        out[0, index], out[1, index], out[2, index] = images, dimmed, late
    return out


class Bins:
    """The weighted means of `Projections` over at most so many `days`.

    The mean of any track on the sky is the real part of `mean(track)`.

    Attributes:
        epochs: The distinct dates of the measurements, sorted.
        times, values, variances, channels: Those of each bin. The two channels share their times.
        counts: The effective number of measurements in each, over which a jitter averages.
        unit: `mean` of a track that is 1.
        lag: `mean` of the days since the bin's own time.
        parallax_factors: The means of any that were given.
    """

    def __init__(self, measured: Projections, days: float) -> None:
        self.epochs, epochs = np.unique(measured.times, return_inverse=True)
        cells = _cells(self.epochs, days)
        keys = 2 * cells[epochs] + measured.channels
        self._order = order = np.argsort(keys, kind="stable")
        found, first, rows = np.unique(keys[order], return_index=True, return_inverse=True)
        self._starts, self._epochs = np.append(first, len(order)), epochs[order]
        self.times = (np.bincount(cells, self.epochs) / np.bincount(cells))[found // 2]
        weights = measured.errors[order] ** -2.0
        self.variances, self.channels = 1 / self._sum(weights), found % 2
        shares = weights * self.variances[rows]
        self.values, self.counts = (
            self._sum(shares * measured.values[order]),
            1 / self._sum(shares**2),
        )
        self._gains = shares * measured.directions[order].conj()
        self._lags = measured.times[order] - self.times[rows]
        self.unit, self.lag = self._sum(self._gains), self._sum(self._gains * self._lags)
        factors = measured.parallax_factors
        self.parallax_factors = None if factors is None else self._sum(shares * factors[order])

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts[:-1])

    def mean(self, track: np.ndarray) -> np.ndarray:
        """Return each bin's mean of a track at the `epochs`, in the frame of its directions."""
        return self._sum(self._gains * track[self._epochs])

    def lensed_means(
        self, magnification: np.ndarray, shift: np.ndarray, blend_share: float
    ) -> np.ndarray:
        """Return three `mean`s as (3, bins), given the images at the `epochs`.

        The first is of the images' shift, times their share of all the light. The second is of the
        baseline's flux over the present one, by which any blended light fades from the centroid.
        The third is of that times the days since the bin's time.
        """
        arrays = self._epochs, self._starts, self._gains, self._lags
        return _lensed_means(magnification, shift, blend_share, *arrays)


def _cells(epochs: np.ndarray, days: float) -> np.ndarray:
    """Number the sorted epochs by their cell. Each begins at the first that the last left over."""
    is_first, index = np.zeros(len(epochs), bool), 0
    while index < len(epochs):
        is_first[index] = True
        index = max(int(np.searchsorted(epochs, epochs[index] + days)), index + 1)
    return np.cumsum(is_first) - 1
