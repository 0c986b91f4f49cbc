"""What files of velocities and of positions share: a few measurements at each date."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlorbit.base.binary import read_any_table
from mlorbit.base.dates import calendar_dates, holds_calendar_dates
from mlorbit.base.errors import InputError, unknown
from mlorbit.data.columns import Measurement, key_of, role_of
from mlorbit.data.rows import Rows
from mlorbit.lens.solution import Values
from mlorbit.lens.units import DAYS_PER_YEAR

_MAX_BYTES, _MAX_ROWS = 2**24, 2000
_ERROR = "(e|s|err|error|sig|sigma|unc|uncertainty)"
_YEARS = "(decimal|julian|frac)?(year|yr)s?|epoch(year|yr)"
KEYS = {
    **dict.fromkeys(("file", "name", "unit"), str),
    **dict.fromkeys(("columns", "mask_lines", "mask_dates"), list),
    "time_offset": float,
    "error_scale": float,
}


class Panel(NamedTuple):
    """One measured quantity of a set beside a model's, for a plot."""

    label: str
    observed: np.ndarray
    error: np.ndarray
    model: np.ndarray  # at the dates asked for


@dataclass
class Series:
    """One instrument's measurements. Solutions are physical, hold t_ref, and are arrays of rows."""

    kind: ClassVar[str]
    needs = tuple[str, ...]()  # of a solution

    name: str
    file: Path
    times: np.ndarray
    values: np.ndarray  # [quantity, date]
    errors: np.ndarray
    columns: str  # what was read, and as what
    left_out: dict[str, list[int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def residuals(self, solution: Values) -> np.ndarray:
        """[solution, term]: their squares add up to -2 ln of the likelihood, less a constant."""
        raise NotImplementedError

    def panels(self, best: Values, dates: np.ndarray) -> list[Panel]:
        raise NotImplementedError

    def figures(self, best: Values) -> dict[str, float]:
        """chi^2 at one solution, and what was marginalised there."""
        return {"chi2": float(np.square(self.residuals(best)).sum())}

    def check(self, example: Collection[str]) -> None:
        """Refuse a kind of solution that cannot predict it."""
        if missing := [name for name in self.needs if name not in example]:
            lacks = "an orbit" if "gamma_z" in missing and "mass" in example else ""
            lacks = lacks or ("a physical scale" if "mass" in missing else ", ".join(missing))
            raise InputError(f"{self.file}: {self.kind} need {lacks}")


class Reader:
    """A table's columns by role. `titles` has a pattern for each quantity, and `units` a factor for
    each pattern of a unit; both are for text in lower case with only its letters and digits."""

    def __init__(
        self,
        entry: Mapping[str, Any],
        titles: Mapping[str, str],
        units: Mapping[str, float],
        plain: Sequence[str] = (),
    ) -> None:
        self._entry, self._titles, self._units = entry, titles, units
        self.table = table = read_any_table(entry["file"], self._role, _MAX_BYTES)
        self.rows, width = Rows(table), table.values.shape[1]
        if len(table.lines) > _MAX_ROWS:
            raise InputError(
                f"{table.path}: has over {_MAX_ROWS} rows, which is the limit; bin them"
            )
        if not entry.get("error_scale", 1.0) > 0:
            raise InputError(f"{table.path}: error_scale must be positive")
        roles = [self._role(title) for title in table.names or ()]
        self.valid = ["time", "year", *(x for name in titles for x in (name, f"{name}_err")), "-"]
        if "columns" in entry:
            roles = entry["columns"]
            if strange := [role for role in roles if role not in self.valid]:
                raise unknown(f"{table.path}: column", strange[0], self.valid)
            if len(roles) > width:
                raise InputError(
                    f"{table.path} has {width} columns, but {len(roles)} are named for it"
                )
        elif not table.names and width == len(plain):
            roles = list(plain)
        self.at: dict[str, int] = {}
        for index, role in enumerate(roles):
            if role == "err":  # of the quantity before it
                role = f"{roles[index - 1]}_err"
            if role in self.at and role != "time":
                raise InputError(f"{table.path}: two columns could be {role}; set `columns`")
            if role not in (None, "-"):
                self.at.setdefault(str(role), index)

    def _role(self, title: str) -> str | None:
        key, unit = key_of(title), f"({'|'.join(self._units)})?"
        if re.fullmatch(_YEARS, key) or role_of(title) == "time":
            return "year" if re.fullmatch(_YEARS, key) else "time"
        for name, form in self._titles.items():
            if re.fullmatch(f"({form}){unit}", key):
                return name
            if re.fullmatch(f"(({form}){unit}{_ERROR}|{_ERROR}({form})){unit}", key):
                return f"{name}_err"
        return "err" if re.fullmatch(_ERROR + unit, key) else None

    def has(self, *names: str) -> bool:
        dated = "time" in self.at or "year" in self.at
        return dated and all(x in self.at for name in names for x in (name, f"{name}_err"))

    def ask(self, wanted: str, example: str) -> InputError:
        table = self.table
        header = (
            f"the header ({', '.join(table.names)[:300]})" if table.names else "with no header, it"
        )
        return InputError(
            f"{table.path}: {header} does not say which columns hold the date, {wanted}. Set "
            f"`columns`, such as {example}"
        )

    def read(self, names: Sequence[str]) -> np.ndarray:
        """The dates of all rows, after leaving out those that are masked, marked or incomplete."""
        table, rows, column = self.table, self.rows, self.at.get("time", self.at.get("year", 0))
        calendar = holds_calendar_dates(table, column)
        raw = calendar_dates(table, column) if calendar else table.values[:, column]
        rows.mask_lines(self._entry.get("mask_lines", ()))
        rows.drop_flagged()
        for name in names:
            rows.drop_placeholders(
                Measurement(name, column, self.at[name], self.at[f"{name}_err"], []), raw
            )
        offset = self._entry.get("time_offset")
        in_years = "year" in self.at and "time" not in self.at
        if in_years or (table.units and re.fullmatch(_YEARS, key_of(table.units[column]))):
            rows.refuse(np.abs(raw - 2000) > 100, "not a year")
            raw, offset = 2451545 + (raw - 2000) * DAYS_PER_YEAR, 0.0
        times = rows.dates(column, raw, offset)
        if offset is None and rows.kept.any() and np.all(np.abs(raw[rows.kept] - 2040) < 60):
            raise InputError(
                f"{table.path}: its dates look like years. If they are, call that column `year` "
                "in the header or in `columns`; if they are days, set `time_offset = 0`"
            )
        rows.mask_dates(self._entry.get("mask_dates", ()), times)
        rows.warn_of_other_flags()
        rows.understood |= set(self.at.values())
        return times

    def column(self, role: str, units: Mapping[str, float], by_config: bool = True) -> np.ndarray:
        """In the first of `units`, from the one that the header or the config states."""
        table, index = self.table, self.at[role]
        rows_of = [index, self.at[role.removesuffix("_err")]]  # an error has its value's unit
        said = [self._stated(k, units, role) for k in rows_of]
        factor = next((x for x in said if x is not None), None)
        if by_config and "unit" in self._entry:
            given = _factor(key_of(self._entry["unit"]), units)
            if given is None or said[1] not in (None, given):
                why = "is unknown" if given is None else "is not the one that the header gives"
                raise InputError(f"{table.path}: unit {self._entry['unit']!r} {why}")
            factor = factor or given
        if factor is None:  # perhaps a comment says
            words = re.findall(
                r"[^\W\d_]+(?: ?/ ?s\b| s\^?-1)?", "\n".join(table.preamble[:200]).lower()
            )
            found = {_factor(key_of(word), units) for word in words} - {None}
            if len(found) > 1:
                raise InputError(f"{table.path}: its header names several units; set `unit`")
            factor = found.pop() if found else 1.0
        values = table.values[:, index] * factor
        self.rows.refuse(np.abs(values) > 1e12, f"{role} is out of all range")
        if role.endswith("_err"):
            self.rows.refuse(values < 1e-12, f"{role} is out of all range")
        return values * (self._entry.get("error_scale", 1.0) if role.endswith("_err") else 1.0)

    def _stated(self, index: int, units: Mapping[str, float], role: str) -> float | None:
        table = self.table
        if stated := table.units and table.units[index].strip("-"):
            if (factor := _factor(key_of(stated), units)) is None:
                raise InputError(f"{table.path}: {role} cannot be in {stated!r}")
            return factor
        key = key_of(table.title(index))
        return next((x for form, x in units.items() if re.search(f"({form}){_ERROR}?$", key)), None)

    def described(self, names: Sequence[str]) -> str:
        roles = [x for x in self.at if x in ("time", "year") or x.removesuffix("_err") in names]
        return ", ".join(f"{role} = {self.table.title(self.at[role])}" for role in roles)


def _factor(key: str, units: Mapping[str, float]) -> float | None:
    return next((x for form, x in units.items() if re.fullmatch(form, key)), None)
