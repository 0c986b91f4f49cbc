"""A fit as a table for a paper."""

import unicodedata
from typing import Any

from mlorbit.lens.elements import Elements
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, RATES, THIRD_BODY
from mlorbit.model.causes import SOURCES
from mlorbit.report.findings import intervals
from mlorbit.report.labels import label, latex_cell

_FITTED = (*GEOMETRY, *THIRD_BODY, *PARALLAX, *RATES, "sz", "a_s")
_ELEMENTS = (*Elements._fields, "node_north", "energy_ratio")
_IN_MATH = {"\\": r"\backslash", "~": r"\sim", "^": r"\wedge", '"': "''", **{x: x for x in "<>|"}}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030b\u030c\u0327",
        "`'^~=u.\"Hvc",
        strict=True,
    )
)
_LETTERS = {"ß": "ss", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "æ": "ae", "Æ": "AE"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi _ pi rho _ sigma tau "
    "upsilon phi chi psi omega"
)


def escape(text: str) -> str:
    """A user's text in ASCII that LaTeX only prints. What has no form there becomes its code."""
    out, greek = list[str](), dict(zip(map(chr, range(0x3B1, 0x3CA)), _GREEK.split(), strict=True))
    for char in unicodedata.normalize("NFKD", " ".join(text.split())):
        if char in _ACCENTS and out and out[-1].isalpha():
            out[-1] = f"\\{_ACCENTS[char]}{{{out[-1]}}}"
        elif char in _IN_MATH or greek.get(char, "_") != "_":
            out.append(f"${_IN_MATH.get(char) or chr(92) + greek[char]}$")
        elif char in _LETTERS:
            out.append(f"\\{_LETTERS[char]}{{}}")
        elif " " <= char <= "~":
            out.append("\\" + char if char in "&%$#_{}" else char)
        else:
            out.append("--" if char in "\u2010\u2013\u2014\u2212" else f"(U+{ord(char):04X})")
    return "{" + "".join(out) + "}"


def table(summary: dict[str, Any], physical: bool) -> str:
    """A tabular that needs no package, for \\input; on its own it is a whole document."""
    solutions = summary["solutions"]
    parts, titles = solutions, [r"Median, 68\%"]
    if len(solutions) > 1:
        parts = [*solutions, summary]
        titles = [*(f"Solution {k + 1}" for k in range(len(solutions))), "All"]
    found, rule = [intervals(part) for part in parts], r"\hline"

    def row(title: str, cells: list[str]) -> str:
        return " & ".join([title, *cells, *[""] * (len(parts) - len(cells))]) + r" \\"

    def figures(title: str, key: str, form: str) -> str:
        return row(title, ["" if x[key] is None else f"${x[key]:{form}}$" for x in solutions])

    lines = [rule, row(escape(summary["name"]), titles)]
    if len(solutions) > 1:
        lines.append(row("", [escape(x["name"]) for x in solutions]))
    lines += [rule, figures(r"$\chi^2_\mathrm{min}$", "chi2", ".1f")]
    if len(solutions) > 1:
        lines += [
            figures(r"$\ln Z$", "log_evidence", ".2f"),
            figures("Probability", "probability", ".3f"),
        ]
    if not summary["converged"]:
        lines.append(
            row("Converged", ["yes" if x["converged"] else r"\textbf{no}" for x in solutions])
        )
    names = [name for name in found[-1] if all(name in x for x in found)]
    source = [x for x in names if any(kind.may_have(x) for kind in SOURCES.values())]
    names = [name for name in names if name not in source]
    for title, group in (
        ("Fit parameters", [name for name in _FITTED if name in names]),
        ("Source", source),
        ("Physical parameters", [name for name in names if name not in _FITTED + _ELEMENTS]),
        ("Orbital elements", [name for name in _ELEMENTS if name in names]),
    ):
        if group:
            lines += [rule, row(rf"\emph{{{title}}}", [])]
        for name in group:
            mark = r" $^\dagger$" if name in summary["like_the_prior"] else ""
            lines.append(row(label(name, physical) + mark, [latex_cell(x[name]) for x in found]))
    notes = [f"Dates are HJD $-$ 2450000; the epoch is {summary['t_ref']}."]
    if (summary["detection"] or {}).get("verdict", "detected") != "detected":
        verdict = summary["detection"]["verdict"]
        notes.append(f"Orbital motion is {verdict}: the orbit holds only if the lens moves.")
    if summary["like_the_prior"]:
        notes.append(r"$^\dagger$Mostly the prior.")
    if summary["mirror_share"] is not None:
        notes.append("One of two mirror images.")
    lines += [
        rule,
        *(rf"\multicolumn{{{len(parts) + 1}}}{{l}}{{\footnotesize {x}}} \\" for x in notes),
    ]
    return "\n".join(
        [
            r"% \input this in a table, or compile it as it is.",
            r"\expandafter\ifx\csname @nodocument\endcsname\relax \def\mlorbitend{}\else",
            r"\documentclass{article}\topmargin=-2cm \textheight=25cm \oddsidemargin=-1cm",
            r"\begin{document}\small\def\mlorbitend{\end{document}}\fi",
            rf"{{\renewcommand{{\arraystretch}}{{1.25}}\begin{{tabular}}{{l{'c' * len(parts)}}}",
            *lines,
            r"\end{tabular}}\mlorbitend",
            "",
        ]
    )
