"""Where the observer is, as seen from the source: annual, satellite and terrestrial parallax."""

import functools
import math
from typing import Any

import erfa
import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.site import Site, site_positions
from mlorbit.lens.sky import LIGHT_DAYS_PER_AU, earth, sky_axes
from mlorbit.lens.units import JD_OFFSET

NOWHERE = np.zeros((1, 5), complex)  # the track of an observer who stays still
_EARTH_STEP = 2.0  # days; a spline at this step is good to 1e-7 au
_EARTH_ACCELERATION = 3.1e-4  # au / day^2, at perihelion
_SITE_STEP = 1 / 24  # days; good to a kilometre
_SITE_ACCELERATION = 1.7e-3  # au / day^2, on the equator


@functools.lru_cache(maxsize=32)
def _earth_table(first: int, last: int, origin: str) -> tuple[np.ndarray, np.ndarray]:
    dates = np.arange(first, last + 1) * _EARTH_STEP
    return dates, earth(dates, origin)


def _tracks(
    times: np.ndarray, satellite: Ephemeris | None, origin: str, axis: np.ndarray
) -> list[CubicSpline]:
    """The Earth's position along an axis, then the satellite's from there, over these times."""
    first, last = times.min(), times.max()
    tables = [_earth_table(int(first // _EARTH_STEP) - 3, int(last // _EARTH_STEP) + 4, origin)]
    if satellite is not None:
        satellite.check_covers(first, last)
        tables.append((satellite.dates, satellite.track))
    return [CubicSpline(dates, track @ axis) for dates, track in tables]


def heliocentric_dates(times: np.ndarray, coords: Any, satellite: Ephemeris | None) -> np.ndarray:
    """When the light that reached the observer at these dates passed the Sun."""
    if not len(times):
        return times
    ahead = sum(track(times) for track in _tracks(times, satellite, "sun", sky_axes(coords)[0]))
    return times + ahead * LIGHT_DAYS_PER_AU


def _site_track(times: np.ndarray, site: Site, coords: Any) -> CubicSpline:
    """A site's place on the sky from the Earth's centre, as a function of the heliocentric date."""
    first, last = int(times.min() // _SITE_STEP), int(times.max() // _SITE_STEP)
    dates = np.arange(first - 3, last + 5) * _SITE_STEP
    light_time = heliocentric_dates(dates, coords, None) - dates
    return CubicSpline(dates, site_positions(site, dates - light_time) @ sky_axes(coords)[1])


class Observer:
    """The Earth's centre, a site on the Earth or a satellite, over the span of `times`.

    Vectors on the sky are complex: north + i east.
    """

    def __init__(
        self,
        coords: Any,
        times: np.ndarray,
        satellite: Ephemeris | None = None,
        site: Site | None = None,
    ) -> None:
        self.to_sky = sky_axes(coords)[1]
        tracks = _tracks(times, satellite, "barycentre", self.to_sky)
        if site is not None:
            tracks.append(_site_track(times, site, coords))
        knots = np.unique(np.concatenate([track.x for track in tracks]))
        terms = [sum(x(knots, k) for x in tracks) / math.factorial(k) for k in (3, 2, 1, 0)]
        # From the barycentre, in au: rows of a knot and the cubic that starts there.
        self.track = np.column_stack([knots, *terms])
        self.acceleration = _EARTH_ACCELERATION  # a bound, in au / day^2
        if satellite is not None:
            during = np.clip(satellite.dates, times[0], times[-1])
            self.acceleration += float(np.abs(tracks[1](during, 2)).max())
        if site is not None:
            self.acceleration += _SITE_ACCELERATION
        self._reference: tuple[Any, ...] = np.nan, 0j, 0j
        self._acceleration = np.nan, 0j

    def places(self, times: np.ndarray) -> np.ndarray:
        """Return the observer's place from the barycentre, in au."""
        return PPoly(self.track[:-1, 1:].T, self.track[:, 0].real)(times)

    def frame(self, t_ref: float) -> tuple[complex, complex]:
        """The Earth's position and velocity at t_ref, which define the geocentric frame."""
        if self._reference[0] != t_ref:
            earth = erfa.epv00(JD_OFFSET, t_ref)[1]
            self._reference = t_ref, *(complex(earth[key] @ self.to_sky) for key in "pv")
        return self._reference[1:]

    def frame_acceleration(self, t_ref: float) -> complex:
        """The rate at which that velocity changes with t_ref, in au / day^2."""
        if self._acceleration[0] != t_ref:
            before, after = erfa.epv00(JD_OFFSET, t_ref + np.array([-0.01, 0.01]))[1]["v"]
            self._acceleration = t_ref, complex((after - before) @ self.to_sky) / 0.02
        return self._acceleration[1]
