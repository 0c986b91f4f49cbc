"""chi^2 of photometry, with each data set's source and blend fluxes solved linearly."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import cache_folder, jit
from mlorbit.base.errors import InputError
from mlorbit.curve.lightcurve import LightCurve
from mlorbit.curve.view import View
from mlorbit.data.fluxes import FluxPriors, Moments
from mlorbit.data.photometry import DataSet
from mlorbit.lens.solution import Solution, Values


class FluxFit(NamedTuple):
    """`magnification` and `residuals` (in sigma) run over the data sets in turn."""

    magnification: np.ndarray
    residuals: np.ndarray
    source: np.ndarray
    blend: np.ndarray


class _Sets(NamedTuple):
    """Data sets end to end, as the compiled fit takes them."""

    starts: np.ndarray  # of each set, and then the end
    shares: np.ndarray  # of each set, as `View.share` gives them
    epochs: np.ndarray  # of each point, in its view
    flux: np.ndarray
    root_weight: np.ndarray


@jit
def _fit_sets(fit: FluxFit, sets: _Sets, members: np.ndarray, curve: np.ndarray) -> None:
    for member in members:
        rows, share = range(sets.starts[member], sets.starts[member + 1]), sets.shares[member]
        total, mean, mean_flux = 0.0, 0.0, 0.0
        for row in rows:
            low, high, weight = (
                curve[sets.epochs[row], 0],
                curve[sets.epochs[row], -1],
                sets.root_weight[row] ** 2,
            )
            fit.magnification[row] = low + share * (high - low)
            total += weight
            mean, mean_flux = (
                mean + weight * fit.magnification[row],
                mean_flux + weight * sets.flux[row],
            )
        mean, mean_flux = mean / total, mean_flux / total
        spread, product = (
            1e-24 * total,
            0.0,
        )  # a set that sees no change of magnification is all blend
        for row in rows:
            change = (fit.magnification[row] - mean) * sets.root_weight[row]
            spread += change * change
            product += change * (sets.flux[row] - mean_flux) * sets.root_weight[row]
        source = product / spread
        fit.source[member], fit.blend[member] = source, mean_flux - source * mean
        for row in rows:
            offset = sets.flux[row] - mean_flux - source * (fit.magnification[row] - mean)
            fit.residuals[row] = offset * sets.root_weight[row]


class Likelihood:
    """Data sets with the same observer share one light curve, whatever their limb darkening."""

    def __init__(self, datasets: list[DataSet], **curve_settings: Any) -> None:
        self.datasets, self._settings = datasets, curve_settings
        starts = np.cumsum([0, *(len(data.times) for data in datasets)])
        self.slices = [slice(*ends) for ends in zip(starts[:-1], starts[1:], strict=True)]
        flux, error = (np.concatenate([getattr(d, k) for d in datasets]) for k in ("flux", "error"))
        self._sets = _Sets(
            starts, np.zeros(len(datasets)), np.zeros(len(flux), int), flux, 1 / error
        )
        self._priors = FluxPriors([x.name for x in datasets], [x.flux_keys for x in datasets])
        self._constrained, self._views = bool(self._priors), []
        for satellite in dict.fromkeys(data.satellite for data in datasets):
            members = [k for k, data in enumerate(datasets) if data.satellite is satellite]
            times = np.unique(np.concatenate([datasets[k].times for k in members]))
            laws = [datasets[k].limb_darkening for k in members]
            view = View(times, laws, satellite, **curve_settings)
            for k in members:
                self._sets.shares[k] = view.share(datasets[k].limb_darkening)
                self._sets.epochs[self.slices[k]] = np.searchsorted(times, datasets[k].times)
            self._views.append((np.array(members), view))

    def with_data(self, datasets: list[DataSet], flux_priors: bool = True) -> "Likelihood":
        plain = datasets if flux_priors else [replace(data, flux_keys={}) for data in datasets]
        return Likelihood(plain, **self._settings)

    def curve(self, times: np.ndarray, like: DataSet) -> LightCurve:
        """The light curve that this data set's observer would see at these times."""
        return LightCurve(
            times, limb_darkening=like.limb_darkening, satellite=like.satellite, **self._settings
        )

    @staticmethod
    def is_compiled() -> bool:
        folder = cache_folder()
        return folder is not None and any(folder.glob("*/fast.fast_curve-*.nbc"))

    def compile(self) -> None:
        """Compile the code, or load it from the cache, now and not at the first light curve."""
        far = {"s0": 1.0, "q": 1.0, "u0": 1e3, "alpha0": 0.0, "rho": 0.0, "t_e": 1.0, "t0": 0.0}
        self._free_fit(far)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.compile()  # so that a worker's first answer is not taken for a hang

    def _free_fit(self, solution: Values) -> FluxFit:
        solution = solution if isinstance(solution, Solution) else Solution(solution)
        points, sets = len(self._sets.flux), len(self.datasets)
        fit = FluxFit(np.empty(points), np.empty(points), np.empty(sets), np.empty(sets))
        for members, view in self._views:
            _fit_sets(fit, self._sets, members, view.magnify(solution))
        return fit

    def _moments(self, fit: FluxFit) -> Moments:
        starts, weights = self._sets.starts, self._sets.root_weight**2
        total = np.add.reduceat(weights, starts[:-1])
        mean = np.add.reduceat(weights * fit.magnification, starts[:-1]) / total
        squares = weights * (fit.magnification - np.repeat(mean, np.diff(starts))) ** 2
        spread = np.add.reduceat(squares, starts[:-1]) + 1e-24 * total
        return Moments(total, mean, spread, np.column_stack([fit.source, fit.blend]))

    def _fit(self, solution: Values) -> tuple[FluxFit, np.ndarray]:
        """With the residuals of the priors on the fluxes."""
        fit = self._free_fit(solution)
        if not self._constrained:
            return fit, np.empty(0)
        fluxes, pulls = self._priors.solve(self._moments(fit))
        source, blend = np.repeat(fluxes, np.diff(self._sets.starts), axis=0).T
        residuals = (self._sets.flux - source * fit.magnification - blend) * self._sets.root_weight
        return FluxFit(fit.magnification, residuals, *fluxes.T), pulls

    def fit_fluxes(self, solution: Values) -> FluxFit:
        """Raises `InputError` if the solution is no orbit."""
        return self._fit(solution)[0]

    def draw_fluxes(self, solution: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, set, source or blend], from their posterior for this lens."""
        return self._priors.draw(self._moments(self._free_fit(solution)), count, rng)

    def __call__(self, solution: Values, residuals: bool = False) -> Any:
        """chi^2, or the residuals; inf in either case if the solution is no orbit."""
        try:
            fit, pulls = self._fit(solution)
        except InputError:
            return math.inf
        values = np.append(fit.residuals, pulls) if len(pulls) else fit.residuals
        return values if residuals else float(np.square(values).sum())
