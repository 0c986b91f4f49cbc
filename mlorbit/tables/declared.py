"""Text tables that declare their layout: ECSV, IPAC, VizieR's, and journals' byte-by-byte tables.

astropy reads the headers. The rows go through mlorbit's reader, which names a bad one's line.
"""

import re
import warnings
from collections.abc import Callable
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.base.toml_yaml import check_yaml
from mlorbit.tables.fields import is_blank, name_and_unit
from mlorbit.tables.layout import Layout


def declared_layout(path: FilePath, head: list[str]) -> Layout | None:
    """The layout that the file's first lines declare, if they do."""
    reader: Callable[[FilePath, list[str]], Layout | None]
    if head[0].startswith("# %ECSV"):
        reader, kind = _ecsv, "ECSV"
    elif any(re.match("byte-by-byte description", line, re.I) for line in head):
        reader, kind = _byte_by_byte, "byte-by-byte"
    elif _rules(head):
        reader, kind = _ruled, "VizieR"
    else:
        reader, kind = _ipac, "IPAC"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of units that astropy does not know
            return reader(path, head)
    except InputError:
        raise
    except Exception:  # astropy's parsers raise many kinds
        raise InputError(f"{path}: the {kind} header is damaged") from None


def _ecsv(path: FilePath, head: list[str]) -> Layout:
    from astropy.table.meta import get_header_from_yaml

    titles = next(index for index, line in enumerate(head) if not is_blank(line))
    lines = [line[2:].rstrip("\n") for line in head[1:titles] if line.startswith("# ")]
    check_yaml(path, "\n".join(lines))
    header = get_header_from_yaml(lines)
    columns = header["datatype"]
    return Layout(
        titles + 1,
        len(columns),
        "," if "," in head[titles] and header.get("delimiter") == "," else None,
        names=[str(column["name"]) for column in columns],
        units=[str(column.get("unit", "")) for column in columns],
        descriptions={k: str(column.get("description", "")) for k, column in enumerate(columns)},
        meta=dict(header.get("meta", {})),
    )


def _byte_by_byte(path: FilePath, head: list[str]) -> Layout:
    rules = [index for index, line in enumerate(head) if line.startswith(("------", "======="))]
    return _fixed("Cds", head, rules[-1] + 1)


def _rules(head: list[str]) -> list[int]:
    """Find VizieR's two lines of dashes, one run for each column, with the titles between them."""
    rules = [k for k, line in enumerate(head) if re.fullmatch(r"-+( -+){2,}\s*", line)]
    return rules[:2] if rules[1:] and 1 < rules[1] - rules[0] < 8 else []


def _ruled(path: FilePath, head: list[str]) -> Layout:
    top, bottom = _rules(head)
    spans = [found.span() for found in re.finditer("-+", head[bottom])]
    # A title may be wrapped over several lines, and ends in its unit.
    texts = ["".join(line[a:b].strip() for line in head[top + 1 : bottom]) for a, b in spans]
    names, units = map(list, zip(*map(name_and_unit, texts), strict=True))
    return Layout(bottom + 1, len(spans), spans=spans, names=names, units=units)


def _ipac(path: FilePath, head: list[str]) -> Layout | None:
    written = [index for index, line in enumerate(head) if not is_blank(line)]
    bars = [index for index in written if head[index].startswith("|")]
    if not bars or bars[-1] == written[-1] or len(bars) > 4:  # or a table ruled with bars
        return None
    lines = [head[index].rstrip().rstrip("|") + "|" for index in bars]
    if len(lines) > 1:  # the types are not needed, and astropy knows only some
        lines[1] = re.sub(r"[^|]+", lambda cell: "d".rjust(len(cell[0])), lines[1])
    layout = _fixed("Ipac", lines, len(lines))
    layout.start = bars[-1] + 1
    # Many files stray from their bars. Such rows are split at their spaces.
    layout.spans = [(start - 1, end) for start, end in layout.spans or ()]
    rows = [head[index].rstrip() for index in written if index >= layout.start]
    cuts = [start for start, _ in layout.spans]
    if any(row[cut : cut + 1].strip() for row in rows for cut in cuts) or "\t" in "".join(rows):
        layout.spans = None
    return layout


def _fixed(format: str, lines: list[str], start: int) -> Layout:
    from astropy.io import ascii

    reader: Any = ascii.get_reader(getattr(ascii, format))
    reader.header.data = reader.data
    reader.header.get_cols([line.rstrip("\n") for line in lines[:start]])
    columns = reader.header.cols
    names = [column.name for column in columns]
    return Layout(
        start,
        len(columns),
        spans=[(column.start, column.end) for column in columns],
        names=names,
        units=[str(getattr(column, "unit", None) or "") for column in columns],
        nulls={names.index(x[2]): x[0] for x in reader.data.fill_values if len(x) == 3},
        descriptions={k: getattr(x, "description", None) or "" for k, x in enumerate(columns)},
    )
