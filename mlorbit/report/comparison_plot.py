"""The solutions and the simpler models over the anomaly, and where each loses in chi^2."""

import warnings
from typing import Any

from matplotlib.figure import Figure

from mlorbit.base.errors import MlorbitWarning
from mlorbit.fit.comparison import STATIC, Compared
from mlorbit.model.problem import Problem
from mlorbit.report.light_curve import zooms_of
from mlorbit.report.panels import Panels
from mlorbit.report.running_gain import RunningGain
from mlorbit.report.style import DATE, literal, styled
from mlorbit.report.windows import Spans
from mlorbit.search.blind.scoring import SINGLE

_MOST_SUMS = 4
_OTHER_SOLUTIONS = ("#E6194B", "#911EB4", "#F58231", "#008080", "#9A6324")
Pair = tuple[Compared, Compared]


def chosen_pair(models: list[Compared], wanted: tuple[str, ...]) -> Pair | None:
    """Return the two models that the user names. Of several with one name, the best is taken."""
    out = []
    for word in wanted:
        found = [
            x for k, x in enumerate(models, 1) if word in (str(k), x.name, x.solution, x.title)
        ]
        if not found:
            listed = "; ".join(f"{k}: {x.title}" for k, x in enumerate(models, 1))
            text = f"There is no model {word!r} to compare, so the usual ones are plotted."
            warnings.warn(f"{text} There are {listed}.", MlorbitWarning, stacklevel=1)
            return None
        out.append(min(found, key=lambda x: x.chi2))
    return (out[0], out[1]) if out else None


@styled
def plot(
    problem: Problem,
    solutions: list[Compared],
    models: list[Compared],
    pair: Pair | None,
    spans: Spans,
    title: str,
) -> Figure | None:
    """Draw the data on the scale of the first solution, which is the best fit."""
    best, styles = solutions[0], dict[str, dict[str, Any]]()
    simpler = [_best_of(models, kind) for kind in (STATIC, SINGLE)]
    others = [*solutions[1:], *filter(None, simpler)]
    others += [x for x in pair or () if all(x is not y for y in (best, *others))]
    if not others:
        return None
    for k, x in enumerate(others):
        style = {"color": _OTHER_SOLUTIONS[k % 5], "ls": "--"}
        if any(x is y for y in simpler):
            style = {"color": "0.45", "ls": ":" if x.name.startswith(SINGLE) else "-."}
        styles[x.title] = style | {"lw": 1.1}
    pairs = [pair] if pair else [(x, best) for x in (*others[:1], *others[1:][1 - _MOST_SUMS :])]

    zooms = zooms_of(spans, problem.photometry) or [spans.whole]
    figure = Figure(figsize=(11, 7.4), layout="constrained")
    whole = figure.add_gridspec(2, height_ratios=(2.1, 1))
    grid = (
        whole[0]
        .subgridspec(2, len(zooms), height_ratios=(3, 1.3))
        .subplots(sharex="col", squeeze=False)
    )
    panels = Panels(problem.photometry, best.lens, problem.plots.magnitudes)
    for (top, bottom), span in zip(grid.T, zooms, strict=True):
        panels.draw(top, bottom, span, is_zoom=True)
        for x in others:
            panels.overlay((top, bottom), span, x.photometry, x.lens, styles[x.title])
        bottom.set_xlabel(DATE)
        bottom.locator_params(axis="x", nbins=5)
    panels.label(*grid[:, 0])
    sums = whole[1].subgridspec(1, len(pairs)).subplots(squeeze=False)[0]
    for axes, (first, second) in zip(sums, pairs, strict=True):
        worse, better = (x.photometry.chi2_by_point(x.lens) for x in (first, second))
        gain = RunningGain(panels, worse - better)
        gain.draw(axes, gain.span(spans.whole), has_legend=True)
        axes.set_xlabel(DATE)
        axes.locator_params(axis="x", nbins=4)
        less = "the best fit" if second is best else _short(second)
        axes.set_title(literal(_short(first)) + f"\nless {literal(less)}", fontsize=8)
    quantity = r"(-2 \ln L)" if problem.errors.correlated else r"\chi^2"
    sums[0].set_ylabel(rf"$\Sigma\,\Delta{quantity}$")
    lines = {literal(_short(best)): {"color": "k", "lw": 0.8}}
    panels.legend(figure, title, lines | {literal(_short(x)): styles[x.title] for x in others})
    return figure


def _short(model: Compared) -> str:
    return model.solution or model.name


def _best_of(models: list[Compared], kind: str) -> Compared | None:
    """Return the best plain model of a kind, with or without parallax, if it is not the fit."""
    found = [x for x in models if x.name in (kind, f"{kind}, parallax")]
    best = min(found, key=lambda x: x.chi2, default=None)
    return None if best is None or best.is_fitted else best
