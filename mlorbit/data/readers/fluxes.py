"""From a table's magnitudes or fluxes to fluxes on one scale, with their errors."""

import re
from typing import Any

import numpy as np

from mlorbit.data.dataset import PER_MAG, ZERO_POINT
from mlorbit.data.readers.columns import key_of, keys_of
from mlorbit.data.readers.photometry_columns import JANSKYS
from mlorbit.data.readers.rows import Measurement, Rows

_NEGATIVE, _POSITIVE = (
    ("f", "false", "0", "-1", "-", "n", "no"),
    ("t", "true", "1", "+", "y", "yes"),
)
# Titles of a brightness on a difference image, and of the star's whole brightness.
_DIFFERENCE = re.compile("mag(psf|ap)|(psf|diff|diffim)(mag|flux)|(mag|flux)diff")
_WHOLE = re.compile("cor|tot|^dc|dc$|science|apparent|absolute")


def read_fluxes(rows: Rows, found: Measurement) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the fluxes, their errors, and whether they look like differences from a reference."""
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
        value, sign = _signs(rows, found, value)
        flux = 10 ** (-0.4 * (value - ZERO_POINT))
        return flux * sign, error * PER_MAG * flux, bool(np.any(sign < 0))
    rows.refuse(np.maximum(np.abs(value), error) > 1e60, "too large for a flux")
    gain = _gains(rows, found)
    units = _jansky(rows, found.error), _jansky(rows, found.value)
    error = error * gain * (units[0] / units[1] if all(units) else 1.0)
    # pySIS subtracts the image from the reference.
    flux = value * gain * (-1 if found.kind == "delta_flux" else 1)
    if (signs := _marked_signs(rows, found)) is not None and np.all(value >= 0):
        flux = flux * signs
    is_titled = found.kind == "delta_flux" or re.search(
        "diff|^ujy", key_of(table.title(found.value))
    )
    return flux, error, bool(is_titled or np.any(rows.kept & (flux < 2 * error)))


def _jansky(rows: Rows, column: int | None) -> float:
    """Return the column's unit in janskys, or 0 if it states none of those."""
    if column is None:
        return 0.0
    heading = key_of(
        rows.table.title(column) + (rows.table.units[column] if rows.table.units else "")
    )
    return next((size for unit, size in JANSKYS.items() if unit in heading), 0.0)


def _marked_signs(rows: Rows, found: Measurement) -> np.ndarray | None:
    """Return the signs that a column gives to difference fluxes; None if there are none to give.

    Such a column says nothing of the star's whole brightness, which a file may hold beside it.
    """
    table, keys = rows.table, keys_of(rows.table)
    for column, key in enumerate(keys):
        if re.fullmatch("isdiffpos|(flux|diff)?sign|ispositive|isnegative", key):
            rows.understood.add(column)
            own, others = keys[found.value], [x for x in keys if re.search("mag|flux", x)]
            is_plain = not _DIFFERENCE.search(own) and any(map(_DIFFERENCE.fullmatch, others))
            if is_plain or _WHOLE.search(own):
                return None
            cells = np.array([cell.lower() for cell in table.cells(column)])
            rows.refuse(~np.isin(cells, _NEGATIVE + _POSITIVE), f"{table.title(column)} is no sign")
            return np.where(np.isin(cells, _POSITIVE) != (key == "isnegative"), 1.0, -1.0)
    return None


def _signs(rows: Rows, found: Measurement, mags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the magnitudes of the fluxes' sizes, and the fluxes' signs.

    A difference flux may be negative. Some surveys then negate the magnitude, and others mark it.
    """
    table, keys, kept = rows.table, keys_of(rows.table), mags[rows.kept]
    if (signs := _marked_signs(rows, found)) is not None:
        return mags, signs
    # Instrumental and relative magnitudes may be negative too, but do not leap from -20 to 20.
    if np.any(kept < 0) and np.abs(kept).min() > 5 and (kept.max() > 0 or "ujy" in keys):
        table.notes.append(
            f"{table.path}: {np.sum(kept < 0)} negative magnitudes are taken to mark negative "
            "difference fluxes, as ATLAS has them. If they mark bad rows, mask those."
        )
        return np.abs(mags), np.sign(mags)
    return mags, np.ones(len(mags))


def _gains(rows: Rows, found: Measurement) -> Any:
    """Return the factors that put fluxes with their own zero points, as ZTF's, on one scale."""
    table = rows.table
    keys = keys_of(table)
    if "zpdiff" in keys and key_of(table.title(found.value)).startswith("forcediffim"):
        zero = table.values[:, keys.index("zpdiff")]
        rows.drop(~(np.abs(zero) < 50), "a value is missing")
        return 10 ** (-0.4 * (np.where(rows.kept, zero, ZERO_POINT) - ZERO_POINT))
    for k, key in enumerate(keys):
        zero_point = re.fullmatch("(mag)?(zp|zpt|zeropoint)(diff|sci)?", key)
        if zero_point and len(np.unique(table.values[rows.kept, k])) > 1:
            table.notes.append(
                f"{table.path}: the zero point {table.title(k)} varies, but the fluxes are taken "
                "to be on one scale."
            )
    return 1.0
