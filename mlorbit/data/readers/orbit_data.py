"""Errors and units, which velocities, positions and centroids add to `Measurements`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.readers.columns import ERROR, TIME_TITLES
from mlorbit.data.readers.measurements import Measurements, TableOptions, open_table
from mlorbit.data.readers.units import Quantity, units_of

_YEARS = "(decimal|julian|frac)?(year|yr)s?|epoch(year|yr)"


class OrbitTable(Measurements):
    """A table of velocities or positions.

    Args:
        file: Its path.
        quantities: For each role that has an error, a pattern of its titles and its `Quantity`.
        options: How to read it.
        others: Patterns of the titles of any other roles.
        plain: The roles in a file that has no header, if it has that many columns of numbers.
    """

    max_bytes, max_rows = 2**24, 2000

    def __init__(
        self,
        file: Path,
        quantities: Mapping[str, tuple[str, Quantity]],
        options: TableOptions,
        others: Mapping[str, list[str]] | None = None,
        plain: tuple[str, ...] = (),
    ) -> None:
        titles, self._quantities = (
            {"time": TIME_TITLES, "year": [_YEARS], **(others or {})},
            quantities,
        )
        units = "|".join(unit.key for _, x in quantities.values() for unit in x.units)
        for role, (form, _) in quantities.items():
            titles[role] = [f"({form})({units})?"]
            titles[f"{role}_err"] = [f"(({form})({units})?{ERROR}|({ERROR}|s)({form}))({units})?"]
        titles["err"] = [f"({ERROR}|s)({units})?"]
        table = open_table(file, titles, self.max_bytes)
        if len(table.lines) > self.max_rows:
            raise InputError(f"{file}: has over {self.max_rows} rows, which is the limit; bin them")
        numeric = [k for k in range(table.values.shape[1]) if np.isfinite(table.values[:, k]).any()]
        if (
            options.columns is None
            and not table.names
            and plain
            and numeric == [*range(len(plain))]
        ):
            options = replace(options, columns=plain)
        super().__init__(table, titles, options)
        for column in self.having("err"):  # it is the error of the quantity before it
            self.roles[column] = f"{self.roles[column - 1][0]}_err", 1
        self.described: dict[str, str] = {}  # what was read, by role

    def has(self, *roles: str) -> bool:
        """Say whether there are dates, and columns for these roles and for their errors."""
        return self.time >= 0 and all(self.having(x) and self.having(f"{x}_err") for x in roles)

    def pair(self, role: str) -> tuple[int, int]:
        return self.column(role), self.column(f"{role}_err")

    def read_dates(self, raw: np.ndarray, coords: Any) -> np.ndarray:
        times, kept = self.dates(raw, coords), self.rows.kept
        is_days = self.options.time_offset is not None or self.roles[self.time][0] == "year"
        if (
            not is_days
            and kept.any()
            and np.all((np.abs(raw - 2040) < 60)[kept] & (times == raw)[kept])
        ):
            raise InputError(
                f"{self.table.path}: its dates look like years. If they are, call that column "
                "`year` in the header or in `columns`; if they are days, set `time_offset = 0`"
            )
        if message := self.several_objects():
            raise InputError(message)
        return times

    def read(self, role: str, unit: str | None) -> np.ndarray:
        """Return a quantity and its errors in their default unit, in shape (2, rows)."""
        (form, quantity), columns = self._quantities[role], self.pair(role)
        units = units_of(self.table, columns, quantity, form, unit)
        values, errors = (
            self.table.values[:, k] * x.factor for k, x in zip(columns, units, strict=True)
        )
        self.rows.refuse((np.abs(values) > 1e12) | (errors > 1e12), f"{role} is out of all range")
        self.rows.refuse(errors < 1e-12, f"{role}_err is out of all range")
        for name, column, own in zip((role, f"{role}_err"), columns, units, strict=True):
            self.described[name] = f"{name} = {self.table.title(column)} in {own.name}"
        return np.array([values, errors * self.options.error_scale])

    def describe(self, *roles: str) -> str:
        read = (self.described[role + end] for role in roles for end in ("", "_err"))
        return ", ".join([f"{self.roles[self.time][0]} = {self.table.title(self.time)}", *read])
