"""The posterior in pictures: orbits on the sky, the parallax plane, and a corner plot."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlorbit.fit.result import FitResult
from mlorbit.kepler.elements import KeplerElements, elements_to_state
from mlorbit.lens.parameters import PARALLAX
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.report.corner import corner, shaded_contours
from mlorbit.report.fit_summary import with_truth
from mlorbit.report.labels import label
from mlorbit.report.style import COLOURS, literal, on_axis, styled
from mlorbit.report.summary import verdict_note


def verdict_of(result: FitResult) -> str:
    """Return a line for a plot of the orbit, so that it does not pass for a detection."""
    return verdict_note(result.detection.verdict if result.detection else "")


def _caveat(result: FitResult) -> str:
    count = len(result.solutions)
    pooled = f"All {count} solutions, by their probabilities." * (count > 1)
    return "\n".join(filter(None, [verdict_of(result), pooled]))


@styled
def sky_orbits(result: FitResult) -> Figure:
    figure = Figure(figsize=(5.4, 5.2), layout="constrained")
    draw_orbits(axes := figure.subplots(), result)
    axes.set_title(_caveat(result), fontsize=9)
    figure.legend(loc="outside upper center", ncols=2, fontsize=8)
    return figure


def draw_orbits(axes: Axes, result: FitResult, count: int = 60) -> None:
    """Draw the secondary about the primary; turned to north if the fit has a parallax."""
    rows = np.random.default_rng(0).choice(result.samples["a"].size, count)
    drawn = {name: values.ravel()[rows, None] for name, values in result.samples.items()}
    north = "node_north" in drawn and np.isfinite(drawn["node_north"]).all()
    physical = result.problem.model.physical
    a, e = drawn["a"] / drawn["d_lens"] if physical else drawn["a"], drawn["e"]
    angles = drawn["inc"], drawn["node_north" if north else "node_binary"], drawn["arg_peri"]

    def on_sky(mean_anomaly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, _ = elements_to_state(KeplerElements(a, e, *angles, mean_anomaly), 1.0)[0]
        return (y.T, x.T) if north else (x.T, y.T)

    anomaly = np.linspace(0, 2 * np.pi, 400)
    whole = on_sky(anomaly - e * np.sin(anomaly))
    axes.plot(*whole, color="0.45", lw=0.5, alpha=0.45)
    during = np.linspace(-1, 1, 100) * drawn["t_e"] / DAYS_PER_YEAR / drawn["period"]
    arcs = axes.plot(*on_sky(drawn["mean_anomaly"] + 2 * np.pi * during), color=COLOURS[0], lw=0.7)
    arcs[0].set_label(r"within $t_\mathrm{E}$ of the reference epoch")
    now = np.concatenate(on_sky(drawn["mean_anomaly"]))
    axes.plot(*now, "o", ms=2.5, color=COLOURS[1], label="secondary at the reference epoch")
    axes.plot(0, 0, "k*", ms=11, label="primary")
    half, unit = 1.15 * np.quantile(np.hypot(*whole).max(axis=0), 0.8), r"$\theta_\mathrm{E}$"
    names = ("east", "north") if north else ("$x$", "$y$")
    xlabel, ylabel = (f"{name} [{'mas' if physical else unit}]" for name in names)
    axes.set(aspect="equal", xlabel=xlabel, ylabel=ylabel, xlim=(-half, half), ylim=(-half, half))
    axes.xaxis.set_inverted(bool(north))


@styled
def parallax_plane(result: FitResult, solutions: dict[str, int]) -> Figure | None:
    """Draw the contours of the parallax for the solutions with these titles and indices."""
    if not {*PARALLAX} <= {*result.problem.model.names}:
        return None
    figure = Figure(figsize=(5.4, 5.6), layout="constrained")
    axes = figure.subplots()
    for title, index in solutions.items():
        solution, colour = result.solutions[index], COLOURS[index % 7]
        east, north = (solution.samples[name].ravel() for name in ("pi_e_e", "pi_e_n"))
        shaded_contours(axes, east, north, colour)
        name = (
            f"{literal(title)} ({solution.probability:.0%})" if result.solutions[1:] else "best fit"
        )
        axes.plot(solution.best["pi_e_e"], solution.best["pi_e_n"], "+", color=colour, label=name)
    axes.axhline(0, color="0.7", lw=0.6, zorder=0)
    axes.axvline(0, color="0.7", lw=0.6, zorder=0)
    axes.use_sticky_edges = False
    axes.set(xlabel=label("pi_e_e", True), ylabel=label("pi_e_n", True))
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_xaxis()
    axes.locator_params(nbins=6)
    title = "The contours hold 39 and 86% of each solution"
    figure.legend(
        loc="outside upper center", ncols=1 + (len(solutions) > 4), fontsize=7, title=title
    )
    return figure


@styled
def corner_plot(result: FitResult, truth: Mapping[str, float] | None = None) -> Figure | None:
    """Draw a corner plot of the elements, or of s0 and the rates if the fit has none."""
    physical = result.problem.model.physical
    names = ["a", "period", "e", "inc", "node", "arg_peri", "mean_anomaly", "mass", "d_lens"]
    if "a" not in result.samples:
        names = ["s0", "q", "alpha0", "gamma_par", "gamma_perp", "mass", "d_lens"]
    names += ["xi_period", "xi_a", "flux_ratio", "s3", "q3", "psi"]
    folded = with_truth(result.samples, truth, result.problem)
    columns, labels = [], []
    for name in filter(result.samples.__contains__, names):
        values, log = on_axis(name, folded[name])
        if np.ptp(np.quantile(values[:-1], [0.1, 0.9])) > 1e-9:
            columns.append(values)
            labels.append(label(name, physical, log))
    if len(columns) < 2:
        return None
    table = np.column_stack(columns)
    figure = corner(table[:-1], labels, table[-1] if truth else None)
    figure.text(0.98, 0.98, _caveat(result), ha="right", va="top")
    return figure
