"""The stars' light as a likelihood of a fit, which takes its fluxes from the photometry."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.curve.chain_rule import Changes
from mlorbit.data.likelihoods.base import Likelihood, Linearisation
from mlorbit.lens.parameters import LensParameters, Values, flux_names
from mlorbit.prior.light.bands import PER_MAG
from mlorbit.prior.light.stars import SHARED_ERROR, StarLight

_READS = ("mass", "d_lens", "d_source", "theta_star", "q", "q3")
_SHARE = 1e-2  # of the optimiser's steps, by which it is differenced
_MOST_SHIFT = 1.0  # magnitudes
_LARGE = 100.0  # a residual so large that its slope gives a gradient, and no curvature


class Light(Likelihood):
    """The likelihood of the source's and the lens's magnitudes.

    Args:
        stars: The model of their light.
        flux_sets: The index of each calibrated band's data set.
        is_physical: Whether the fit has a scale. If not, the magnitudes are only reported.
    """

    is_cheap, follows = False, True

    def __init__(self, stars: StarLight, flux_sets: Mapping[str, int], is_physical: bool) -> None:
        self.stars, self.flux_sets, self.is_physical = stars, flux_sets, is_physical
        self.notes, self.reads = [], _READS if is_physical else ()

    def contents(self) -> list[tuple[str, bytes]]:
        table = self.stars.options.relation.table
        return [("the mass-luminosity relation", table.round(3).astype("<f4").tobytes())]

    def log_likelihood(self, params: Values) -> Any:
        return self.stars.likelihood(params)[0] if self.is_physical else 0.0

    def linearise(self, params: LensParameters, changes: Changes) -> Linearisation:
        count, own = len(next(iter(changes.values()))), params.everything()
        if not self.is_physical:
            return Linearisation(np.empty(0), np.empty((0, count)))
        signs = _SHARE * np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])
        names = [*_READS, *(name for band in self.flux_sets for name in flux_names(band))]
        moved = {k: own[k] + changes.get(k, np.zeros(count)) @ signs for k in names if k in own}
        value, residuals = self.stars.likelihood(moved)
        rest = (-2 * value - np.square(residuals).sum(axis=1)) / (2 * _LARGE)
        table = np.column_stack([residuals, _LARGE + rest - rest[0]])
        slopes = (table[1 : count + 1] - table[count + 1 :]).T / (2 * _SHARE)
        return Linearisation(table[0], slopes)

    def typical_fluxes(self, best: Values, sigmas: Values) -> dict[str, float]:
        """Widen the errors of the best fit's fluxes by the `sigmas` that the lens adds."""
        out, shifts = dict(best), []
        for source, _, blend, error in map(flux_names, self.flux_sets):
            out[error] = math.hypot(best[error], sigmas[blend])
            shifts.append(sigmas[source] / abs(best[source]) / PER_MAG)
        return out | {SHARED_ERROR: min([*shifts, _MOST_SHIFT]) if shifts else 0.0}
