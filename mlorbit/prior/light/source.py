"""The source as a star: its angular radius from its colour, and its distance from its brightness.

Stars of each class are laid on a grid of V-I. Each is fitted to the observed magnitudes with its
angular size free, and the results are summed by how well they fit and how common they are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from mlorbit.kepler.arrays import TWO_PI, Array
from mlorbit.prior.light import relations
from mlorbit.prior.light.bands import BANDS, Magnitudes, distance_modulus, indices
from mlorbit.prior.light.dust import Dust
from mlorbit.prior.light.relations import DWARF, GIANT

_GRIDS = {DWARF: np.arange(-0.5, 4.0, 0.03), GIANT: np.arange(-0.5, 3.2, 0.03)}
_COLOURS = np.concatenate([*_GRIDS.values()])
_IS_GIANT = np.arange(len(_COLOURS)) >= len(_GRIDS[DWARF])
_BRIGHTNESS = np.vstack([relations.surface_brightness(*pair) for pair in _GRIDS.items()])
_TO_LOG, _RADIUS = math.log(10) / 5, math.log(500)  # from 5 log10 of a diameter in mas, to uas
_NEGLIGIBLE = 16.0  # in chi^2 above the best star of the grid
_MISFIT = 9.0  # the chi^2 beyond which magnitudes that fit no star pull ever less on the fit
NO_STAR = 16.0  # and that at which the user is told

# The bulge's stars by M_I, after PARSEC's isochrones of 9 Gyr with the Galactic model's mass
# function: ln of their number in a magnitude, and the mean and the scatter of their V-I.
_M_I = (-12, -4.2, -3.8, -2, -1, 0, 1, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 9, 12, 20)
_NUMBER = (-22, -7, -3.3, -2.1, -1.6, -1.1, -0.65, -0.15, 0.4, 2, 2.6, 3, 3.3, 3.4, 3.5, 4.3, 4, 0)
_MEAN = (2.4, 2.4, 2.1, 1.5, 1.3, 1.08, 1.05, 1, 0.95, 0.77, 0.7, 0.74, 0.92, 1.3, 1.8, 2.5, 3.5, 4)
_SCATTER = (-4, -1, 0, 3, 4, 6, 8), (0.4, 0.15, 0.12, 0.12, 0.08, 0.13, 0.2)
_UNUSUAL, _UNUSUAL_SCATTER = 0.05, 0.5  # the share of other colours, such as the young disk's
# The red clump holds as many stars as two magnitudes of the giant branch (Nataf et al. 2013).
_CLUMP_NUMBER, _CLUMP_WIDTH = 2.0 * math.exp(np.interp(relations.CLUMP_I, _M_I, _NUMBER)), 0.2
_SUBGIANTS, _SUBGIANT_WIDTH = 2.5, 0.3  # the M_I at which dwarfs give way to giants


def _normal(offset: Array, sigma: Array) -> Array:
    return np.exp(-0.5 * (offset / sigma) ** 2) / (sigma * math.sqrt(TWO_PI))


class Stars(NamedTuple):
    """The stars of the grid that fit the source's magnitudes. Arrays have them along a last axis.

    Attributes:
        colour, is_giant: Their dereddened V-I, and their class.
        log_fit: ln of how well each fits.
        log_radius, sigma: ln of each one's angular radius in microarcseconds, and its error.
        dereddened: Each one's I magnitude without the dust.
        misfit: The least chi^2.
    """

    colour: np.ndarray
    is_giant: np.ndarray
    log_fit: np.ndarray
    log_radius: np.ndarray
    sigma: np.ndarray
    dereddened: np.ndarray
    misfit: Array


class SourceStar:
    """What the source's magnitudes say of it.

    Args:
        fitted: The bands whose magnitudes come with each sample.
        stated: The magnitudes and colours that were measured apart from those.
        dust: The extinction.
        weighs_distance: Whether the Galactic model's sources are to be weighed by their light.

    Attributes:
        has_colour: Whether the measurements give a colour.
    """

    def __init__(
        self, fitted: Sequence[str], stated: Magnitudes, dust: Dust, weighs_distance: bool
    ) -> None:
        self._stated, self._count, self.weighs_distance = stated, len(fitted), weighs_distance
        rows = np.vstack([np.eye(len(BANDS))[indices(fitted)], stated.rows])
        scatter = relations.SHARED_SCATTER**2 + np.diag(relations.OWN_SCATTER**2)
        self._covariance = rows @ (scatter + dust.covariance) @ rows.T
        self._covariance += np.diag(np.append(np.zeros(len(fitted)), stated.sigmas**2 + 1e-6))
        self._expected, self._by_size = (_BRIGHTNESS + dust.mean) @ rows.T, rows.sum(axis=1)
        self._products = np.einsum("ji,jk->ikj", *[self._expected] * 2).reshape(-1, len(_COLOURS))
        self._clump_width = math.sqrt(_CLUMP_WIDTH**2 + dust.covariance[1, 1])
        self.has_colour = bool(np.linalg.matrix_rank(rows) > 1)

    def stars(self, magnitudes: np.ndarray, errors: np.ndarray) -> Stars:
        """Fit the grid to the fitted bands' magnitudes, whose covariance is `errors`.

        Those have the bands along their last axis, and along their last two.
        """
        shape, count = magnitudes.shape[:-1], len(self._stated.values)
        observed = np.concatenate(
            [magnitudes, np.broadcast_to(self._stated.values, (*shape, count))], -1
        )
        covariance = np.tile(self._covariance, (*errors.shape[:-2], 1, 1))
        covariance[..., : self._count, : self._count] += errors
        weights = np.linalg.inv(covariance)
        pull = weights @ self._by_size
        variance = 1 / (pull @ self._by_size)[..., None]
        weights -= pull[..., None] * (pull * variance)[..., None, :]  # as the size is free
        weighed = (weights @ observed[..., None])[..., 0]
        chi2 = (weighed * observed).sum(-1)[..., None] - 2 * weighed @ self._expected.T
        chi2 += weights.reshape(*weights.shape[:-2], -1) @ self._products
        least = np.maximum(chi2.min(axis=-1, keepdims=True), 0.0)
        kept = ((chi2 - least).reshape(-1, len(_COLOURS)) < _NEGLIGIBLE).any(axis=0)
        kept[0] |= not kept.any()  # the magnitudes are not finite
        log_fit = -(chi2[..., kept] - least + _MISFIT * np.log1p(least / _MISFIT)) / 2
        size = variance * (pull @ self._expected[kept].T - (observed * pull).sum(-1)[..., None])
        radii = _RADIUS + _TO_LOG * size, _TO_LOG * np.sqrt(variance)
        dereddened = _BRIGHTNESS[kept, 1] - size
        return Stars(_COLOURS[kept], _IS_GIANT[kept], log_fit, *radii, dereddened, least[..., 0])

    def log_weights(self, stars: Stars, d_source: Array) -> np.ndarray:
        """Return ln of how well each star fits, times how common it is at this distance in kpc."""
        d_source = np.asarray(d_source)[..., None]
        absolute = stars.dereddened - distance_modulus(d_source)
        sides = np.where(stars.is_giant, -1, 1) / _SUBGIANT_WIDTH
        out = stars.log_fit + log_expit((absolute - _SUBGIANTS) * sides)
        if self.has_colour and not self.weighs_distance:
            return out
        offset = stars.colour - np.interp(absolute, _M_I, _MEAN)
        density = (1 - _UNUSUAL) * _normal(offset, np.interp(absolute, *_SCATTER))
        density += _UNUSUAL * _normal(offset, _UNUSUAL_SCATTER)
        if self.weighs_distance:
            number = np.exp(np.interp(absolute, _M_I, _NUMBER))
            number += _CLUMP_NUMBER * _normal(absolute - relations.CLUMP_I, self._clump_width)
            # The model has d^0.5 for the volume's d^2, to stand for the brightness that it lacks.
            density *= number * (d_source / 8) ** 1.5
        return out + np.log(density)

    def likelihood(self, stars: Stars, d_source: Array, theta_star: Array) -> tuple[Array, Array]:
        """Return ln L, and the residual of ln theta_star in sigmas.

        ln L is a density in ln theta_star. If that is None, it is integrated out.
        """
        total, shares = _summed(self.log_weights(stars, d_source))
        if theta_star is None:
            return total, 0 * total
        offsets = np.log(theta_star)[..., None] - stars.log_radius
        mean, sigma = _moments(shares, offsets, stars.sigma)
        terms = np.log(shares) - (offsets / stars.sigma) ** 2 / 2
        log_norm = np.log(stars.sigma[..., 0] * math.sqrt(TWO_PI))
        return total + _summed(terms)[0] - log_norm, mean / sigma

    def radius(self, stars: Stars, d_source: Array) -> tuple[Array, Array]:
        """Return the mean and the scatter of ln theta_star, in microarcseconds."""
        shares = _summed(self.log_weights(stars, d_source))[1]
        return _moments(shares, stars.log_radius, stars.sigma)

    def colour(self, stars: Stars, d_source: float) -> tuple[str, float]:
        """Return one source's likelier class, and its mean dereddened V-I."""
        shares = _summed(self.log_weights(stars, d_source))[1]
        return GIANT if shares @ stars.is_giant > 0.5 else DWARF, float(shares @ stars.colour)

    def draw(
        self, stars: Stars, d_source: Array, theta_star: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw each sample's dereddened V-I; and its theta_star, if that is None."""
        logs = self.log_weights(stars, d_source)
        if theta_star is not None:
            logs = (
                logs - ((np.log(theta_star)[..., None] - stars.log_radius) / stars.sigma) ** 2 / 2
            )
        chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=-1)
        if theta_star is None:
            radii = np.broadcast_to(stars.log_radius, logs.shape)
            centre = np.take_along_axis(radii, chosen[..., None], -1)[..., 0]
            theta_star = np.exp(rng.normal(centre, stars.sigma[..., 0]))
        step = _COLOURS[1] - _COLOURS[0]
        return stars.colour[chosen] + rng.uniform(-step / 2, step / 2, chosen.shape), theta_star


def _summed(logs: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return ln of the sum of their exponentials over the last axis, and each one's share of it."""
    top = logs.max(axis=-1, keepdims=True)
    total = (terms := np.exp(logs - top)).sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0], terms / total


def _moments(shares: np.ndarray, values: np.ndarray, sigma: np.ndarray) -> tuple[Array, Array]:
    mean = (shares * values).sum(axis=-1)
    return mean, np.sqrt((shares * (sigma**2 + (values - mean[..., None]) ** 2)).sum(axis=-1))
