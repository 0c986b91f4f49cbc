"""Cancelling the selection of events by their projected separation.

A lens is known to be a binary only if its projected separation is near the Einstein radius. So the
sizes in a sample show the selection, whatever the population. But given its projected separation,
an event's chance of being in the sample depends no further on its orbit. Each event's likelihood
is therefore divided by the population's density of that separation, which is computed here.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.elements import Elements, to_state
from mlorbit.lens.state import LensScale
from mlorbit.population.grid import Grid
from mlorbit.prior.distributions import LogDensity

ELEMENTS = ("e", "inc", "arg_peri", "mean_anomaly")  # which say how an orbit is projected
POWER = {"a": 1.0, "period": 1.5}  # a size goes as the semi-major axis to this power
_LOG_RATIOS = np.linspace(-14, np.log(2), 3001)  # of the projected separation to a
_ECCENTRICITIES = np.linspace(0, 1, 41)
_PHASES = 200  # eccentric anomalies in the average over half an orbit


class Projection(NamedTuple):
    """How an event's samples are projected onto the sky, and the priors that bear on that.

    Attributes:
        log_sizes: For each sample, ln of the size that its orbit would have if the semi-major axis
            were the projected separation. At a given mass and distance, it stands for s0.
        size: Whether that size is `a` or the `period`.
        size_prior: The event's prior on that size.
        e_prior: Its prior on the eccentricity; None for a circular orbit.
    """

    log_sizes: np.ndarray
    size: str
    size_prior: LogDensity | None
    e_prior: LogDensity | None


def projected_share(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return each orbit's projected separation over its semi-major axis."""
    e, inc, arg_peri, mean_anomaly = (columns[name] for name in ELEMENTS)
    return to_state(Elements(1.0, e, inc, 0.0, arg_peri, mean_anomaly), LensScale(1.0, 1.0)).s0


@functools.cache
def _shares_below() -> np.ndarray:
    """Return the chance of each of _LOG_RATIOS or less, in a row for each of _ECCENTRICITIES."""
    cosines, out = np.cos(np.pi * (np.arange(_PHASES) + 0.5) / _PHASES), []
    for e in _ECCENTRICITIES:
        radii = 1 - e * cosines  # over a. The time spent at each is in proportion to it too
        sines2 = np.minimum(np.exp(_LOG_RATIOS)[:, None] / radii, 1.0) ** 2
        out.append(sines2 / (1 + np.sqrt(1 - sines2)) @ radii / _PHASES)  # 1 - cos, if isotropic
    return np.array(out)


def _e_weights(prior: LogDensity | None) -> np.ndarray:
    """Return the share of the prior that is nearest to each of _ECCENTRICITIES."""
    if prior is None:
        return np.eye(len(_ECCENTRICITIES))[0]
    middles = (_ECCENTRICITIES[1:] + _ECCENTRICITIES[:-1]) / 2
    return np.diff([0.0, *prior.dist.cdf(middles), 1.0])


@quiet
def separation_kernels(grid: Grid, projection: Projection, log_sizes: np.ndarray) -> np.ndarray:
    """Return rows that turn a population's density on the grid into that of projected sizes.

    There is a row for each of the `log_sizes`. Each has an arbitrary factor.
    """
    power = POWER[projection.size]
    if grid.of == "e":
        assert projection.size_prior is not None
        middles = (_LOG_RATIOS[1:] + _LOG_RATIOS[:-1]) / 2
        log_true = log_sizes[:, None] - power * middles
        density = np.nan_to_num(np.exp(projection.size_prior(np.exp(log_true)) + log_true))
        by_e = density @ np.diff(_shares_below()).T
        chances = np.array([np.interp(grid.values, _ECCENTRICITIES, row) for row in by_e])
        return chances * grid.widths
    below = _e_weights(projection.e_prior) @ _shares_below()
    ratios = (log_sizes[:, None] - np.log(grid.edges)) / power
    return -np.diff(np.interp(ratios, _LOG_RATIOS, below)) * grid.values
