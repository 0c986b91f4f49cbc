"""The posterior in pictures: orbits on the sky, and a corner plot."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mlorbit.fit.result import FitResult
from mlorbit.kepler.elements import KeplerElements, elements_to_state
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.report.corner import corner
from mlorbit.report.fit_summary import with_truth
from mlorbit.report.labels import label
from mlorbit.report.style import COLOURS, on_axis, styled


def _caveat(result: FitResult) -> str:
    """Return a line for a plot of the orbit, so that it does not pass for a detection."""
    if result.detection is None or result.detection.verdict == "detected":
        return ""
    return f"The verdict on the lens's motion: {result.detection.verdict}"


@styled
def sky_orbits(result: FitResult, count: int = 60) -> Figure:
    """The secondary about the primary; turned to north if the fit has a parallax."""
    rows = np.random.default_rng(0).choice(result.samples["a"].size, count)
    drawn = {name: values.ravel()[rows, None] for name, values in result.samples.items()}
    north = "node_north" in drawn and np.isfinite(drawn["node_north"]).all()
    physical = result.problem.model.physical
    a, e = drawn["a"] / drawn["d_lens"] if physical else drawn["a"], drawn["e"]
    angles = drawn["inc"], drawn["node_north" if north else "node_binary"], drawn["arg_peri"]

    def on_sky(mean_anomaly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y, _ = elements_to_state(KeplerElements(a, e, *angles, mean_anomaly), 1.0)[0]
        return (y.T, x.T) if north else (x.T, y.T)

    figure = Figure(figsize=(5.4, 5.2), layout="constrained")
    axes = figure.subplots()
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
    axes.set_title(_caveat(result), fontsize=9)
    figure.legend(loc="outside upper center", ncols=2, fontsize=8)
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
