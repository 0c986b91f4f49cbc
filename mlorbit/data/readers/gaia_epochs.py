"""Gaia's epoch astrometry. A row is a transit, and some of its cells have a value for each CCD."""

import re
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.centroid_bins import Projections
from mlorbit.data.readers import clocks
from mlorbit.data.readers.columns import key_of
from mlorbit.data.readers.orbit_data import OrbitTable
from mlorbit.lens.units import JD_OFFSET
from mlorbit.tables.fields import MISSING, number

# Each role's title in the archive, and its unit there.
_COLUMNS = {
    "along_scan": ("centroid_pos_al", "mas"),
    "along_scan_error": ("centroid_pos_error_al", "mas"),
    "scan_angle": ("scan_pos_angle", "deg"),
    "tcb": ("obs_time_tcb", "ns"),
    "to_barycentre": ("obs_time_bary_corr", "ns"),
    "parallax_factor": ("parallax_factor_al", ""),
    "used": ("used_by_agis_al", ""),
    "excess_noise": ("agis_source_excess_noise", "mas"),
}
TITLES = {role: [key_of(title)] for role, (title, _) in _COLUMNS.items()}
_EPOCH, _NANOSECONDS = 2455197.5, 8.64e13  # from which it counts, and those of a day
_WORDS = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0} | dict.fromkeys(MISSING, np.nan)
_BYTE_FOR_TRUE = 84  # FITS has a letter T


def _arrays(found: OrbitTable, role: str) -> list[np.ndarray]:
    """Return an array for each row in use."""
    table, (title, unit) = found.table, _COLUMNS[role]
    if not (columns := found.having(role)):  # the archive's CSV has one title twice
        raise InputError(f"{table.path}: Gaia's epoch astrometry needs the column {title}")
    if unit and table.units and table.units[columns[0]] not in ("", unit):
        raise InputError(f"{table.path}: {title} must be in {unit}, not {table.units[columns[0]]}")
    out, kept = [], found.rows.kept
    for line, cell in zip(table.lines[kept], table.cells(columns[0])[kept], strict=True):
        words = re.split(r" *, *| +", cell.lower().strip("[](){} "))
        values = [_WORDS.get(word, number(word)) for word in words]
        if None in values:
            raise InputError(f"{table.path}, line {line}: {title} holds {cell[:40]!r}")
        out.append(np.array(values))
    return out


def read(found: OrbitTable, coords: Any, with_excess: bool) -> tuple[Projections, str]:
    """Return the CCDs' measurements that Gaia's own solution used, and say what was read."""
    rows, table, options = found.rows, found.table, found.options
    if options.time_system or options.time_scale or options.time_offset is not None:
        raise InputError(f"{table.path}: Gaia's epochs state their own clock, so give no time keys")
    ids = [k for k, name in enumerate(table.names or ()) if key_of(name) == "sourceid"]
    if ids and len({*table.cells(ids[0])[rows.kept]}) > 1:
        raise InputError(f"{table.path}: has several stars; `select` one source_id")
    roles = [role for role in _COLUMNS if role != "excess_noise" or with_excess]
    transits = []
    for index, *cells in zip(
        np.flatnonzero(rows.kept), *(_arrays(found, x) for x in roles), strict=True
    ):
        if len({*map(len, cells)} - {1}) > 1:
            raise InputError(
                f"{table.path}, line {table.lines[index]}: its arrays differ in length"
            )
        transits.append(np.broadcast_arrays(index, *cells))
    row, value, error, angle, tcb, delay, factor, used, *excess = np.hstack(
        [np.empty((1 + len(roles), 0)), *transits]
    )
    is_used = np.isin(used, (1, _BYTE_FOR_TRUE)) & (error > 0)
    is_used &= np.isfinite(value + error + angle + tcb + delay + factor)
    dates, row = _EPOCH - JD_OFFSET + (tcb + delay) / _NANOSECONDS, row.astype(int)
    each = np.arange(len(table.lines))
    rows.refuse(np.isin(each, row[is_used & ~(np.abs(dates - 9000) < 4000)]), "no date of Gaia's")
    is_wild = (np.abs(value) + error + np.nan_to_num(np.abs(sum(excess))) > 1e6) | (error < 1e-9)
    rows.refuse(np.isin(each, row[is_used & is_wild]), "out of all range")
    times, of_transits = np.full(len(dates), np.nan), np.full(len(each), np.nan)
    times[is_used] = clocks.to_hjd_utc(dates[is_used], "barycentric", "tcb", coords, None)
    of_transits[row[is_used]] = times[is_used]
    rows.mask_dates(options.mask_dates, of_transits)
    kept = is_used & rows.kept[row]
    if not kept.any():
        raise InputError(f"{table.path}: no CCD is left that used_by_agis_al marks")
    noise = np.nan_to_num(excess[0][kept]) if excess else np.zeros(1)
    if noise.max() > np.median(error[kept]):
        table.notes.append(
            f"{table.path}: its excess noise of {noise.max():.2g} mas is added to the errors, but "
            "has probably absorbed the lensing. Set jitter = true to fit that noise instead."
        )
    errors = np.hypot(error[kept] * options.error_scale, noise)
    arrays = np.exp(1j * np.radians(angle[kept])), value[kept], errors, np.zeros(kept.sum(), int)
    text = f"along the scan, in {len({*row[kept]})} transits; the CCDs that used_by_agis_al marks"
    text += "; with agis_source_excess_noise" * with_excess
    return Projections(times[kept], *arrays, factor[kept]), text
