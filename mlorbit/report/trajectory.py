"""Each solution's whole caustic and trajectory, with an inset of the anomaly."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import ModelCurve, Photometry
from mlorbit.lens.parameters import Values
from mlorbit.report.style import COLOURS, DATE, literal, styled
from mlorbit.report.windows import Spans, covered, observers

_INSET, _WORTH_AN_INSET = 0.4, 0.3  # its width, and the most that it may show, of the panel's
_DATES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.8, 200)))  # its yellow is too pale
_NEAR = 3.0  # times the length of the anomalies
_JUMP = 30  # times the usual step of a path, at which the pair swings through its periapsis


class _Scene(NamedTuple):
    """What one solution's panel shows, in the frame of its binary."""

    paths: list[np.ndarray]  # of the source, for each observer
    sources: np.ndarray  # at the marked dates
    caustics: list[np.ndarray]  # at those dates; one only, if the lens does not change
    arrow: tuple[complex, complex]
    rho: float
    second_path: np.ndarray  # of any second source, for the first observer; else empty


@styled
def plot(photometry: Photometry, lenses: dict[str, Any], spans: Spans, note: str = "") -> Figure:
    """Plot the source and the caustic at the same dates, for each lens under its title."""
    columns = min(len(lenses), 3) if len(lenses) != 4 else 2
    rows, sites = -(-len(lenses) // columns), observers(photometry)
    side = 5.2 if len(lenses) == 1 else 4.2
    figure = Figure(figsize=(1.2 + side * columns, 0.5 + side * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    dates = covered(sites[0], *_marked_span(spans))[300:-299:600]
    colours = ScalarMappable(Normalize(dates[0], dates[-1]), _DATES)
    for axes, (title, p) in zip(grid, lenses.items(), strict=False):
        _panel(axes, _scene(photometry, p, spans, dates), colours.to_rgba(dates))
        axes.set_title(literal(title) * (len(lenses) > 1), fontsize=9)
    for axes in grid[len(lenses) :]:
        axes.set_axis_off()
    if sites[1:]:
        names = [literal(data.name) if data.satellite else "Earth" for data in sites]
        figure.legend(
            grid[0].get_lines()[: len(sites)],
            names,
            loc="outside lower center",
            ncols=4,
            title="the source, as seen from",
        )
    figure.suptitle(note, fontsize=9)
    figure.colorbar(colours, ax=grid, label=DATE, shrink=0.8 / rows)
    return figure


def _marked_span(spans: Spans) -> tuple[float, float]:
    """Return the dates of the anomalies, widened to take in any cusp approach that is near them."""
    first, last = spans.anomalies[0][0], spans.anomalies[-1][1]
    reach = _NEAR * (last - first)
    near = [x for x in spans.close_ups if first - reach < np.mean(x) < last + reach]
    return float(np.min([(first, last), *near])), float(np.max([(first, last), *near]))


def _scene(photometry: Photometry, p: Values, spans: Spans, dates: np.ndarray) -> _Scene:
    sites = observers(photometry)

    def whole(data: DataSet) -> ModelCurve:
        return photometry.curve(covered(data, *spans.whole), data)

    paths = [_path(whole(data).trajectory(p)) for data in sites]
    second = _path(whole(sites[0]).second_trajectory(p)) if "rho_2" in p else np.empty(0, complex)
    curve = photometry.curve(dates, sites[0])
    is_static = np.ptp(curve.trajectory(p)[2]) < 1e-9 and not ("q3" in p and "gamma_perp" in p)
    caustics = [curve.caustics(p, k) for k in range(1 if is_static else len(dates))]
    between = dates[-2] + np.array([0.5, 0.55]) * (dates[-1] - dates[-2])
    tail, tip = _places(photometry.curve(between, sites[0]).trajectory(p))
    sources = _places(curve.trajectory(p))
    return _Scene(paths, sources, caustics, (tail, tip), float(p["rho"]), second)


def _places(trajectory: tuple[np.ndarray, ...]) -> np.ndarray:
    return trajectory[0] + 1j * trajectory[1]


def _path(trajectory: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the source's places, with a gap wherever they jump."""
    points = _places(trajectory)
    steps = np.abs(np.diff(points, prepend=np.nan))
    return np.where(steps > _JUMP * np.nanmedian(steps), np.nan, points)


def _square(points: np.ndarray, margin: float) -> tuple[complex, float]:
    """Return the centre and the half width of a square that holds the points."""
    x, y = points.real, points.imag
    return complex(x.min() + x.max(), y.min() + y.max()) / 2, 0.58 * max(
        np.ptp(x), np.ptp(y)
    ) + margin


def _panel(axes: Any, scene: _Scene, colours: np.ndarray) -> None:
    caustic, sources = np.concatenate(scene.caustics), scene.sources
    paths = [x for x in (*scene.paths, scene.second_path) if len(x)]
    nearest = [x[np.nanargmin(np.abs(x - sources.mean()))] for x in paths]
    centre, half = _square(np.concatenate([caustic, sources, nearest]), scene.rho)
    _draw(axes, scene, colours, centre, half)
    if len(scene.second_path):
        axes.legend(loc="upper left", fontsize=8)
    axes.set(xlabel=r"$y_1$ [$\theta_\mathrm{E}$]", ylabel=r"$y_2$ [$\theta_\mathrm{E}$]")
    distance = np.abs(caustic - sources.mean())
    near = caustic[distance < 2 * max(distance.min(), abs(sources[-1] - sources[0]))]
    view = _square(np.append(sources, near), scene.rho)
    if view[1] < _WORTH_AN_INSET * half:
        seen = np.concatenate([caustic, sources.repeat(2000), *(x[::5] for x in paths)])
        seen = (seen - centre) / (2 * half) + 0.5 + 0.5j
        corners = [complex(x, y) for y in (0.97 - _INSET, 0.09) for x in (0.97 - _INSET, 0.14)]

        def hidden(corner: complex) -> int:
            offsets = seen - corner - _INSET * (0.5 + 0.5j)
            return int(
                np.sum(np.maximum(np.abs(offsets.real), np.abs(offsets.imag)) < 0.6 * _INSET)
            )

        corner = min(corners, key=hidden)
        inset = axes.inset_axes((corner.real, corner.imag, _INSET, _INSET))
        _draw(inset, scene, colours, *view)
        inset.tick_params(labelsize=6)
        inset.locator_params(nbins=3)
        axes.indicate_inset_zoom(inset, edgecolor="0.4", lw=0.5)


def _draw(axes: Any, scene: _Scene, colours: np.ndarray, centre: complex, half: float) -> None:
    for index, path in enumerate(scene.paths):
        style = {"color": COLOURS[index % 7], "ls": "--"} if index else {"color": "k"}
        axes.plot(path.real, path.imag, lw=0.8, **style)
    if len(path := scene.second_path):
        axes.plot(path.real, path.imag, color="0.4", ls=":", lw=1, label="the second source")
    for points, colour in zip(scene.caustics, colours if scene.caustics[1:] else "k", strict=False):
        axes.plot(points.real, points.imag, ".", ms=1.3, mew=0, color=colour, rasterized=True)
    for source, colour in zip(scene.sources, colours, strict=True):
        axes.add_patch(Circle((source.real, source.imag), scene.rho, fill=False, color=colour))
        axes.plot(source.real, source.imag, "o", ms=3, color=colour)
    arrow = {"arrowstyle": "-|>", "color": "k", "mutation_scale": 11, "shrinkA": 0, "shrinkB": 0}
    tail, tip = ((x.real, x.imag) for x in scene.arrow)
    axes.annotate("", tip, tail, arrowprops=arrow)
    ends = np.array([-half, half])
    axes.set(aspect="equal", xlim=centre.real + ends, ylim=centre.imag + ends)
