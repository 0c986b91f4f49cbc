"""The rows of a table that are left out: those that their source marks, and the user's masks."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.data.readers.columns import keys_of
from mlorbit.lens.units import short_date
from mlorbit.tables.dates import stated_offset
from mlorbit.tables.fields import MISSING, number
from mlorbit.tables.reader import TextTable

_TRUE, _FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")
_KEEPS = re.compile("(is)?(included?|good|valid|used?|keep|detected)")
_DROPS = re.compile(
    "(is)?(bad|outlier|rejected|excluded?|mask(ed)?|upperlimit|upper|ul)|catflags|qcflag"
    "|(photometryflag)?reject(ed)?(byphotometry)?|psffluxflag|saturationflag"
)
_LIMIT_SIGNS = re.compile("l(mag|flux|[a-z]mag)|limit|limitflag")
_SUSPECT = re.compile("flag|reject|qual|status|infobits|grade|^qc|^f(mag|flux)$")
_ZTF_BAD_IMAGE = 2**25  # in infobitssci
MASKED = "masked in the config"


class Measurement(NamedTuple):
    """The columns of one measured quantity."""

    kind: str  # such as mag, flux or rv
    time: int
    value: int
    error: int | None


def brief(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 5} more" if len(lines) > 5 else ""
    return f"line{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:5]))}{more}"


def find_column(table: TextTable, name: Any, option: str) -> int:
    """Find a column by its title in any letter case, or by its place from 1."""
    titles = [table.title(k) for k in range(table.values.shape[1])]
    for k, title in enumerate(titles):
        if str(name).lower() in (title.lower(), str(k + 1)):
            return k
    raise unknown(f"{table.path}: {option}: column", name, titles)


class Rows:
    """The rows of a table: `kept` marks those in use, and `left_out` the others, by cause."""

    def __init__(self, table: TextTable) -> None:
        self.table, self.kept = table, np.ones(len(table.lines), bool)
        self.left_out: dict[str, np.ndarray] = {}
        self.understood: set[int] = set()  # the columns that had a say
        self.splitting: list[int] = []  # those that part the data sets

    def drop(self, rows: np.ndarray, why: str) -> None:
        if (rows & self.kept).any():
            self.left_out[why] = self.left_out.get(why, False) | (rows & self.kept)
            self.kept = self.kept & ~rows

    def refuse(self, rows: np.ndarray, why: str) -> None:
        """Stop at a damaged row, unless it is left out."""
        if (rows := rows & self.kept).any():
            more = f" (and on {rows.sum() - 1} more lines)" if rows.sum() > 1 else ""
            raise InputError(
                f"{self.table.path}, line {self.table.lines[rows][0]}: {why}{more}; to skip a "
                "line, list it in `mask_lines`"
            )

    def refuse_text(self, column: int) -> None:
        """Stop at a cell that is neither a number nor a word for none."""
        table, words = self.table, self.table.words.get(column, {})
        texts = [n for n, x in words.items() if x.lower() not in (*MISSING, table.null(column))]
        if (spoilt := np.isin(table.lines, texts) & self.kept).any():
            self.refuse(spoilt, f"{words[table.lines[spoilt][0]][:40]!r} is not a number")

    @contextlib.contextmanager
    def only(self, rows: np.ndarray) -> Iterator[None]:
        """Hide the other rows for a while."""
        others, self.kept = self.kept & ~rows, self.kept & rows
        yield
        self.kept = self.kept | others

    def lines_left_out(self) -> dict[str, list[int]]:
        return {why: self.table.lines[rows].tolist() for why, rows in self.left_out.items()}

    def notes(self) -> list[str]:
        """Return the table's warnings, and one for the rows that were left out unasked."""
        marked = {why: lines for why, lines in self.lines_left_out().items() if why != MASKED}
        count, path = sum(map(len, marked.values())), self.table.path
        causes = "; ".join(f"{brief(lines)}: {why}" for why, lines in marked.items())
        own = f"{path}: {count} row{'s' if count > 1 else ''} left out ({causes})."
        return [*self.table.notes, own] if count else self.table.notes

    def dates(self, column: int, raw: np.ndarray, offset: float | None) -> np.ndarray:
        """Return JD - 2450000 of the rows in use, by the given offset or else the header's."""
        table, kept, out = self.table, self.kept, np.full(len(raw), np.nan)
        if kept.any():
            offset = stated_offset(table, column, raw[kept]) if offset is None else offset
            self.refuse((raw > 2e6) != (raw[kept][0] > 2e6), "full and shortened dates are mixed")
            self.refuse(np.abs(raw - np.median(raw[kept])) > 30_000, "not a date like the others")
            out[kept] = short_date(raw[kept] + offset, str(table.path))
        return out

    def select(self, wanted: Mapping[str, Any]) -> None:
        """Keep the rows that have one of the given values in each named column."""
        for name, values in wanted.items():
            column = find_column(self.table, name, "select")
            cells = self.table.cells(column)
            given = values if isinstance(values, list) else [values]
            texts = [f"{x:.16g}" if isinstance(x, float) else str(x) for x in given]
            if missing := [text for text in texts if text not in cells]:
                raise unknown(
                    f"{self.table.path}: select {name}", missing[0], sorted({*cells})[:30]
                )
            self.kept &= np.isin(cells, texts)
            self.understood.add(column)

    def mask_lines(self, spans: Sequence[Any]) -> None:
        lines = self.table.lines
        for first, last in _ranges(spans, f"{self.table.path}: mask_lines", single=True):
            if not (inside := (lines >= first) & (lines <= last)).any():
                raise InputError(f"{self.table.path}: mask_lines: line {first:g} is no row of data")
            self.drop(inside, MASKED)

    def mask_dates(self, spans: Sequence[Any], dates: np.ndarray) -> None:
        where = f"{self.table.path}: mask_dates"
        for ends in _ranges(spans, where, single=False):
            first, last = (x if math.isinf(x) else short_date(x, where) for x in ends)
            if not (inside := (dates >= first) & (dates <= last)).any():
                self.table.notes.append(f"{where}: no row lies from {first} to {last}.")
            self.drop(inside, MASKED)

    def drop_flagged(self) -> None:
        """Leave out the rows that a survey's own columns mark as bad."""
        for column, key in enumerate(keys_of(self.table)):
            title, values = self.table.title(column), self.table.values[:, column]
            if key == "infobitssci":
                bad = values >= _ZTF_BAD_IMAGE
            elif _KEEPS.fullmatch(key) or _DROPS.fullmatch(key) or _LIMIT_SIGNS.fullmatch(key):
                cells = np.array([cell.lower() for cell in self.table.cells(column)])
                if _LIMIT_SIGNS.fullmatch(key):
                    bad = np.isin(cells, ("<", ">", "<=", ">=", *_TRUE))
                elif not (np.isin(cells, (*_TRUE, *_FALSE, *MISSING)) | (values == values)).all():
                    continue
                elif _KEEPS.fullmatch(key):
                    bad = np.isin(cells, _FALSE)
                else:
                    bad = np.isin(cells, _TRUE) | (np.abs(values) > 0)
            else:
                continue
            if column not in self.understood:  # `select` overrules the flag
                self.drop(bad, f"marked in column {title}")
                self.understood.add(column)

    def drop_placeholders(self, found: Measurement, time: np.ndarray) -> None:
        """Leave out the rows with a stand-in for a measurement. Any other text is an error."""
        table, measured = self.table, [k for k in (found.value, found.error) if k is not None]
        for column in measured:
            cells = table.words.get(column, {})
            limits = [n for n, x in cells.items() if x[:1] in "<>" and number(x[1:].strip())]
            self.drop(np.isin(table.lines, limits), "a limit, not a measurement")
        for column in [*measured, found.time] if np.isnan(time).any() else measured:
            self.refuse_text(column)
        value = table.values[:, found.value]
        error = np.ones(len(value)) if found.error is None else table.values[:, found.error]
        whole = np.isfinite(time) & np.isfinite(value) & np.isfinite(error)
        self.drop(~whole, "a value is missing")
        if np.count_nonzero(self.kept) and np.median(np.abs(time[self.kept])) > 100:
            self.drop(time == 0, "the date is 0")
        if found.kind == "mag" and self.kept.any():
            typical = np.median(np.abs(value[self.kept]))
            in_mag = not table.units or table.units[found.value].lower() != "mmag"
            marks = _all_nines(value, 90) | ((value == 0) & (typical > 5))
            marks |= _all_nines(error, 9) & (not table.units or "mmag" not in table.units)
            self.drop(marks & in_mag, "a stand-in such as 99.999")
        elif found.kind != "mag":
            self.drop(_all_nines(value, 9999) & (value < 0), "a stand-in such as -9999")
        self.drop(error <= 0, "the error is not positive")

    def warn_of_other_flags(self) -> None:
        for column, key in enumerate(keys_of(self.table)):
            title = self.table.title(column)
            suspect = _SUSPECT.search(key) or _KEEPS.fullmatch(key) or _DROPS.fullmatch(key)
            if suspect and column not in self.understood:
                self.understood.add(column)
                if len(seen := sorted({*self.table.cells(column)[self.kept]})) > 1:
                    self.table.notes.append(
                        f"{self.table.path}: column {title} ({', '.join(map(repr, seen[:5]))}) may "
                        "mark bad rows, but all are used. `select` keeps some values only."
                    )


def _all_nines(values: np.ndarray, least: float) -> np.ndarray:
    """Where the size is at least this, and is 9, 99.9, 999.999 or the like."""
    found = np.abs(values) >= least
    found[found] = [bool(re.fullmatch(r"9+\.?9*", f"{abs(x):.7g}")) for x in values[found]]
    return found


def _ranges(spans: Sequence[Any], where: str, single: bool) -> list[tuple[float, float]]:
    def numeric(x: Any) -> bool:
        return isinstance(x, float) or (type(x) is int and abs(x) < 10**15)

    if not single and len(spans) == 2 and all(map(numeric, spans)):
        spans = [spans]
    pairs = [[x, x] if single and numeric(x) else x for x in spans]
    for pair in pairs:
        whole = isinstance(pair, list | tuple) and len(pair) == 2 and all(map(numeric, pair))
        if not (whole and -1e300 < max(pair[0], -1e9) <= pair[1]):
            raise InputError(f"{where} must list [first, last] pairs, not {pair!r}")
    return [(float(first), float(last)) for first, last in pairs]
