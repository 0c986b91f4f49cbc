"""A reweighted chain before and after: as text, LaTeX and a plot."""

import numpy as np
from matplotlib.figure import Figure

from mlorbit.report import distances, starlight
from mlorbit.report.labels import as_quoted, label, latex_table, shown, shown_unit, unit
from mlorbit.report.style import COLOURS, on_axis, styled
from mlorbit.report.summary import (
    MIRROR_NOTE,
    Folded,
    Interval,
    interval,
    show,
    text_table,
    unfolded_note,
    verdict_note,
)
from mlorbit.reweighting.result import Reweighted

_PLOTTED = ("a", "period", "e", "inc", "node", "arg_peri", "mass", "d_lens")


def _folded(result: Reweighted) -> Folded:
    return Folded(result.columns, result["weight"], not result.record["unfolded"])


def _verdict(result: Reweighted) -> str:
    """Return that of the fit which made the chain, if it is one of mlorbit's own."""
    return verdict_note((result.record.get("fit") or {}).get("verdict", ""))


def _mirror_note(result: Reweighted) -> str:
    if result.record["unfolded"]:
        return unfolded_note(float(result["weight"] @ (result["gamma_z"] > 0)))
    return MIRROR_NOTE


def intervals(result: Reweighted) -> dict[str, list[Interval]]:
    """Return each quantity's range before and after, with angles in degrees."""
    folded, out = _folded(result), {}
    for name in (x for x in result.derived if x != "dark_host"):
        values = shown(name, folded[name])
        out[name] = [interval(values, weights) for weights in (result.before, result["weight"])]
    return out


def _stars(result: Reweighted) -> list[str]:
    """Say where the Galactic model puts the lens, and whether that may be dark."""
    weights, lines = result["weight"], []
    if (bulge := result.record.get("bulge")) is not None:
        lines += distances.text(distances.describe(bulge, result.columns, weights, result.ess))
    if "dark_host" in result.derived:
        lines.append(starlight.dark_host(float(weights @ np.nan_to_num(result["dark_host"]))))
    return lines


def text(result: Reweighted, found: dict[str, list[Interval]]) -> str:
    record = result.record
    rows = []
    for name, pair in found.items():
        own, pair = as_quoted(name, shown_unit(unit(name, record["physical"])), pair)
        rows.append([name, own, *map(show, pair)])
    epoch = record["t_ref"] or "not known"
    epoch = f"each sample's {epoch}" if epoch in ("t0", "t_center") else epoch
    moves = record["motion"] != "static"
    kind = f"{record['motion']} motion" if moves else "a static lens"
    priors = record["prior"] * moves, record["galaxy"]
    tail = "none to speak of" if result.pareto_k == -np.inf else f"{result.pareto_k:.2f}"
    return "\n".join(
        [
            f"{len(result.before)} samples of {kind}, "
            f"{'with' if record['physical'] else 'without'} a physical scale",
            f"Read as {record['convention']}: {', '.join(record['parameters'])}",
            f"Old prior: {record['old_prior']}. New prior: {' and '.join(filter(None, priors))}",
            *(f"Also weighed by: {line}" for line in record["follow_up"]),
            f"Reference epoch: {epoch}",
            *(f"Assumed: {line}" for line in record["assumptions"]),
            "",
            text_table([["", "unit", "before (median, 68%)", "after"], *rows]),
            "",
            *filter(None, [_verdict(result), _mirror_note(result)] if moves else []),
            *_stars(result),
            *(
                ["Both columns leave out what is unbound or unphysical."]
                if result.unphysical
                else []
            ),
            *(
                ["In both, what the chain lacks is drawn from the Galactic model."]
                if record["galaxy"]
                else []
            ),
            f"Effective sample size: {result.ess:.0f} of {len(result.before)}",
            f"Pareto k: {tail}",
            f"Unbound or unphysical: {result.unphysical:.1%}; "
            f"otherwise without weight: {result.excluded:.1%}",
        ]
    )


def latex(result: Reweighted, found: dict[str, list[Interval]]) -> str:
    return latex_table(["Before", "After"], found, result.record["physical"], _verdict(result))


@styled
def plot(result: Reweighted) -> Figure:
    folded = _folded(result)
    names = [name for name in _PLOTTED if name in result.derived]
    if result.record["motion"] == "static":
        names = ["mass", "d_lens", "d_source", "theta_e", "mu_rel", "r_e"]
    if result.record["motion"] == "circular":
        names = [name for name in names if name not in ("e", "arg_peri")]
    figure = Figure(figsize=(1.25 * len(names) + 1, 4.6), layout="constrained")
    for axes, name in zip(figure.subplots(2, len(names) // 2).flat, names, strict=True):
        values, log = on_axis(name, folded[name])
        keep = np.isfinite(values)
        pair = result.before[keep], result["weight"][keep]
        ends = [
            np.quantile(values[keep], [0.003, 0.997], weights=w, method="inverted_cdf")
            for w in pair
        ]
        edges = np.histogram_bin_edges(ends, 30)
        before, after = (np.histogram(values[keep], edges, weights=w / w.sum())[0] for w in pair)
        axes.stairs(before, edges, fill=True, color="0.8", label="before")
        axes.stairs(after, edges, color=COLOURS[0], linewidth=1.6, label="after")
        axes.set(xlabel=label(name, result.record["physical"], log), yticks=[])
    title = f"effective sample size {result.ess:.0f}, Pareto $k$ = {result.pareto_k:.2f}"
    title = "\n".join(filter(None, [title, _verdict(result)]))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, title=title
    )
    return figure
