"""A file of photometry, as one data set for each of its sites and bands."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.binary import read_any_table
from mlorbit.base.dates import calendar_dates, holds_calendar_dates, stated_clock
from mlorbit.base.errors import InputError, unknown
from mlorbit.base.table import TextTable
from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.observer import heliocentric_dates
from mlorbit.data.columns import (
    GROUPING,
    Measurement,
    assign_roles,
    choose_columns,
    key_of,
    role_of,
)
from mlorbit.data.groups import split_rows
from mlorbit.data.rows import Rows, brief

MAX_BYTES = 2**28
_ZERO_POINT, _PER_MAG = 18.0, 0.4 * math.log(10)
_CLOCKS = ("heliocentric", "geocentric")
_LEAST = 3  # points in a data set, as its two fluxes are fitted


@dataclass
class DataSet:
    """Fluxes of magnitude data are on a scale where magnitude 18 is 1."""

    name: str
    times: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    limb_darkening: float = 0.0
    satellite: Ephemeris | None = None
    columns: str = ""  # which were read, for the record
    notes: list[str] = field(default_factory=list)
    file: Path = Path()
    entry: int = 0  # the index of its [[data]] table
    labels: tuple[str, ...] = ()  # the site and band that set it apart within its file
    left_out: dict[str, list[int]] = field(default_factory=dict)  # lines, by cause
    lines: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # of its points
    factor: float = 1.0  # by which a fit has rescaled its errors
    flux_keys: dict[str, Any] = field(default_factory=dict)  # its priors on the fluxes


def read_photometry(
    file: Path,
    *,
    name: str | None = None,
    format: str | None = None,
    columns: Sequence[str] | None = None,
    use: str | None = None,
    error_scale: float = 1.0,
    error_floor: float = 0.0,
    limb_darkening: float = 0.0,
    satellite: Ephemeris | None = None,
    time_offset: float | None = None,
    time_system: str | None = None,
    select: Mapping[str, Any] | None = None,
    split_by: Sequence[Any] | None = None,
    mask_lines: Sequence[Any] = (),
    mask_dates: Sequence[Any] = (),
    coords: Any = None,
) -> list[DataSet]:
    """Read a file; the arguments are the keys of a config's [[data]] table, and the event's coords.

    Errors become error_scale * hypot(error, error_floor), with the floor in magnitudes.
    """
    if not (error_scale > 0 and error_floor >= 0):
        raise InputError(f"{file}: error_scale must be positive, and error_floor not negative")
    if time_system not in (None, *_CLOCKS):
        raise unknown(f"{file}: time_system", time_system, _CLOCKS)
    table = read_any_table(file, role_of, MAX_BYTES)
    roles = assign_roles(table, format, columns)
    found = choose_columns(table, roles, use, error_floor > 0)
    calendar = holds_calendar_dates(table, found.time)
    raw = calendar_dates(table, found.time) if calendar else table.values[:, found.time]

    rows = Rows(table)
    rows.select(select or {})
    rows.mask_lines(mask_lines)
    rows.drop_flagged()
    rows.drop_placeholders(found, raw)
    times = rows.dates(found.time, raw, time_offset)
    if time_system == "geocentric":
        if coords is None:
            raise InputError(f"{file}: geocentric dates need coords in [event]")
        times[rows.kept] = heliocentric_dates(times[rows.kept], coords, satellite)
    elif time_system is None:
        _warn_of_clock(table, found.time)
    rows.mask_dates(mask_dates, times)
    flux, error = _fluxes(rows, found, error_scale, error_floor)
    rows.warn_of_other_flags()
    rows.understood |= {k for k in found[1:4] if k is not None}
    groups = split_rows(rows, [k for k, x in enumerate(roles) if x[0] in GROUPING], split_by)
    _drop_small_groups(rows, groups)

    used = [("time", found.time), (found.kind, found.value)]
    used += [] if found.error is None else [(str(roles[found.error][0]), found.error)]
    read = ", ".join(f"{role} = {table.title(k)}" for role, k in used)
    out = []
    for labels, members in groups.items():
        if len(kept := members[rows.kept[members]]):
            shown = " ".join([name or file.stem, *filter(None, labels)])
            out.append(DataSet(shown, times[kept], flux[kept], error[kept], limb_darkening))
            out[-1].satellite, out[-1].columns = satellite, read
            out[-1].file, out[-1].labels, out[-1].lines = file, labels, table.lines[kept]
    _report(rows, groups, out)
    return out


def name_apart(datasets: list[DataSet], given: set[str]) -> None:
    """Lengthen the names that several files would share, unless they were `given`."""
    steps = (lambda d: d.file.name, lambda d: "/".join(d.file.parts[-2:]), None)
    for longer in steps:
        counts, seen = Counter(data.name for data in datasets), Counter[str]()
        for data in datasets:
            if counts[data.name] > 1 and data.name not in given:
                seen[data.name] += 1
                numbered = f"{data.name} ({seen[data.name]})"
                data.name = " ".join([longer(data), *data.labels]) if longer else numbered


def _warn_of_clock(table: TextTable, column: int) -> None:
    clock = stated_clock(table, column)
    if clock in ("geocentric", "julian"):
        said = "geocentric" if clock == "geocentric" else f"titled {table.title(column)}"
        table.notes.append(
            f"{table.path}: the dates are {said}, but are used as heliocentric ones, from which "
            'geocentric dates differ by up to 8 minutes. Set `time_system` to "geocentric" to '
            'convert them, or to "heliocentric" if they are.'
        )


def _fluxes(
    rows: Rows, found: Measurement, scale: float, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    table = rows.table

    def column(index: int | None) -> np.ndarray:
        if index is None:
            return np.zeros(len(rows.kept))
        milli = table.units and table.units[index].lower() == "mmag"
        return np.where(rows.kept, table.values[:, index], 1.0) * (1e-3 if milli else 1.0)

    value, error = column(found.value), column(found.error)
    if found.kind == "mag":
        rows.refuse(np.abs(value) > 50, "not a magnitude; if these are fluxes, set `columns`")
        rows.refuse(error > 1e3, "not the error of a magnitude")
        value = 10 ** (-0.4 * (value - _ZERO_POINT))
        error = error * _PER_MAG * value
    else:
        rows.refuse(np.maximum(np.abs(value), error) > 1e60, "too large for a flux")
        gain = _gains(rows, found)
        # pySIS subtracts the image from the reference.
        value, error = value * gain * (-1 if found.kind == "delta_flux" else 1), error * gain
    error = scale * np.hypot(error, floor * _PER_MAG * value)
    rows.refuse(~((error > 1e-60) & (error < 1e100)), "its error is 0 or out of all range")
    if found.others:
        table.notes.append(
            f"{table.path}: {table.title(found.value)} is used, and not "
            f"{' or '.join(map(table.title, found.others))}; `columns` chooses another."
        )
    return value, error


def _gains(rows: Rows, found: Measurement) -> Any:
    """What puts fluxes on one scale, if each has its own zero point, as ZTF's forced ones do."""
    table = rows.table
    keys = [key_of(title) for title in table.names or ()]
    if "zpdiff" in keys and key_of(table.title(found.value)).startswith("forcediffim"):
        zero = table.values[:, keys.index("zpdiff")]
        rows.drop(~(np.abs(zero) < 50), "a value is missing")
        return 10 ** (-0.4 * (np.where(rows.kept, zero, _ZERO_POINT) - _ZERO_POINT))
    for k, key in enumerate(keys):
        zero_point = re.fullmatch("(mag)?(zp|zpt|zeropoint)(diff|sci)?", key)
        if zero_point and len(np.unique(table.values[rows.kept, k])) > 1:
            table.notes.append(
                f"{table.path}: the zero point {table.title(k)} varies, but the fluxes are taken "
                "to be on one scale."
            )
    return 1.0


