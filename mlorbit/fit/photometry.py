"""One data set: its file, its columns and its errors."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.table import TextTable, read_table
from mlorbit.lens.units import short_date

FORMATS = {
    "ogle": ["time", "mag", "mag_err"],
    "moa": ["time", "flux", "flux_err"],
    "pysis": ["time", "delta_flux", "flux_err", "mag", "mag_err"],
    "rtmodel": ["mag", "mag_err", "time"],
}
_ERROR = "(e|err|error|sig|sigma|unc|uncertainty)"
_MAG, _FLUX = "(relative)?(mag|magnitude)", "(relative)?flux"
_ROLES = {  # what a title may be, in lower case with only its letters and digits
    "time": r"(time|date|epoch|t|[hbm]?jd|julianda(y|te))(utc|tdb)?(2\d{6}5?)?",
    "mag": _MAG,
    "mag_err": f"{_MAG}{_ERROR}|{_ERROR}{_MAG}|dmag",
    "flux": _FLUX,
    "delta_flux": "deltaflux",
    "flux_err": f"{_FLUX}{_ERROR}|{_ERROR}{_FLUX}",
    "err": _ERROR,
}
_ZERO_POINT, _PER_MAG = 18.0, 0.4 * math.log(10)


@dataclass
class DataSet:
    """Fluxes of magnitude data are on a scale where magnitude 18 is 1."""

    name: str
    times: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    limb_darkening: float = 0.0
    satellite: Path | None = None
    columns: str = ""  # which were read, for the record
    notes: list[str] = field(default_factory=list)


def _role(title: str) -> str | None:
    key = re.sub("[^a-z0-9]", "", title.lower())
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, key)), None)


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
    satellite: Path | None = None,
    time_offset: float | None = None,
) -> DataSet:
    """Read a data set; the arguments are the keys of a config's [[data]] table.

    Errors become error_scale * hypot(error, error_floor), with the floor in magnitudes.
    """
    if not (error_scale > 0 and error_floor >= 0):
        raise InputError(f"{file}: error_scale must be positive, and error_floor not negative")
    table = read_table(file, _role)
    roles = _roles(table, format, columns)
    kind, chosen = _choose(table, roles, use)
    for index in chosen:
        if index in table.text:
            raise InputError(table.text[index])
    times, value, error = table.values[:, chosen].T
    _refuse(table, ~np.isfinite(times + value + error), "a value is missing or not finite")
    _refuse(table, error <= 0, "the error is not positive")
    if len(times) < 3:
        raise InputError(f"{file}: a data set needs 3 points or more, as its 2 fluxes are fitted")

    titles = table.names or [f"column {i + 1}" for i in range(len(roles))]
    given = table.units or [""] * len(roles)
    if kind == "mag":
        value, error = (x * _per_mag(given[i]) for x, i in ((value, chosen[1]), (error, chosen[2])))
        _refuse(table, np.abs(value) > 50, "not a magnitude; if these are fluxes, set `columns`")
        value = 10 ** (-0.4 * (value - _ZERO_POINT))
        error = error * _PER_MAG * value
    elif kind == "delta_flux":
        value = -value  # pySIS subtracts the image from the reference
    error = error_scale * np.hypot(error, error_floor * _PER_MAG * value)
    times = _dates(table, times, f"{titles[chosen[0]]} {given[chosen[0]]}", time_offset)
    read = ", ".join(f"{roles[i]} = {titles[i]}" for i in chosen)
    return DataSet(
        name or file.stem, times, value, error, limb_darkening, satellite, read, table.notes
    )


def _per_mag(unit: str) -> float:
    return 1e-3 if unit.lower() == "mmag" else 1.0


def _refuse(table: TextTable, bad: np.ndarray, why: str) -> None:
    if bad.any():
        more = f" (and on {bad.sum() - 1} more lines)" if bad.sum() > 1 else ""
        raise InputError(
            f"{table.path}, line {table.lines[bad][0]}: {why}{more}; start a line with # to skip it"
        )


def _roles(table: TextTable, format: str | None, columns: Sequence[str] | None) -> list[str | None]:
    """What each column holds: as the config says, or else as the header does."""
    width = table.values.shape[1]
    in_header = [_role(title) for title in table.names or [""] * width]
    if format is not None and columns is not None:
        raise InputError(f"{table.path}: give `format` or `columns`, not both")
    if format is not None and format not in FORMATS:
        raise unknown(f"{table.path}: format", format, FORMATS)
    if format is None and columns is None:
        return in_header
    listed = FORMATS[format] if format else list(columns or ())
    for role in listed:
        if role not in (*_ROLES, "-"):
            raise unknown(f"{table.path}: column", role, (*_ROLES, "-"))
    if len(listed) > width:
        raise InputError(f"{table.path} has {width} columns, but {len(listed)} are named for it")
    for index, (role, titled) in enumerate(zip(listed, in_header, strict=False)):
        if format and titled and titled not in role:
            raise InputError(
                f"{table.path}: format {format!r} has {role} in column {index + 1}, where the "
                f"header has {titled}; leave `format` out, or set `columns`"
            )
    return [*listed, *[None] * (width - len(listed))]


def _choose(table: TextTable, roles: list[str | None], use: str | None) -> tuple[str, list[int]]:
    """The kind of measurement, and the columns of time, value and error."""
    if use not in (None, "mag", "flux"):
        raise unknown(f"{table.path}: use", use, ("mag", "flux"))
    kinds = [kind for kind in ("mag", "flux", "delta_flux") if kind in roles]
    for kind in kinds:
        error = "mag_err" if kind == "mag" else "flux_err"
        wanted = "time", kind, "err" if error not in roles and len(kinds) == 1 else error
        if (use or "") in kind and all(role in roles for role in wanted):
            for role in wanted:
                if roles.count(role) > 1:
                    raise InputError(f"{table.path}: two columns could be {role}; set `columns`")
            return kind, [roles.index(role) for role in wanted]
    header = f"the header ({', '.join(table.names)})" if table.names else "with no header, it"
    raise InputError(
        f"{table.path}: {header} does not say which columns hold the date, the "
        f"{use or 'magnitude or flux'} and its error. Set `format` ({', '.join(FORMATS)}) or "
        '`columns`, such as ["time", "mag", "mag_err"]'
    )


def _dates(table: TextTable, times: np.ndarray, title: str, offset: float | None) -> np.ndarray:
    """HJD - 2450000, by the offset that the config or the column's title gives."""
    title = title.strip().lower()
    if offset is None:
        stated = re.search(r"(?<!\d)2\d{6}(\.5)?", title)
        offset = float(stated[0]) if stated else 2400000.5 if title.startswith("mjd") else 0.0
        if offset and times.max() > 2e6:
            raise InputError(f"{table.path}: {title!r} holds full dates; set `time_offset = 0`")
    if re.match("m?jd|julian", title):
        table.notes.append(
            f"{table.path}: the dates are titled {title.split()[0].upper()} but are used as "
            "heliocentric ones, from which geocentric dates differ by up to 8 minutes."
        )
    _refuse(table, (times > 2e6) != (times[0] > 2e6), "full and shortened dates are mixed")
    return short_date(times + offset, str(table.path))
