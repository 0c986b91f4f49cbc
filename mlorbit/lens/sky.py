"""The event's place on the sky, and the Earth's as seen from there."""

import re
from typing import Any

import erfa
import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array
from mlorbit.lens.units import DAYS_PER_YEAR, JD_OFFSET

LIGHT_DAYS_PER_AU = erfa.AULT / erfa.DAYSEC


def sky_position(coords: Any) -> tuple[float, float]:
    """ICRS RA and Dec in radians, from a SkyCoord, "hh:mm:ss dd:mm:ss" or two degree values."""
    from astropy.coordinates import SkyCoord

    try:
        if isinstance(coords, str):
            fields = coords.replace(",", " ").split()
            decimal = len(fields) == 2 and not re.search("[:h]", fields[0])
            coords = SkyCoord(" ".join(fields), unit=("deg" if decimal else "hourangle", "deg"))
        elif not isinstance(coords, SkyCoord):
            coords = SkyCoord(*coords, unit="deg")
        ra, dec = float(coords.icrs.ra.rad), float(coords.icrs.dec.rad)
    except (ValueError, TypeError):
        ra = dec = np.nan
    if not np.isfinite(ra + dec):
        raise InputError(
            f"coords: cannot read {coords!r}; write '18:08:38.26 -30:03:38.70' or degrees"
        )
    return ra, dec


def galactic_position(coords: Any) -> tuple[float, float]:
    """The Galactic longitude, from -pi to pi, and the latitude, in radians."""
    longitude, latitude = erfa.icrs2g(*sky_position(coords))
    return float(erfa.anpm(longitude)), float(latitude)


def sky_axes(coords: Any) -> tuple[np.ndarray, np.ndarray]:
    """The ICRS unit vector to the event, and the one that projects onto north + i east."""
    ra, dec = sky_position(coords)
    east = np.array([-np.sin(ra), np.cos(ra), 0.0])
    north = np.array([-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)])
    return erfa.s2c(ra, dec), north + 1j * east


def earth(dates: Array, origin: str) -> np.ndarray:
    """The Earth's ICRS position in au from the "sun" or the "barycentre", at JD - 2450000.

    This is astropy's built-in ephemeris.
    """
    return erfa.epv00(JD_OFFSET, dates)[int(origin != "sun")]["p"]


def earth_velocity(dates: Array) -> np.ndarray:
    """The Earth's ICRS velocity about the barycentre, in au a year."""
    return erfa.epv00(JD_OFFSET, dates)[1]["v"] * DAYS_PER_YEAR
