"""Put an existing chain under a prior on the orbital elements."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.memory import naming_memory_errors
from mlorbit.base.text import FilePath
from mlorbit.config.data_kinds import checked_entries, read_orbit_data
from mlorbit.config.from_fit_folder import fit_settings
from mlorbit.config.input_warnings import orbit_data_warnings
from mlorbit.lens.quirks import Choices
from mlorbit.lens.units import short_date
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.light.chains import ChainLight
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.prior.scale import scale_measurements
from mlorbit.reweighting.centroids import flux_columns
from mlorbit.reweighting.column_checks import check_samples
from mlorbit.reweighting.formats import mulens, read_chain
from mlorbit.reweighting.input_weights import input_weights
from mlorbit.reweighting.result import Reweighted
from mlorbit.reweighting.samples import Samples, choose_convention, interpret
from mlorbit.reweighting.weights import Reweighter


def reweight(
    chain: Any,
    convention: str | None = None,
    *,
    prior: OrbitPrior | None = None,
    theta_star: Any = None,
    theta_e: Any = None,
    d_source: Any = None,
    columns: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    results: FilePath | None = None,
    burn: int | None = None,
    thin: int = 1,
    walkers_first: bool | None = None,
    weight_column: str | None = None,
    old_prior: Any = None,
    t_ref: float | None = None,
    span: float | None = None,
    mulens_rotation: str | None = None,
    negative_gamma3: str | None = None,
    smooth: bool = False,
    seed: int = 0,
    parallaxsystem: int | None = None,
    coords: Any = None,
    galaxy: GalacticPrior | bool | None = None,
    velocities: Sequence[Mapping[str, Any]] = (),
    astrometry: Sequence[Mapping[str, Any]] = (),
    light: Any = None,
    centroids: Sequence[Mapping[str, Any]] = (),
) -> Reweighted:
    """Put an existing chain under a prior on the orbital elements; see docs/reweighting.md.

    Args:
        chain: A file, a fit's folder, a table, a mapping of columns, or an array of shape
            (samples, parameters) or (steps, walkers, parameters).
        convention: Whose names, units and signs it has, unless the file says.
        prior: The new `OrbitPrior`; by default, the default one.
        theta_star: The source's angular radius, in microarcseconds: a value, a (value, sigma) pair
            or a scipy distribution.
        theta_e: In its place, the angular Einstein radius in mas, in the same forms.
        d_source: The source's distance in kpc, in the same forms.
        columns: The names of the columns, in order; "-" ignores one.
        fixed: The parameters that the chain lacks, by name.
        results: The path of MulensModel's results file.
        burn: The steps to drop, or rows of a flat table.
        thin: Keep every so many steps.
        walkers_first: Whether a three-axis array is (walkers, steps, parameters).
        weight_column: The name or place of a column of weights, or "none" to ignore them.
        old_prior: What the chain was run under: None for flat in its columns, an `OrbitPrior`,
            the name of a column of log-densities, or a distribution for each column by name.
        t_ref: The Julian date of the orbit's parameters; by default, each sample's t0.
        span: The days for which linear motion must hold; by default, t_e.
        mulens_rotation: For MulensModel's orbits, "computed" as 3.12 does, or "documented".
        negative_gamma3: For the engines' circular orbits with gamma3 < 0, "mirror" or "drop".
        smooth: Whether to Pareto-smooth the largest weights.
        seed: For the draws of what the chain leaves open.
        parallaxsystem: The engine's setting: 1 for north and east, or 0, which needs `coords`.
        coords: The event's place on the sky.
        galaxy: True, with `coords`, or a `GalacticPrior`; one without t_ref takes the chain's.
        velocities: A list of tables like a config's [[velocities]].
        astrometry: A list of tables like a config's [[astrometry]].
        light: A table like a config's [light], or a TOML file with one. Its `bands` name columns.
        centroids: A list of tables like a config's [[centroids]], each with a `blend_ratio`.

    Returns:
        A `Reweighted` with one row for each sample, in order. `result["weight"]` sums to 1, and
        the elements have the names and units of `Elements`.

    Raises:
        InputError: If the chain or an argument cannot be used, or no sample keeps any weight.
    """
    if not isinstance(galaxy := galaxy or False, GalacticPrior | bool):
        raise InputError(f"galaxy must be True or a GalacticPrior, not {galaxy!r}")
    has_angle = (light is not None or bool(centroids)) and theta_star is None and theta_e is None
    scale = scale_measurements(theta_star, theta_e, d_source, bool(galaxy), has_angle=has_angle)
    if seed < 0 or (span is not None and not span > 0):
        raise InputError("seed must not be negative, and span must be positive")
    samples = _load(chain, convention, columns, fixed or {}, results, burn, thin, walkers_first)
    priors = list(old_prior) if isinstance(old_prior, Mapping) else [old_prior]
    if light is not None and samples.chain.fit.light:
        raise InputError(f"{samples.chain.path} was fitted with [light], which would count twice")
    stars = (
        None if light is None else ChainLight(light, [*samples.columns], samples.convention.name)
    )
    claimed = [weight_column or "", *priors, *(stars.columns if stars else ())]
    tables = {"velocities": velocities, "astrometry": astrometry, "centroids": centroids}
    entries = {kind: checked_entries(x or [], kind, kind) for kind, x in tables.items()}
    claimed += flux_columns(entries["centroids"])
    check_samples(samples, claimed, bool(galaxy or centroids or (stars and scale)))
    if coords is None:
        coords = getattr(galaxy, "coords", samples.chain.fit.coords)
    system = 1 if parallaxsystem is None else parallaxsystem
    choices = Choices(mulens_rotation, negative_gamma3, system, coords)
    if parallaxsystem is None and samples.convention.name == "vbbl" and not samples.chain.gaussian:
        _assume_north_and_east(samples, bool(galaxy or astrometry or centroids))
    data = read_orbit_data(entries, coords)
    epoch = t_ref or samples.t_ref or samples.chain.record.get("t_ref")
    samples.chain.notes += orbit_data_warnings(data, epoch and float(short_date(epoch, "t_ref")))
    prior = prior or OrbitPrior()
    notes = samples.chain.notes
    try:
        with naming_memory_errors(samples.chain.path):
            options = choices, t_ref, span, galaxy, data, stars
            job = Reweighter(samples, prior, scale, old_prior, *options)
            result = job.run(input_weights(samples, weight_column), smooth, seed)
        notes = result.warnings
    finally:  # what was doubtful may explain an error
        for message in notes:
            warnings.warn(message, MlorbitWarning, stacklevel=2)
    return result


def _assume_north_and_east(samples: Samples, matters: bool) -> None:
    if not matters:
        samples.chain.assumptions.append(
            "The parallax is north and east (parallaxsystem 1); only node_north depends on that."
        )
    elif any(column.target == "pi_e_n" for column in samples.parameters):
        samples.chain.notes.append(
            "The weights depend on the parallax's direction, which is taken as north and east. "
            "Give --parallaxsystem 1 if it is, or 0 if the script kept VBBinaryLensing's default."
        )


def _load(
    source: Any,
    convention: str | None,
    columns: Sequence[str] | None,
    fixed: Mapping[str, float],
    results: FilePath | None,
    burn: int | None,
    thin: int,
    walkers_first: bool | None,
) -> Samples:
    chain = read_chain(source)
    chain.fit = fit_settings(chain.record)
    if chain.record.get("format") == "reweight":
        raise InputError(f"{chain.path} is reweighted already: start from the original chain")
    if results is None and str(convention).startswith("mulens") and not (chain.names or columns):
        results = mulens.find_results(chain)
    if results is not None:
        mulens.apply_results(chain, results)
    chosen = choose_convention(chain, convention)
    if chosen.name.startswith("mulens") and results is None and (columns or chain.names):
        columns = mulens.undo_alterations(chain, list(columns or chain.names or ()), {})
    elif results is not None and columns:  # the values are plain already
        columns = [re.sub(r"^log\(|[|)]", "", name) for name in columns]
    if walkers_first is not None or chain.walkers_first is None:
        usual = chosen.name.startswith("mulens")
        chain.walkers_first = usual if walkers_first is None else walkers_first
    burn = chain.record.get("burn", 0) if burn is None else burn
    with naming_memory_errors(chain.path):
        return interpret(chain, chosen, columns, fixed, burn, thin)
