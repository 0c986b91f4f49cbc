"""The keys of a [[data]] table that set priors on its source and blend fluxes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.config.checking import checked
from mlorbit.data.dataset import PER_MAG
from mlorbit.data.likelihoods.flux_priors import FluxPriors

KEYS = {
    **dict.fromkeys(("source_flux", "blend_flux"), object),
    **dict.fromkeys(("source_bounds", "blend_bounds"), list),
    "colour": dict,
}


def flux_priors(names: Sequence[str], entries: Sequence[Mapping[str, Any]]) -> FluxPriors:
    """Build the priors from each data set's name and its [[data]] table."""
    priors = FluxPriors(len(names))
    for index, (name, entry) in enumerate(zip(names, entries, strict=True)):
        for flux, kind in enumerate(("source", "blend"), 2 * index):
            if (key := f"{kind}_bounds") in entry:
                priors.bounds[flux] = _range(entry[key], f"{name}: {key}")
            if (key := f"{kind}_flux") in entry:
                priors.gaussians.append((flux, *_value(entry[key], f"{name}: {key}")))
        if "colour" in entry:
            priors.colours.append((2 * index, *_colour(entry["colour"], name, names)))
        priors.descriptions += [f"{name}: {key} = {entry[key]}" for key in KEYS if key in entry]
    return priors


def _numbers(given: Any) -> list[float]:
    values = given if isinstance(given, list | tuple) else [given]
    plain = all(isinstance(x, float) or (type(x) is int and abs(x) < 1e300) for x in values)
    return [float(x) for x in values] if plain else []


def _range(given: Any, where: str) -> list[float]:
    if len(ends := _numbers(given)) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{where} must be [low, high], such as [0, inf], not {given!r}")
    return ends


def _value(given: Any, where: str) -> tuple[float, float]:
    numbers = _numbers(given)
    if len(numbers) not in (1, 2) or not np.isfinite(numbers).all() or min([0, *numbers[1:]]) < 0:
        raise InputError(f"{where} must be a value, or [value, sigma], not {given!r}")
    return numbers[0], sum(numbers[1:])


def _colour(given: Any, name: str, names: Sequence[str]) -> tuple[int, float, float]:
    colour = checked(given, {"reference": str, "value": float, "sigma": float}, f"{name}: colour")
    if len(colour) < 3 or not colour["sigma"] >= 0 or not abs(colour["value"]) < 100:
        raise InputError(f"{name}: colour needs `reference`, and `value` and `sigma` in magnitudes")
    if colour["reference"] not in (others := [x for x in names if x != name]):
        raise unknown(f"{name}: colour: reference", colour["reference"], others)
    index = 2 * list(names).index(colour["reference"])
    return index, 10 ** (0.4 * colour["value"]), PER_MAG * colour["sigma"]
