"""What residuals show: their scatter, lone outliers, and stretches that depart from the model.

Residuals are in sigmas, and in the order of their dates.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mlorbit.data.error_bars import LEAST_POINTS, SIGMA_PER_MEDIAN

# A sigma, over the median step between two neighbours.
_PER_DIFFERENCE = SIGMA_PER_MEDIAN / math.sqrt(2)
_OUTLIER = 4.5  # sigmas: noise gives one in 150,000 points
_NEIGHBOURS = 5  # points whose median a lone outlier, or a pair of them, cannot move
_STEEP_POINTS, _STEEP = 9, 2.5  # a stretch is steep if its steps are so many times the usual ones
_WINDOW_GROWTH, _WINDOW_SHIFTS = 1.5, 6  # windows of each width are tried at so many offsets
# The best of n windows gains about 2 ln n in chi^2 by chance. A run must gain this much more.
_RUN_MARGIN = 12.0
# Binned residuals must exceed their number by so many sigmas, by a share of it, and by a margin.
_BIN_SIGMAS, _BIN_SHARE, _BIN_MARGIN, _FEWEST_BINS = 4.0, 0.1, 8.0, 4


class Anomaly(NamedTuple):
    date: float
    half_width: float  # days
    sign: float  # 1 if the data are brighter than the model
    gain: float  # in chi^2, from an offset during it


def scatter(residuals: np.ndarray) -> float:
    """Return the scatter from one point to the next, or 1 if that is less or unknown."""
    if len(residuals) < LEAST_POINTS:
        return 1.0
    return max(_PER_DIFFERENCE * float(np.median(np.abs(np.diff(residuals)))), 1.0)


def lone_outliers(residuals: np.ndarray, clip: float | None = None) -> np.ndarray:
    """Mark the points that stand far from their neighbours, alone or in a pair.

    `clip` is the user's limit in sigmas, which holds if it is the stricter.
    """
    if len(residuals) < _NEIGHBOURS + 2:
        return np.zeros(len(residuals), bool)
    steps = np.abs(np.diff(residuals, append=residuals[-2]))
    nearby = _PER_DIFFERENCE * ndimage.median_filter(steps, _STEEP_POINTS, mode="mirror")
    usual = scatter(residuals)
    limit = min(_OUTLIER, clip or math.inf) * np.where(nearby > _STEEP * usual, nearby, usual)
    return np.abs(residuals - ndimage.median_filter(residuals, _NEIGHBOURS, mode="reflect")) > limit


def strongest_window(sums: np.ndarray, weights: np.ndarray) -> tuple[float, int, int]:
    """Return the gain in chi^2 from an offset in the best run of points, and that run's two ends.

    The arguments are running totals, from 0, of the weighted values and of the weights.
    """
    best, width = (0.0, 0, 0), 1
    while width < len(sums):
        stride = max(width // _WINDOW_SHIFTS, 1)
        total = sums[width::stride] - sums[:-width:stride]
        gains = total * total / (weights[width::stride] - weights[:-width:stride] + 1e-300)
        first = int(gains.argmax())
        best = max(best, (float(gains[first]), first * stride, first * stride + width))
        width = max(width + 1, int(_WINDOW_GROWTH * width))
    return best


def anomalies(times: np.ndarray, residuals: np.ndarray, count: int) -> list[Anomaly]:
    """Return the strongest runs of residuals with one sign, which do not overlap."""
    left, out = residuals.copy(), []
    for _ in range(count):
        sums = np.append(0, left.cumsum())
        gain, first, end = strongest_window(sums, np.arange(len(sums)))
        if not gain:
            break
        # The anomaly's date and width are those of the middle 80% of its chi^2, with some margin.
        dates, share = times[first:end], left[first:end] ** 2
        middle = dates[np.searchsorted(share.cumsum(), share.sum() * np.array([0.1, 0.5, 0.9]))]
        cadence = np.median(np.diff(times[max(first - 2, 0) : end + 2]))
        width = max(0.6 * (middle[2] - middle[0]), cadence / 2, 1e-3)
        out.append(Anomaly(middle[1], width, np.sign(sums[end] - sums[first]), gain))
        left[first:end] = 0
    return out


def unexplained(residuals: np.ndarray) -> float:
    """Return the chi^2 in these residuals that is plainly more than white noise, or else 0.

    It is found in the strongest run of points, or in the means over runs of some length.
    """
    count, sums = len(residuals), np.append(0, residuals.cumsum())
    gain = strongest_window(sums, np.arange(count + 1))[0]
    found, width = [gain if gain > 2 * math.log(count) + _RUN_MARGIN else 0.0], 2
    while count // width >= _FEWEST_BINS:
        bins = np.diff(sums[::width]) ** 2 / width
        excess = bins.sum() - len(bins)
        chance = _BIN_SIGMAS * math.sqrt(2 * len(bins)) + _BIN_SHARE * len(bins) + _BIN_MARGIN
        found.append(excess if excess > chance else 0.0)
        width *= 2
    return float(max(found))
