"""What a fit's summary says in words: whether the lens moves, and which solutions there are."""

import json
from typing import Any

from mlorbit.model.causes import CAUSES
from mlorbit.report.labels import shown_interval, shown_unit
from mlorbit.report.summary import Interval, show, text_table


def motion(summary: dict[str, Any]) -> list[str]:
    if (found := summary["detection"]) is None:
        return []
    if found["static_chi2"] is None:
        return ["No static lens could be fitted to compare with."]
    gain, odds, error = found["chi2_gain"], found["log_bayes"], found["error"]
    figures = (
        f"a static lens is {'worse' if gain > -0.05 else 'better'} by {abs(gain):.1f} in chi^2"
    )
    figures += " over all the data" if summary["follow_up"] else ""
    if odds is None:
        verdict = "detected by chi^2 alone" if found["verdict"] == "detected" else "not established"
        figures += ", and there is no evidence to compare"
    else:
        verdict = found["verdict"].replace("not", "NOT")
        size = f"about {odds:.0f}" if error is None else f"{odds:.2f} +- {error:.2f}"
        figures += f", and ln(Z / Z_static) is {size}"
    out = [f"Orbital motion is {verdict}: {figures}."]
    if found["doubt"]:
        out = [f"Orbital motion cannot be judged: {found['doubt']}. As it stands, {figures}."]
    if found["not_beaten"]:
        out = _ambiguous(found, figures)
    if found["rivals_not_tried"]:
        out.append(
            "Its rivals were not tried, so xallarap, a second source or correlated noise may be "
            f"the true cause: {found['rivals_not_tried']}."
        )
    if found["rivals"]:
        out += ["", *_rivals(found["rivals"]), ""]
    if found["fastest"] is not None and odds is not None:
        out.append(f"For that ratio the flat prior ends at rates of {found['fastest']:.3g} a year.")
    return out


def _ambiguous(found: dict[str, Any], figures: str) -> list[str]:
    rival = next(x for x in found["rivals"] if x["name"] == found["not_beaten"][0])
    cause = next(x for x in CAUSES if x.name == rival["name"]).describe(rival["best"])
    how = "is not ruled out"
    if rival["log_bayes"] is not None and rival["log_bayes"] < 0:
        how = "explains the data better"
    out = [
        f"Orbital motion is AMBIGUOUS: a static lens with {cause} {how}. The orbital elements "
        f"below hold only if the lens moves. Without any rival, {figures}."
    ]
    for rival in (x for x in found["rivals"] if x["name"] in found["not_beaten"]):
        keys = "; ".join(
            f"[{table}] " + ", ".join(f"{key} = {json.dumps(x)}" for key, x in values.items())
            for table, values in rival["keys"].items()
        )
        start = f" Its best fit is in {rival_file(rival)}." if "model" in rival["keys"] else ""
        out.append(f"To fit {rival['name']} in full, set {keys}, and use a new folder.{start}")
    return out + ([f"Also, {found['doubt']}."] if found["doubt"] else [])


def rival_file(rival: dict[str, Any]) -> str:
    """Return the name of the file that holds a rival's best fit."""
    return f"rival_{next(x for x in CAUSES if x.name == rival['name']).word}.toml"


def _rivals(rivals: list[dict[str, Any]]) -> list[str]:
    rows = [["rival: a static lens with", "chi^2", "worse by", "ln B for the moving lens"]]
    for x in rivals:
        figures = [("chi2", ".1f"), ("chi2_gain", ".1f"), ("log_bayes", ".0f")]
        rows.append([x["name"], *("" if x[k] is None else f"{x[k]:z{f}}" for k, f in figures)])
    causes = [cause for cause in CAUSES if any(x["name"] == cause.name for x in rivals)]
    odds = [f"{x.log_prior_odds:+.1f} for {x.name}" for x in causes if x.log_prior_odds]
    against = f"plus ln of its prior odds: {', '.join(odds)}" if odds else "at even prior odds"
    notes = [f"A detection needs ln B over 5 against each, {against}."]
    for cause in (x for x in causes if x.is_shared):
        notes.append(f"For {cause.name} both lenses have it, and chi^2 stands for -2 ln L.")
    return [text_table(rows), " ".join(notes)]


def search(summary: dict[str, Any]) -> list[str]:
    """The starts that led nowhere, or that none were tried."""
    out = []
    if not summary["degeneracies_searched"]:
        out.append('Degenerate solutions were not searched for: see [model] solutions = "all".')
    if summary["dropped"]:
        least = summary["chi2"] + sum(x["chi2"] for x in summary["follow_up"])
        gaps = (
            name + (" (ruled out)" if chi2 is None else f" ({chi2 - least:+.0f})")
            for name, chi2 in summary["dropped"].items()
        )
        out.append(f"Starts dropped for their chi^2: {'; '.join(gaps)}.")
    return out


def solutions(summary: dict[str, Any]) -> str:
    """A column for each."""
    every = summary["solutions"]

    def row(title: str, key: str, form: str) -> list[str]:
        return [title, *("" if x[key] is None else format(x[key], form) for x in every)]

    rows = [
        ["solution", *(f"{k}: {x['name']}" for k, x in enumerate(every, 1))],
        row("least chi^2", "chi2", ".1f"),
        row("ln Z", "log_evidence", ".2f"),
        row("its error", "log_evidence_error", ".2f"),
        row("probability", "probability", ".3g"),
        ["converged", *("yes" if x["converged"] else "NO" for x in every)],
        row("steps", "steps", "d"),
        row("worst R-hat", "rhat", ".3f"),
        row("least eff. size", "ess", ".0f"),
    ]
    found = [intervals(x) for x in every]
    for name, pooled in summary["quantities"].items():
        title = f"{name} [{shown_unit(pooled['unit'])}]" if pooled["unit"] else name
        rows.append([title, *(show(x[name]) if name in x else "" for x in found)])
    return text_table(rows)


def intervals(summary: dict[str, Any]) -> dict[str, Interval]:
    """Return the ranges of a summary or of one of its solutions, with angles in degrees."""
    return {
        name: shown_interval(name, Interval(x["low"], x["median"], x["high"]))
        for name, x in summary["quantities"].items()
    }
