"""The data over a model: the whole event, its close-ups, and which points carry the motion."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import Values
from mlorbit.model.problem import Problem
from mlorbit.report.panels import Panels
from mlorbit.report.running_gain import RunningGain
from mlorbit.report.style import DATE, styled
from mlorbit.report.windows import Span, Spans

_WIDEST_ZOOM = 0.45  # as a share of the whole event


@styled
def plot(
    problem: Problem,
    params: Values,
    static: Values | None = None,
    dates: Spans | None = None,
    title: str = "",
) -> Figure:
    """Plot the whole event beside its anomalies, with the gain in chi^2 on a static lens below."""
    photometry = problem.photometry
    dates = dates or Spans(photometry, params)
    whole, zooms = dates.whole, zooms_of(dates, photometry)
    spans, heights = [whole, *zooms], (3, 1, 1.4)[: 2 + (static is not None)]
    widths = [1.5, *[1] * len(zooms)]
    size = 3.5 + 3.5 * sum(widths) / 1.25, 0.8 + 1.1 * sum(heights)
    figure = Figure(figsize=size, layout="constrained")
    ratios: dict[str, Any] = {"height_ratios": heights, "width_ratios": widths}
    grid = figure.subplots(len(heights), len(spans), sharex="col", squeeze=False, **ratios)
    panels = Panels(photometry, params, problem.plots.magnitudes)
    gain = None
    if static is not None:
        gain = RunningGain(
            panels, photometry.chi2_by_point(static) - photometry.chi2_by_point(params)
        )
    for column, span in zip(grid.T, spans, strict=True):
        panels.draw(column[0], column[1], span, is_zoom=span is not whole)
        if gain is not None:
            gain.draw(column[2], span, has_legend=span is whole)
        column[-1].set(xlabel=DATE, xlim=span)
        column[-1].locator_params(axis="x", nbins=5 if span is whole else 4)
    for span in zooms:
        grid[0, 0].axvspan(*span, color="0.9", zorder=0)
    panels.label(grid[0, 0], grid[1, 0])
    if gain is not None:
        grid[2, 0].set_ylabel(r"$\Sigma\,(\chi^2_\mathrm{static} - \chi^2)$")
        gain.note_the_rest(grid[2, 0], whole)
    panels.legend(figure, title or problem.name)
    return figure


def zooms_of(dates: Spans, photometry: Photometry) -> list[Span]:
    """Return the anomalies; or if they fill the event, its best observed close-ups."""
    if any(np.ptp(span) > _WIDEST_ZOOM * np.ptp(dates.whole) for span in dates.anomalies):
        return _best_observed(dates.close_ups, photometry)
    return dates.anomalies


def _best_observed(spans: list[Span], photometry: Photometry) -> list[Span]:
    """Return the two spans in which the data are densest, in order of time."""
    times = np.sort(photometry.times)
    return sorted(sorted(spans, key=lambda x: -np.ptp(np.searchsorted(times, x)) / np.ptp(x))[:2])


@styled
def plot_close_ups(
    problem: Problem, params: Values, dates: Spans | None = None, name: str = ""
) -> Figure | None:
    """Plot each caustic crossing and cusp approach, and then the user's windows, if any."""
    found = sorted((dates or Spans(problem.photometry, params)).close_ups)
    if not (spans := [*found, *problem.plots.windows]):
        return None
    rows = -(-len(spans) // 3)
    columns = -(-len(spans) // rows)
    figure = Figure(figsize=(max(0.6 + 3.8 * columns, 6), 3.8 * rows), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows)
    panels = Panels(problem.photometry, params, problem.plots.magnitudes)
    times = problem.photometry.times
    for index, span in enumerate(spans):
        row, column = divmod(index, columns)
        cells = grid[2 * row, column], grid[2 * row + 1, column]
        top = panels.draw_in(figure, cells, span, labelled=column == 0, is_zoom=span in found)
        title = f"close-up {index + 1}" if span in found else f"window {index + 1 - len(found)}"
        is_observed = np.any((span[0] < times) & (times < span[1]))
        top.set_title(title if is_observed else f"{title} (no data)", fontsize=9, loc="left")
    panels.legend(figure, name or problem.name)
    return figure
