"""The linear parameters of photometry: each data set's source flux and blend flux."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import jit, summing
from mlorbit.data.likelihoods.flux_priors import FluxPriors, Moments


class Points(NamedTuple):
    """The measurements of all the data sets, end to end."""

    starts: np.ndarray  # of each set, and then the end
    flux: np.ndarray
    root_weight: np.ndarray  # 1 / error

    def for_each_point(self, values: np.ndarray) -> np.ndarray:
        """Repeat each set's value, or row of values, for all its points."""
        return np.repeat(values, np.diff(self.starts), axis=0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up the values of each set's points."""
        return np.add.reduceat(values, self.starts[:-1])


class FluxFit(NamedTuple):
    """Each point's magnification and residual (in sigma), and each data set's two fluxes."""

    magnification: np.ndarray
    residuals: np.ndarray
    source: np.ndarray
    blend: np.ndarray


@summing
def _fit_line(
    residuals: np.ndarray, magnification: np.ndarray, flux: np.ndarray, root_weight: np.ndarray
) -> tuple[float, float]:
    """Fill one data set's residuals, and return its source and blend flux."""
    total, mean, mean_flux = 0.0, 0.0, 0.0
    for row in range(len(flux)):
        weight = root_weight[row] ** 2
        total += weight
        mean += weight * magnification[row]
        mean_flux += weight * flux[row]
    mean, mean_flux = mean / total, mean_flux / total
    # With this floor, a set that sees no change of magnification is all blend.
    spread, product = 1e-24 * total, 0.0
    for row in range(len(flux)):
        change = (magnification[row] - mean) * root_weight[row]
        spread += change * change
        product += change * (flux[row] - mean_flux) * root_weight[row]
    source = product / spread
    for row in range(len(flux)):
        offset = flux[row] - mean_flux - source * (magnification[row] - mean)
        residuals[row] = offset * root_weight[row]
    return source, mean_flux - source * mean


@jit
def _fit_lines(
    magnification: np.ndarray, starts: np.ndarray, flux: np.ndarray, root_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = len(starts) - 1
    residuals, source, blend = np.empty(len(flux)), np.empty(count), np.empty(count)
    for index in range(count):
        rows = slice(starts[index], starts[index + 1])
        source[index], blend[index] = _fit_line(
            residuals[rows], magnification[rows], flux[rows], root_weight[rows]
        )
    return residuals, source, blend


class Fluxes:
    """The fit of the fluxes to one light curve, with independent errors.

    Args:
        points: The measurements.
        magnification: The light curve at each of them.
        priors: The priors on the fluxes for this lens.

    Attributes:
        free: The best fit without the priors.
        under_noise: What a costly model of noise has found for this light curve, by that model.
    """

    def __init__(self, points: Points, magnification: np.ndarray, priors: FluxPriors) -> None:
        self.points, self.magnification, self.priors = points, magnification, priors
        self.free = FluxFit(magnification, *_fit_lines(magnification, *points))
        self.under_noise: dict[Any, Any] = {}

    @cached_property
    def moments(self) -> Moments:
        """Each set's chi^2, as a quadratic in its two fluxes."""
        points, weights = self.points, self.points.root_weight**2
        total = points.sums(weights)
        mean = points.sums(weights * self.magnification) / total
        spread = points.sums(weights * (self.magnification - points.for_each_point(mean)) ** 2)
        best = np.column_stack([self.free.source, self.free.blend])
        return Moments(total, mean, spread + 1e-24 * total, best)

    def best(self) -> tuple[FluxFit, np.ndarray]:
        """Return the best fit under the priors, and the priors' residuals."""
        if not self.priors:
            return self.free, np.empty(0)
        fluxes, pulls = self.priors.solve(self.moments)
        return self.at(fluxes), pulls

    def at(self, fluxes: np.ndarray) -> FluxFit:
        """Return the residuals of these source and blend fluxes, which have the shape (sets, 2)."""
        points, (source, blend) = self.points, self.points.for_each_point(fluxes).T
        residuals = (points.flux - source * self.magnification - blend) * points.root_weight
        return FluxFit(self.magnification, residuals, *fluxes.T)

    def columns(self) -> np.ndarray:
        """Return three columns with a row for each point, of which the others are in sigmas too.

        The first has the residuals of the free fit. The others are the changes that a set's source
        flux and its mean flux make to them, each with a norm of 1 within the set.
        """
        points, moments, out = self.points, self.moments, np.empty((len(self.magnification), 3))
        out[:, 0] = self.free.residuals
        out[:, 1] = (self.magnification - points.for_each_point(moments.mean)) * points.root_weight
        out[:, 1] *= points.for_each_point(moments.spread**-0.5)
        out[:, 2] = points.root_weight * points.for_each_point(moments.total**-0.5)
        return out

    def moments_under(self, products: np.ndarray) -> Moments:
        """Return `moments` for other noise, under which the `columns` have these products.

        `products` has the shape (sets, 3, 3).
        """
        (slope, level), volume = best_shifts(products)
        white, of_mean = self.moments, products[:, 2, 2]
        source = slope / np.sqrt(white.spread)
        best = np.column_stack([source, level / np.sqrt(white.total) - source * white.mean])
        mean = white.mean + products[:, 1, 2] / of_mean * np.sqrt(white.spread / white.total)
        spread = white.spread * volume / of_mean
        return Moments(white.total * of_mean, mean, spread, white.best + best)


def best_shifts(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit the first of three columns with the other two, from their products, (fits, 3, 3).

    Returns the two multiples, as (2, fits), and the determinant of each fit's normal matrix.
    """
    (_, ra, rb), (_, aa, ab), (_, _, bb) = products.transpose(1, 2, 0)
    volume = np.maximum(aa * bb - ab * ab, 1e-300)
    return np.array([bb * ra - ab * rb, aa * rb - ab * ra]) / volume, volume
