"""The best fit in pictures: its light curve, and its trajectory over the moving caustic."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mlorbit.curve.caustics import caustic_points
from mlorbit.data.photometry import DataSet
from mlorbit.fit.result import FitResult
from mlorbit.lens.solution import Values
from mlorbit.report.style import COLOURS, literal, styled

_DATE = "HJD $-$ 2450000"


def _observers(result: FitResult) -> list[DataSet]:
    """The largest data set of each observer, the Earth's first."""
    datasets = sorted(result.posterior.likelihood.datasets, key=lambda d: len(d.times))
    return sorted({d.satellite: d for d in datasets}.values(), key=lambda d: bool(d.satellite))


def _dates(data: DataSet, start: float, end: float) -> np.ndarray:
    """A satellite's table is only known to cover its data."""
    if data.satellite:
        start, end = np.clip([start, end], data.times.min(), data.times.max())
    return np.linspace(start, end, 3000)


def _windows(result: FitResult, p: Values) -> list[tuple[float, float]]:
    """The whole event, and the part where it differs most from a single lens's."""
    main = _observers(result)[0]
    times = _dates(main, p["t0"] - 2 * p["t_e"], p["t0"] + 2 * p["t_e"])
    curve = result.posterior.likelihood.curve(times, main)
    y1, y2, _ = curve.trajectory(p)
    u2 = y1**2 + y2**2 + p["rho"] ** 2
    anomaly = np.abs(curve.magnification(p) * np.sqrt(u2 * (u2 + 4)) / (u2 + 2) - 1)
    first, last = times[anomaly >= 0.2 * anomaly.max()][[0, -1]]
    margin = 0.35 * (last - first) + 0.01 * p["t_e"]
    whole = (
        min(p["t0"] - 1.5 * p["t_e"], first - margin),
        max(p["t0"] + 1.5 * p["t_e"], last + margin),
    )
    return [whole, (first - margin, last + margin)]


@styled
def light_curve(result: FitResult) -> Figure:
    """Each data set is turned into magnifications by its own source and blend fluxes."""
    likelihood, p = (
        result.posterior.likelihood,
        result.posterior.model.curve_parameters(result.best),
    )
    fit = likelihood.fit_fluxes(p)
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", height_ratios=(3, 1))
    for (top, bottom), (start, end) in zip(grid.T, _windows(result, p), strict=True):
        for index, data in enumerate(_observers(result)):
            times = _dates(data, start, end)
            line: dict[str, Any] = {"color": "k", "lw": 0.8, "ls": "--" if index else "-"}
            top.plot(times, likelihood.curve(times, data).magnification(p), zorder=3, **line)
        low, high = top.get_ylim()
        shown = [np.zeros(1)]
        for index, (data, rows) in enumerate(
            zip(likelihood.datasets, likelihood.slices, strict=True)
        ):
            keep, scale = (
                (data.times > start) & (data.times < end),
                1 / (fit.source[index] or np.nan),
            )
            times, error = data.times[keep], data.error[keep] * scale
            model, offset = fit.magnification[rows][keep], fit.residuals[rows][keep] * error
            look: dict[str, Any] = {"color": COLOURS[index % 7], "fmt": "os^"[index // 7 % 3]}
            look |= {"ms": 2.2, "lw": 0.4, "mew": 0, "rasterized": len(times) > 3000}
            top.errorbar(times, model + offset, np.abs(error), label=literal(data.name), **look)
            bottom.errorbar(times, 100 * offset / model, 100 * np.abs(error) / model, **look)
            shown.append(100 * np.abs(offset / model))
        limit = 1.8 * np.nanquantile(np.concatenate(shown), 0.97) or 1.0
        bottom.axhline(0, color="k", lw=0.8, zorder=3)
        top.set(xlim=(start, end), ylim=(low, high + 0.03 * (high - low)))
        bottom.set(xlabel=_DATE, ylim=(-limit, limit))
        bottom.locator_params(axis="x", nbins=6)
    grid[0, 0].set_ylabel("magnification")
    grid[1, 0].set_ylabel("residual [%]")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=6,
        fontsize=8,
        markerscale=2,
        title=literal(result.posterior.config["event"]["name"]),
    )
    return figure


@styled
def trajectory(result: FitResult) -> Figure:
    """In the frame that turns with the binary; the source and the caustic at the same dates."""
    likelihood, p = (
        result.posterior.likelihood,
        result.posterior.model.curve_parameters(result.best),
    )
    whole, (start, end) = _windows(result, p)
    figure = Figure(figsize=(6.2, 5.2), layout="constrained")
    axes, observers = figure.subplots(), _observers(result)
    for index, data in enumerate(observers):
        y1, y2, _ = likelihood.curve(_dates(data, *whole), data).trajectory(p)
        name = literal(data.name) if data.satellite else "Earth"
        axes.plot(y1, y2, color="k", lw=0.8, ls="--" if index else "-", label=name)

    dates = _dates(observers[0], start, end)[300:-299:600]
    colours = ScalarMappable(Normalize(dates[0], dates[-1]), colormaps["viridis"])
    y1, y2, separations = likelihood.curve(dates, observers[0]).trajectory(p)
    sources, near = y1 + 1j * y2, []
    for date, source, s in zip(dates, sources, separations, strict=True):
        points, colour = caustic_points(s, p["q"]), colours.to_rgba(date)
        axes.plot(points.real, points.imag, ".", ms=0.9, mew=0, color=colour, rasterized=True)
        axes.add_patch(Circle((source.real, source.imag), p["rho"], fill=False, color=colour))
        axes.plot(source.real, source.imag, "o", ms=4, color=colour)
        distance = np.abs(points - sources.mean())
        near.append(points[distance < 2 * max(distance.min(), abs(sources[-1] - sources[0]))])
    between = dates[-2] + np.array([0.5, 0.55]) * (dates[-1] - dates[-2])
    tail, tip = np.transpose(likelihood.curve(between, observers[0]).trajectory(p)[:2])
    arrow = {"arrowstyle": "-|>", "color": "k", "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(tip), tuple(tail), arrowprops=arrow)

    seen = np.concatenate([sources, *near])
    half = 0.58 * max(np.ptp(seen.real), np.ptp(seen.imag)) + p["rho"]
    for limit, part in ((axes.set_xlim, seen.real), (axes.set_ylim, seen.imag)):
        limit((part.min() + part.max()) / 2 + np.array([-half, half]))
    axes.set(
        aspect="equal", xlabel=r"$y_1$ [$\theta_\mathrm{E}$]", ylabel=r"$y_2$ [$\theta_\mathrm{E}$]"
    )
    axes.legend(title="source, seen from", fontsize=9)
    figure.colorbar(colours, ax=axes, label=_DATE, shrink=0.9)
    return figure
