"""The track of the centroids on the sky and in time, over a model, with the residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from mlorbit.data.likelihoods.centroid_model import tracks
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.lens.parameters import LensParameters, has_third_body
from mlorbit.model.problem import Problem
from mlorbit.report.style import COLOURS, DATE, literal, styled

_MOST_POINTS, _DATES = 120, 4000
_POINTS = {"color": COLOURS[0], "ms": 2.5, "lw": 0.5, "mew": 0, "fmt": "o"}


@styled
def plot(problem: Problem, lens: LensParameters, title: str = "") -> Figure:
    """Draw each table of centroids, with its linear parameters fitted to this lens."""
    figure = Figure(figsize=(10, 8.5 * len(problem.centroids)), layout="constrained")
    parts = figure.subfigures(len(problem.centroids), squeeze=False)[:, 0]
    for part, data in zip(parts, problem.centroids, strict=True):
        _draw(part, data, problem.with_fluxes(lens))
    figure.suptitle(literal(title))
    return figure


def _draw(figure: SubFigure, data: Centroids, lens: LensParameters) -> None:
    (best, residuals, errors), bins = data.best_fit(lens), data.bins
    first, last = bins.epochs[[0, -1]]
    near = (lens.t0 + lens.t_e * np.linspace(-2, 2, _DATES)).clip(first, last)
    dates = np.union1d(np.linspace(first, last, _DATES), [*near, *bins.times])
    view = data.sky.view_at(dates, has_third_body(lens))
    source, offset = tracks(view, lens, lens.everything() | best, data.sky.band)
    is_scan = data.measured.parallax_factors is not None
    groups = np.arange(data.points) if is_scan else _groups(bins.times, lens)
    times, misses, sigmas, rows = _merged(data, groups, residuals, errors, dates)

    top, bottom = figure.subfigures(2, height_ratios=(1, 1.1), squeeze=False)[:, 0]
    top.suptitle(literal(data.name) + ": along the scan" * is_scan)
    titles = "as seen, and the unlensed source (dashed)", "from the unlensed source"

    def shown(track: np.ndarray) -> np.ndarray:
        """Return the points: each group's residual, added to its mean of this track."""
        north, east = (np.bincount(groups, x[rows]) for x in (track.real, track.imag))
        return misses + (north + 1j * east) / np.bincount(groups)

    for axes, track, title in zip(
        top.subplots(1, 2), (source + offset, offset), titles, strict=True
    ):
        _on_sky(axes, track, shown(track), sigmas)
        axes.set_title(title, fontsize=10)
    top.axes[0].plot(source.imag, source.real, "--", color="0.5", lw=0.6)

    grid = bottom.subplots(3, sharex=True, height_ratios=(2, 2, 1.5))
    for k, (name, part) in enumerate({"north": np.real, "east": np.imag}.items()):
        grid[k].plot(dates, part(offset), color="k", lw=0.8, zorder=3)
        grid[k].set_ylabel(f"{name} of the\nsource [mas]")
        if not is_scan:
            style = _POINTS | {"color": COLOURS[k]}
            grid[k].errorbar(times, part(shown(offset)), part(sigmas[k]), **style)
            grid[2].errorbar(times, part(misses), part(sigmas[k]), **style)
    if is_scan:
        grid[2].errorbar(bins.times, residuals, errors, **_POINTS)
    grid[2].axhline(0, color="k", lw=0.8)
    grid[2].set(xlabel=DATE, ylabel="residual [mas]")


def _groups(times: np.ndarray, lens: LensParameters) -> np.ndarray:
    """Number the bins by the point that shows them. Those are finest about the peak."""
    phase = np.arcsinh((times - lens.t0) / lens.t_e)
    cells = (phase - phase.min()) // (np.ptp(phase) / _MOST_POINTS + 1e-12)
    return np.unique(cells, return_inverse=True)[1]


def _merged(
    data: Centroids,
    groups: np.ndarray,
    residuals: np.ndarray,
    errors: np.ndarray,
    dates: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return each group's date, its residual on the sky, and its error bars as (2, groups); and
    each bin's place among the dates."""
    bins, count = data.bins, groups.max() + 1
    rows, directions = np.searchsorted(dates, bins.times), bins.unit.conj()
    times = np.bincount(groups, bins.times) / np.bincount(groups)
    if data.measured.parallax_factors is not None:
        return times, residuals * directions, np.array([errors * directions]), rows
    design = np.column_stack([directions.real, directions.imag]) / errors[:, None]
    normal, right = np.zeros((count, 2, 2)), np.zeros((count, 2))
    np.add.at(normal, groups, design[:, :, None] * design[:, None])
    np.add.at(right, groups, design * (residuals / errors)[:, None])
    inverse = np.linalg.pinv(normal)
    sigmas = np.sqrt([inverse[:, 0, 0], inverse[:, 1, 1]]) * np.array([[1], [1j]])
    return times, (inverse @ right[..., None])[..., 0] @ np.array([1, 1j]), sigmas, rows


def _on_sky(axes: Axes, track: np.ndarray, points: np.ndarray, bars: np.ndarray) -> None:
    axes.plot(track.imag, track.real, color="k", lw=0.8, zorder=3)
    for bar in bars:
        ends = np.array([points - bar, points + bar, points * np.nan]).T.ravel()
        axes.plot(ends.imag, ends.real, color=COLOURS[0], lw=0.5, alpha=0.6)
    axes.plot(points.imag, points.real, "o", color=COLOURS[0], ms=2.5, mew=0)
    axes.set(xlabel="east [mas]", ylabel="north [mas]")
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_xaxis()
