"""From a config's [light] table to the likelihood of the stars' light."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.config.schema import Config
from mlorbit.data.dataset import ZERO_POINT, DataSet
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, SKY_RATES, LensParameters, Values
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.light import relations
from mlorbit.prior.light.band_tables import read_field_stars
from mlorbit.prior.light.bands import known_band
from mlorbit.prior.light.options import Calibrated, by_band, read_options
from mlorbit.prior.light.stars import StarLight

_RADII = 0.01, 3000.0  # microarcseconds; a start's theta_star stays within these


def flux_sets(config: Config, datasets: list[DataSet]) -> dict[str, int]:
    """Return the index of the data set that each of the `bands` names."""
    names, out = [data.name for data in datasets], dict[str, int]()
    for band, name in by_band(config["light"], "bands").items():
        if name not in names:
            raise unknown(f"bands: {band}: data set", name, names)
        if names.index(name) in out.values():
            raise InputError(f"bands gives the data set {name!r} to two bands")
        out[band] = names.index(name)
    return out


def build_stars(
    config: Config,
    datasets: list[DataSet],
    priors: FluxPriors,
    galaxy: GalacticPrior | None,
    notes: list[str],
) -> tuple[StarLight, dict[str, int]]:
    """Return the model of the stars' light, and its `flux_sets`."""
    scale = config["scale"]
    try:
        sets = flux_sets(config, datasets)
        calibrated = {band: _calibrated(datasets[k], k, priors) for band, k in sets.items()}
        coords = config["event"].get("coords")
        options = read_options(config["light"], calibrated, coords, notes, config.path)
        has_angle = "theta_star" in scale or "theta_e" in scale or config["fixed"].get("rho") == 0
        stars = StarLight(options, galaxy, has_angle)
        if options.field_stars:
            read_field_stars(options.field_stars, stars.diagram_bands)
    except InputError as error:
        raise InputError(f"[light]: {error}") from None
    if any(scale.values()):
        notes += stars.unused()
    elif options.lens.bands or options.limits.bands or options.blend == "lens":
        raise InputError("[light]: the lens's light needs a [scale], with d_source or galaxy")
    if not sets:
        notes += stars.colour_warnings({})
    return stars, sets


def _calibrated(data: DataSet, index: int, priors: FluxPriors) -> Calibrated:
    doubt = "" if data.in_magnitudes else f"{data.name} is in fluxes"
    no_blend = f"{data.name} has difference fluxes, which leave out the blend" * data.is_difference
    if (2 * index + 1, 0.0, 0.0) in priors.gaussians:
        no_blend = f"the blend of {data.name} is held at 0"
    return Calibrated(ZERO_POINT, doubt, no_blend)


def first_lens(
    config: Config, datasets: list[DataSet], sets: Mapping[str, int], start: Values
) -> LensParameters | None:
    """Return a start as if its lens moved linearly, with these sets' fluxes among its `others`."""
    given: dict[str, Any] = {**config["fixed"], **start}
    values = {name: given[name] for name in GEOMETRY if name in given}
    values |= {name: given.get(name, 0.0) for name in (*PARALLAX, *SKY_RATES)}
    coords, own = config["event"].get("coords"), [datasets[k] for k in sets.values()]
    curve = {key: config["model"][key] for key in ("tol", "engine")}
    photometry = own and Photometry(own, coords=coords, t_ref=config.t_ref, exact=False, **curve)
    with contextlib.suppress(
        InputError, TypeError, KeyError
    ):  # the model refuses such a start later
        lens = LensParameters(values | {"t0": values["t0"] % 2450000})
        labels = {label: k for k, label in enumerate(sets)}
        return lens.with_others(photometry.flux_values(lens, labels)) if photometry else lens
    return None


def first_fluxes(
    config: Config, datasets: list[DataSet], sets: Mapping[str, int], start: Values
) -> dict[str, float]:
    """Return the calibrated bands' fluxes at a start."""
    lens = first_lens(config, datasets, sets, start)
    return {k: x for k, x in lens.everything().items() if k not in lens} if lens else {}


def first_radius(stars: StarLight, fluxes: Values) -> float:
    """Return a theta_star to start from, in microarcseconds."""
    return float(np.clip(np.exp(np.nan_to_num(stars.radius(fluxes)[0])), *_RADII))


def darken_by_colour(
    stars: StarLight, fluxes: Values, datasets: list[DataSet], sets: Mapping[str, int]
) -> None:
    """Give each set of a known band, whose limb darkening was not stated, its colour's prior."""
    if (found := stars.colour(fluxes)) is None:
        return
    bands = {datasets[index].band: band for band, index in sets.items()}
    for data in (x for x in datasets if x.darkening_sigma == math.inf):
        if band := bands.get(data.band) or known_band(data.band):
            data.limb_darkening = round(relations.limb_darkening(band, found[1]), 2)
            data.darkening_sigma = relations.DARKENING_SIGMA
