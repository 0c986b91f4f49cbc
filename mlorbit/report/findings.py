"""What a fit's summary says in words: whether the lens moves, and which solutions there are."""

from typing import Any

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
    if found["fastest"] is not None and odds is not None:
        out.append(f"For that ratio the flat prior ends at rates of {found['fastest']:.3g} a year.")
    return out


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
    for name in summary["quantities"]:
        found = (x["quantities"].get(name) for x in every)
        rows.append(
            [name, *(show(Interval(x["low"], x["median"], x["high"])) if x else "" for x in found)]
        )
    return text_table(rows)