def _drop_small_groups(rows: Rows, groups: dict[tuple[str, ...], np.ndarray]) -> None:
    if max(rows.kept[members].sum() for members in groups.values()) < _LEAST:
        lines = rows.table.lines
        causes = [f"{brief(lines[x].tolist())}: {why}" for why, x in rows.left_out.items()]
        causes += [f"it has {len(groups)} sites and bands; see `split_by`"] * (len(groups) > 1)
        raise InputError(
            f"{rows.table.path}: a data set needs {_LEAST} points or more, as its 2 fluxes are "
            "fitted" + (f" ({'; '.join(causes)})" if causes else "")
        )
    small = np.zeros(len(rows.kept), bool)
    for members in groups.values():
        small[members] = rows.kept[members].sum() < _LEAST
    rows.drop(small, f"its site and band have under {_LEAST} points")


def _report(rows: Rows, groups: dict[tuple[str, ...], np.ndarray], out: list[DataSet]) -> None:
    """List each row left out with its data set, or with the first if its own is gone."""
    table, owner = rows.table, np.zeros(len(rows.kept), int)
    for index, data in enumerate(out):
        owner[groups[data.labels]] = index
    for index, data in enumerate(out):
        found = {why: table.lines[x & (owner == index)] for why, x in rows.left_out.items()}
        data.left_out = {why: lines.tolist() for why, lines in found.items() if len(lines)}
    out[0].notes = rows.notes()
