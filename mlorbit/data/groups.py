"""Splitting one table into data sets, one for each site and band."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlorbit.base.table import TextTable
from mlorbit.data.columns import key_of
from mlorbit.data.rows import Rows, find_column

# Each of these brings its own zero point or reference image, and so its own fluxes.
_GROUPING = re.compile(
    "(tel|telescope|site|obs|observatory|facility|instrument|inst|instr|camera|survey|data ?set"
    "|set|filter|filt|flt|band|passband|bandpass|field)(code|id|name)?"
    "|fid|oid|ccdid|qid|extension"
)
_FEW_VALUES = 50  # a column of text with no more values than this may name sites


def split_rows(
    rows: Rows, named: list[int], split_by: Sequence[Any] | None
) -> dict[tuple[str, ...], np.ndarray]:
    """The rows of each data set, in the order of first appearance, under its distinguishing values.

    `named` are the columns that the config calls a site or a band.
    """
    table = rows.table
    if split_by is not None:
        columns = [find_column(table, name, "split_by") for name in split_by]
    else:
        titled = [k for k, x in enumerate(table.names or ()) if _GROUPING.fullmatch(key_of(x))]
        columns = sorted({*named, *(k for k in titled if not _counts_rows(table, k))})
    cells = [table.cells(k) for k in columns]
    cells = [column for column in cells if len({*column[rows.kept]}) > 1]
    members: dict[tuple[str, ...], list[int]] = {}
    for index, key in enumerate(zip(*cells, strict=True) if cells else [()] * len(rows.kept)):
        members.setdefault(key, []).append(index)
    groups = {key: np.array(indices) for key, indices in members.items()}
    if split_by is None:
        _warn_of_labels(rows, groups, {*columns, *rows.understood})
    return groups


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
                "used. If it tells sites or bands apart, list it in `split_by`."
            )
