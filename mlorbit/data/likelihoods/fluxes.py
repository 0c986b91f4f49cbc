"""The linear parameters of photometry: each data set's source flux and blend flux."""

from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import jit, summing
from mlorbit.data.likelihoods.flux_priors import FluxPriors, Moments

_NO_CHANGE = np.empty(0)


class Points(NamedTuple):
    """The measurements of all the data sets, end to end."""

    starts: np.ndarray  # of each set, and then the end
    flux: np.ndarray
    root_weight: np.ndarray  # 1 / error

    def for_each_point(self, values: np.ndarray) -> np.ndarray:
        """Repeat each set's value, or row of values, for all its points."""
        return np.repeat(values, self.starts[1:] - self.starts[:-1], axis=0)


class FluxFit(NamedTuple):
    """Each point's magnification and residual (in sigma), and each data set's two fluxes."""

    magnification: np.ndarray
    residuals: np.ndarray
    source: np.ndarray
    blend: np.ndarray


@summing
def _fit_line(
    residuals: np.ndarray, magnification: np.ndarray, flux: np.ndarray, root_weight: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Fill one data set's residuals. Return its source and blend flux, and three `Moments`."""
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
    return source, mean_flux - source * mean, total, mean, spread


@jit
def _fit_lines(
    magnification: np.ndarray, starts: np.ndarray, flux: np.ndarray, root_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals, and what `_fit_line` does as (5, sets)."""
    residuals, found = np.empty(len(flux)), np.empty((5, len(starts) - 1))
    for index in range(len(starts) - 1):
        rows = slice(starts[index], starts[index + 1])
        own = _fit_line(residuals[rows], magnification[rows], flux[rows], root_weight[rows])
        for k in range(5):
            found[k, index] = own[k]
    return residuals, found


@jit
def _columns(
    residuals: np.ndarray,
    magnification: np.ndarray,
    change: np.ndarray,
    starts: np.ndarray,
    root_weight: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    out = np.empty((len(residuals), 4 if len(change) else 3))
    for index in range(len(starts) - 1):
        by_total, mean, by_spread = sums[0, index] ** -0.5, sums[1, index], sums[2, index] ** -0.5
        for row in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
            out[row, 0] = residuals[row]
            out[row, 1] = (magnification[row] - mean) * root_weight[row] * by_spread
            out[row, 2] = root_weight[row] * by_total
            if len(change):
                out[row, 3] = change[row] * root_weight[row] * by_spread
    return out


class Fluxes:
    """The fit of the fluxes to one light curve, with independent errors.

    Args:
        points: The measurements.
        magnification: The light curve at each of them.
        priors: The priors on the fluxes for this lens.

    Attributes:
        free: The best fit without the priors.
        moments: Each set's chi^2, as a quadratic in its two fluxes.
        under_noise: What a costly model of noise has found for this light curve, by that model.
    """

    def __init__(self, points: Points, magnification: np.ndarray, priors: FluxPriors) -> None:
        self.points, self.magnification, self.priors = points, magnification, priors
        residuals, found = _fit_lines(magnification, *points)
        self.free, self._sums = FluxFit(magnification, residuals, found[0], found[1]), found[2:]
        self.moments = Moments(found[2], found[3], found[4], found[:2].T)
        self.under_noise: dict[Any, Any] = {}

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

    def columns(self, change: np.ndarray = _NO_CHANGE) -> np.ndarray:
        """Return three columns with a row for each point, of which the others are in sigmas too.

        The first has the residuals of the free fit. The others are the changes that a set's source
        flux and its mean flux make to them, each with a norm of 1 within the set. Any `change`
        of the magnifications makes a fourth, in the second's units.
        """
        starts, _, root_weight = self.points
        residuals = self.free.residuals
        return _columns(residuals, self.magnification, change, starts, root_weight, self._sums)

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
