"""A batch's table of events, and its page."""

import html
from pathlib import Path
from urllib.parse import quote

import numpy as np
from astropy.table import MaskedColumn, Table

from mlorbit.base.output import provenance, replacing, write_text
from mlorbit.batch.job import PAGE, QUANTITIES, TABLE, Job, Outcome
from mlorbit.lens.parameters import UNITS
from mlorbit.report.summary import Interval, show

_NUMBERS = {"chi2": "", "points": "", "solutions": "", "log_bayes": ""}
_NUMBERS |= {k + end: UNITS[k] for k in QUANTITIES for end in ("", "_low", "_high")}
_NUMBERS["seconds"] = "s"
_TITLES = {"t_e": "tE, d", "period": "P, yr", "a": "a, au", "mass": "mass, M☉", "d_lens": "DL, kpc"}
_TITLES["theta_star"] = "θ*, µas"
_PLOTS = ("light_curve", "close_ups", "trajectory", "corner", "colour_magnitude", "candidates")
_STYLE = """
body { font: 14px system-ui, sans-serif; margin: 1.5em; color: #222 }
table { border-collapse: collapse }
th, td { padding: 4px 9px; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
td:first-child, h2, p { overflow-wrap: anywhere; max-width: 60em }
td:first-child { min-width: 10em }
img { height: 260px; max-width: 100%; object-fit: contain; margin-right: 1em }
.failed { color: #b00020 } .not { color: #8a5a00 }
"""


def write_batch(folder: Path, events: list[tuple[Job, Outcome]]) -> None:
    table = Table(meta={"mlorbit": provenance("batch")})
    table["name"] = [_as_cell(job.name) for job, _ in events]
    for name in ("status", "verdict"):
        table[name] = [x.get(name, "") for _, x in events]
    for name, unit in _NUMBERS.items():
        values = np.array([x.get(name) for _, x in events], float)
        known = np.nan_to_num(values).astype(int) if name in ("points", "solutions") else values
        table[name] = MaskedColumn(known, mask=np.isnan(values), unit=unit or None)
    table["folder"] = [Path(job.folder).name for job, _ in events]
    for name in ("warnings", "message"):
        table[name] = [_as_cell(x.get(name, "")) for _, x in events]
    with replacing(folder / TABLE) as scratch:
        # With the status first, no row can begin with a # and be taken for a comment.
        table["status", *(x for x in table.colnames if x != "status")].write(
            scratch, format="ascii.ecsv", delimiter=","
        )
    write_text(folder / PAGE, _page(events))


def _as_cell(text: str) -> str:
    """Return text on one line, with an apostrophe if a spreadsheet would take it for a formula."""
    line = "".join(x if x.isprintable() else " " for x in text)
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def counts(events: list[tuple[Job, Outcome]]) -> str:
    statuses = [x["status"] for _, x in events]
    return ", ".join(f"{statuses.count(x)} {x}" for x in sorted(set(statuses)))


def _page(events: list[tuple[Job, Outcome]]) -> str:
    shown = [name for name in QUANTITIES if any(name in x for _, x in events)]
    titles = ["event", "status", "motion", "χ² / points", "solutions"]
    titles += [*(_TITLES.get(name, name) for name in shown), "time, s"]
    rows = (_row(k, job, x, shown) for k, (job, x) in enumerate(events))
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="generator" content="mlorbit">',
            f"<title>mlorbit: events</title>\n<style>{_STYLE}</style>",
            f"<h1>Events</h1>\n<p>{counts(events)}. Values are medians with 68% "
            "ranges. The elements were measured only where the motion is detected.</p>",
            "<table>\n<tr>" + "".join(f"<th>{title}</th>" for title in titles) + "</tr>",
            *rows,
            "</table>",
            *(_section(k, job, x) for k, (job, x) in enumerate(events)),
            "</html>\n",
        ]
    )


def _row(index: int, job: Job, found: Outcome, shown: list[str]) -> str:
    cells = [found.get("verdict", ""), "", found.get("solutions", "")]
    if "chi2" in found:
        cells[1] = f"{found['chi2']:.1f} / {found['points']}"
    for name in shown:
        ends = [found.get(name + end) for end in ("_low", "", "_high")]
        cells.append("" if None in ends else show(Interval(*np.array(ends, float))))
    cells.append(round(found["seconds"]) or "")
    return (
        f'<tr><td><a href="#event-{index}">{html.escape(job.name)}</a></td>'
        f'<td class="{found["status"]}">{found["status"]}</td>'
        + "".join(f"<td>{html.escape(str(x))}</td>" for x in cells)
        + "</tr>"
    )


def _section(index: int, job: Job, found: Outcome) -> str:
    folder = Path(job.folder)
    parts, home = [f'<h2 id="event-{index}">{html.escape(job.name)}</h2>'], quote(folder.name)
    for key, style in (("message", "failed"), ("warnings", "not")):
        if found.get(key):
            parts.append(f'<p class="{style}">{html.escape(found[key])}</p>')
    if "chi2" in found:
        parts.append(f'<p><a href="{home}/summary.txt">The full summary</a></p>')
    for name in _PLOTS if "chi2" in found else _PLOTS[-1:]:
        if (folder / f"{name}.png").is_file():
            image = f'<img src="{home}/{name}.png" alt="{name.replace("_", " ")}" loading="lazy">'
            parts.append(f'<a href="{home}/{name}.png">{image}</a>')
    return "\n".join(parts)
