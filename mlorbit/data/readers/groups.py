"""Splitting one table into data sets, one for each site and band."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlorbit.data.readers.columns import key_of, keys_of
from mlorbit.data.readers.rows import Rows, find_column
from mlorbit.tables.reader import TextTable

# Each of these brings its own zero point or reference image, and so its own fluxes.
_GROUPING = re.compile(
    "(tel|telescope|site|obs|observatory|facility|instrument|inst|instr|camera|survey|data ?set"
    "|set|filter|filt|flt|band|passband|bandpass|field|spectrograph|ins)(code|id|name)?"
    "|fid|oid|ccdid|qid|extension|observercode"
)
_OBJECTS = re.compile(
    "((dia)?obj(ect)?|star|target|event|transient|alert|lc|lightcurve)(id|name|number|no)?"
    "|body|comp(onent|anion)?|source(id|name)?|name|id|designation"
)
_MOST_BANDS = 7  # that one camera takes at once
_FEW_VALUES = 50  # a column of text with no more values than this may name sites


def split_rows(
    rows: Rows, named: list[int], split_by: Sequence[Any] | None, by_labels: bool
) -> dict[tuple[str, ...], np.ndarray]:
    """Return the rows of each data set under its labels, in the order of first appearance.

    `named` are the columns that the user calls a site or a band. With `by_labels`, a lone untitled
    column whose words repeat is taken to be one too.
    """
    table = rows.table
    if split_by is not None:
        columns = [find_column(table, name, "split_by") for name in split_by]
    else:
        titled = [k for k, x in enumerate(keys_of(table)) if _GROUPING.fullmatch(x)]
        columns = sorted({*named, *(k for k in titled if not _counts_rows(table, k))})
        columns = columns or (_label_column(rows) if by_labels else [])
    rows.understood |= {*columns}
    rows.splitting = columns
    cells = [table.cells(k) for k in columns]
    cells = [column for column in cells if len({*column[rows.kept]}) > 1]
    members: dict[tuple[str, ...], list[int]] = {}
    for index, key in enumerate(zip(*cells, strict=True) if cells else [()] * len(rows.kept)):
        members.setdefault(key, []).append(index)
    groups = {key: np.array(indices) for key, indices in members.items()}
    if split_by is None:
        _warn_of_labels(rows, groups, rows.understood)
    return groups


def several_objects(rows: Rows, time: int) -> str | None:
    """Say so if a column names several objects among the rows in use.

    Its title may say that it does. Or more labels than any camera has bands may share their dates.
    """
    table, keys = rows.table, keys_of(rows.table) or [""] * rows.table.values.shape[1]
    dates, count = table.cells(time)[rows.kept], rows.kept.sum()
    is_simultaneous = _MOST_BANDS * len({*dates}) < count
    for column, key in enumerate(keys):
        is_titled = bool(_OBJECTS.fullmatch(key))
        is_label = is_simultaneous and column in table.text
        if column in rows.understood or not (is_titled or is_label):
            continue
        cells, title = table.cells(column)[rows.kept], table.title(column)
        seen = sorted({*cells})
        if is_label and not is_titled:  # within a site and band, the label must be what differs
            known = [table.cells(k)[rows.kept] for k in rows.splitting]
            is_titled = _MOST_BANDS * len({*zip(dates, *known, strict=True)}) < count
            is_titled &= len({*zip(dates, cells, *known, strict=True)}) > 0.9 * count
        # A column that names each image has no label on several rows, but for repeats.
        if is_titled and len(seen) > 1 and max(Counter(cells).values()) > 2:
            return (
                f"{table.path}: {'' if title.startswith('column') else 'column '}{title} "
                f"({', '.join(seen[:5])}) shows several objects. Give each a table of its own, "
                f'with select = {{ "{title.removeprefix("column ")}" = "{seen[0]}" }} and so on'
            )
    return None


def _label_column(rows: Rows) -> list[int]:
    table, found = rows.table, []
    for column in sorted(set(table.text) - rows.understood):
        count = len({*table.cells(column)[rows.kept]})
        if not (table.names and table.names[column]) and 1 < count <= rows.kept.sum() / 2:
            found.append(column)
    if len(found) != 1:
        return []
    table.notes.append(
        f"{table.path}: {table.title(found[0])} is taken to name the instrument. To confirm that, "
        f"set `split_by = [{found[0] + 1}]`; `split_by = []` keeps the file whole."
    )
    return found


def _counts_rows(table: TextTable, column: int) -> bool:
    """Whether the column numbers the observations, as one called obs or obsID may."""
    values = table.values[:, column]
    numbered = key_of(table.title(column)).startswith("obs") and np.isfinite(values).all()
    return bool(numbered and 2 * len(np.unique(values)) > len(values))


def _warn_of_labels(rows: Rows, groups: dict[Any, np.ndarray], understood: set[int]) -> None:
    """Name each other column of text that divides a data set into a few parts."""
    table = rows.table
    for column in sorted(set(table.text) - understood):
        cells = table.cells(column)
        seen = sorted({*cells[rows.kept]})
        varies = any(len({*cells[group[rows.kept[group]]]}) > 1 for group in groups.values())
        if varies and len(seen) <= min(_FEW_VALUES, rows.kept.sum() - 1):
            table.notes.append(
                f"{table.path}: {table.title(column)} ({', '.join(map(repr, seen[:5]))}) is not "
                "used. If it tells sites, bands or instruments apart, list it in `split_by`."
            )
