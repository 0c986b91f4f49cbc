"""Inferring the distribution of many events' orbits."""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning, unknown
from mlorbit.batch.job import TABLE, has_begun, is_batch_file
from mlorbit.config.stored_prior import stored_prior
from mlorbit.population.densities import density_of
from mlorbit.population.events import QUANTITIES, EventSamples, event_samples
from mlorbit.population.grid import Grid
from mlorbit.population.inference import Population, infer
from mlorbit.population.input_warnings import Input, input_warnings, listed
from mlorbit.population.likelihood import PopulationLikelihood
from mlorbit.reweighting.formats import read_chain
from mlorbit.reweighting.result import Reweighted
from mlorbit.storage.standing import standing_of

_NO_SAMPLES = "{} has no samples.ecsv: finish the fit, or run `mlorbit report`"


def infer_population(
    events: Iterable[Any],
    of: str = "e",
    *,
    limits: tuple[float, float] | None = None,
    density: Callable[..., np.ndarray] | None = None,
    priors: Mapping[str, Any] | None = None,
    efficiency: Callable[[np.ndarray], np.ndarray] | None = None,
    seed: int = 0,
) -> Population:
    """Infer the distribution of one orbital element, by hierarchical importance sampling.

    Each event's own prior, which is stored with it, is divided out. Each is conditioned on its
    projected separation, which cancels any selection on that. Include the events whose motion was
    not detected: leaving them out biases the result.

    Args:
        events: Fits' folders, tables written by `reweight`, or results of `reweight`. The folder
            of a batch stands for all its events. A fit without samples is left out, with a warning.
        of: `e`, for a beta distribution with the parameters `alpha` and `beta`; or `a` (au) or
            `period` (years), for a power law whose density goes as the element to the `index`.
        limits: The distribution's least and greatest value. By default they are 0 and 1 for e, and
            otherwise the widest that every event's prior covers.
        density: A form of your own. It takes an array of the element and a float for each
            parameter by name, and returns the log-density, which need not be normalised.
        priors: The parameters' priors by name, as for `OrbitPrior`. Your own needs them all.
        efficiency: A function from an array of the element to the chance, up to a factor, that an
            event with that value is among `events`. It takes the place of the conditioning.
        seed: For the sampler.

    Returns:
        A `Population`, whose `samples` are arrays of shape (samples,) by name.

    Raises:
        InputError: If an event cannot be read, or its prior is unknown or does not cover the model.
    """
    if of not in QUANTITIES:
        raise unknown("of: element", of, QUANTITIES)
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed must be a whole number, and not negative, but is {seed!r}")
    form = density_of(of, density, priors or {})
    sources, unfinished = _sources([events] if isinstance(events, str | PathLike) else events)
    found, inputs, faults, seen = [], [], [], dict[bytes, str]()
    for index, source in enumerate(sources, 1):
        try:
            event, standing = _read(source, index, of, efficiency is None)
        except InputError as error:
            faults.append(str(error))
            continue
        key = event.values[:: len(event.values) // 20 + 1].tobytes()
        if key in seen:
            faults.append(f"{event.name} has the same samples as {seen[key]}, so would count twice")
        seen[key] = event.name
        found.append(event)
        inputs.append(standing)
    if unfinished and not found:
        faults += [_NO_SAMPLES.format(name) for name in unfinished]
    _refuse(faults)
    if not found:
        raise InputError("give at least one event")
    likelihood = PopulationLikelihood(
        found, form, Grid(of, *_limits(of, found, limits)), efficiency
    )
    _refuse([f"{x} has no sample within the limits" for x in likelihood.without_samples()])

    notes = input_warnings(inputs, of, efficiency is not None)
    if unfinished:
        notes.append(
            f"These fits failed or have not ended, and are left out: {listed(unfinished)}. If that "
            "has to do with their orbits, it biases the result."
        )
    result = infer(of, likelihood, seed, notes)
    for message in result.warnings:
        warnings.warn(message, MlorbitWarning, stacklevel=2)
    return result


def _refuse(faults: list[str]) -> None:
    if faults:
        more = f"; and {len(faults) - 10} more events cannot be used" if faults[10:] else ""
        raise InputError("; ".join(faults[:10]) + more)


def _sources(given: Iterable[Any]) -> tuple[list[Any], list[str]]:
    """Return the events, with a batch's folder opened; and apart, the fits without samples."""
    sources, unfinished = list[Any](), list[str]()
    for source in given:
        if not isinstance(source, str | PathLike):
            sources.append(source)
        elif is_batch_file(path := Path(source)):
            continue  # a wildcard in a batch's folder takes its table and its page too
        elif is_batch_file(path / TABLE):
            own, waiting = _sources(sorted(x for x in path.glob("[!.]*") if has_begun(x)))
            sources, unfinished = sources + own, unfinished + waiting
        elif has_begun(path) and not (path / "samples.ecsv").exists():
            unfinished.append(str(source))
        else:
            sources.append(source)
    return sources, unfinished


def _read(source: Any, index: int, of: str, conditions: bool) -> tuple[EventSamples, Input]:
    """Return an event's samples, and what its own record says of them."""
    ess, path = None, Path()
    if isinstance(source, Reweighted):
        name, columns, record = f"event {index}", source.columns, source.record
    elif isinstance(source, str | PathLike):
        name, path = str(source), Path(source)
        if path.is_dir() or path.suffix == ".h5" and path.with_name("search.json").exists():
            path = (path if path.is_dir() else path.parent) / "samples.ecsv"
            if not path.is_file():
                raise InputError(_NO_SAMPLES.format(name))
        chain = read_chain(path)
        columns, record = dict(zip(chain.names or (), chain.columns, strict=False)), chain.record
        if record.get("format") == "samples":
            ess = _effective_size(path.with_name("summary.json"), of)
    else:
        raise InputError(f"event {index} must be a path or a result of reweight")
    event = event_samples(name, of, columns, stored_prior(name, record), ess, conditions)
    was_warned_of = record["format"] == "reweight" and bool(record.get("warnings"))
    return event, Input(name, standing_of(path, record), was_warned_of, bool(event.projection))


def _effective_size(summary: Path, of: str) -> float | None:
    """Return that of a fit's samples, with its solutions pooled, if its summary gives it."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, ZeroDivisionError):
        solutions = json.loads(summary.read_bytes())["solutions"]
        counted = [x for x in solutions if not x.get("negligible")]
        return 1 / sum(x["probability"] ** 2 / x["quantities"][of]["ess"] for x in counted)
    return None


def _limits(
    of: str, events: list[EventSamples], given: tuple[float, float] | None
) -> tuple[float, float]:
    shared = max(x.covered[0] for x in events), min(x.covered[1] for x in events)
    low, high = given or ((0.0, 1.0) if of == "e" else shared)
    if not (0 <= low < high <= 1 if of == "e" else 0 < low < high < np.inf):
        whose = "limits" if given else "the range that the events' priors share"
        raise InputError(f"{whose}, {low:g} to {high:g}, will not do for {of}; give other limits")
    _refuse(
        [
            f"{x.name} has a prior that covers {of} only from {x.covered[0]:g} to "
            f"{x.covered[1]:g}, and not from {low:g} to {high:g}"
            for x in events
            if x.covered[0] > low * (1 + 1e-5) or x.covered[1] < high * (1 - 1e-5)
        ]
    )
    return float(low), float(high)
