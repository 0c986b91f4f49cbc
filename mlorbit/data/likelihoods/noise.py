"""The noise in photometry. White noise is here, and other kinds derive from it."""

from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import jit
from mlorbit.data.likelihoods.flux_priors import Moments
from mlorbit.data.likelihoods.fluxes import Fluxes, FluxFit


class NoiseModels(NamedTuple):
    """The models of which each data set's noise is a mixture, as they weigh some columns.

    Attributes:
        owner: Each model's data set.
        products: x C^-1 y for each model's covariance C, as (models, columns, columns).
        log_weight: ln of each model's prior times its normalisation.
    """

    owner: np.ndarray
    products: np.ndarray
    log_weight: np.ndarray


@jit
def column_products(values: np.ndarray, weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum the weighted products of the columns over the rows between each two starts."""
    size = values.shape[1]
    out = np.empty((len(starts) - 1, size, size))
    for group in range(len(out)):
        for i in range(size):
            for j in range(i + 1):
                total = 0.0
                for row in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
                    total += weights[row] * values[row, i] * values[row, j]
                out[group, i, j] = out[group, j, i] = total
    return out


class WhiteNoise:
    """Independent Gaussian errors of the stated sizes.

    Each method takes the `Fluxes` of one light curve, and may raise `InputError` if that is unfit.
    """

    def compile(self, fluxes: Fluxes) -> None:
        """Run whatever compiled code it needs."""

    def fit(self, fluxes: Fluxes) -> tuple[FluxFit, np.ndarray]:
        """Return the best fluxes, with residuals in the stated errors; and the priors' own."""
        return fluxes.best()

    def residuals(self, fluxes: Fluxes) -> np.ndarray:
        fit, pulls = self.fit(fluxes)
        return np.append(fit.residuals, pulls) if len(pulls) else fit.residuals

    def chi2(self, fluxes: Fluxes) -> float:
        """Return -2 ln L, on the scale on which white noise gives the usual chi^2."""
        values = self.residuals(fluxes)
        return float(np.einsum("i,i", values, values))

    def misfit(self, fluxes: Fluxes) -> float:
        """Return the chi^2 by which a search judges whether a better optimum may exist."""
        return self.chi2(fluxes)

    def by_point(self, fluxes: Fluxes, times: np.ndarray) -> np.ndarray:
        """Return each point's part of `chi2`, given the earlier points of its data set."""
        return self.fit(fluxes)[0].residuals ** 2

    def form(self, fluxes: Fluxes) -> Any:
        """Return what must be held, for the `terms` of nearby light curves to be comparable."""
        return None

    def terms(self, fluxes: Fluxes, form: Any) -> np.ndarray:
        """Return independent terms whose squares change as `chi2` does."""
        return self.residuals(fluxes)

    def whiten(
        self, fluxes: Fluxes, columns: np.ndarray, form: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn columns like those of `weigh` into independent rows; also return each row's set.

        It may overwrite the columns.
        """
        return columns, fluxes.points.for_each_point(np.arange(len(fluxes.points.starts) - 1))

    def moments(self, fluxes: Fluxes) -> Moments:
        """Return each set's -2 ln L as a quadratic in its two fluxes."""
        return fluxes.moments

    def draw(self, fluxes: Fluxes, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw source and blend fluxes, in shape (count, sets, 2)."""
        return fluxes.priors.draw(fluxes.moments, count, rng)

    def weigh(self, fluxes: Fluxes, columns: np.ndarray) -> NoiseModels:
        """Weigh columns of shape (points, columns), whose values are divided by the errors."""
        starts = fluxes.points.starts
        products = column_products(columns, np.ones(len(columns)), starts)
        return NoiseModels(np.arange(len(products)), products, np.zeros(len(products)))

    def log_odds(self, fluxes: Fluxes) -> np.ndarray:
        """Return ln of each set's Bayes factor for this noise over white noise."""
        return np.zeros(len(fluxes.free.source))

    def describe(self, fluxes: Fluxes) -> list[dict[str, Any] | None]:
        """Return what was found of each set's noise, for the summary."""
        return [None] * len(fluxes.free.source)
