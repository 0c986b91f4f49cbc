"""The data sets that a config names."""

import functools

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.ephemeris import read_ephemeris
from mlorbit.data import fluxes
from mlorbit.data.follow_up import KINDS, FollowUp
from mlorbit.data.photometry import DataSet, name_apart, read_photometry
from mlorbit.fit.config import Config

_FAR = 1500.0  # days


def read_datasets(config: Config, t_ref: float) -> list[DataSet]:
    ephemeris = functools.cache(read_ephemeris)  # data sets that share one share a light curve
    out: list[DataSet] = []
    given: set[str] = set()
    for index, entry in enumerate(config["data"]):
        options = entry | {"file": config.path(entry["file"])}
        flux_keys = {key: options.pop(key) for key in fluxes.KEYS if key in options}
        axes = options.pop("satellite_origin", None), options.pop("satellite_frame", None)
        if "satellite" in entry:
            options["satellite"] = ephemeris(config.path(entry["satellite"]), *axes)
        elif any(axes):
            raise InputError(
                f"{config.label}: [[data]] {index + 1} has no `satellite` for its axes"
            )
        found = read_photometry(**options, coords=config["event"].get("coords"))
        times = np.concatenate([data.times for data in found])
        if satellite := found[0].satellite:
            satellite.check_covers(times.min(), times.max())
            found[0].notes += satellite.notes + satellite.gap_warnings(times)
            satellite.notes = []
        if np.abs(times - t_ref).min() > _FAR:
            found[0].notes.append(
                f"{options['file']}: its dates run from {times.min():.0f} to {times.max():.0f}, "
                f"far from t_ref ({t_ref:.0f}). If they are not less 2450000, set `time_offset`."
            )
        for data in found:
            data.entry, data.flux_keys = index, flux_keys
        if len(found) > 1 and {*flux_keys} - {"source_bounds", "blend_bounds"}:
            raise InputError(
                f"{options['file']} holds several data sets, which cannot share a prior on their "
                "fluxes: give each a [[data]] table, with `select`"
            )
        given |= {data.name for data in found if "name" in entry}
        out += found
    name_apart(out, given)
    return out


def read_follow_up(config: Config) -> FollowUp:
    entries = {kind: [x | {"file": config.path(x["file"])} for x in config[kind]] for kind in KINDS}
    return FollowUp(entries, config["event"].get("coords"))
