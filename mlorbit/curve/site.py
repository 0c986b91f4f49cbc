"""An observatory's place on the turning Earth, for terrestrial parallax."""

import numbers
import re
from typing import Any, NamedTuple

import erfa
import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.lens.units import JD_OFFSET


class Site(NamedTuple):
    """East longitude and geodetic latitude in degrees, and height in metres."""

    longitude: float
    latitude: float
    height: float = 0.0


# Good to a kilometre. astropy's own list of sites would need a download.
_OBSERVATORIES = {
    ("CTIO", "Cerro Tololo", "KMTC"): Site(-70.815, -30.165, 2215),
    ("Las Campanas", "OGLE"): Site(-70.702, -29.003, 2282),
    ("La Silla", "Danish"): Site(-70.730, -29.257, 2347),
    ("Paranal",): Site(-70.405, -24.627, 2669),
    ("Cerro Pachon", "Rubin"): Site(-70.737, -30.241, 2750),
    ("SAAO", "Sutherland", "KMTS", "PRIME"): Site(20.811, -32.379, 1798),
    ("Siding Spring", "SSO", "KMTA"): Site(149.061, -31.273, 1149),
    ("Mount Stromlo",): Site(149.024, -35.321, 767),
    ("Mount John", "MOA"): Site(170.465, -43.987, 1029),
    ("Mauna Kea",): Site(-155.472, 19.827, 4215),
    ("Haleakala",): Site(-156.257, 20.708, 3052),
    ("La Palma", "Roque de los Muchachos"): Site(-17.880, 28.758, 2327),
    ("Teide",): Site(-16.510, 28.300, 2390),
    ("McDonald",): Site(-104.022, 30.672, 2075),
    ("Palomar", "ZTF"): Site(-116.863, 33.356, 1706),
    ("Kitt Peak",): Site(-111.600, 31.963, 2120),
    ("Wise Observatory",): Site(34.763, 30.596, 875),
}


def _key(name: str) -> str:
    words = re.findall(r"\w+", name.lower().replace("ó", "o"))
    return "".join("mount" if x == "mt" else x for x in words if x != "observatory")


def read_site(location: Any, where: str = "location") -> Site:
    """Read an observatory's name, or [east longitude, latitude] with an optional height."""
    if isinstance(location, str):
        for names, site in _OBSERVATORIES.items():
            if _key(location) in map(_key, names):
                return site
        error = unknown(where, location, [name for names in _OBSERVATORIES for name in names])
        raise InputError(f"{error}; or give [east longitude, latitude] in degrees")
    values = list(location) if isinstance(location, list | tuple | np.ndarray) else []
    if len(values) in (2, 3) and all(
        isinstance(x, numbers.Real) and not isinstance(x, bool) and -1e4 < float(x) < 1e4
        for x in values
    ):
        site = Site(*map(float, values))
        if -180 <= site.longitude <= 360 and abs(site.latitude) <= 90 and site.height > -500:
            return site
    raise InputError(
        f"{where} must be an observatory's name, or [east longitude, latitude] in degrees with an "
        f"optional height in metres, not {location!r}"
    )


def site_positions(site: Site, dates: np.ndarray) -> np.ndarray:
    """Return the site's geocentric ICRS position in au, as (dates, 3), at UTC JD - 2450000.

    UT1 - UTC and polar motion, which would need a download, are left out: they move it by under
    half a kilometre.
    """
    fixed = erfa.gd2gc(1, *np.radians(site[:2]), site.height) / erfa.DAU
    days, which = np.unique(np.round(dates, -1), return_inverse=True)  # precession is slow
    to_earth = erfa.rz(erfa.era00(JD_OFFSET, dates), erfa.c2i00b(JD_OFFSET, days)[which])
    return fixed @ to_earth


def elevations(site: Site, dates: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Return the elevation in degrees of the ICRS unit vector `towards`, at these dates."""
    up = site_positions(site, dates)
    return np.degrees(np.arcsin(np.clip(up @ towards / np.linalg.norm(up, axis=1), -1, 1)))
