"""Velocities and positions over the best fit, with their residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlorbit.data.likelihoods.orbit_data import OrbitData
from mlorbit.lens.parameters import Values
from mlorbit.report.style import DATE, literal, look, styled


@styled
def plot(sets: list[OrbitData], best: Values) -> Figure:
    """A column for each measured quantity."""
    times = np.concatenate([data.times for data in sets])
    margin = 0.05 * np.ptp(times) + 10
    dates = np.linspace(times.min() - margin, times.max() + margin, 3000)
    curves = {panel.label: panel.model for data in sets for panel in data.panels(best, dates)}
    figure = Figure(figsize=(2.5 + 3.8 * len(curves), 5), layout="constrained")
    grid = figure.subplots(2, len(curves), sharex=True, height_ratios=(3, 1), squeeze=False)
    columns, handles = dict(zip(curves, grid.T, strict=True)), dict[str, Any]()
    for label, (top, bottom) in columns.items():
        wraps = ("angle" in label) & (np.abs(np.diff(curves[label], prepend=np.nan)) > 180)
        top.plot(dates, np.where(wraps, np.nan, curves[label]), color="k", lw=0.8)
        bottom.axhline(0, color="k", lw=0.8)
        top.set(ylabel=label)
        bottom.set(xlabel=DATE, ylabel="residual")
    for index, data in enumerate(sets):
        for panel in data.panels(best, data.times):
            (top, bottom), style = columns[panel.label], look(index) | {"ms": 4, "lw": 0.8}
            handles[literal(data.name)] = top.errorbar(
                data.times, panel.observed, panel.error, **style
            )
            bottom.errorbar(data.times, panel.observed - panel.model, panel.error, **style)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4)
    return figure
