"""The dates that are worth a closer look."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import Values, heavier_body

Span = tuple[float, float]  # the first and the last date
_POINTS, _STRONG = 3000, 0.15  # the second is of the greatest departure from a single lens
_MOST_CLOSE_UPS, _FINE_POINTS = 12, 20_000
_LEAST_PEAK = 0.004  # in the logarithm of the magnification


class _Peak(NamedTuple):
    prominence: float
    core: Span  # where it is above half of its prominence
    span: Span  # what its close-up shows


def observers(photometry: Photometry) -> list[DataSet]:
    """The largest data set of each observer, the Earth's first."""
    datasets = sorted(photometry.datasets, key=lambda d: len(d.times))
    return sorted({d.satellite: d for d in datasets}.values(), key=lambda d: bool(d.satellite))


def covered(data: DataSet, start: float, end: float) -> np.ndarray:
    """Even dates. A satellite's table is only known to cover its data."""
    if data.satellite:
        start, end = np.clip([start, end], data.times.min(), data.times.max())
    return np.linspace(start, max(end, start + 1e-3), _POINTS)


def _over_single_lens(
    photometry: Photometry, p: Values, data: DataSet, times: np.ndarray
) -> np.ndarray:
    """Return ln of the magnification over that of the single lens that is most like it."""
    curve = photometry.curve(times, data)
    (y1, y2, _), logs = curve.trajectory(p), np.log(curve.magnification(p))

    def departure(x: np.ndarray, rows: slice) -> np.ndarray:  # from a mass at a place on the axis
        u2 = ((y1[rows] - x[0]) ** 2 + y2[rows] ** 2 + p["rho"] ** 2 / 4) * np.exp(-x[1])
        return logs[rows] - np.log((u2 + 2) / np.sqrt(u2 * (u2 + 4)))

    some = slice(None, None, max(len(times) // _POINTS, 1))
    fits = (
        optimize.least_squares(departure, [x, 0.0], loss="cauchy", f_scale=0.01, args=(some,))
        for x in (1e-9, heavier_body(p["s0"], p["q"]))
    )
    return departure(min(fits, key=lambda fit: fit.cost).x, slice(None))


def close_ups(photometry: Photometry, p: Values) -> list[Span]:
    """Return the dates around each caustic crossing and cusp approach, the strongest first.

    Each is a peak of the model over a single lens, within about its own width of a caustic. The
    two folds of a caustic that is smaller than the source make one peak.
    """
    found = [x for data in observers(photometry) for x in _peaks(photometry, p, data)]
    return _distinct(found)[:_MOST_CLOSE_UPS]


def _distinct(peaks: list[_Peak]) -> list[Span]:
    """Return the peaks' spans, without those of peaks that a stronger one's span shows well."""
    spans: list[Span] = []
    for _, (start, stop), span in sorted(peaks, reverse=True):
        if not any(a < start and stop < b and b - a < 4 * np.ptp(span) for a, b in spans):
            spans.append(span)
    return spans


def _peaks(photometry: Photometry, p: Values, data: DataSet) -> list[_Peak]:
    """Return each peak, as this data set's observer sees it."""
    own = [x.times for x in photometry.datasets if x.satellite == data.satellite]
    dates, reach = np.sort(np.concatenate(own)), (3 + p["s0"] + 1 / p["s0"]) * p["t_e"]
    first, last = max(dates[0], p["t0"] - reach), min(dates[-1], p["t0"] + reach)
    if not first < last:
        return []
    # The dates crowd towards t0, where a high magnification has the sharpest features.
    low, high = np.arcsinh((np.array([first, last]) - p["t0"]) / (core := 0.2 * p["t_e"]))
    times = np.clip(p["t0"] + core * np.sinh(np.linspace(low, high, _FINE_POINTS)), first, last)
    excess = _over_single_lens(photometry, p, data, times)
    peaks, details = signal.find_peaks(excess, prominence=_LEAST_PEAK)
    edges = signal.peak_widths(np.exp(excess), peaks)[2:]
    starts, stops = (np.interp(x, np.arange(len(times)), times) for x in edges)
    out = []
    for date, start, stop, height in zip(
        times[peaks], starts, stops, details["prominences"], strict=True
    ):
        curve = photometry.curve(np.array([date]), data)
        (y1,), (y2,), _ = curve.trajectory(p)
        distance, width = np.abs(curve.caustics(p) - complex(y1, y2)).min(), stop - start
        is_near = distance < 2 * width / p["t_e"] + 2 * p["rho"] + 0.005
        if is_near and width < 0.5 * p["t_e"] and height > 0.01 * details["prominences"].max():
            margin = 1.2 * width
            for _ in range(2):  # a narrow peak may fall between the data
                if np.ptp(np.searchsorted(dates, [start - margin, stop + margin])) < 5:
                    margin = min(3 * margin, max(margin, 0.03 * p["t_e"]))
            out.append(_Peak(height, (start, stop), (float(start - margin), float(stop + margin))))
    return out


def _windows(photometry: Photometry, p: Values) -> list[Span]:
    """The whole event, then one or two parts where it departs most from the nearest single lens."""
    main = observers(photometry)[0]
    times = covered(main, p["t0"] - 3 * p["t_e"], p["t0"] + 3 * p["t_e"])
    anomaly = np.abs(_over_single_lens(photometry, p, main, times))
    strong = times[anomaly >= _STRONG * anomaly.max()]
    parts, gaps = [strong], np.diff(strong, prepend=strong[0])
    if gaps.max() > 0.5 * np.ptp(strong) > 0:
        parts = np.split(strong, [gaps.argmax()])
    margins = [0.3 * np.ptp(part) + 0.01 * p["t_e"] for part in parts]
    zooms = [(x[0] - margin, x[-1] + margin) for x, margin in zip(parts, margins, strict=True)]
    first, last = p["t0"] - 1.5 * p["t_e"], p["t0"] + 1.5 * p["t_e"]
    return [(min(first, zooms[0][0]), max(last, zooms[-1][1])), *zooms]


class Spans:
    """The dates that a model's plots show. Each kind is found once, when first asked for."""

    def __init__(self, photometry: Photometry, params: Values) -> None:
        self._photometry, self._params = photometry, params
        self.whole, *self.anomalies = _windows(photometry, params)

    @cached_property
    def close_ups(self) -> list[Span]:
        return close_ups(self._photometry, self._params)
