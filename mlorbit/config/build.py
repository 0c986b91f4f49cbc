"""From a checked config to a `Problem`."""

import warnings

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.config import build_centroids, build_light
from mlorbit.config.build_model import build_galaxy, build_model, build_scale, build_sources
from mlorbit.config.data_kinds import DATA_KINDS, read_orbit_data
from mlorbit.config.input_warnings import input_warnings
from mlorbit.config.plot_options import plot_options
from mlorbit.config.read_data import read_datasets
from mlorbit.config.read_start import read_starts, with_scale
from mlorbit.config.schema import Config
from mlorbit.config.user_prior import PriorFromFile
from mlorbit.data.centroid_ties import tie_to_photometry
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.data.likelihoods.light import Light
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.model.model import LogPrior
from mlorbit.model.problem import ErrorOptions, Problem, SamplerOptions, SearchOptions


def build_problem(config: Config, user_prior: LogPrior | None = None) -> Problem:
    """Read the data and build the model that a config describes, and warn of doubtful input."""
    notes: list[str] = []
    try:
        return _build(config, user_prior, notes)
    finally:  # what was doubtful may explain an error
        for note in notes:
            warnings.warn(note, MlorbitWarning, stacklevel=3)


def _build(config: Config, user_prior: LogPrior | None, notes: list[str]) -> Problem:
    coords, t_ref = config["event"].get("coords"), config.t_ref
    tables = {k: [x | {"file": config.path(x["file"])} for x in config[k]] for k in DATA_KINDS}
    orbit_data = read_orbit_data(tables, coords)
    notes += (read := orbit_data.notes)
    datasets, flux_priors = read_datasets(config, notes)
    try:
        if "log_prior" in config["model"]:
            if user_prior is not None:
                raise InputError("log_prior is given both here and as an argument")
            user_prior = PriorFromFile(config)
        starts = read_starts(config, notes)
        sources = build_sources(config, datasets, starts)
        galaxy, radius, light = build_galaxy(config), None, list[Light]()
        if config["light"]:
            stars, sets = build_light.build_stars(config, datasets, flux_priors, galaxy, notes)
            fluxes = build_light.first_fluxes(config, datasets, sets, starts["start"])
            radius = build_light.first_radius(stars, fluxes) if stars.gives_radius else None
            build_light.darken_by_colour(stars, fluxes, datasets, sets)
            light = [Light(stars, sets, is_physical=any(config["scale"].values()))]
        angle = None
        if centroids := [x for x in orbit_data if isinstance(x, Centroids)]:
            shining = (light[0].stars.lens, sets) if light else ()
            tie_to_photometry(centroids, datasets, coords, t_ref, config.path, *shining)
            notes += [note for note in orbit_data.notes if note not in read]
            for name, start in reversed(starts.items()):  # so that the first one's angle stays
                lens = build_light.first_lens(config, datasets, centroids[0].flux_sets, start)
                angle = build_centroids.first_angle(centroids[0], lens)
                starts[name] = {**build_centroids.with_a_parallax(start, config["fixed"], angle)}
        scale = build_scale(config, galaxy, radius, None if angle is None else abs(angle))
        model = build_model(config, sources, starts["start"], user_prior, orbit_data, scale)
        starts = {k: model.within_priors(with_scale(x, model, notes)) for k, x in starts.items()}
        vectors = {name: model.vector(start) for name, start in starts.items()}
        model = model.centred_on(vectors["start"])
    except InputError as error:
        raise InputError(f"{config.label}: {error}") from None
    curve = {key: config["model"][key] for key in ("tol", "engine", "exact")}
    photometry = Photometry(
        datasets, flux_priors, model.magnifiers, coords=coords, t_ref=t_ref, **curve
    )
    notes += input_warnings(photometry.datasets, orbit_data, t_ref)
    solutions, rivals = config["model"]["solutions"], config["model"].get("rivals")
    odds = config["model"].get("prior_odds", {})
    search = SearchOptions(solutions != "start", rivals, solutions == "searched", odds)
    sampler = SamplerOptions(**{"walkers": max(2 * len(model.names), 24)} | config["sampler"])
    options = search, sampler, ErrorOptions(**config["errors"])
    name, likelihoods = config["event"]["name"], (photometry, *orbit_data, *light)
    plots = plot_options(config["plots"], datasets, f"{config.label}: [plots]")
    return Problem(name, coords, model, likelihoods, vectors, *options, notes, plots)
