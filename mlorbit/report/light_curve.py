"""The data over a model: the whole event, its anomaly, and which points carry the motion."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlorbit.data.likelihoods.photometry import FluxFit, Photometry
from mlorbit.lens.parameters import Values
from mlorbit.model.problem import Problem
from mlorbit.report.style import DATE, literal, look, styled
from mlorbit.report.windows import Span, covered, observers

_MOST_BARS = 3000  # in a panel; more points go without theirs


@styled
def plot(problem: Problem, p: Values, spans: list[Span], static: Values | None = None) -> Figure:
    """Plot the model over the data, each set as magnifications by its own fluxes."""
    photometry = problem.photometry
    fit, heights = photometry.fit_fluxes(p), (3, 1, 1.4)[: 2 + (static is not None)]
    figure = Figure(figsize=(1 + 4 * len(spans), 1.2 + 1.1 * sum(heights)), layout="constrained")
    grid = figure.subplots(len(heights), len(spans), sharex="col", height_ratios=heights)
    still = None if static is None else photometry.fit_fluxes(static)
    for column, span in zip(grid.T, spans, strict=True):
        draw_curve(column[0], column[1], photometry, p, fit, span)
        if still is not None:
            _gains(column[2], photometry, fit, still, span)
        column[-1].set(xlabel=DATE, xlim=span)
        column[-1].locator_params(axis="x", nbins=5)
    for span in spans[1:]:
        grid[0, 0].axvspan(*span, color="0.9", zorder=0)
    labels = "magnification", "residual [%]", r"$\Sigma\,(\chi^2_\mathrm{static} - \chi^2)$"
    for axes, label in zip(grid[:, 0], labels, strict=False):
        axes.set_ylabel(label)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        fontsize=8,
        markerscale=2,
        title=literal(problem.name),
    )
    return figure


def draw_curve(
    top: Any, bottom: Any, photometry: Photometry, p: Values, fit: FluxFit, span: Span
) -> None:
    for index, data in enumerate(observers(photometry)):
        times, line = covered(data, *span), {"color": "k", "lw": 0.8, "ls": "--" if index else "-"}
        top.plot(times, photometry.curve(times, data).magnification(p), zorder=3, **line)
    (low, high), offsets, heights = top.get_ylim(), [np.zeros(1)], []
    for index, (data, rows) in enumerate(zip(photometry.datasets, photometry.slices, strict=True)):
        keep = (data.times > span[0]) & (data.times < span[1])
        times, error = data.times[keep], data.error[keep] / (fit.source[index] or np.nan)
        model, offset = fit.magnification[rows][keep], fit.residuals[rows][keep] * error
        style = look(index) | {"ms": 2.2, "lw": 0.4, "rasterized": len(times) > _MOST_BARS}
        # The most precise sets go on top.
        style["zorder"] = 2 - np.tanh(
            np.nan_to_num(np.median(np.abs(error / model)) if len(times) else 0)
        )
        bars = np.abs(error) * (len(times) <= _MOST_BARS)
        top.errorbar(times, model + offset, bars, label=literal(data.name), **style)
        bottom.errorbar(times, 100 * offset / model, 100 * bars / model, **style)
        offsets.append(100 * np.abs(offset / model))
        heights.append((model + offset)[np.abs(error) < 0.05 * (high - low)])
    if len(seen := np.concatenate(heights)) > 10:  # a poor model must not hide the data
        low, high = min(low, np.quantile(seen, 0.02)), max(high, np.quantile(seen, 0.98))
    limit = 2.2 * np.nanquantile(np.concatenate(offsets), 0.9) or 1.0
    bottom.axhline(0, color="k", lw=0.8, zorder=3)
    bottom.set(ylim=(-limit, limit))
    top.set(ylim=(low, high + 0.03 * (high - low)))


def _gains(axes: Any, photometry: Photometry, moving: FluxFit, static: FluxFit, span: Span) -> None:
    """The running sum over all points in black, and over each set's; the leading sets are named."""
    gains = static.residuals**2 - moving.residuals**2
    times = np.concatenate([x.times for x in photometry.datasets])
    styles = [
        {"color": look(k)["color"], "ls": ("-", "--", ":")[k // 7 % 3], "lw": 0.8}
        for k in range(len(photometry.slices))
    ]
    lines = []
    for rows, style in zip(
        [*photometry.slices, slice(None)], [*styles, {"color": "k", "lw": 1.2}], strict=True
    ):
        order = np.argsort(times[rows])
        dates, total = times[rows][order], np.append(0, np.cumsum(gains[rows][order]))
        first, last = np.searchsorted(dates, span)
        edges = [span[0], *dates[first:last], span[1]]
        lines.append(
            (total[last], axes.stairs(total[first : last + 1], edges, baseline=None, **style))
        )
    leading = sorted(range(len(lines) - 1), key=lambda k: -abs(lines[k][0]))[:3]
    if axes.get_subplotspec().is_first_col():
        names = ["all", *(literal(photometry.datasets[k].name) for k in leading)]
        axes.legend([lines[k][1] for k in (-1, *leading)], names, fontsize=7, loc="upper left")
