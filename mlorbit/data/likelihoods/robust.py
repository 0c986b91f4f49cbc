"""A likelihood of photometry that outliers hardly pull, for the fit by which they are found."""

import math

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.likelihoods.photometry import FluxFit, Photometry
from mlorbit.lens.parameters import Values

_KNEE = 4.0  # in units of the residuals' scatter


def _knee(residuals: np.ndarray) -> float:
    """Return the residual beyond which the loss flattens.

    It follows the scatter, so that far from the optimum, where all points are off, none is ignored.
    """
    rank = int(0.9 * (len(residuals) - 1))
    return _KNEE * max(float(np.partition(np.abs(residuals), rank)[rank]) / 1.645, 1.0)


class RobustPhotometry(Photometry):
    """Photometry whose loss is quadratic up to a knee, and logarithmic beyond it."""

    def _fit(self, params: Values) -> tuple[FluxFit, np.ndarray]:
        """Fit the fluxes by reweighting the points. The residuals are in the stated errors."""
        curves, shrink = self._curves(params), np.ones(self.points)
        for _ in range(4):
            sets = self._sets._replace(root_weight=self._sets.root_weight * shrink)
            fit, pulls = self._fit_with_priors(curves, sets)
            residuals = fit.residuals / shrink
            shrink = 1 / np.maximum(np.abs(residuals) / _knee(residuals), 1.0)
            if shrink.min() == 1:
                break
        return fit._replace(residuals=residuals), pulls

    def residuals(self, params: Values) -> np.ndarray:
        fit, pulls = self._fit(params)
        knee, sizes = _knee(fit.residuals), np.abs(fit.residuals)
        flattened = knee * np.sqrt(1 + 2 * np.log(np.maximum(sizes / knee, 1.0)))
        return np.append(np.copysign(np.minimum(sizes, flattened), fit.residuals), pulls)

    def misfit(self, params: Values) -> float:
        """Leave out each outlier that stands alone where the model is smooth.

        Beside a caustic, a lone outlier may as well mean that the model crosses at the wrong time.
        """
        try:
            fit = self.fit_fluxes(params)
        except InputError:
            return math.inf
        knee, total = _knee(fit.residuals), 0.0
        for data, rows, source in zip(self.datasets, self.slices, fit.source, strict=True):
            order = np.argsort(data.times)
            residuals, model = fit.residuals[rows][order], source * fit.magnification[rows][order]
            is_far = np.abs(residuals) > knee
            is_alone = np.convolve(is_far, np.ones(3), "same") == 1
            bends = np.convolve(np.pad(np.abs(np.diff(model, 2)), 1), np.ones(3), "same")
            is_smooth = bends < np.abs(residuals) * data.error[order]
            total += np.square(np.where(is_far & is_alone & is_smooth, 1.0, residuals)).sum()
        return float(total)
