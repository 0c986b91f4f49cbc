"""A corner plot whose panels are all drawn on one set of axes.

Matplotlib takes far longer to make and lay out the ticks of dozens of axes than to draw the data.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from mlorbit.report.style import COLOURS

_BINS = 20
_SHARES = (0.865, 0.393)  # of the samples inside each contour: two sigmas and one, for a Gaussian
_SHADES = (0.3, 0.7)
_PITCH, _TICK = 1.05, 0.035  # from one panel to the next, and a tick's length; a panel is 1 wide
_INCHES = 1.25, 1.0  # of a panel, and of the margin for the labels


def corner(samples: np.ndarray, labels: list[str], truth: np.ndarray | None) -> Figure:
    """Draw the histograms of a (samples, quantities) table, and the contours of each pair."""
    count = len(labels)
    size = _INCHES[0] * count + _INCHES[1] + 0.2
    figure, margin = Figure(figsize=(size, size)), _INCHES[1] / size
    axes = figure.add_axes((margin, margin, 0.98 - margin, 0.98 - margin))
    low, high = np.quantile(samples, [0.002, 0.998], axis=0)
    low, width = low - 0.08 * (high - low), 1.16 * (high - low)
    scaled, marks = (samples - low) / width, (np.nan if truth is None else truth - low) / width
    ticks = [MaxNLocator(3).tick_values(a, a + b) for a, b in zip(low, width, strict=True)]
    ticks = [x[(x > a) & (x < a + b)] for x, a, b in zip(ticks, low, width, strict=True)]
    places = [(x - a) / b for x, a, b in zip(ticks, low, width, strict=True)]

    frames, truths = list[list[complex]](), list[list[complex]]()
    for row, column in zip(*np.tril_indices(count), strict=True):
        at = _PITCH * complex(column, count - 1 - row)
        frames.append([at, at + 1, at + 1 + 1j, at + 1j, at])
        frames += [[at + x, at + x + _TICK * 1j] for x in places[column]]
        truths += [[at + x, at + x + 1j] for x in [marks[column]] if 0 < x < 1]
        if row == column:
            heights, edges = np.histogram(scaled[:, column], _BINS, (0, 1))
            heights = at.imag + 0.9 * heights / heights.max()
            axes.stairs(heights, at.real + edges, baseline=at.imag, color=COLOURS[0])
        else:
            _contours(axes, scaled[:, column], scaled[:, row], at)
            frames += [[at + 1j * y, at + 1j * y + _TICK] for y in places[row]]
            truths += [[at + 1j * y, at + 1j * y + 1] for y in [marks[row]] if 0 < y < 1]
    for lines, colour, weight in ((frames, "k", 0.8), (truths, COLOURS[1], 1.2)):
        segments = [np.column_stack([np.real(x), np.imag(x)]) for x in lines]
        axes.add_collection(LineCollection(segments, colors=colour, lw=weight, clip_on=False))

    for k, text in enumerate(labels):
        left, bottom = _PITCH * k, _PITCH * (count - 1 - k)
        axes.text(left + 0.5, -0.55, text, ha="center", va="top")
        if k:
            axes.text(-0.55, bottom + 0.5, text, ha="right", va="center", rotation=90)
        for value, place in zip(ticks[k], places[k], strict=True):
            number = f"{value + 0.0:.8g}".replace("-", "\N{MINUS SIGN}")
            axes.text(left + place, -0.04, number, ha="center", va="top", rotation=45)
            if k:
                axes.text(-0.04, bottom + place, number, ha="right", va="center", rotation=45)
    ends = 0, _PITCH * (count - 1) + 1
    axes.set(xlim=ends, ylim=ends)
    axes.set_axis_off()
    return figure


def _contours(axes: Axes, x: np.ndarray, y: np.ndarray, at: complex) -> None:
    """Draw one pair's smoothed contours, in the panel whose lower left corner is `at`."""
    grid, values, levels = _density(x, y)
    shades = [to_rgba(COLOURS[0], alpha) for alpha in _SHADES]
    axes.contourf(at.real + grid, at.imag + grid, values, levels, colors=shades)


def shaded_contours(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw the same on axes of their own. The bins follow the samples' principal axes."""
    points = np.array([x, y])
    turn = np.linalg.eigh(np.cov(points))[1]
    low, high = np.quantile(turn.T @ points, [0.002, 0.998], axis=1)[..., None]
    low, width = low - 0.15 * (high - low), 1.3 * (high - low) + 1e-12
    grid, values, levels = _density(*((turn.T @ points - low) / width))
    mesh = np.tensordot(turn, low[..., None] + width[..., None] * np.meshgrid(grid, grid), 1)
    axes.contourf(*mesh, values, levels, colors=[to_rgba(colour, alpha) for alpha in _SHADES])


def _density(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a grid from 0 to 1, the samples' smoothed density on it, and its contours' levels."""
    density = gaussian_filter(np.histogram2d(y, x, _BINS, [(0, 1), (0, 1)])[0], 1.0)
    ranked = np.sort(density, axis=None)[::-1]
    levels = np.unique(ranked[np.searchsorted(ranked.cumsum() / ranked.sum(), _SHARES)])
    grid = np.array([0, *(np.arange(_BINS) + 0.5) / _BINS, 1])
    return grid, np.pad(density, 1, "edge"), np.append(levels, 2 * ranked[0])
