"""Warnings that need several data sets, or the event's epoch, to be seen."""

import itertools
import re
import time
from collections.abc import Sequence

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.orbit_data import OrbitData
from mlorbit.lens.units import DAYS_PER_YEAR

_SATELLITES = "spitzer|irac|gaia|kepler|k2|roman|wfirst|euclid|jwst"  # those far from the Earth
_SECONDS = {"tai": 37, "tt": 69, "tdb": 69, "tcb": 90}  # ahead of UTC, in about 2020


def input_warnings(
    datasets: Sequence[DataSet], orbit_data: Sequence[OrbitData], t_ref: float
) -> list[str]:
    found = _satellites(datasets) + _time_scales(datasets) + _repeats(datasets)
    return found + orbit_data_warnings(orbit_data, t_ref)


def _satellites(datasets: Sequence[DataSet]) -> list[str]:
    out = []
    for data in (x for x in datasets if x.satellite is None):
        # Gaia16aye is an event, and not the satellite.
        words = data.name.lower()
        if found := re.search(rf"(?<![a-z])({_SATELLITES})(?![a-z]|\d\d[a-z])", words):
            out.append(
                f"{data.name} is taken to be observed from the Earth. If it is from "
                f"{found[1].title()}, give its ephemeris as `satellite`; if not, another `name`."
            )
    return out


def _time_scales(datasets: Sequence[DataSet]) -> list[str]:
    if len({data.time_scale.replace("tt", "tdb") for data in datasets}) == 1:
        return []
    others = {data.file: data.time_scale for data in datasets if data.time_scale != "utc"}
    return [
        f"{file}: its dates are in {scale.upper()}, about {_SECONDS[scale]} s ahead of HJD in UTC, "
        "and the other data sets' are not all so. That matters on a caustic crossing. To convert "
        f'them, set `time_system = "barycentric"` for a BJD, or else `time_scale = "{scale}"`.'
        for file, scale in others.items()
    ]


def _repeats(datasets: Sequence[DataSet]) -> list[str]:
    out = []
    points = [{*zip(x.times.tolist(), x.flux.tolist(), strict=True)} for x in datasets]
    for (a, first), (b, second) in itertools.combinations(zip(datasets, points, strict=True), 2):
        if count := len(first & second):
            out.append(f"{a.name} and {b.name} share {count} points, which are counted twice.")
    return out


def orbit_data_warnings(sets: Sequence[OrbitData], t_ref: float | None) -> list[str]:
    today, out = time.time() / 86400 - 9412.5, []  # JD - 2450000
    for data in sets:
        first, last = (
            np.array([data.times.min(), data.times.max()]) - (t_ref or today)
        ) / DAYS_PER_YEAR
        if (last > 10 and data.times.max() > today) or (t_ref and first < -15):
            years = 2000 + (np.array([data.times.min(), data.times.max()]) - 1545) / DAYS_PER_YEAR
            out.append(
                f"{data.file}: its dates are read as the years {years[0]:.1f} to {years[1]:.1f}, "
                f"{'in the future' if last > 0 else 'long before the event'}. If they are not "
                "less 2450000, set `time_offset`."
            )
    for a, b in itertools.combinations(sets, 2):
        pairs = ({*zip(x.times, x.values[0], strict=True)} for x in (a, b))
        if a.subject == b.subject and (count := len(set.intersection(*pairs))):
            out.append(f"{a.name} and {b.name} share {count} values, which are counted twice.")
    return out
