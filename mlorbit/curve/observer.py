"""Where the observer is, as seen from the source: annual and satellite parallax."""

import functools
import re
from typing import Any

import erfa
import numpy as np
from astropy.coordinates import SkyCoord
from scipy.interpolate import CubicSpline

from mlorbit.base.errors import InputError
from mlorbit.curve.horizons import read_horizons
from mlorbit.lens.units import JD_OFFSET

_EARTH_STEP = 2.0  # days; a spline at this step is good to 1e-7 au
_EARTH_ACCELERATION = 3.1e-4  # au / day^2, at perihelion


def sky_position(coords: Any) -> tuple[float, float]:
    """ICRS RA and Dec in radians, from a SkyCoord, "hh:mm:ss dd:mm:ss" or two degree values."""
    try:
        if isinstance(coords, str):
            fields = coords.replace(",", " ").split()
            decimal = len(fields) == 2 and not re.search("[:h]", fields[0])
            coords = SkyCoord(" ".join(fields), unit=("deg" if decimal else "hourangle", "deg"))
        elif not isinstance(coords, SkyCoord):
            coords = SkyCoord(*coords, unit="deg")
        return float(coords.icrs.ra.rad), float(coords.icrs.dec.rad)
    except (ValueError, TypeError):
        raise InputError(
            f"coords: cannot read {coords!r}; write '18:08:38.26 -30:03:38.70' or degrees"
        ) from None


@functools.lru_cache(maxsize=32)
def _earth_track(first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    dates = np.arange(first, last + 1) * _EARTH_STEP
    return dates, erfa.epv00(JD_OFFSET, dates)[1]["p"]  # astropy's built-in ephemeris


class Observer:
    """The Earth, or a satellite given by a JPL Horizons table, over the span of `times`.

    Vectors on the sky are complex: north + i east.
    """

    def __init__(self, coords: Any, times: np.ndarray, satellite: Any = None) -> None:
        ra, dec = sky_position(coords)
        east = np.array([-np.sin(ra), np.cos(ra), 0.0])
        north = np.array([-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)])
        self._to_sky = north + 1j * east
        dates, track = _earth_track(
            int(times[0] // _EARTH_STEP) - 3, int(times[-1] // _EARTH_STEP) + 4
        )
        self._tracks = [CubicSpline(dates, track @ self._to_sky)]
        self.acceleration = _EARTH_ACCELERATION  # a bound, in au / day^2
        if satellite is not None:
            dates, track = read_horizons(satellite)
            if times[0] < dates[0] or times[-1] > dates[-1]:
                raise InputError(
                    f"{satellite} covers the dates {dates[0]:.2f} to {dates[-1]:.2f}, but the "
                    f"epochs run from {times[0]:.2f} to {times[-1]:.2f}"
                )
            self._tracks.append(CubicSpline(dates, track @ self._to_sky))
            during = np.clip(dates, times[0], times[-1])
            self.acceleration += float(np.abs(self._tracks[1](during, 2)).max())
        self._reference = (np.nan, 0j, 0j)

    def position(self, times: np.ndarray) -> np.ndarray:
        """From the solar system's barycentre, in au."""
        return np.sum([track(times) for track in self._tracks], axis=0)

    def frame(self, t_ref: float) -> tuple[complex, complex]:
        """The Earth's position and velocity at t_ref, which define the geocentric frame."""
        if self._reference[0] != t_ref:
            earth = erfa.epv00(JD_OFFSET, t_ref)[1]
            self._reference = t_ref, earth["p"] @ self._to_sky, earth["v"] @ self._to_sky
        return self._reference[1:]
