"""A fit, and its comparison with other models, as tables for a paper."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from mlorbit.fit.comparison import Compared
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, RATES, SCALE, THIRD_BODY
from mlorbit.model.causes import SOURCES
from mlorbit.report.findings import MINOR, intervals
from mlorbit.report.labels import latex_row, shown, shown_unit, unit
from mlorbit.report.summary import Interval, verdict_note

_FITTED = (*GEOMETRY, "t_star", *THIRD_BODY, *PARALLAX, "pi_e", *RATES, "sz", "a_s")
_PHYSICAL: tuple[str, ...] = (
    "theta_star",
    "theta_e",
    "mu_rel",
    "mu_rel_helio",
    "mu_source_n",
    "mu_source_e",
)
_PHYSICAL += ("mass", "mass_1", "mass_2", "mass_3", "d_lens", "d_source", "a_perp")
_ELEMENTS: tuple[str, ...] = (
    "a",
    "period",
    "e",
    "inc",
    "node",
    "node_north",
    "arg_peri",
    "mean_anomaly",
    "t_peri",
)
_ELEMENTS += ("energy_ratio",)
_COLUMNS, _ROWS = 4, 30  # the most of each that one tabular has, so that it fits on a page
_RULE = r"\hline"
Row = list[str]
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


def _in_tex(label: str) -> str:
    """Return one part of a solution's label."""
    if found := re.fullmatch(r"(satellite's )?u0 ([<>]) 0", label):
        return (r"$u_{0,\mathrm{sat}}" if found[1] else "$u_0") + f" {found[2]} 0$"
    if found := re.fullmatch(r"(\w+) = (\S+)", label):
        return f"{latex_row(found[1], '', [])[0]} = {found[2]}"
    return escape(label)


def _heading(name: str, titles: list[list[str]]) -> list[Row]:
    """Give each column's title as many lines as it has parts, to keep the column narrow."""
    lines = itertools.zip_longest([name], *titles, fillvalue="")
    return [[*line] for line in lines]


