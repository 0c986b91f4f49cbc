"""A user's tables of magnitudes by band: a mass-luminosity relation, and the field's stars."""

import re
from collections.abc import Collection

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.prior.light.bands import BANDS, known_band
from mlorbit.prior.light.mass_luminosity import MassLuminosity, with_own
from mlorbit.tables.binary import read_any_table
from mlorbit.tables.reader import TextTable

_MAX_BYTES = 2**28
_MASS = re.compile("m|mass|msun|msol|mact", re.IGNORECASE)
# As in I, Imag, mag_I, M_I, MI_c and Ksmag_2mass.
_BAND = re.compile(r"(?:M_?|mag_?)?([A-Za-z]{1,2}?\d*)(?:_?mag)?(?:_(?:j|c|2M|2mass))?")


def _role(title: str) -> str | None:
    if _MASS.fullmatch(title := title.strip()[:40]):
        return "mass"
    return known_band(found[1]) if (found := _BAND.fullmatch(title)) else None


def _columns(path: FilePath) -> tuple[TextTable, dict[str, np.ndarray]]:
    table, out = read_any_table(path, _role, _MAX_BYTES), dict[str, np.ndarray]()
    for title, values in zip(table.names or (), table.values.T, strict=False):
        if role := _role(title):
            if role in out:
                raise InputError(f"{path} has two columns for {role}")
            out[role] = values
    return table, out


def read_relation(
    path: FilePath, offsets: np.ndarray, used: Collection[str], notes: list[str]
) -> MassLuminosity:
    """Read absolute magnitudes by mass. `offsets` are those of their system from Vega's."""
    table, columns = _columns(path)
    if (masses := columns.pop("mass", None)) is None or not columns:
        raise InputError(
            f"{path} needs a column titled mass, and one for any of {', '.join(BANDS)}"
        )
    is_sound = (masses > 0) & (masses < 300) & np.all(np.abs([*columns.values()]) < 90, axis=0)
    if not is_sound.all():
        raise InputError(
            f"{path}, line {table.lines[~is_sound][0]}: needs a mass in solar masses, and absolute "
            "magnitudes"
        )
    if len(np.unique(masses)) < max(len(masses), 2):
        raise InputError(f"{path} needs several masses, each in one row only")
    if any(x[masses.argmin()] < x[masses.argmax()] for x in columns.values()):
        raise InputError(
            f"{path}: its heaviest star is fainter than its lightest; check the columns"
        )
    notes += table.notes
    if lacking := [band for band in dict.fromkeys(used) if band not in columns]:
        notes.append(f"{path} lacks {', '.join(lacking)}, for which the built-in relation is used.")
    own = {BANDS.index(band): x - offsets[BANDS.index(band)] for band, x in columns.items()}
    return with_own(masses, own)


def read_field_stars(path: FilePath, bands: Collection[str]) -> list[np.ndarray]:
    """Return the stars' magnitudes in each of these bands; NaN where one is missing."""
    columns = _columns(path)[1]
    if not {*bands} <= {*columns}:
        raise InputError(f"{path} needs columns titled {' and '.join(bands)}")
    return [np.where((columns[x] > 0) & (columns[x] < 40), columns[x], np.nan) for x in bands]
