"""A file of photometry, as one data set for each of its sites and bands."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.data.dataset import PER_MAG, DataSet, Trend
from mlorbit.data.readers import clocks
from mlorbit.data.readers.fluxes import read_fluxes
from mlorbit.data.readers.measurements import Measurements, TableOptions, open_table
from mlorbit.data.readers.photometry_columns import TITLES, choose_columns, columns_of_format
from mlorbit.data.readers.rows import Rows, brief, find_column

MAX_BYTES = 2**28
_LEAST = 3  # points in a data set, as its two fluxes are fitted


def read_photometry(
    file: Path,
    *,
    format: str | None = None,
    use: str | None = None,
    error_floor: float = 0.0,
    reference_flux: float | None = None,
    drop_repeats: bool = False,
    detrend: Sequence[Any] = (),
    detrend_relative: Sequence[Any] = (),
    satellite: Ephemeris | None = None,
    coords: Any = None,
    **table_options: Any,
) -> list[DataSet]:
    """Read a file. docs/data.md describes the arguments; the last are those of `TableOptions`.

    Errors become error_scale * hypot(error, error_floor), with the floor in magnitudes.
    """
    options = TableOptions(**table_options)
    if not error_floor >= 0:
        raise InputError(f"{file}: error_floor must not be negative")
    if format is not None and options.columns is not None:
        raise InputError(f"{file}: give `format` or `columns`, not both")
    table = open_table(file, TITLES, MAX_BYTES)
    if format is not None:
        options = replace(options, columns=columns_of_format(table, format))
    found = Measurements(table, TITLES, options)
    rows, chosen = found.rows, choose_columns(found, use, error_floor > 0)
    rows.drop_placeholders(chosen, raw := found.raw_dates(whole_days=False))
    times, time_scale = found.dates(raw, coords, satellite), _clock(found)

    flux, error, is_difference = read_fluxes(rows, chosen)
    if error_floor and (is_difference or format == "moa") and reference_flux is None:
        table.notes.append(
            f"{file}: these look like difference fluxes, for which error_floor vanishes where the "
            "star is as bright as on the reference image. Give its flux there as `reference_flux`, "
            "or 0 if these are whole fluxes."
        )
    whole = flux + (reference_flux or 0.0)
    error = options.error_scale * np.hypot(error, error_floor * PER_MAG * whole)
    rows.refuse(~((error > 1e-60) & (error < 1e100)), "its error is 0 or out of all range")
    used = [k for k in (chosen.value, chosen.error) if k is not None]
    trends = _trends(rows, detrend, False, used) + _trends(rows, detrend_relative, True, used)
    if detrend_relative and (is_difference or format == "moa"):
        raise InputError(f"{file}: detrend_relative needs whole fluxes, and not differences")
    groups = found.groups(used)
    if options.split_by is None and (message := found.several_objects()):
        raise InputError(
            f"{message}. If they are one star, list that column in `split_by`, or set that to []"
        )
    repeats = _repeats(rows, groups, raw, flux, error)
    if drop_repeats:
        rows.drop(repeats, "it repeats an earlier row")
    elif repeats.any():
        table.notes.append(
            f"{file}: {repeats.sum()} of its rows repeat an earlier one's date and brightness, and "
            f"are counted twice ({brief(table.lines[repeats].tolist())}). `drop_repeats = true` "
            "leaves them out."
        )
    _drop_small_groups(rows, groups)

    read = ", ".join(f"{found.roles[k][0]} = {table.title(k)}" for k in (found.time, *used))
    read += f"; detrended against {', '.join(x.name for x in trends)}" * bool(trends)
    out = []
    for labels, members in groups.items():
        if len(kept := members[rows.kept[members]]):
            data = DataSet(found.name(labels), times[kept], flux[kept], error[kept])
            data.satellite, data.columns, data.time_scale = satellite, read, time_scale
            data.file, data.labels, data.lines = file, labels, table.lines[kept]
            data.band = found.band(kept)
            data.trends = tuple(x._replace(values=x.values[kept]) for x in trends)
            data.in_magnitudes = found.roles[chosen.value][0] == "mag" and not is_difference
            data.is_difference = is_difference and reference_flux != 0
            out.append(data)
    _report(rows, groups, out)
    return out


def _trends(rows: Rows, names: Sequence[Any], is_relative: bool, used: list[int]) -> list[Trend]:
    table, out = rows.table, []
    for column in (find_column(table, name, "detrend") for name in names):
        if column == used[0]:
            raise InputError(
                f"{table.path}: detrend: {table.title(column)} is the brightness itself"
            )
        rows.refuse_text(column)
        rows.refuse(
            ~(np.abs(table.values[:, column]) < 1e30), f"{table.title(column)} has no value"
        )
        out.append(Trend(table.title(column), table.values[:, column], is_relative))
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


def _clock(found: Measurements) -> str:
    """Warn of dates that may be geocentric; return the scale that they are left on."""
    table, options = found.table, found.options
    system = clocks.stated_system(table, found.time)
    if options.time_system is None and system in ("geocentric", "julian"):
        said = "geocentric" if system == "geocentric" else f"titled {table.title(found.time)}"
        table.notes.append(
            f"{table.path}: the dates are {said}, but are used as heliocentric ones, from which "
            'geocentric dates differ by up to 8 minutes. Set `time_system` to "geocentric" to '
            'convert them, or to "heliocentric" if they are.'
        )
    if options.time_scale or options.time_system == "barycentric":
        return "utc"
    return clocks.stated_scale(table, found.time) or "utc"


def _repeats(
    rows: Rows,
    groups: dict[Any, np.ndarray],
    dates: np.ndarray,
    flux: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """Mark the rows that measure the same image as an earlier row of their data set.

    Where the dates are too coarse to tell images apart, only an equal flux shows that.
    """
    out = np.zeros(len(dates), bool)
    for members in groups.values():
        own = members[rows.kept[members]]
        own = own[np.argsort(dates[own], kind="stable")]
        is_coarse = np.allclose(dates[own], dates[own].round(3), rtol=0, atol=1e-7)
        is_alike = np.abs(np.diff(flux[own])) <= (0.0 if is_coarse else error[own[1:]])
        out[own[1:]] = (np.diff(dates[own]) == 0) & is_alike
    return out


def _drop_small_groups(rows: Rows, groups: dict[tuple[str, ...], np.ndarray]) -> None:
    if max(rows.kept[members].sum() for members in groups.values()) < _LEAST:
        lines = rows.table.lines
        causes = [f"{brief(lines[x].tolist())}: {why}" for why, x in rows.left_out.items()]
        if len(groups) > 1:
            causes.append(f"it has {len(groups)} sites and bands; see `split_by`")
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
