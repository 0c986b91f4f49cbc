"""Put an existing chain under a prior on the orbital elements."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.text import FilePath
from mlorbit.chains.checks import check_samples
from mlorbit.chains.formats import mulens, read_chain
from mlorbit.chains.job import Job
from mlorbit.chains.previous import input_weights
from mlorbit.chains.result import Reweighted
from mlorbit.chains.samples import Samples, choose_convention, interpret
from mlorbit.data.follow_up import FollowUp, checked_entries
from mlorbit.lens.quirks import Choices
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.prior.scale import scale_measurements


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
) -> Reweighted:
    """Weights and elements for each sample of a file, an array or a table.

    The arguments are the options of `mlorbit reweight`; see docs/reweighting.md. theta_star
    (microarcseconds), theta_e (mas) and d_source (kpc) are each a value, a (value, sigma) pair or
    a scipy distribution. `old_prior` is what the chain was run under: None for flat in its
    columns, an OrbitPrior, the name of a column of log-densities, or {column: distribution}.
    `galaxy` is True, with `coords`, or a GalacticPrior; one without t_ref takes the chain's.
    `velocities` and `astrometry` are lists of a config's tables of those names.
    """
    if not isinstance(galaxy := galaxy or False, GalacticPrior | bool):
        raise InputError(f"galaxy must be True or a GalacticPrior, not {galaxy!r}")
    scale = scale_measurements(theta_star, theta_e, d_source, bool(galaxy))
    if seed < 0 or (span is not None and not span > 0):
        raise InputError("seed must not be negative, and span must be positive")
    samples = _load(chain, convention, columns, fixed or {}, results, burn, thin, walkers_first)
    priors = list(old_prior) if isinstance(old_prior, Mapping) else [old_prior]
    check_samples(samples, [weight_column or "", *priors], bool(galaxy))
    if coords is None:
        event = samples.chain.record.get("settings", {}).get("event", {})
        coords = getattr(galaxy, "coords", event.get("coords"))
    system = 1 if parallaxsystem is None else parallaxsystem
    choices = Choices(mulens_rotation, negative_gamma3, system, coords)
    if parallaxsystem is None and samples.convention.name == "vbbl" and not samples.chain.gaussian:
        _assume_north_and_east(samples, bool(galaxy or astrometry))
    later = {"velocities": velocities, "astrometry": astrometry}
    follow_up = FollowUp({k: checked_entries(x or [], k, k) for k, x in later.items()}, coords)
    job = Job(
        samples, prior or OrbitPrior(), scale, old_prior, choices, t_ref, span, galaxy, follow_up
    )
    result = job.run(input_weights(samples, weight_column), smooth, seed)
    for message in result.warnings:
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
    return interpret(chain, chosen, columns, fixed, burn, thin)
