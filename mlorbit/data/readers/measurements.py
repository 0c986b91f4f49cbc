"""The one reader of dated measurements: photometry, velocities and positions alike."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.data.readers import clocks
from mlorbit.data.readers.columns import (
    GROUPING,
    Titles,
    assign_roles,
    best_column,
    key_of,
    keys_of,
    match,
)
from mlorbit.data.readers.groups import several_objects, split_rows
from mlorbit.data.readers.rows import Rows
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.tables.binary import read_any_table
from mlorbit.tables.dates import calendar_dates, holds_calendar_dates
from mlorbit.tables.reader import TextTable

_GAIA_EPOCH = 2455197.5  # from which the Gaia archive counts its dates
_BANDS = "(filter|filt|flt|band|passband|bandpass)(code|id|name)?"


@dataclass(frozen=True)
class TableOptions:
    """How to read a file. docs/data.md describes each of these."""

    name: str | None = None
    columns: Sequence[str] | None = None
    select: Mapping[str, Any] | None = None
    split_by: Sequence[Any] | None = None
    mask_lines: Sequence[Any] = ()
    mask_dates: Sequence[Any] = ()
    time_offset: float | None = None
    time_system: str | None = None
    time_scale: str | None = None
    error_scale: float = 1.0


def open_table(file: Path, titles: Titles, limit: int) -> TextTable:
    return read_any_table(file, lambda title: match(titles, key_of(title))[0], limit)


class Measurements:
    """A table's columns by role, and its rows less those that are masked or flagged.

    A reader of one kind of data calls `rows.drop_placeholders`, then `dates`, then `groups`.
    """

    def __init__(self, table: TextTable, titles: Titles, options: TableOptions) -> None:
        if not options.error_scale > 0:
            raise InputError(f"{table.path}: error_scale must be positive")
        for key, valid in (("time_system", clocks.SYSTEMS), ("time_scale", clocks.SCALES)):
            if getattr(options, key) not in (None, *valid):
                raise unknown(f"{table.path}: {key}", getattr(options, key), valid)
        self.table, self.options, self.rows = table, options, Rows(table)
        self.roles = assign_roles(table, titles, options.columns)
        self.time = self.column("time" if self.having("time") else "year")
        self.rows.select(options.select or {})
        self.rows.mask_lines(options.mask_lines)
        self.rows.drop_flagged()

    def having(self, *roles: str) -> list[int]:
        """Return the columns that have any of these roles."""
        return [k for k, (role, _) in enumerate(self.roles) if role in roles]

    def column(self, role: str) -> int:
        """Return the best column for a role, or -1 if none has it."""
        return best_column(self.table, self.roles, self.having(role)) if self.having(role) else -1

    def unclear_columns(self, wanted: str, advice: str) -> InputError:
        names = self.table.names
        header = f"the header ({', '.join(names)[:300]})" if names else "with no header, it"
        return InputError(
            f"{self.table.path}: {header} does not say which columns hold the date, {wanted}. "
            f"Set {advice}"
        )

    def raw_dates(self, whole_days: bool) -> np.ndarray:
        """Return the date column as numbers. With `whole_days`, a calendar date needs no time."""
        if holds_calendar_dates(self.table, self.time):
            return calendar_dates(self.table, self.time, whole_days)
        return self.table.values[:, self.time]

    def dates(self, raw: np.ndarray, coords: Any, satellite: Ephemeris | None = None) -> np.ndarray:
        """Return HJD - 2450000 of the rows in use, and leave out the masked dates."""
        table, rows, options = self.table, self.rows, self.options
        offset, unit = options.time_offset, table.units[self.time] if table.units else ""
        if self.roles[self.time][0] == "year" or key_of(unit) in ("yr", "year", "years"):
            rows.refuse(np.abs(raw - 2000) > 100, "not a year")
            raw, offset = 2451545 + (raw - 2000) * DAYS_PER_YEAR, 0.0
        elif offset is None and clocks.is_gaia_archive(table, self.time):
            offset = _GAIA_EPOCH
        times = rows.dates(self.time, raw, offset)
        if options.time_system in ("geocentric", "barycentric") and coords is None:
            raise InputError(f"{table.path}: {options.time_system} dates need coords in [event]")
        scale = options.time_scale
        if scale is None and options.time_system == "barycentric":
            scale = clocks.stated_scale(table, self.time) or "tdb"
        kept = times[rows.kept]
        times[rows.kept] = clocks.to_hjd_utc(kept, options.time_system, scale, coords, satellite)
        rows.mask_dates(options.mask_dates, times)
        return times

    def groups(self, used: list[int], by_labels: bool = False) -> dict[tuple[str, ...], np.ndarray]:
        """Split the rows by site, band or instrument. `used` are the columns that were read.

        With `by_labels`, an untitled column of labels splits them too.
        """
        self.rows.understood |= {self.time, *used}
        self.rows.warn_of_other_flags()
        return split_rows(self.rows, self.having(*GROUPING), self.options.split_by, by_labels)

    def band(self, rows: np.ndarray) -> str:
        """Return the band that a column gives for all these rows, or "" if none does."""
        titled = [k for k, key in enumerate(keys_of(self.table)) if re.fullmatch(_BANDS, key)]
        for column in (*self.having("band"), *titled):
            if len(seen := {*self.table.cells(column)[rows]}) == 1:
                return str(seen.pop())
        return ""

    def name(self, labels: tuple[str, ...]) -> str:
        return " ".join([self.options.name or Path(self.table.path).stem, *filter(None, labels)])

    def several_objects(self) -> str | None:
        """Say so if a column shows that the rows in use are of more than one object."""
        return several_objects(self.rows, self.time)
