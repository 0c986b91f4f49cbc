"""What a fit's summary says in words: whether the lens moves, and which solutions there are."""

from typing import Any

from mlorbit.report.summary import Interval, show, text_table

# In ln of the Bayes factor, after Kass & Raftery (1995, J. Am. Stat. Assoc. 90, 773).
_DETECTED, _HINTED = 5.0, 1.0
_GAIN_ALONE = 30.0  # in chi^2, for a detection where there is no evidence


def motion(summary: dict[str, Any]) -> list[str]:
    if (found := summary["detection"]) is None:
        return []
    if found["static_chi2"] is None:
        return ["No static lens could be fitted to compare with."]
    gain, odds, error = found["static_chi2"] - summary["chi2"], found["log_bayes"], found["error"]
    figures = f"a static lens is worse by {gain:.1f} in chi^2"
    if odds is None:
        verdict = "detected by chi^2 alone" if gain > _GAIN_ALONE else "not established"
        return [f"Orbital motion is {verdict}: {figures}, and there is no evidence to compare."]
    verdict = "detected" if odds > _DETECTED else "marginal" if odds > _HINTED else "NOT detected"
    size = f"about {odds:.0f}" if error is None else f"{odds:.2f} +- {error:.2f}"
    out = [f"Orbital motion is {verdict}: {figures}, and ln(Z / Z_static) is {size}."]
    if found["fastest"] is not None:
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
