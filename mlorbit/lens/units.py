"""Constants, and the conversion of what callers pass to plain numbers in mlorbit's units."""

import math
import warnings
from typing import Any

import numpy as np
from astropy import constants, units

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array, namespace

DAYS_PER_YEAR = 365.25
G = float(constants.GM_sun.to_value("au3 / yr2"))  # per solar mass
KM_S_PER_AU_YR = float((units.au / units.yr).to("km / s"))
KAPPA = float(  # mas per solar mass
    (4 * constants.GM_sun / constants.c**2 / units.au).decompose() * 180 * 3.6e6 / math.pi
)
JD_OFFSET = 2450000.0


def plain(value: Array, unit: str, name: str) -> Array:
    """A Quantity or table column in `unit`, a sequence as an array, and anything else as it is."""
    if getattr(value, "unit", None) is not None:
        # Radians drop out of rates; elsewhere a stray angle is a mistake.
        allowed = units.dimensionless_angles() if unit.startswith("1 /") else []
        try:
            return units.Quantity(value).to_value(unit, allowed)
        except units.UnitsError:
            wanted = f"convertible to {unit}" if unit else "dimensionless"
            raise InputError(f"{name} is in {value.unit}, but must be {wanted}") from None
    if isinstance(value, str):
        raise InputError(f"{name} must be a number or an array, not the text {value!r}")
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "to_numpy"):
        return np.asarray(value, dtype=float)
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError(f"{name} is too large a number")
    return np.float64(value) if isinstance(value, int | float) else value


def _utc_date(time: Any) -> Array:
    """Return an astropy Time's Julian date in UTC, whatever its scale, with no download."""
    from astropy.utils import iers

    if getattr(time, "scale", "utc") in ("utc", "ut1", "local"):
        return time.jd
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
        warnings.simplefilter("ignore")  # of years whose leap seconds are unknown
        return time.utc.jd


def short_date(date: Array, name: str) -> Array:
    """HJD - 2450000 from a full or shortened Julian date, or an astropy Time."""
    if isinstance(date, float) and 0 <= date < 38070:
        return date
    if namespace(date) is not np:  # JAX cannot raise on a value
        return date - JD_OFFSET * (date > 2e6)
    if hasattr(date, "jd"):
        date = _utc_date(date)
    date = np.asarray(plain(date, "d", name), dtype=float)
    short = np.where(date > 2e6, date - JD_OFFSET, date)
    # The Earth's ephemeris holds from 1900 to 2100, which also keeps out modified Julian dates.
    bad = ~((short > -34980) & (short < 38070))
    if bad.any():
        raise InputError(
            f"{name}: {date[bad].flat[0]} is not a Julian date between 1900 and 2100, "
            "in full or less 2450000 (for an MJD, add 2400000.5)"
        )
    return short[()]
