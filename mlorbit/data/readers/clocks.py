"""Where a file's clock is and on which scale it runs, and the conversion to HJD in UTC."""

import re
import warnings
from typing import Any

import erfa
import numpy as np

from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.observer import heliocentric_dates
from mlorbit.data.readers.columns import keys_of
from mlorbit.lens.sky import LIGHT_DAYS_PER_AU, earth, sky_axes
from mlorbit.lens.units import JD_OFFSET
from mlorbit.tables.dates import about_dates, holds_calendar_dates
from mlorbit.tables.reader import TextTable

SYSTEMS = ("heliocentric", "geocentric", "barycentric")
SCALES = ("utc", "tai", "tt", "tdb", "tcb")


def is_gaia_archive(table: TextTable, column: int) -> bool:
    """Say whether the column has the dates of Gaia's epoch photometry, in days from 2010."""
    keys = keys_of(table)
    is_days = bool(np.any(table.values[:, column] < 7000))
    return "transitid" in keys and keys[column] == "time" and is_days


def stated_system(table: TextTable, column: int) -> str | None:
    """Return one of `SYSTEMS`, or "julian" for a bare JD or MJD; None if nothing is said."""
    heading, *others = about_dates(table, column)
    for text in (heading, *others):
        if "geocentric" in text and not re.match(r"m?[hb]_?m?jd", heading):
            return "geocentric"
        if found := re.search(r"(?<![a-z])(helio|bary|m?[hb]_?m?jd)", text):
            return "barycentric" if "b" in found[1] else "heliocentric"
    if is_gaia_archive(table, column):
        return "barycentric"
    if holds_calendar_dates(table, column):
        return "geocentric"
    return "julian" if re.search("jd|julian|modified", heading) else None


def stated_scale(table: TextTable, column: int) -> str | None:
    """Return the one of `SCALES` that the header names or implies, if any."""
    if is_gaia_archive(table, column):
        return "tcb"
    for text in about_dates(table, column):
        found = {*re.findall(rf"(?:(?<![a-z])|(?<=jd))({'|'.join(SCALES)})(?![a-z])", text)}
        if len(found) == 1:
            return found.pop()
        if re.match(r"m?h_?m?jd", text):
            break
    return "tdb" if stated_system(table, column) == "barycentric" else None


def to_hjd_utc(
    times: np.ndarray,
    system: str | None,
    scale: str | None,
    coords: Any,
    satellite: Ephemeris | None,
) -> np.ndarray:
    """Convert dates, less 2450000, from one of `SYSTEMS` and one of `SCALES`. None is no change."""
    if system == "geocentric":
        times = heliocentric_dates(times, coords, satellite)
    elif system == "barycentric":
        sun = earth(times, "barycentre") - earth(times, "sun")
        times = times - sun @ sky_axes(coords)[0] * LIGHT_DAYS_PER_AU
    if scale in (None, "utc"):
        return times
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # of years whose leap seconds are unknown
        date = erfa.tcbtdb(JD_OFFSET, times) if scale == "tcb" else (JD_OFFSET, times)
        whole, part = erfa.taiutc(
            *(date if scale == "tai" else erfa.tttai(*date))
        )  # TDB is TT to 2 ms
    return whole - JD_OFFSET + part
