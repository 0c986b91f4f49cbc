"""The data sets that a config names."""

import functools
import re

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.config import flux_priors, limb_darkening
from mlorbit.config.schema import Config
from mlorbit.curve.ephemeris import read_ephemeris
from mlorbit.curve.site import elevations, read_site
from mlorbit.data.binning import bin_datasets
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.readers.photometry import name_apart, read_photometry
from mlorbit.lens.sky import sky_axes
from mlorbit.storage import migration

_FAR = 1500.0  # days


def read_datasets(config: Config, notes: list[str]) -> tuple[list[DataSet], FluxPriors]:
    """Read the files of the [[data]] tables, and the priors on their fluxes; add to the notes."""
    t_ref, keys = config.t_ref if "t_ref" in config["event"] else None, []
    ephemeris = functools.cache(read_ephemeris)  # data sets that share one share a light curve
    out: list[DataSet] = []
    given: set[str] = set()
    bin_widths, scales = list[float](), list[float]()
    darkenings: list[limb_darkening.Stated] = []
    for index, entry in enumerate(config["data"]):
        options = entry | {"file": config.path(entry["file"])}
        flux_keys = {key: options.pop(key) for key in flux_priors.KEYS if key in options}
        location, band = options.pop("location", None), options.pop("band", None)
        darkening = options.pop("limb_darkening", None)
        if not 0 <= (bin_days := options.pop("bin_days", 0.0)) <= 100:
            raise InputError(f"{config.label}: [[data]] {index + 1} bin_days must be from 0 to 100")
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
        if t_ref is not None and np.abs(times - t_ref).min() > _FAR:
            found[0].notes.append(
                f"{options['file']}: its dates run from {times.min():.0f} to {times.max():.0f}, "
                f"far from t_ref ({t_ref:.0f}). If they are not less 2450000, set `time_offset`."
            )
        if location is not None:
            _place(found, location, config, f"{config.label}: [[data]] {index + 1} location")
        for data in found:
            data.file_as_typed, data.band = entry["file"], band or data.band
            keys.append(flux_keys)
            darkenings.append(darkening)
        if len(found) > 1 and {*flux_keys} - {"source_bounds", "blend_bounds"}:
            raise InputError(
                f"{options['file']} holds several data sets, which cannot share a prior on their "
                "fluxes: give each a [[data]] table, with `select`"
            )
        given |= {data.name for data in found if "name" in entry}
        out += found
        bin_widths += [bin_days] * len(found)
        scales += [entry.get("error_scale", 1.0)] * len(found)
        notes += found[0].notes
    name_apart(out, given)
    _name_bands(out)
    if isinstance(chosen := config["errors"].get("correlated"), list):
        for name in (x for x in chosen if x not in [data.name for data in out]):
            raise unknown(
                f"{config.label}: [errors] correlated: data set", name, [x.name for x in out]
            )
        for data in out:
            data.stays_white = bool(chosen) and data.name not in chosen
    limb_darkening.assign(out, darkenings, _is_point_source(config))
    if any(bin_widths) and {*scales} != {1.0} and migration.bins_by_scaled_errors(config.folder):
        scales = []
    out = bin_datasets(out, bin_widths, scales)
    return out, flux_priors.flux_priors([data.name for data in out], keys)


def _is_point_source(config: Config) -> bool:
    stated = {*config["fixed"], *config["priors"], *config["bounds"]}
    has_other_disc = "rho_2" in stated and config["fixed"].get("rho_2") != 0
    return config["fixed"].get("rho") == 0 and not has_other_disc


def _place(datasets: list[DataSet], location: object, config: Config, where: str) -> None:
    """Put one file's data sets at a site, and warn if the event was below its horizon."""
    site, coords = read_site(location, where), config["event"].get("coords")
    if coords is None or datasets[0].satellite:
        raise InputError(f"{where} needs coords in [event], and cannot go with a `satellite`")
    for data in datasets:
        data.site = site
        hidden = np.mean(elevations(site, data.times, sky_axes(coords)[0]) < -3)
        if hidden > 0.05:
            datasets[0].notes.append(
                f"{data.name}: at {hidden:.0%} of its dates the event was below the horizon of its "
                "`location`. Check that the longitude comes first and is positive to the east, and "
                "that the dates are not half a day off."
            )


def _name_bands(datasets: list[DataSet]) -> None:
    """Make each band a word that a parameter's name can end in. An unknown band is a set's own."""
    words: dict[tuple[str, str], str] = {}
    for data in datasets:
        key = data.band, "" if data.band else data.name
        if key not in words:
            word = re.sub("[^A-Za-z0-9]+", "_", data.band or data.name).strip("_")[:40] or "band"
            while word in words.values():
                word += "_2"
            words[key] = word
        data.band = words[key]
