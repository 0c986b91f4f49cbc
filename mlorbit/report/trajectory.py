"""The best fit's trajectory over the moving caustic."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import Values
from mlorbit.report.style import DATE, literal, styled
from mlorbit.report.windows import Spans, covered, observers


@styled
def plot(photometry: Photometry, p: Values, spans: Spans) -> Figure:
    """Plot the source and the caustic at the same dates, in the frame of the binary."""
    whole, start, end = spans.whole, spans.anomalies[0][0], spans.anomalies[-1][1]
    figure = Figure(figsize=(6.2, 5.2), layout="constrained")
    axes, sites = figure.subplots(), observers(photometry)
    for index, data in enumerate(sites):
        y1, y2, _ = photometry.curve(covered(data, *whole), data).trajectory(p)
        steps = np.abs(np.diff(y1 + 1j * y2, prepend=np.nan))
        y1 = np.where(steps > 30 * np.nanmedian(steps), np.nan, y1)  # a swing through periapsis
        name = literal(data.name) if data.satellite else "Earth"
        axes.plot(y1, y2, color="k", lw=0.8, ls="--" if index else "-", label=name)

    dates = covered(sites[0], start, end)[300:-299:600]
    colours = ScalarMappable(Normalize(dates[0], dates[-1]), colormaps["viridis"])
    curve = photometry.curve(dates, sites[0])
    y1, y2, separations = curve.trajectory(p)
    sources, near = y1 + 1j * y2, []
    is_static = np.ptp(separations) < 1e-9
    for index, (date, source) in enumerate(zip(dates, sources, strict=True)):
        points, colour = curve.caustics(p, index), colours.to_rgba(date)
        own = "k" if is_static else colour  # a static caustic has no date
        axes.plot(points.real, points.imag, ".", ms=0.9, mew=0, color=own, rasterized=True)
        axes.add_patch(Circle((source.real, source.imag), p["rho"], fill=False, color=colour))
        axes.plot(source.real, source.imag, "o", ms=4, color=colour)
        distance = np.abs(points - sources.mean())
        near.append(points[distance < 2 * max(distance.min(), abs(sources[-1] - sources[0]))])
    between = dates[-2] + np.array([0.5, 0.55]) * (dates[-1] - dates[-2])
    tail, tip = np.transpose(photometry.curve(between, sites[0]).trajectory(p)[:2])
    arrow = {"arrowstyle": "-|>", "color": "k", "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(tip), tuple(tail), arrowprops=arrow)

    seen = np.concatenate([sources, *near])
    half = 0.58 * max(np.ptp(seen.real), np.ptp(seen.imag)) + p["rho"]
    for limit, part in ((axes.set_xlim, seen.real), (axes.set_ylim, seen.imag)):
        limit((part.min() + part.max()) / 2 + np.array([-half, half]))
    axes.set(
        aspect="equal", xlabel=r"$y_1$ [$\theta_\mathrm{E}$]", ylabel=r"$y_2$ [$\theta_\mathrm{E}$]"
    )
    low, high = axes.viewLim.get_points()
    for path in axes.get_lines()[: len(sites)]:
        if not ((low < path.get_xydata()) & (path.get_xydata() < high)).all(axis=1).any():
            path.set_label(f"{path.get_label()} (outside this view)")
    axes.legend(title="source, seen from", fontsize=9)
    figure.colorbar(colours, ax=axes, label=DATE, shrink=0.9)
    return figure
