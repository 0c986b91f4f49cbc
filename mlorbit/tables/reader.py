"""The one reader of text tables, for photometry, ephemerides and chains alike."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.memory import check_memory
from mlorbit.base.text import FilePath, read_lines
from mlorbit.tables.declared import declared_layout
from mlorbit.tables.fields import MISSING, count_numbers, is_blank, number, titles, uncomment
from mlorbit.tables.layout import Known, Layout, infer_layout

MAX_VALUES, MAX_COLUMNS = 10**9, 2000
_BATCH = 20_000
_HEAD_ROWS, _HEAD_LINES, _HEAD_SIZE = 400, 10_000, 300_000  # the part that settles the layout


@dataclass
class TextTable:
    """A table as read from text.

    `values` is NaN where a field is missing or is text, and `lines` are the rows' line numbers.
    """

    path: FilePath
    values: np.ndarray
    lines: np.ndarray
    names: list[str] | None = None
    units: list[str] | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    text: dict[int, str] = field(default_factory=dict)  # by column, why it is not all numbers
    notes: list[str] = field(default_factory=list)
    words: dict[int, dict[int, str]] = field(default_factory=dict)  # by column, then by line
    descriptions: dict[int, str] = field(default_factory=dict)  # by column
    nulls: dict[int, str] = field(default_factory=dict)  # by column, the header's word for none
    preamble: list[str] = field(default_factory=list)  # the lines above the rows

    def title(self, column: int) -> str:
        return (self.names[column] if self.names else "") or f"column {column + 1}"

    def null(self, column: int) -> str:
        return self.nulls.get(column, "").lower()

    def cells(self, column: int) -> np.ndarray:
        """A column as text, if the table was read with its words."""
        words = self.words.get(column, {})
        pairs = zip(self.lines.tolist(), self.values[:, column].tolist(), strict=True)
        return np.array([words.get(n, f"{x:.16g}") for n, x in pairs], dtype=object)


def check_size(path: FilePath, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{path}: holds over {MAX_VALUES:,} numbers, which is the limit; thin it")
    check_memory(path, 8 * count)


def read_table(
    path: FilePath, known: Known, *, words: bool = False, limit: int | None = None
) -> TextTable:
    """Read delimited, IPAC, byte-by-byte or ECSV text, of at most `limit` bytes.

    Of the lines above the numbers, the header is the one with most names that are `known`.
    With `words`, the cells that are no numbers are kept.
    """
    lines = read_lines(path, limit=limit)
    head = _head(path, lines)
    layout = declared_layout(path, head) or infer_layout(path, head, known)
    if layout.width > MAX_COLUMNS:
        raise InputError(f"{path}: has over {MAX_COLUMNS} columns, which is the limit")
    table = TextTable(path, np.empty((0, layout.width)), np.empty(0, int), meta=layout.meta)
    table.names, table.units, table.nulls = layout.names, layout.units, layout.nulls
    table.descriptions, table.preamble = layout.descriptions, head[: layout.start]
    rows = _Rows(table, layout, known, words)

    data = rows.among(enumerate(itertools.chain(head[layout.start :], lines), layout.start + 1))
    values, numbers, count = [], [], 0
    tail: list[tuple[int, str]] = []
    while batch := list(itertools.islice(data, _BATCH)):
        count += len(batch) * layout.width
        check_size(path, count)
        values.append(rows.parse(batch))
        numbers.append(np.array([n for n, _ in batch]))
        tail = (tail + batch[-20:])[-20:]
    if not values:
        raise InputError(f"{path}: no rows of numbers found")
    table.values, table.lines = np.concatenate(values), np.concatenate(numbers)
    ends = [len(layout.fields(line)[-1]) for _, line in tail]
    if not tail[-1][1].endswith("\n") and len(tail) > 1 and ends[-1] < min(ends[:-1]):
        table.notes.append(f"{path}, line {tail[-1][0]}: the last number looks cut short.")
    if layout.delimiter == "\t":
        _drop_padding(table)
    return table


def _head(path: FilePath, lines: Iterator[str]) -> list[str]:
    """The preamble and the first rows."""
    head, rows, size = [], 0, 0
    for line in lines:
        head.append(line)
        size += len(line)
        rows += not is_blank(line) and count_numbers(re.split(r"[\s,;|\"]+", line)) >= 2
        if rows >= _HEAD_ROWS or (rows and size > _HEAD_SIZE):
            break
        if not rows and (len(head) > _HEAD_LINES or size > _HEAD_SIZE):
            raise InputError(f"{path}: no rows of numbers found in its first {len(head)} lines")
    if not head:
        raise InputError(f"{path}: no rows of numbers found")
    return head


def _drop_padding(table: TextTable) -> None:
    """Columns with no title and no content, which doubled or trailing tabs make."""
    width = table.values.shape[1]
    titled = [k for k in range(width) if table.names and table.names[k]]
    used = ~np.isnan(table.values).all(axis=0)
    keep = [k for k in range(width) if used[k] or k in table.text or k in titled]
    if len(keep) == width or not keep:
        return
    if keep[-1] - keep[0] >= len(keep):
        table.notes.append(f"{table.path}: empty columns between its tabs are not counted.")
    table.values = table.values[:, keep]
    table.names = table.names and [table.names[k] for k in keep]
    table.units = table.units and [table.units[k] for k in keep]
    table.text = {new: table.text[k] for new, k in enumerate(keep) if k in table.text}
    table.words = {new: table.words[k] for new, k in enumerate(keep) if k in table.words}


class _Rows:
    """Parses rows, and remembers which decimal mark the file has used."""

    def __init__(self, table: TextTable, layout: Layout, known: Known, words: bool) -> None:
        self.table, self.layout, self.known, self.keep_words = table, layout, known, words
        self.marks: dict[str, tuple[int, str]] = {}
        # A comma in a column that nobody reads, such as a list of codes, is no decimal mark.
        named = [k for k, name in enumerate(layout.names or ()) if known(name)]
        self.measured = set(named if len(named) > 1 else range(layout.width))

    def among(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """The lines that are rows. A comment that is another header is reported."""
        noted = False
        for row in lines:
            if self.layout.spans and re.fullmatch(r"-+( -+){2,}\s*", row[1]):
                continue  # the rule under a VizieR table
            if not is_blank(row[1]):
                yield row
            elif not noted and len(row[1]) < 400 and self._is_another_header(row[1]):
                noted = True
                self.table.notes.append(
                    f"{self.table.path}, line {row[0]}: a second header, though all rows are "
                    "read as one table. If files were joined, keep them apart."
                )

    def _is_another_header(self, line: str) -> bool:
        return any(c.isalpha() for c in line) and any(
            sum(bool(self.known(name)) for name, _ in way) >= max(3, len(way) // 2)
            for way in titles(line, self.layout.delimiter)
        )

    def parse(self, batch: list[tuple[int, str]]) -> np.ndarray:
        first, layout = self._row(*batch[0]), self.layout
        if not ("," in self.marks or self.table.text or layout.spans or layout.nulls):
            try:
                lines = [uncomment(line) for _, line in batch]
                values = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
                if values.shape == (len(batch), layout.width):
                    return values
            except ValueError:
                pass
        return np.array([first, *(self._row(*row) for row in batch[1:])])

    def _row(self, line_number: int, line: str) -> list[float]:
        where, layout = f"{self.table.path}, line {line_number}", self.layout
        fields = layout.fields(line)
        if len(fields) != layout.width:
            cause = "; the file looks cut short" if not line.endswith("\n") else ""
            raise InputError(
                f"{where}: {len(fields)} fields, where the table has {layout.width}{cause}"
            )
        values = []
        for column, text in enumerate(fields):
            absent = text == layout.nulls.get(column) or text.lower() in MISSING
            value = None if absent else number(text)
            if value is None:
                if not absent:
                    self.table.text.setdefault(column, f"{where}: {text[:40]!r} is not a number")
                if self.keep_words:
                    self.table.words.setdefault(column, {})[line_number] = text
            elif column in self.measured and (mark := re.search("[.,]", text)):
                self.marks.setdefault(mark[0], (line_number, text))
            values.append(np.nan if value is None else value)
        if len(self.marks) == 2:
            seen = " and ".join(f"{text!r} on line {n}" for n, text in self.marks.values())
            raise InputError(
                f"{self.table.path}: {seen} mix decimal points and commas; save the numbers "
                "without thousands separators"
            )
        return values
