"""From a config to what the search without a start takes, and from its results back to a config."""

import hashlib
import json
import math
import warnings
from dataclasses import replace
from typing import Any

from mlorbit.base.errors import MlorbitWarning
from mlorbit.config.input_warnings import input_warnings
from mlorbit.config.read_data import read_datasets
from mlorbit.config.schema import Config
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX
from mlorbit.model.problem import ErrorOptions
from mlorbit.search.blind.run import BlindOptions, reference_date


def build_search(config: Config) -> tuple[Photometry, BlindOptions]:
    """Read the photometry, choose a t_ref if the config has none, and warn of doubtful input."""
    notes, model, event = list[str](), config["model"], config["event"]
    try:
        datasets, flux_priors = read_datasets(config, notes)
        t_ref = config.t_ref if "t_ref" in event else reference_date(datasets)
        notes += input_warnings(datasets, (), t_ref)
        curve = {"tol": model["tol"], "engine": model["engine"], "exact": False}
        photometry = Photometry(
            datasets, flux_priors, coords=event.get("coords"), t_ref=t_ref, **curve
        )
    finally:
        for note in notes:
            warnings.warn(note, MlorbitWarning, stacklevel=3)
    parallax = not all(config["fixed"].get(name) == 0 for name in PARALLAX)
    effort, seed = model.get("search_effort", 1.0), config["sampler"]["seed"]
    return photometry, BlindOptions(
        parallax, model["motion"], effort, seed, ErrorOptions(**config["errors"])
    )


def search_digest(config: Config, photometry: Photometry, options: BlindOptions) -> str:
    """Return a digest of all that shapes a search, by which a resumed one knows its own."""
    event = config.as_json()["event"]
    # The search's bins have a uniform source, so an unstated limb darkening counts as 0 here.
    laws = [
        (0.0 if data.darkening_sigma == math.inf else data.limb_darkening, data.band)
        for data in photometry.datasets
    ]
    settings = [event.get("coords"), event.get("t_ref"), config["model"]["tol"], laws]
    settings += [options.parallax, options.motion, options.effort, options.seed]
    contents = b"".join(content for _, content in photometry.contents())
    return hashlib.sha256(json.dumps(settings).encode() + contents).hexdigest()


def with_starts(config: Config, t_ref: float, lenses: list[dict[str, float]]) -> Config:
    """Return the config with these lenses as starts, after any of its own. It needs no search."""
    settings: dict[str, Any] = dict(config.settings)
    settings["event"] = {"t_ref": t_ref} | config["event"]
    settings["model"] = config["model"] | {"solutions": "searched"}
    if config["model"]["motion"] == "circular":
        lenses = [{k: x for k, x in lens.items() if k not in ("sz", "a_s")} for lens in lenses]
    entries = [lens | {"name": f"search {k}", "inherit": False} for k, lens in enumerate(lenses, 1)]
    if not config.has_start:
        settings["start"], entries = lenses[0], entries[1:]
    settings["starts"] = [*config["starts"], *entries]
    return replace(config, settings=settings)
