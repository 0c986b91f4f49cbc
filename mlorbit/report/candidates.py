"""A search's candidates: as text, as a table, and as a plot of the best few with their caustics."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator, NullFormatter

from mlorbit.base.output import provenance, replacing
from mlorbit.curve.single_lens import magnify_single
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import GEOMETRY, UNITS
from mlorbit.report.panels import Panels
from mlorbit.report.style import save, styled
from mlorbit.report.summary import text_table
from mlorbit.report.windows import Span, covered, observers
from mlorbit.search.blind.ranking import Candidate, SearchResult
from mlorbit.search.blind.scoring import BINARIES, NO_LENS, TRIPLE, TWO_SOURCES

_PLOTTED = 4
_PRINTED = {"s0": ".4g", "q": ".3g", "u0": ".4g", "alpha0": ".3f", "rho": ".2g", "t_e": ".4g"}
_PRINTED["t0"] = ".3f"
_MODEL_KEYS = {TWO_SOURCES: 'source = "binary"', TRIPLE: 'lens = "triple"'}


def _extras(candidate: Candidate) -> str:
    parts = ["parallax"] if "pi_e_n" in candidate.params else []
    parts += {"linear": ["linear motion"], "keplerian": ["an orbit"]}.get(candidate.motion, [])
    return " and ".join(parts)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if names[6:] else "")


def text(result: SearchResult) -> str:
    rows = [["model", "with", "chi^2", "score", *_PRINTED]]
    for x in result.candidates:
        values = (
            format(x.params[k], form) if k in x.params else "" for k, form in _PRINTED.items()
        )
        rows.append([x.model, _extras(x), f"{x.chi2:.1f}", f"{x.score:.1f}", *values])
    notes = f"There are {result.points} points. The score is chi^2 plus a penalty for parameters."
    factors = [f"{name} ({x:.2g})" for name, x in result.error_factors.items() if not 0.8 < x < 1.2]
    if factors:
        notes += f" It allows for errors that are off by a factor, in {_listed(factors)}."
    if result.correlated:
        notes += f" It allows for correlated noise in {_listed(result.correlated)}."
    if result.outliers:
        notes += f" It caps the chi^2 of {result.outliers} lone outliers; see [errors] clip."
    lines = [text_table(rows), notes, "", result.reason]
    if result.verdict in BINARIES:
        best = next(x for x in result.candidates if x.model == result.verdict)
        start = (f"{name} = {x:.10g}" for name, x in best.params.items())
        lines += ["", f"With t_ref = {result.t_ref} in [event], the best is:"]
        if best.model in _MODEL_KEYS:
            lines += ["[model]", 'motion = "static"', _MODEL_KEYS[best.model]]
        lines += ["[start]", *start]
    return "\n".join(lines)


def write_candidates(result: SearchResult, photometry: Photometry, path: Path) -> None:
    """Write the table to `path`, and the plot beside it."""
    found = result.candidates
    details = ("verdict", "reason", "t_ref", "points", "outliers", "noise_factor", "rounds")
    record = provenance("candidates", **{name: getattr(result, name) for name in details})
    record |= {"error_factors": result.error_factors, "correlated": list(result.correlated)}
    record["optima"] = np.array(result.optima).round(9).tolist()
    table = Table(meta={"mlorbit": record})
    for name in ("model", "chi2", "score", "motion"):
        table[name] = [getattr(x, name) for x in found]
    for name in dict.fromkeys([*GEOMETRY, *(name for x in found for name in x.params)]):
        values = np.array([x.params.get(name, np.nan) for x in found])
        table[name] = MaskedColumn(values, mask=np.isnan(values), unit=UNITS.get(name) or None)
    table["t_ref"] = np.full(len(found), result.t_ref)
    save(_plot(result, photometry), path.with_suffix(".png"))
    with replacing(path) as scratch:
        table.write(scratch, format="ascii.ecsv")


@styled
def _plot(result: SearchResult, photometry: Photometry) -> Figure:
    """A row for each candidate: the whole event, its strongest anomaly, and the source's path.

    The last row has all the binary lenses that were fitted.
    """
    shown, has_map = result.candidates[:_PLOTTED], len(result.optima) > 1
    figure = Figure(figsize=(12, 3.5 * (len(shown) + has_map)), layout="constrained")
    spans = _spans(result, photometry)
    rows: Any = figure.subfigures(len(shown) + has_map, 1)
    if has_map:
        _over_s_and_q(rows[-1], np.array(result.optima))
    for row, candidate in zip(np.ravel(rows), shown, strict=False):
        own = (
            photometry
            if candidate.model in BINARIES
            else photometry.with_magnifiers(magnify_single)
        )
        p, grid = candidate.curve_params, row.add_gridspec(2, 3, height_ratios=(3, 1))
        panels = Panels(own, p)
        for column, span in enumerate(spans):
            panels.draw_in(row, (grid[0, column], grid[1, column]), span, labelled=column == 0)
        _path(row.add_subplot(grid[:, 2]), own, candidate, spans[1])
        title = candidate.model + (f" with {_extras(candidate)}" if _extras(candidate) else "")
        if candidate.model in BINARIES:
            title += f", s = {p['s0']:.3g}, q = {p['q']:.2g}"
        row.suptitle(rf"{title}: $\chi^2$ = {candidate.chi2:.1f}, score {candidate.score:.1f}")
    return figure


def _over_s_and_q(figure: Any, optima: np.ndarray) -> None:
    s, q, excess = optima[np.argsort(-optima[:, 2])].T
    excess, axes = excess - excess.min(), figure.subplots(1, 3, width_ratios=(1, 4, 1))
    norm = SymLogNorm(1.0, 0.3, vmin=0, vmax=max(excess.max(), 10))
    points = axes[1].scatter(s, q, c=excess, norm=norm, cmap="viridis", edgecolors="k", lw=0.3)
    axes[1].scatter(s[-1], q[-1], s=200, marker="*", color="none", edgecolors="#D55E00")
    axes[1].axvline(1, color="0.7", lw=0.6, zorder=0)
    axes[1].set(xscale="log", yscale="log", xlabel="$s$", ylabel="$q$")
    axes[1].xaxis.set_minor_formatter(NullFormatter())
    axes[1].xaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5, 7)), major_formatter="{x:g}")
    figure.colorbar(points, ax=axes[1], label=r"$\Delta\chi^2$ of the bins")
    figure.suptitle(
        rf"The least $\chi^2$ at each of the search's {len(s)} optima, over $s$ and $q$"
    )
    for margin in axes[::2]:
        margin.set_axis_off()


def _spans(result: SearchResult, photometry: Photometry) -> list[Span]:
    best, (start, end) = result.candidates[0].curve_params, result.anomaly
    times = photometry.times
    if result.verdict == NO_LENS:
        return [(times.min(), times.max()), (start, end)]
    first, last = result.t_ref + best["t_e"] * np.array([-1.5, 1.5])
    return [(max(min(first, start), times.min()), min(max(last, end), times.max())), (start, end)]


def _path(axes: Any, photometry: Photometry, candidate: Candidate, span: Span) -> None:
    """Draw the path by the caustic, which is shown as it is in the middle of the span."""
    p, data = candidate.curve_params, observers(photometry)[0]
    near = photometry.curve(covered(data, *span), data)
    whole = photometry.curve(covered(data, span[0] - 3 * p["t_e"], span[1] + 3 * p["t_e"]), data)
    sources = [p, p | {"t0": p["t0_2"], "u0": p["u0_2"], "rho": p["rho_2"]}] if "t0_2" in p else [p]
    seen = []
    for source in sources:
        axes.plot(*whole.trajectory(source)[:2], color="k", lw=0.8)
        y1, y2, _ = near.trajectory(source)
        seen.append(places := y1 + 1j * y2)
        middle, tip = len(places) // 2, len(places) * 9 // 10
        axes.add_patch(Circle((y1[middle], y2[middle]), source["rho"], fill=False, color="#0072B2"))
        arrow = {"arrowstyle": "-|>", "color": "k"}
        axes.annotate("", (y1[tip], y2[tip]), (y1[tip - 20], y2[tip - 20]), arrowprops=arrow)
    is_binary = candidate.model in BINARIES
    caustic = near.caustics(p, middle) if is_binary else np.zeros(1, complex)
    axes.plot(caustic.real, caustic.imag, ".", ms=1 if is_binary else 6, mew=0, color="#D55E00")
    distances = np.abs(caustic - seen[0][middle])
    reach = 3 * max(distances.min(), abs(seen[0][-1] - seen[0][0]))
    shown = np.concatenate([*seen, caustic[distances <= reach]])
    half = 0.6 * max(np.ptp(shown.real), np.ptp(shown.imag)) + p["rho"]
    for limit, part in ((axes.set_xlim, shown.real), (axes.set_ylim, shown.imag)):
        limit((part.min() + part.max()) / 2 + np.array([-half, half]))
    axes.set(aspect="equal", xlabel=r"$y_1$ [$\theta_E$]", ylabel=r"$y_2$ [$\theta_E$]")
    axes.locator_params(nbins=4)
