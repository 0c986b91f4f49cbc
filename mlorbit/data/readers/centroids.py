"""A file of centroids: offsets, right ascensions and declinations, or Gaia's epoch astrometry."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.centroid_bins import along_principal_axes
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.data.readers import gaia_epochs
from mlorbit.data.readers.columns import key_of, keys_of
from mlorbit.data.readers.measurements import TableOptions
from mlorbit.data.readers.orbit_data import OrbitTable
from mlorbit.data.readers.positions import CORRELATION, OFFSETS, read_correlation
from mlorbit.data.readers.rows import Measurement
from mlorbit.data.readers.units import OFFSET, Quantity, Unit
from mlorbit.lens.sky import sky_position

MODEL_KEYS = ("data", "blend", "blend_ratio", "flux_ratio", "satellite")
_DEGREE = Unit("deg", 3.6e6, "deg(rees?)?", "deg(ree)?s?")
_QUANTITIES = OFFSETS | {
    "dec": ("dec?(j2000|icrs)?|declination", Quantity((*OFFSET.units, _DEGREE), "(?!)")),
    "ra": ("ra(j2000|icrs)?|rightascension", Quantity((*OFFSET.units, _DEGREE), "(?!)")),
}
_PLAIN = ("time", "north", "north_err", "east", "east_err")
_RTMODEL = ("-", "-", *_PLAIN)  # after a magnitude and its error
_NEAR = 60_000.0  # mas from the event's coords, within which absolute places must lie
_LEAST_VALUES = 16  # in bins; the linear parameters take up about ten
_BIN_DAYS, _TRANSIT_DAYS = 1.0, 0.01


class _Table(OrbitTable):
    max_bytes, max_rows = 2**28, 2_000_000


def read_centroids(
    file: Path,
    *,
    jitter: Any = None,
    bin_days: float | None = None,
    unit: str | None = None,
    coords: Any = None,
    **options: Any,
) -> list[Centroids]:
    """Read a file. docs/centroids.md describes the arguments; the last are `TableOptions`."""
    if coords is None:
        raise InputError(f"{file}: centroids need the event's coords")
    if not (jitter is None or (isinstance(jitter, int | float) and 0 <= jitter < 1e6)):
        raise InputError(f"{file}: jitter must be true, or a number of mas, not {jitter!r}")
    if not (bin_days or 0) >= 0:
        raise InputError(f"{file}: bin_days must not be negative")
    keys = {key: options.pop(key) for key in MODEL_KEYS if key in options}
    found = _Table(
        file, _QUANTITIES, TableOptions(**options), CORRELATION | gaia_epochs.TITLES, _PLAIN
    )
    if is_gaia := bool(found.having("along_scan")):
        if unit or (bin_days or 0) > _TRANSIT_DAYS:
            raise InputError(f"{file}: Gaia's epochs take no `unit`, and are binned by transit")
        measured, read = gaia_epochs.read(found, coords, with_excess=jitter is None)
        times, values, errors = measured.times, measured.values[None], measured.errors[None]
    else:
        if not (found.table.names or options.get("columns")) and found.table.values.shape[1] == 7:
            found.roles = [(role, 0) for role in _RTMODEL]
            found.time = found.column("time")
        times, values, errors, correlation, read = _read_pairs(found, unit, coords)
        measured = along_principal_axes(times, values, errors, correlation)
    if not isinstance(jitter, bool | None):
        measured = measured._replace(errors=np.hypot(measured.errors, jitter))
    days = bin_days if bin_days is not None else _TRANSIT_DAYS if is_gaia else _BIN_DAYS
    rows, arrays = found.rows, (times, values, errors)
    details = rows.lines_left_out(), rows.notes() + _unit_warnings(file, measured.errors)
    data = Centroids(found.name(()), file, *arrays, read, *details, measured, days, keys)
    data.fits_jitter = jitter is True
    if data.points < _LEAST_VALUES:
        raise InputError(
            f"{file}: its centroids make {data.points} values in bins of {days:g} days, and at "
            f"least {_LEAST_VALUES} are needed"
        )
    return [data]


def _read_pairs(found: OrbitTable, unit: str | None, coords: Any) -> tuple[Any, ...]:
    """Return the dates, north and east with their errors and correlation, and what was read."""
    form = next((x for x in (("north", "east"), ("dec", "ra")) if found.has(*x)), None)
    if form is None:
        advice = f"`columns`, such as {list(_PLAIN)}, or with ra and dec".replace("'", '"')
        raise found.unclear_columns("the two coordinates and their errors", advice)
    rows, table, raw = found.rows, found.table, found.raw_dates(whole_days=False)
    is_rtmodel = table.values.shape[1] == len(_RTMODEL) and found.time == _RTMODEL.index("time")
    if is_rtmodel and np.isin(table.values[:, 1], (-1, -2)).all():
        raise InputError(
            f"{table.path}: in RTModel's files a magnitude error of -1 or -2 marks the resolved "
            "source or lens, and no centroid. Give the lens's offsets as [[astrometry]]"
        )
    for role in form:
        rows.drop_placeholders(Measurement(role, found.time, *found.pair(role)), raw)
    times = found.read_dates(raw, coords)
    rows.warn_of_other_flags()
    if not (kept := rows.kept).any():
        raise InputError(" ".join([f"{table.path}: no row is left.", *rows.notes()]))
    places = _from_event(found, coords) if form[0] == "dec" else None
    if places is None:
        values, errors = np.stack([found.read(x, unit) for x in form], axis=1)
        is_plain = form[0] == "north" or is_rtmodel or unit or any(table.units or ())
        if not (is_plain or any(x.endswith("as") for x in keys_of(table))):
            raise InputError(
                f"{table.path}: its ra and dec are not degrees within an arcminute of the event's "
                'coords. If they are offsets, set `unit`, such as "mas"'
            )
        rows.refuse(np.abs(values).max(axis=0) > 1e8, "no offset; check `unit` and the coords")
    else:
        values, errors = places, np.array([_errors_of_places(found, x, unit) for x in form])
    correlation = read_correlation(found, form)
    rows.refuse(~((errors > 1e-9) & (errors < 1e9)).all(axis=0), "an error is out of all range")
    rows.refuse(
        np.abs(values - np.median(values[:, kept], axis=1)[:, None]).max(axis=0) > 1e5,
        "over 100 arcseconds from the others; see `unit`",
    )
    return times[kept], values[:, kept], errors[:, kept], correlation[kept], found.describe(*form)


def _from_event(found: OrbitTable, coords: Any) -> np.ndarray | None:
    """Return north and east in mas from the coords, if the columns are degrees that lie there."""
    dec, ra = (np.radians(found.table.values[:, found.column(x)]) for x in ("dec", "ra"))
    ra0, dec0 = sky_position(coords)
    with np.errstate(all="ignore"):  # the gnomonic projection
        along = np.cos(dec) * np.cos(ra - ra0)
        north = np.sin(dec) * math.cos(dec0) - along * math.sin(dec0)
        depth = np.sin(dec) * math.sin(dec0) + along * math.cos(dec0)
        places = np.degrees([north, np.cos(dec) * np.sin(ra - ra0)] / depth) * _DEGREE.factor
    is_near = (np.hypot(*places) < _NEAR) & (depth > 0)
    return places if is_near[found.rows.kept].mean() > 0.5 else None


def _errors_of_places(found: OrbitTable, role: str, unit: str | None) -> np.ndarray:
    """Return errors in mas. If nothing states their unit, those under 1e-4 can only be degrees."""
    table, (value, column) = found.table, found.pair(role)
    errors, units = table.values[:, column], _QUANTITIES[role][1].units
    stated = key_of(unit or (table.units[column] if table.units else ""))
    own = [x for x in units if x.name == stated or key_of(table.title(column)).endswith(x.name)]
    if stated and not any(x.name == stated for x in units):
        raise InputError(f"{table.path}: {table.title(column)} cannot be in {stated!r}")
    if len(own) > 1:
        raise InputError(f"{table.path}: unit {unit!r} is not that of {table.title(column)}")
    used = own[0] if own else _DEGREE if np.median(errors[found.rows.kept]) < 1e-4 else units[0]
    found.described[role] = f"{role} = {table.title(value)} in deg"
    found.described[f"{role}_err"] = f"{role}_err = {table.title(column)} in {used.name} on the sky"
    return errors * used.factor * found.options.error_scale


def _unit_warnings(file: Path, errors: np.ndarray) -> list[str]:
    if 0.012 < (error := float(np.median(errors))) < 60:
        return []
    other = "arcsec" if error < 1 else "uas"
    return [f'{file}: its errors are typically {error:.2g} mas. Is `unit` "{other}"?']
