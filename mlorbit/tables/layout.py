"""How a text table is laid out: where its rows start, how they split, and what names them."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.tables.fields import (
    MISSING,
    SHEET_ERROR,
    count_numbers,
    is_blank,
    number,
    split,
    titles,
    uncomment,
)

Known = Callable[[str], object]


@dataclass
class Layout:
    start: int  # the index of the first row among the file's lines
    width: int
    delimiter: str | None = None  # None is any white space
    spans: list[tuple[int, int]] | None = None  # of each column, where they are at fixed places
    names: list[str] | None = None
    units: list[str] | None = None
    nulls: dict[int, str] = field(default_factory=dict)  # by column, the header's word for none
    descriptions: dict[int, str] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)

    def fields(self, line: str) -> list[str]:
        if self.spans is not None:
            cells = [line[start:end].strip() for start, end in self.spans]
            # Text outside the columns would be lost, so such a row is split at its spaces.
            if len("".join("".join(cells).split())) == len("".join(line.split())):
                return cells
        found = split(uncomment(line), self.delimiter)
        if len(found) < self.width and self.delimiter and "#" in line:
            found = split(line, self.delimiter)  # the # was part of a cell
        while len(found) > self.width and not found[-1]:
            found.pop()
        return found


def infer_layout(path: FilePath, head: list[str], known: Known) -> Layout:
    """Infer a table's layout from the file's first lines, which reach well into its rows."""
    written = [index for index, line in enumerate(head) if not is_blank(line)]
    delimiter = _delimiter([head[index] for index in written], known)
    rows = {index: _cells(head[index], delimiter) for index in written}
    body = [i for i, row in rows.items() if count_numbers(row) >= 2 and not _counts_up(row)]
    if not body:
        raise InputError(f"{path}: no rows of numbers found")
    if delimiter == "\t" and len({len(rows[index]) for index in body}) > 1:
        for row in rows.values():  # some rows end in a tab, and some do not
            while len(row) > 1 and not row[-1]:
                row.pop()
    width = statistics.mode(len(rows[index]) for index in body)
    whole = [rows[index] for index in body if len(rows[index]) == width]
    numeric = [k for k in range(width) if 2 * count_numbers([r[k] for r in whole]) >= len(whole)]

    def is_row(index: int) -> bool:
        row = rows[index]
        if index in body and 2 * count_numbers(row) >= sum(map(bool, row)):
            return True
        cells = [row[k] for k in numeric] if len(row) == width and not _counts_up(row) else []
        fitting = count_numbers(cells) + sum(cell.lower() in MISSING for cell in cells)
        return count_numbers(cells) > 0 and 2 * fitting > len(cells)

    layout = Layout(next(filter(is_row, written), body[0]), width, delimiter)
    above = [index for index in written if index < layout.start]
    header = _read_titles(layout, head[: layout.start], above, known)
    for index in above:
        if index > header if header >= 0 else index == above[-1]:
            _check_not_a_row(f"{path}, line {index + 1}", rows[index], layout, numeric, header)
    if above and 0 <= header < above[-1] and not any(layout.units or ()):
        under = [cell.strip("[]()-=") for cell in rows[above[-1]]]
        layout.units = under if len(under) == width else layout.units
    return layout


def _cells(line: str, delimiter: str | None) -> list[str]:
    """A # starts a comment, unless it lies in a cell of a row that needs the cells after it."""
    found = split(uncomment(line), delimiter)
    return split(line, delimiter) if delimiter and count_numbers(found) < 2 else found


def _counts_up(row: list[str]) -> bool:
    """Whether this is the header that pandas gives to columns without names."""
    fields = list(filter(None, row))
    return len(fields) >= 5 and fields == list(map(str, range(len(fields))))


def _delimiter(lines: list[str], known: Known) -> str | None:
    """The first delimiter that makes rows of these lines, unless white space does it better."""
    spaced = [split(uncomment(line), None) for line in lines]
    by_spaces = sum(count_numbers(row) >= 2 for row in spaced)
    for delimiter in ("\t", ";", "|", ","):
        rows = [_cells(line, delimiter) if delimiter in line else [] for line in lines]
        body = [index for index, row in enumerate(rows) if count_numbers(row) >= 2]
        if not body or 2 * len(body) < min(by_spaces, len(lines) - body[0]):
            continue
        width = len(rows[body[0]])
        if any(len(row) == width and sum(map(bool, map(known, row))) >= 2 for row in rows):
            return delimiter
        gain = sum(count_numbers(spaced[index]) - count_numbers(rows[index]) for index in body)
        if gain > 0 and any(_holds_numbers(cell) for index in body for cell in rows[index]):
            continue
        if delimiter == "," and all(_decimal_commas(spaced[index]) for index in body):
            continue
        if delimiter != "\t" or not _padded([uncomment(lines[index]) for index in body]):
            return delimiter
    return None


def _holds_numbers(cell: str) -> bool:
    words = cell.split()
    return 1 < len(words) == count_numbers(words)


def _decimal_commas(words: list[str]) -> bool:
    numbers = [word for word in words if number(word) is not None]
    return len(numbers) >= 2 and "," in "".join(numbers) and "." not in "".join(numbers)


def _padded(lines: list[str]) -> bool:
    """Whether runs of tabs only line up the columns, and stand for no empty cells."""
    if len({line.rstrip().count("\t") for line in lines}) == 1:
        return False

    def starts(line: str) -> tuple[int, ...]:
        return tuple(k for k, c in enumerate(line) if not c.isspace() and line[k - 1].isspace())

    return any(len({starts(f" {x.expandtabs(size)}") for x in lines}) == 1 for size in (8, 4))


def _read_titles(layout: Layout, lines: list[str], written: list[int], known: Known) -> int:
    """Name the columns from the line with most names that are `known`; its index, or -1.

    A header may name only the first columns, if all of its names are known.
    """
    best, header = 0.0, -1
    for index, line in enumerate(lines):
        own = 0.0
        for found in titles(line, layout.delimiter):
            while len(found) > layout.width and not found[-1][0]:
                found.pop()
            score: float = sum(bool(known(name)) for name, _ in found)
            if len(found) == layout.width:
                score += 0.5 if index in written[-1:] else 0.25 * bool(score)
            elif not 2 <= score == len(found) < layout.width:
                continue
            if score > own and score >= best:
                own = best = score
                padded = found + [("", "")] * (layout.width - len(found))
                layout.names, layout.units = map(list, zip(*padded, strict=True))
                header = index
    if header in written[-1:] and best < 1:  # it may be a spoilt row
        return -1
    return header


def _check_not_a_row(
    where: str, row: list[str], layout: Layout, numeric: list[int], header: int
) -> None:
    """A spoilt first row must not pass for a title."""
    first = row[numeric[0]] if numeric and len(row) == layout.width else row[0]
    begins = number(first) is not None or SHEET_ERROR.match(first)
    decimals = count_numbers([cell for cell in row if "." in cell or "," in cell])
    if decimals >= 2 - (header >= 0) or (begins and (len(row) == layout.width or not any(row[1:]))):
        raise InputError(f"{where}: expected {len(numeric)} numbers in {layout.width} fields")
