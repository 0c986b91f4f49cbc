"""What a fit's summary says in words: whether the lens moves, and which solutions there are."""

import json
from typing import Any

from mlorbit.fit.motion_evidence import DETECTED
from mlorbit.model.causes import CAUSES
from mlorbit.model.causes.base import Cause
from mlorbit.report.labels import as_quoted, shown, shown_interval, shown_unit
from mlorbit.report.summary import Interval, show, text_table

MINOR = 1e-3  # the probability under which a solution is left out of a paper's table and plots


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
        out = _not_beaten(found, figures)
    if found["rivals_not_tried"]:
        out.append(
            "Its rivals were not tried, so xallarap, a second source, a third body or correlated "
            f"noise may be the true cause: {found['rivals_not_tried']}."
        )
    if found["rivals"]:
        out += ["", *_rivals(found), ""]
    if found["on_top"] and found["verdict"] != "not detected":
        out += [*_on_top(found["on_top"]), ""]
    if found["fastest"] is not None and odds is not None:
        out.append(f"For ln B, the flat prior ends at rates of {found['fastest']:.3g} a year.")
    return out


def _causes(rival: dict[str, Any]) -> list[Cause]:
    return [x for name in rival["name"].split(" and ") for x in CAUSES if x.name == name]


def _not_beaten(found: dict[str, Any], figures: str) -> list[str]:
    rival = next(x for x in found["rivals"] if x["name"] == found["not_beaten"][0])
    cause = " and ".join(x.describe(rival["best"]) for x in _causes(rival))
    how = "explains the data better" if (rival["log_odds"] or 0) < 0 else "is not ruled out"
    first = f"Orbital motion is AMBIGUOUS: a static lens with {cause} {how}."
    if found["verdict"] == "not detected":
        first = (
            f"Orbital motion is NOT detected: a static lens with {cause} wins, by "
            f"{-rival['log_odds']:.0f} in ln of the odds."
        )
    elif (rival["log_odds"] or 0) < -DETECTED:
        first += " But a moving lens with one of the causes below is not ruled out."
    out = [
        f"{first} The orbital elements below hold only if the lens moves. Without any rival, "
        f"{figures}."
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
    return f"rival_{'_'.join(x.word for x in _causes(rival))}.toml"


def _cells(record: dict[str, Any], forms: dict[str, str]) -> list[str]:
    return ["" if record[key] is None else f"{record[key]:z{form}}" for key, form in forms.items()]


def _rivals(found: dict[str, Any]) -> list[str]:
    rows = [["rival: a static lens with", "chi^2", "worse by", "ln B", "prior odds", "ln odds"]]
    forms = {"chi2": ".1f", "chi2_gain": ".1f", "log_bayes": ".1f"}
    forms |= {"prior_odds": ".2g", "log_odds": ".1f"}
    rows += [[x["name"], *_cells(x, forms)] for x in found["rivals"]]
    notes = ["ln B and ln odds are for the moving lens, and a detection needs ln odds over 5."]
    if gain := found["log_period_gain"]:
        notes.append(f"A physical prior on the lens's period adds {gain:+.1f} to each ln odds.")
    for cause in (x for rival in found["rivals"] for x in _causes(rival) if x.is_shared):
        notes.append(
            f"Every model here has {cause.name}, and chi^2 stands for -2 ln L. "
            "models.ecsv has each one's chi^2 on the fit's own errors."
        )
    if any(_causes(rival)[1:] for rival in found["rivals"]):
        notes.append("Against two causes, the moving lens has the first of them too.")
    return [text_table(rows), " ".join(notes)]


def _on_top(found: list[dict[str, Any]]) -> list[str]:
    names = [*dict.fromkeys(name for x in found for name in x["shifts"])]
    rows = [["the moving lens, and also", "probability", "better by", *names]]
    for x in found:
        shifts = (_shift(name, x["shifts"].get(name)) for name in names)
        rows.append([x["name"], *_cells(x, {"probability": ".0%", "chi2_gain": ".1f"}), *shifts])
    note = "Each gives the median with that cause, and its shift in sigmas. They are rough."
    return [text_table(rows), *([note] if names else [])]


def _shift(name: str, shift: dict[str, float] | None) -> str:
    return f"{shown(name, shift['after']):.3g} ({shift['sigmas']:+z.1f})" if shift else ""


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
        ["solution", *(f"{k}: {x['label']}" for k, x in enumerate(every, 1))],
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
        unit, own = as_quoted(
            name,
            shown_unit(pooled["unit"]),
            [x[name] for x in found if name in x],
            pooled["median"],
        )
        cells = [show(own.pop(0)) if name in x else "" for x in found]
        rows.append([f"{name} [{unit}]" if unit else name, *cells])
    rows.append(["found from", *(x["name"] for x in every)])
    return text_table(rows)


def intervals(summary: dict[str, Any]) -> dict[str, Interval]:
    """Return the ranges of a summary or of one of its solutions, with angles in degrees."""
    return {
        name: shown_interval(name, Interval(x["low"], x["median"], x["high"]))
        for name, x in summary["quantities"].items()
    }
