"""The dates that are worth a closer look."""

import numpy as np
from scipy import optimize

from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import Values, heavier_body

Span = tuple[float, float]  # the first and the last date
_POINTS, _STRONG = 3000, 0.15  # the second is of the greatest departure from a single lens


def observers(photometry: Photometry) -> list[DataSet]:
    """The largest data set of each observer, the Earth's first."""
    datasets = sorted(photometry.datasets, key=lambda d: len(d.times))
    return sorted({d.satellite: d for d in datasets}.values(), key=lambda d: bool(d.satellite))


def covered(data: DataSet, start: float, end: float) -> np.ndarray:
    """Even dates. A satellite's table is only known to cover its data."""
    if data.satellite:
        start, end = np.clip([start, end], data.times.min(), data.times.max())
    return np.linspace(start, max(end, start + 1e-3), _POINTS)


def windows(photometry: Photometry, p: Values) -> list[Span]:
    """The whole event, then one or two parts where it departs most from the nearest single lens."""
    main = observers(photometry)[0]
    times = covered(main, p["t0"] - 3 * p["t_e"], p["t0"] + 3 * p["t_e"])
    curve = photometry.curve(times, main)
    (y1, y2, _), logs = curve.trajectory(p), np.log(curve.magnification(p))

    def departure(x: np.ndarray) -> np.ndarray:  # from a mass at a place on the axis
        u2 = ((y1 - x[0]) ** 2 + y2**2 + p["rho"] ** 2 / 4) * np.exp(-x[1])
        return logs - np.log((u2 + 2) / np.sqrt(u2 * (u2 + 4)))

    heavier = heavier_body(p["s0"], p["q"])
    fits = (
        optimize.least_squares(departure, [x, 0.0], loss="cauchy", f_scale=0.01)
        for x in (1e-9, heavier)
    )
    anomaly = np.abs(min(fits, key=lambda fit: fit.cost).fun)
    strong = times[anomaly >= _STRONG * anomaly.max()]
    parts, gaps = [strong], np.diff(strong, prepend=strong[0])
    if gaps.max() > 0.5 * np.ptp(strong) > 0:
        parts = np.split(strong, [gaps.argmax()])
    margins = [0.3 * np.ptp(part) + 0.01 * p["t_e"] for part in parts]
    zooms = [(x[0] - margin, x[-1] + margin) for x, margin in zip(parts, margins, strict=True)]
    first, last = p["t0"] - 1.5 * p["t_e"], p["t0"] + 1.5 * p["t_e"]
    return [(min(first, zooms[0][0]), max(last, zooms[-1][1])), *zooms]
