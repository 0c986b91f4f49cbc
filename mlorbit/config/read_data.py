"""The data sets that a config names."""

import functools

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.config import flux_priors
from mlorbit.config.schema import Config
from mlorbit.curve.ephemeris import read_ephemeris
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.readers.photometry import name_apart, read_photometry

_FAR = 1500.0  # days


def read_datasets(config: Config, notes: list[str]) -> tuple[list[DataSet], FluxPriors]:
    """Read the files of the [[data]] tables, and the priors on their fluxes; add to the notes."""
    t_ref, keys = config.t_ref, []
    ephemeris = functools.cache(read_ephemeris)  # data sets that share one share a light curve
    out: list[DataSet] = []
    given: set[str] = set()
    for index, entry in enumerate(config["data"]):
        options = entry | {"file": config.path(entry["file"])}
        flux_keys = {key: options.pop(key) for key in flux_priors.KEYS if key in options}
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
            data.file_as_typed = entry["file"]
            keys.append(flux_keys)
        if len(found) > 1 and {*flux_keys} - {"source_bounds", "blend_bounds"}:
            raise InputError(
                f"{options['file']} holds several data sets, which cannot share a prior on their "
                "fluxes: give each a [[data]] table, with `select`"
            )
        given |= {data.name for data in found if "name" in entry}
        out += found
        notes += found[0].notes
    name_apart(out, given)
    return out, flux_priors.flux_priors([data.name for data in out], keys)