def _tabulars(heading: list[Row], groups: dict[str, list[Row]], notes: list[str]) -> list[str]:
    """Return as many tabulars as the columns and the rows need. A group of rows stays whole."""
    pages: list[list[Row | None]] = [[]]
    for title, rows in ((k, x) for k, x in groups.items() if x):
        if pages[-1] and len(pages[-1]) + len(rows) > _ROWS:
            pages.append([])
        pages[-1] += [None, *[[rf"\emph{{{title}}}"]] * bool(title), *rows]
    count, out = len(heading[0]) - 1, []
    for columns in np.array_split(np.arange(count) + 1, -(-count // _COLUMNS)):
        for page in pages:
            lines = [
                _RULE
                if row is None
                else " & ".join([row[0], *(row[k] if row[1:] else "" for k in columns)]) + r" \\"
                for row in [None, *heading, *page, None]
                if row is None or not row[1:] or any(row[k] for k in columns)
            ]
            begin = rf"\begin{{tabular}}{{l{'c' * len(columns)}}}"
            out.append("\n".join([begin, *lines, r"\end{tabular}", *(rf"\par {x}" for x in notes)]))
    return out


def _document(tabulars: list[str]) -> str:
    """Return text that needs no package, for \\input; on its own it is a whole document."""
    blocks = (
        r"\noindent\parbox{\linewidth}{\centering\renewcommand{\arraystretch}{1.3}\tabcolsep=3pt"
        "\n"
        r"\ifdim\linewidth<400pt\scriptsize\else\footnotesize\fi"
        f"\n{x}}}\\par\\bigskip"
        for x in tabulars
    )
    return "\n".join(
        [
            r"% \input this, or compile it as it is. Each \parbox below fits on a page.",
            r"\expandafter\ifx\csname @nodocument\endcsname\relax \def\mlorbitend{}\else",
            r"\documentclass{article}\begin{document}\def\mlorbitend{\end{document}}\fi",
            *blocks,
            r"\mlorbitend",
            "",
        ]
    )


def _number(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else f"${value:{form}}$"


def table(summary: dict[str, Any]) -> str:
    """Return a column for each solution that matters, and one for all of them."""
    every = summary["solutions"]
    solutions = [x for x in every if x["probability"] >= MINOR]
    titles = (
        [[*map(_in_tex, x["label"].split(", "))] for x in solutions]
        if every[1:]
        else [[r"Median, 68\%"]]
    )
    found, is_pooled = [intervals(x) for x in solutions], len(solutions) > 1
    if is_pooled:
        quantities = summary["quantities"]
        found.append(
            {k: x for k, x in intervals(summary).items() if quantities[k].get("pooled", True)}
        )

    def figures(title: str, key: str, form: str) -> Row:
        return [title, *(_number(x[key], form) for x in solutions), *[""] * is_pooled]

    def rows(names: Iterable[str]) -> list[Row]:
        return [
            latex_row(
                name,
                shown_unit(summary["quantities"][name]["unit"]),
                [x.get(name) for x in found],
                r" $^\dagger$" * (name in summary["like_the_prior"]),
                summary["quantities"][name]["median"],
            )
            for name in names
            if name in found[0]
        ]

    head = [figures(r"$\chi^2_\mathrm{min}$", "chi2", ".1f")]
    if every[1:]:
        head += [
            figures(r"$\ln Z$", "log_evidence", ".2f"),
            figures("Probability", "probability", ".3f"),
        ]
    if not summary["converged"]:
        marks = ("yes" if x["converged"] else r"\textbf{no}" for x in solutions)
        head.append(["Converged", *marks, *[""] * is_pooled])
    source = [x for x in found[0] if any(kind.may_have(x) for kind in SOURCES.values())]
    groups = {"": head, "Fit parameters": rows(_FITTED), "Source": rows(source)}
    groups["Physical parameters"] = rows(_PHYSICAL)
    groups["Magnitudes"] = rows(x for x in found[0] if summary["quantities"][x]["unit"] == "mag")
    groups["Orbital elements"] = rows(_ELEMENTS)
    notes = [f"Dates are HJD $-$ 2450000; the epoch is {summary['t_ref']}."]
    notes += [verdict_note(summary["detection"]["verdict"])] if summary["detection"] else []
    notes += [r"$^\dagger$Mostly the prior."] * bool(summary["like_the_prior"])
    notes += ["One of two mirror images."] * (summary["mirror_share"] is not None)
    if left_out := len(every) - len(solutions):
        notes.append(
            f"Solutions with a probability under {MINOR:g} are left out: {left_out} of them."
        )
    heading = _heading(escape(summary["name"][:24]), titles + [["All"]] * is_pooled)
    return _document(_tabulars(heading, groups, [" ".join(notes)]))


def models_table(models: list[Compared], name: str, notes: list[str]) -> str:
    """Return a column for each model, with its best fit."""
    least = min(x.chi2 for x in models if x.is_fitted)
    head = [
        [r"$\chi^2$", *(_number(x.chi2, ".1f") for x in models)],
        [r"$\Delta\chi^2$", *(_number(x.chi2 - least, "z.1f") for x in models)],
        [r"$\ln Z$", *(_number(x.log_evidence, ".1f") for x in models)],
        ["Parameters", *(str(len(x.free)) for x in models)],
    ]
    rows = []
    names = [key for x in models for key in x.free if key not in SCALE]
    for key in dict.fromkeys([*(x for x in _FITTED if x in names), *names]):
        values = [float(shown(key, x.free[key])) if key in x.free else None for x in models]
        rounded = [
            x and (round(x, 3) if key.startswith("t0") else float(f"{x:.4g}")) for x in values
        ]
        ranges = [None if x is None else Interval(x, x, x) for x in rounded]
        rows.append(latex_row(key, shown_unit(unit(key, False)), ranges))
    titles = [
        [*map(escape, x.name.split(", ")), *map(_in_tex, filter(None, x.solution.split(", ")))]
        for x in models
    ]
    return _document(
        _tabulars(_heading(escape(name[:24]), titles), {"": head + rows}, [" ".join(notes)])
    )
