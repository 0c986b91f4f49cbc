"""Averaging photometry in short bins, except where the light curve changes quickly."""

from dataclasses import replace

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.data.error_bars import robust_sigma

_SIGMAS = 4.0  # for a change within a bin to count, and for a point to be left out of one
_MARGIN = 3.0  # bin widths around a change, in which nothing is binned
_LEAST_POINTS = 10  # that a data set must keep, so that its errors can still be judged


def bin_datasets(
    datasets: list[DataSet], widths: list[float], scales: list[float] | None = None
) -> list[DataSet]:
    """Bin each data set by its own width in days. A width of 0 leaves it as it is.

    No model is needed. A caustic crossing shows as a significant change of flux within a bin, or
    between two points that are close in time. All the sets are left whole around those dates.

    `scales` are factors that the errors have been multiplied by. They do not change the bins.
    """
    if not any(widths):
        return datasets
    scales, out = scales or [1.0] * len(datasets), []
    plain = [replace(x, error=x.error / k) for x, k in zip(datasets, scales, strict=True)]
    changes = {x: np.sort(np.hstack([_changes(d, x) for d in plain])) for x in {*widths} if x}
    for data, own, width in zip(datasets, plain, widths, strict=True):
        out.append(_binned(data, _groups(own, width, changes[width])) if width else data)
    return out


def _bins(data: DataSet, width: float) -> list[np.ndarray]:
    """Return the rows of each bin, in order of time. A bin begins at its first point."""
    order, out, first = np.argsort(data.times, kind="stable"), [], 0
    times = data.times[order]
    while first < len(order):
        last = int(np.searchsorted(times, times[first] + width, side="right"))
        out.append(order[first:last])
        first = last
    return out


def _noise_factor(data: DataSet, width: float) -> float:
    """Return the scatter between neighbouring points over their errors, but at least 1."""
    order = np.argsort(data.times, kind="stable")
    flux, error = data.flux[order], data.error[order]
    jumps = (np.diff(flux) / np.hypot(error[1:], error[:-1]))[np.diff(data.times[order]) <= width]
    return max(robust_sigma(jumps), 1.0) if len(jumps) > 4 else 1.0


def _changes(data: DataSet, width: float) -> np.ndarray:
    """Return the dates of the stretches of two bins in which the flux has a slope or a bend."""
    found, factor, bins = [np.empty(0)], _noise_factor(data, width), _bins(data, width)
    for own, following in zip(bins, [*bins[1:], bins[-1][:0]], strict=True):
        rows = np.append(own, following[data.times[following] <= data.times[own[0]] + 2 * width])
        if len(rows) > 4:  # so that one outlier makes no change
            rows = np.delete(rows, np.abs(_offsets(data, rows)).argmax())
        terms = min(len(np.unique(data.times[rows])), 3)
        powers = np.vander((data.times[rows] - data.times[own[0]]) / width, terms, increasing=True)
        basis = np.linalg.qr(powers / data.error[rows, None])[0]
        if np.linalg.norm(_offsets(data, rows) @ basis[:, 1:]) > _SIGMAS * factor:
            found.append(data.times[rows])
    return np.concatenate(found)


def _offsets(data: DataSet, rows: np.ndarray) -> np.ndarray:
    """Return the fluxes of some rows less their median, in sigmas."""
    return (data.flux[rows] - np.median(data.flux[rows])) / data.error[rows]


def _groups(data: DataSet, width: float, changes: np.ndarray) -> list[np.ndarray]:
    """Return the rows that are averaged together."""
    factor, groups = _noise_factor(data, width), []
    for rows in _bins(data, width):
        reach = data.times[rows[[0, -1]]] + np.array([-1, 1]) * _MARGIN * width
        is_near_change = np.ptp(np.searchsorted(changes, reach)) > 0
        alone = (np.abs(_offsets(data, rows)) > _SIGMAS * factor) | is_near_change
        groups += list(rows[alone, None])
        if not alone.all():
            groups.append(rows[~alone])
    return groups


def _binned(data: DataSet, groups: list[np.ndarray]) -> DataSet:
    if len(groups) < _LEAST_POINTS or len(groups) == len(data.times):
        return data
    groups.sort(key=lambda rows: rows.min())
    weights = data.error**-2.0
    total = np.array([weights[rows].sum() for rows in groups])
    times, flux, *others = (
        np.array([values[k] @ (weights[k] / weights[k].sum()) for k in groups])
        for values in (data.times, data.flux, *(x.values for x in data.trends))
    )
    lines = np.array([data.lines[rows].min() for rows in groups])
    columns = f"{data.columns}; binned from {len(data.times)} points"
    trends = tuple(x._replace(values=own) for x, own in zip(data.trends, others, strict=True))
    return replace(
        data, trends=trends, times=times, flux=flux, error=total**-0.5, lines=lines, columns=columns
    )
