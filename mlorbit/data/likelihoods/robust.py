"""Noise with outliers that hardly pull, for the fit by which they are found."""

from typing import Any

import numpy as np

from mlorbit.data.likelihoods.fluxes import Fluxes, FluxFit
from mlorbit.data.likelihoods.noise import NoiseModels, WhiteNoise

_KNEE = 4.0  # in units of the residuals' scatter


def _knee(residuals: np.ndarray) -> float:
    """Return the residual beyond which the loss flattens.

    It follows the scatter, so that far from the optimum, where all points are off, none is ignored.
    """
    rank = int(0.9 * (len(residuals) - 1))
    return _KNEE * max(float(np.partition(np.abs(residuals), rank)[rank]) / 1.645, 1.0)


def _shrinkage(residuals: np.ndarray) -> np.ndarray:
    """Return the factor on each point's 1 / error that brings it back to the knee."""
    return 1 / np.maximum(np.abs(residuals) / _knee(residuals), 1.0)


class RobustNoise(WhiteNoise):
    """Noise whose loss is quadratic up to a knee, and logarithmic beyond it.

    Args:
        times: The date of each point.
    """

    def __init__(self, times: np.ndarray) -> None:
        self._times = times

    def fit(self, fluxes: Fluxes) -> tuple[FluxFit, np.ndarray]:
        """Fit the fluxes by reweighting the points. The residuals are in the stated errors."""
        stated, shrink = fluxes.points, np.ones(len(self._times))
        for _ in range(4):
            points = stated._replace(root_weight=stated.root_weight * shrink)
            fit, pulls = Fluxes(points, fluxes.magnification, fluxes.priors).best()
            residuals = fit.residuals / shrink
            shrink = _shrinkage(residuals)
            if shrink.min() == 1:
                break
        return fit._replace(residuals=residuals), pulls

    def residuals(self, fluxes: Fluxes) -> np.ndarray:
        fit, pulls = self.fit(fluxes)
        knee, sizes = _knee(fit.residuals), np.abs(fit.residuals)
        flattened = knee * np.sqrt(1 + 2 * np.log(np.maximum(sizes / knee, 1.0)))
        return np.append(np.copysign(np.minimum(sizes, flattened), fit.residuals), pulls)

    def weigh(self, fluxes: Fluxes, columns: np.ndarray) -> NoiseModels:
        return super().weigh(fluxes, columns * _shrinkage(self.fit(fluxes)[0].residuals)[:, None])

    def whiten(
        self, fluxes: Fluxes, columns: np.ndarray, form: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return super().whiten(fluxes, columns * _shrinkage(self.fit(fluxes)[0].residuals)[:, None])

    def misfit(self, fluxes: Fluxes) -> float:
        """Leave out each outlier that stands alone where the model is smooth.

        Beside a caustic, a lone outlier may as well mean that the model crosses at the wrong time.
        """
        fit, points = self.fit(fluxes)[0], fluxes.points
        knee, total = _knee(fit.residuals), 0.0
        for first, end, source in zip(points.starts, points.starts[1:], fit.source, strict=False):
            order = first + np.argsort(self._times[first:end])
            residuals, model = fit.residuals[order], source * fit.magnification[order]
            is_far = np.abs(residuals) > knee
            is_alone = np.convolve(is_far, np.ones(3), "same") == 1
            bends = np.convolve(np.pad(np.abs(np.diff(model, 2)), 1), np.ones(3), "same")
            is_smooth = bends < np.abs(residuals) / points.root_weight[order]
            total += np.square(np.where(is_far & is_alone & is_smooth, 1.0, residuals)).sum()
        return float(total)
