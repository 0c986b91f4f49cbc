"""The one reader of text tables, for photometry and chains alike."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.fields import number, sniff, split, titles
from mlorbit.base.text import FilePath, read_lines

MAX_VALUES = 10**9
_BATCH, _MAX_PREAMBLE = 20_000, 10_000
_COMMENT = ("#", "%", "!", "\\", "//")
_SHEET_ERROR = re.compile(r"#(N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)", re.I)  # not a comment
_MISSING = ("", "na", "n/a", "null", "none", "--")


@dataclass
class TextTable:
    """`values` is NaN where a field is missing or is text; `lines` are the rows' line numbers."""

    path: FilePath
    values: np.ndarray
    lines: np.ndarray
    names: list[str] | None = None
    units: list[str] | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    text: dict[int, str] = field(default_factory=dict)  # by column, why it is not all numbers
    notes: list[str] = field(default_factory=list)


def check_size(path: FilePath, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{path}: holds over {MAX_VALUES:,} numbers, which is the limit; thin it")


def read_table(path: FilePath, known: Callable[[str], object]) -> TextTable:
    """Read delimited, fixed-width, IPAC or ECSV text.

    Of the lines above the numbers, the header is the one with most names that are `known`.
    """
    lines = enumerate(read_lines(path), 1)
    preamble, first, delimiter = _find_start(path, lines)
    width = len(split(_uncomment(first[1]), delimiter))
    table = TextTable(path, np.empty((0, width)), np.empty(0, int))
    rows = _Rows(table, delimiter)
    _read_header(table, preamble, delimiter, known)
    if delimiter is None:
        _read_ipac_header(table, [x for _, x in preamble if x.startswith("|")], first[1])

    data = (row for row in itertools.chain([first], lines) if not _skipped(row[1]))
    values, numbers, tail, count = [], [], [first], 0
    while batch := list(itertools.islice(data, _BATCH)):
        count += len(batch) * width
        check_size(path, count)
        values.append(rows.parse(batch))
        numbers.append(np.array([n for n, _ in batch]))
        tail = (tail + batch[-20:])[-20:]
    table.values, table.lines = np.concatenate(values), np.concatenate(numbers)
    ends = [len(split(_uncomment(line), delimiter)[-1]) for _, line in tail]
    if not tail[-1][1].endswith("\n") and len(tail) > 2 and ends[-1] < min(ends[:-1]):
        table.notes.append(f"{path}, line {tail[-1][0]}: the last number looks cut short.")
    return table


def _uncomment(line: str) -> str:
    if "#" not in line or '"' in line or _SHEET_ERROR.match(line, line.index("#")):
        return line
    return line.partition("#")[0]


def _skipped(line: str) -> bool:
    line = line.lstrip(' \t\n,;"\x1a\xa0\ufeff')
    return not line or (line.startswith(_COMMENT) and not _SHEET_ERROR.match(line))


def _find_start(
    path: FilePath, lines: Iterator[tuple[int, str]]
) -> tuple[list[tuple[int, str]], tuple[int, str], str | None]:
    preamble: list[tuple[int, str]] = []
    for row in itertools.islice(lines, _MAX_PREAMBLE):
        numeric, delimiter = (False, None) if _skipped(row[1]) else sniff(_uncomment(row[1]))
        if numeric:
            fields = list(filter(None, split(row[1], delimiter)))
            if len(fields) < 5 or fields != list(map(str, range(len(fields)))):  # pandas' header
                return preamble, row, delimiter
        else:
            preamble.append(row)
    raise InputError(f"{path}: no rows of numbers found")


def _read_header(
    table: TextTable,
    preamble: list[tuple[int, str]],
    delimiter: str | None,
    known: Callable[[str], object],
) -> None:
    width, best = table.values.shape[1], 0.0
    written = [row for row in preamble if not _skipped(row[1])]
    for line_number, line in written[-1:]:
        # A spoilt first row must not pass for a title.
        fields = split(line, delimiter)
        numeric = number(fields[0]) is not None or _SHEET_ERROR.match(fields[0])
        if numeric and (len(fields) == width or not any(fields[1:])):
            raise InputError(f"{table.path}, line {line_number}: expected {width} numbers")
    for _, line in preamble:
        found = titles(line, delimiter, width)
        if found is None:
            continue
        is_last = bool(written) and line is written[-1][1]
        score = sum(bool(known(name)) for name, _ in found) + 0.5 * is_last
        if score > 0 and score >= best:
            best = score
            table.names, table.units = map(list, zip(*found, strict=True))
    if preamble and preamble[0][1].startswith("# %ECSV"):
        _read_ecsv_header(table, (line for _, line in preamble[1:]))


def _read_ipac_header(table: TextTable, lines: list[str], row: str) -> None:
    """Names, types and units between bars. The rows may leave the last columns blank."""
    if not lines:
        return
    width = table.values.shape[1]
    cells = [line.strip().removesuffix("|").split("|")[1:] for line in lines]
    reach = sum(len(cell) + 1 for cell in cells[0][:width]) + 1
    table.names = table.units = None
    if len(cells[0]) == width or (len(cells[0]) > width and len(row.rstrip()) <= reach):
        table.names = [cell.strip() for cell in cells[0][:width]]
        if len(cells) > 2 and len(cells[2]) >= width:
            table.units = [cell.strip() for cell in cells[2][:width]]


def _read_ecsv_header(table: TextTable, lines: Iterable[str]) -> None:
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(
            [x[2:].rstrip("\n") for x in lines if x.startswith("# ") and not x.startswith("##")]
        )
        table.names = [str(column["name"]) for column in header["datatype"]]
        table.units = [str(column.get("unit", "")) for column in header["datatype"]]
        table.meta = dict(header.get("meta", {}))
    except (YamlParseError, KeyError, TypeError, ValueError):
        raise InputError(f"{table.path}: the ECSV header is damaged") from None
    if len(table.names) != table.values.shape[1]:
        raise InputError(f"{table.path}: the ECSV header and the rows differ in their columns")


class _Rows:
    """Parses rows, and remembers which decimal mark the file has used."""

    def __init__(self, table: TextTable, delimiter: str | None) -> None:
        self.table, self.delimiter, self.width = table, delimiter, table.values.shape[1]
        self.marks: dict[str, tuple[int, str]] = {}

    def parse(self, batch: list[tuple[int, str]]) -> np.ndarray:
        first = self._row(*batch[0])
        if "," not in self.marks and not self.table.text:
            try:
                values = np.loadtxt(
                    [_uncomment(x) for _, x in batch],
                    delimiter=self.delimiter,
                    comments=None,
                    ndmin=2,
                )
                if values.shape == (len(batch), self.width):
                    return values
            except ValueError:
                pass
        return np.array([first, *(self._row(*row) for row in batch[1:])])

    def _row(self, line_number: int, line: str) -> list[float]:
        where = f"{self.table.path}, line {line_number}"
        fields = split(_uncomment(line), self.delimiter)
        while len(fields) > self.width and not fields[-1]:
            fields.pop()
        if len(fields) != self.width:
            cause = "; the file looks cut short" if not line.endswith("\n") else ""
            raise InputError(
                f"{where}: {len(fields)} fields, where the first row has {self.width}{cause}"
            )
        values = []
        for column, text in enumerate(fields):
            value = number(text)
            if value is None and text.lower() not in _MISSING:
                self.table.text.setdefault(column, f"{where}: {text[:40]!r} is not a number")
            elif mark := re.search("[.,]", text):
                self.marks.setdefault(mark[0], (line_number, text))
            values.append(np.nan if value is None else value)
        if len(self.marks) == 2:
            seen = " and ".join(f"{text!r} on line {n}" for n, text in self.marks.values())
            raise InputError(
                f"{self.table.path}: {seen} mix decimal points and commas; save the numbers "
                "without thousands separators"
            )
        return values
