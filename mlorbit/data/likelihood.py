"""chi^2 of photometry, with each data set's source and blend fluxes solved linearly."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.lightcurve import LightCurve
from mlorbit.data.photometry import DataSet
from mlorbit.lens.solution import Solution


class FluxFit(NamedTuple):
    """`magnification` and `residuals` (in sigma) run over the data sets in turn."""

    magnification: np.ndarray
    residuals: np.ndarray
    source: np.ndarray
    blend: np.ndarray


class Likelihood:
    """Data sets with the same observer and limb darkening share one light curve."""

    def __init__(self, datasets: list[DataSet], **curve_settings: Any) -> None:
        self.datasets, self._settings = datasets, curve_settings
        self._counts = [len(data.times) for data in datasets]
        self._starts = np.cumsum([0, *self._counts[:-1]])
        self.slices = [slice(a, a + n) for a, n in zip(self._starts, self._counts, strict=True)]
        times = np.concatenate([data.times for data in datasets])
        self._root_weight = 1 / np.concatenate([data.error for data in datasets])
        weight = self._root_weight**2
        self._share = weight / np.repeat(np.add.reduceat(weight, self._starts), self._counts)
        flux = np.concatenate([data.flux for data in datasets])
        self._mean_flux = self._mean(flux)
        self._flux = flux - np.repeat(self._mean_flux, self._counts)

        groups: dict[tuple[Any, float], list[int]] = {}
        for index, data in enumerate(datasets):
            groups.setdefault((data.satellite, data.limb_darkening), []).append(index)
        self._curves = []
        for members in groups.values():
            rows = np.concatenate([np.arange(len(times))[self.slices[i]] for i in members])
            self._curves.append((rows, self.curve(times[rows], datasets[members[0]])))

    def curve(self, times: np.ndarray, like: DataSet) -> LightCurve:
        """The light curve that this data set's observer would see at these times."""
        return LightCurve(
            times, limb_darkening=like.limb_darkening, satellite=like.satellite, **self._settings
        )

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self._share * values, self._starts)

    def fit_fluxes(self, solution: Solution) -> FluxFit:
        """Raises `InputError` if the solution is no orbit."""
        magnification = np.empty(len(self._flux))
        for rows, curve in self._curves:
            magnification[rows] = curve._magnify(solution)
        mean = self._mean(magnification)
        change = magnification - np.repeat(mean, self._counts)
        # A data set that sees no change of magnification is all blend.
        source = self._mean(change * self._flux) / (self._mean(change * change) + 1e-24)
        residuals = (self._flux - np.repeat(source, self._counts) * change) * self._root_weight
        return FluxFit(magnification, residuals, source, self._mean_flux - source * mean)

    def __call__(self, solution: Solution, residuals: bool = False) -> Any:
        """chi^2, or the residuals; inf in either case if the solution is no orbit."""
        try:
            values = self.fit_fluxes(solution).residuals
        except InputError:
            return math.inf
        return values if residuals else float(np.square(values).sum())
