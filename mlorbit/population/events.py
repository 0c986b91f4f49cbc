"""One event's samples of an element, with the prior that they were drawn under."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.population.selection import ELEMENTS, POWER, Projection, projected_share
from mlorbit.prior.distributions import LogDensity

QUANTITIES = ("e", "a", "period")
_OTHER = {"a": "period", "period": "a"}
_MOST_LOG_SIZE = 100.0
_POWER = {"a": 1.5, "period": 2 / 3}  # d ln(the other) / d ln(this), at a fixed mass


class StoredPrior(NamedTuple):
    """The prior on the elements that a table of samples records.

    Attributes:
        elements: The densities of `e`, `a` and `period`. With a scale, it has one of the last two.
        factors: Further densities that multiply those, by quantity.
        bounds: Further limits, by quantity.
        physical: Whether the samples have a scale, so that `a` is in au.
        motion: The lens's motion.
    """

    elements: Mapping[str, LogDensity]
    factors: Mapping[str, LogDensity]
    bounds: Mapping[str, tuple[float, float]]
    physical: bool
    motion: str


class EventSamples(NamedTuple):
    """An event's posterior in one quantity.

    Attributes:
        name: The event's file or folder.
        values: The distinct samples.
        weights: Theirs, which sum to 1.
        log_prior: The event's own prior at each, up to a constant.
        covered: The range in which that prior is not zero, whatever the lens's mass.
        correlation: The number of samples that are worth one independent sample.
        projection: What the likelihood needs to be conditioned on the projected separation, or
            None if it is not to be.
    """

    name: str
    values: np.ndarray
    weights: np.ndarray
    log_prior: np.ndarray
    covered: tuple[float, float]
    correlation: float = 1.0
    projection: Projection | None = None


@quiet
def event_samples(
    name: str,
    of: str,
    columns: Mapping[str, np.ndarray],
    prior: StoredPrior,
    ess: float | None,
    conditions: bool,
) -> EventSamples:
    """Take the quantity `of` from a table's columns. `ess` is its effective size, if known.

    With `conditions`, the samples' projection is kept too, if the table has their elements.
    """
    for needed in (x for x in (of, _OTHER.get(of, of)) if x not in columns):
        if needed == of or prior.physical:
            raise InputError(f"{name} has no column {needed}: its lens has no orbit")
    if of == "e" and prior.motion == "circular":
        raise InputError(f"{name} has a circular orbit, so it says nothing of e")
    if of == "a" and not prior.physical:
        raise InputError(f"{name} has no scale, so its a is in Einstein radii and not in au")
    weights = columns.get("weight", np.ones(len(columns[of])))
    kept = np.flatnonzero((weights > 0) & np.isfinite(columns[of] * weights))
    if not len(kept):
        raise InputError(f"{name} has no sample with any weight")
    values, first, index = np.unique(columns[of][kept], return_index=True, return_inverse=True)
    weights = np.bincount(index, weights[kept]) / weights[kept].sum()

    linked = {of: values}  # at a given mass, a and the period are one quantity
    if prior.physical and of in _OTHER:
        linked[_OTHER[of]] = columns[_OTHER[of]][kept][first]
    log_prior, low, high = np.zeros(len(values)), 0.0, 1.0 if of == "e" else np.inf
    for quantity, x in linked.items():
        densities = [part[quantity] for part in (prior.elements, prior.factors) if quantity in part]
        log_prior += sum(density(x) for density in densities)
        if quantity != of and quantity in prior.elements:
            log_prior += np.log(x / values)
        limits = [(density.low, density.high) for density in densities]
        limits.append(prior.bounds.get(quantity, (0, np.inf)))
        for ends in np.clip(limits, 0, None):
            if quantity != of:
                ends = values * (ends[:, None] / x) ** (1 / _POWER[of])
            low, high = max(low, np.max(ends[0])), min(high, np.min(ends[1]))
    size = of if of != "e" else "a" if "a" in prior.elements else "period"
    conditions &= {*ELEMENTS, "a", size} <= {*columns}
    own = {key: columns[key][kept][first] for key in (*ELEMENTS, "a", size) if key in columns}
    if conditions and of == "period" and not prior.physical:
        # At a given separation, such a fit's prior on a also weighs how the orbit is projected.
        log_prior += prior.elements["a"](own["a"]) + np.log(own["a"])
    usable = np.isfinite(log_prior)  # a sample at the prior's very end may be rounded past it
    if weights[usable].sum() < 0.99:
        raise InputError(f"{name} has samples of {of} that its stored prior rules out")
    correlation = max(1 / (weights @ weights) / ess, 1.0) if ess else 1.0
    arrays = values[usable], weights[usable] / weights[usable].sum(), log_prior[usable]
    projection = None
    if conditions:
        log_sizes = np.log(own[size] * projected_share(own) ** POWER[size])[usable]
        if not np.all(np.abs(log_sizes) < _MOST_LOG_SIZE):
            raise InputError(f"{name} has samples with weight whose elements are no orbit")
        e_prior = None if prior.motion == "circular" else prior.elements["e"]
        projection = Projection(log_sizes, size, prior.elements.get(size), e_prior)
    return EventSamples(name, *arrays, (float(low), float(high)), correlation, projection)
