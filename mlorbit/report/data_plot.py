"""The data as they were read, for when there is no model to align them by."""

import numpy as np
from matplotlib.figure import Figure

from mlorbit.data.dataset import PER_MAG, ZERO_POINT, DataSet
from mlorbit.report.style import DATE, literal, look, styled
from mlorbit.search.blind.run import reference_date

_MOST_ROWS = 8
_ZOOM = 60.0  # days on each side of the event


@styled
def plot(datasets: list[DataSet], name: str) -> Figure:
    """Draw a row for each data set: all its dates, and those near the strongest brightening.

    If there are many sets, the smaller ones share the last row, each scaled to its own range.
    """
    sets, middle = sorted(datasets, key=lambda x: -len(x.times)), reference_date(datasets)
    count = min(len(sets), _MOST_ROWS)
    figure = Figure(figsize=(10, 1.2 + 1.9 * count), layout="constrained")
    grid = figure.subplots(count, 2, sharex="col", sharey="row", squeeze=False)
    for index, data in enumerate(sets):
        row, values, errors, unit = grid[min(index, count - 1)], data.flux, data.error, "flux"
        title = literal(data.name)
        if len(sets) > count and index >= count - 1:
            span = np.ptp(values) or 1.0
            values, errors, unit = (values - values.min()) / span, errors / span, "scaled flux"
            title = f"{len(sets) - count + 1} more data sets"
        elif data.in_magnitudes and np.all(values > 0):
            values, errors = ZERO_POINT - 2.5 * np.log10(values), errors / (PER_MAG * values)
            unit = "magnitude"
            row[0].invert_yaxis()
        for axes in row:
            axes.errorbar(
                data.times, values, errors, ms=2.5, lw=0.5, rasterized=True, **look(index)
            )
        row[0].set_ylabel(unit)
        row[0].set_title(title, loc="left", fontsize="medium")
    first, last = grid[-1, 0].get_xlim()
    grid[-1, 1].set(xlabel=DATE, xlim=(max(middle - _ZOOM, first), min(middle + _ZOOM, last)))
    grid[-1, 0].set_xlabel(DATE)
    figure.suptitle(literal(name))
    return figure
