"""The likelihood of photometry, with each data set's source and blend fluxes solved linearly."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mlorbit.base.compiled import cache_folder, jit, summing
from mlorbit.base.errors import InputError
from mlorbit.curve.second_source import Magnify, magnify_bands
from mlorbit.curve.view import View
from mlorbit.data.dataset import DataSet
from mlorbit.data.error_bars import Adjustment, adjusted
from mlorbit.data.likelihoods.base import Likelihood
from mlorbit.data.likelihoods.flux_priors import FluxPriors, Moments
from mlorbit.data.matched_accuracy import matched_accuracy
from mlorbit.lens.parameters import LensParameters, Values

Curves = list[tuple[np.ndarray, np.ndarray]]  # some data sets' indices, and what they all see
P = TypeVar("P", bound="Photometry")


class FluxFit(NamedTuple):
    """Each point's magnification and residual (in sigma), and each data set's two fluxes."""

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
def _fit_sets(fit: FluxFit, sets: _Sets, members: np.ndarray, curve: np.ndarray) -> None:
    for member in members:
        rows, share = slice(sets.starts[member], sets.starts[member + 1]), sets.shares[member]
        magnification, epochs, last = fit.magnification[rows], sets.epochs[rows], curve.shape[1] - 1
        for row in range(len(epochs)):
            epoch = np.uint64(epochs[row])  # which spares the test for a negative index
            magnification[row] = curve[epoch, 0] + share * (curve[epoch, last] - curve[epoch, 0])
        fit.source[member], fit.blend[member] = _fit_line(
            fit.residuals[rows], magnification, sets.flux[rows], sets.root_weight[rows]
        )


def flux_moments(fit: FluxFit, sets: _Sets) -> Moments:
    starts, weights = sets.starts, sets.root_weight**2
    total = np.add.reduceat(weights, starts[:-1])
    mean = np.add.reduceat(weights * fit.magnification, starts[:-1]) / total
    squares = weights * (fit.magnification - np.repeat(mean, np.diff(starts))) ** 2
    spread = np.add.reduceat(squares, starts[:-1]) + 1e-24 * total
    return Moments(total, mean, spread, np.column_stack([fit.source, fit.blend]))


class ModelCurve:
    """What one observer would see at sorted times under a fit's source model, for plots."""

    def __init__(self, view: View, magnify: Magnify, band: str) -> None:
        self._view, self._magnify, self._band = view, magnify, band

    def magnification(self, params: Values) -> np.ndarray:
        found = magnify_bands(self._magnify, self._view, _as_parameters(params), [self._band])
        return found[0][:, 0]

    def trajectory(self, params: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._view.trajectory(_as_parameters(params))


def _as_parameters(params: Values) -> LensParameters:
    return params if isinstance(params, LensParameters) else LensParameters(params)


class Photometry(Likelihood):
    """The likelihood of all the light curves, for one set of parameters at a time.

    Data sets with the same observer share one light curve, whatever their limb darkening.
    Xallarap and a second source are included whenever the parameters describe them.

    Args:
        datasets: The data.
        flux_priors: Priors on their fluxes, if any.
        magnify: The source model's `magnify`; by default that of a single source.
        match_accuracy: Whether to compute the light curve only as accurately as the data need.
        **curve_settings: `coords`, `t_ref`, `tol`, `engine` and `exact`, as in `LightCurve`.
    """

    is_cheap = False

    def __init__(
        self,
        datasets: list[DataSet],
        flux_priors: FluxPriors | None = None,
        magnify: Magnify = View.magnify,
        match_accuracy: bool = False,
        **curve_settings: Any,
    ) -> None:
        self.datasets, self.settings, self._magnify = datasets, curve_settings, magnify
        self._match_accuracy = match_accuracy
        self.accuracy = (
            matched_accuracy(datasets, curve_settings["tol"]) if match_accuracy else None
        )
        self.as_read = datasets  # before any rescaling of errors or clipping
        self.notes = [note for data in datasets for note in data.notes]
        starts = np.cumsum([0, *(len(data.times) for data in datasets)])
        self.slices = [slice(*ends) for ends in zip(starts[:-1], starts[1:], strict=True)]
        self.times, flux, error = (
            np.concatenate([getattr(data, name) for data in datasets])
            for name in ("times", "flux", "error")
        )
        self._sets = _Sets(
            starts, np.zeros(len(datasets)), np.zeros(len(flux), int), flux, 1 / error
        )
        self.flux_priors = flux_priors or FluxPriors(len(datasets))
        self._constrained, self._views = bool(self.flux_priors), []
        observers = [(data.satellite, data.site) for data in datasets]
        for satellite, site in dict.fromkeys(observers):
            members = [k for k, observer in enumerate(observers) if observer == (satellite, site)]
            times = np.unique(np.concatenate([datasets[k].times for k in members]))
            laws = [datasets[k].limb_darkening for k in members]
            view = View(times, laws, satellite, site=site, accuracy=self.accuracy, **curve_settings)
            for k in members:
                self._sets.shares[k] = view.share(datasets[k].limb_darkening)
                self._sets.epochs[self.slices[k]] = np.searchsorted(times, datasets[k].times)
            self._views.append((np.array(members), view))

    @property
    def points(self) -> int:
        return len(self._sets.flux)

    def with_data(self, datasets: list[DataSet], flux_priors: bool = True) -> "Photometry":
        priors = self.flux_priors if flux_priors else None
        return Photometry(datasets, priors, self._magnify, self._match_accuracy, **self.settings)

    def at_matched_accuracy(self) -> "Photometry":
        """Return the likelihood that a fit uses, which is only as accurate as the data need."""
        return Photometry(self.datasets, self.flux_priors, self._magnify, True, **self.settings)

    def as_type(self, kind: type[P]) -> P:
        """Return another kind of likelihood of the same data, which shares their light curves."""
        other = kind.__new__(kind)
        vars(other).update(vars(self))
        return other

    def with_magnify(self, magnify: Magnify) -> "Photometry":
        other = self.as_type(Photometry)
        other._magnify = magnify
        return other

    def with_errors(self, errors: np.ndarray) -> "Photometry":
        """Return a likelihood that weighs all the points by these errors, and not by their own."""
        other = self.as_type(Photometry)
        other._sets = self._sets._replace(root_weight=1 / errors)
        return other

    def with_adjustments(self, found: list[Adjustment]) -> "Photometry":
        """Rescale and clip the data as they were read, by one adjustment for each set."""
        other = self.with_data([adjusted(*pair) for pair in zip(self.as_read, found, strict=True)])
        other.as_read = self.as_read
        return other

    def contents(self) -> list[tuple[str, bytes]]:
        out = []
        for data in self.as_read:
            # Fluxes in single precision, so that another machine's rounding is no change.
            track = (data.satellite.dates, data.satellite.track) if data.satellite else ()
            arrays = data.times, *(x.astype("<f4") for x in (data.flux, data.error, *track))
            out.append((data.file_as_typed, b"".join(x.tobytes() for x in arrays)))
            if data.site is not None:
                out.append((f"the location of {data.file_as_typed}", repr([*data.site]).encode()))
        if self._constrained:
            out.append(("the priors on the fluxes", repr(self.flux_priors).encode()))
        return out

    def curve(self, times: np.ndarray, like: DataSet) -> ModelCurve:
        """Return the light curve that this data set's observer would see at these times."""
        view = View(times, [like.limb_darkening], like.satellite, site=like.site, **self.settings)
        return ModelCurve(view, self._magnify, like.band)

    def compile(self, say: Callable[[str], None] | None = None) -> None:
        """Compile the code, or load it from the cache, now and not at the first light curve."""
        folder = cache_folder()
        if say and not (folder and any(folder.glob("*/fast.fast_curve-*.nbc"))):
            say("Compiling the light curve. That takes half a minute, once.")
        far = {"s0": 1.0, "q": 1.0, "u0": 1e3, "alpha0": 0.0, "rho": 0.0, "t_e": 1.0, "t0": 0.0}
        curves = [(members, view.magnify(LensParameters(far))) for members, view in self._views]
        self._free_fit(curves, self._sets)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.compile()  # so that a worker's first answer is not taken for a hang

    def _curves(self, params: Values) -> Curves:
        params, out = _as_parameters(params), Curves()
        if "flux_ratio" not in params:
            return [(members, self._magnify(view, params)) for members, view in self._views]
        for members, view in self._views:
            own = np.array([self.datasets[k].band for k in members])
            bands = sorted({*own})
            curves = magnify_bands(self._magnify, view, params, bands)
            out += [(members[own == band], x) for band, x in zip(bands, curves, strict=True)]
        return out

    def _free_fit(self, curves: Curves, sets: _Sets) -> FluxFit:
        points, count = self.points, len(self.datasets)
        fit = FluxFit(np.empty(points), np.empty(points), np.empty(count), np.empty(count))
        for members, curve in curves:
            _fit_sets(fit, sets, members, curve)
        return fit

    def _fit_with_priors(self, curves: Curves, sets: _Sets) -> tuple[FluxFit, np.ndarray]:
        fit = self._free_fit(curves, sets)
        if not self._constrained:
            return fit, np.empty(0)
        fluxes, pulls = self.flux_priors.solve(flux_moments(fit, sets))
        source, blend = np.repeat(fluxes, np.diff(sets.starts), axis=0).T
        residuals = (sets.flux - source * fit.magnification - blend) * sets.root_weight
        return FluxFit(fit.magnification, residuals, *fluxes.T), pulls

    def _fit(self, params: Values) -> tuple[FluxFit, np.ndarray]:
        """Fit the fluxes; also return the residuals of the priors on them."""
        return self._fit_with_priors(self._curves(params), self._sets)

    def misfit(self, params: Values) -> float:
        """Return the chi^2 by which a search judges whether a better optimum may exist."""
        return self(params)

    def fit_fluxes(self, params: Values) -> FluxFit:
        """Fit each set's source and blend flux. Raises `InputError` if `params` are no orbit."""
        return self._fit(params)[0]

    def draw_fluxes(self, params: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw source and blend fluxes for this lens, in shape (count, sets, 2)."""
        fit = self._free_fit(self._curves(params), self._sets)
        return self.flux_priors.draw(flux_moments(fit, self._sets), count, rng)

    def residuals(self, params: Values) -> np.ndarray:
        fit, pulls = self._fit(params)
        return np.append(fit.residuals, pulls) if len(pulls) else fit.residuals

    def __call__(self, params: Values, residuals: bool = False) -> Any:
        """Return chi^2, or the residuals; inf in either case if `params` are no orbit."""
        try:
            values = self.residuals(params)
        except InputError:
            return math.inf
        return values if residuals else float(np.einsum("i,i", values, values))

    def least_squares_form(self, params: Values) -> Any:
        """Return what `evaluate` takes as `least_squares`, for slopes about these parameters."""
        return True

    def evaluate(self, params: Values, least_squares: Any) -> Any:
        """Do a worker's task: return ln L and chi^2, or else the optimiser's terms or inf."""
        if not least_squares:
            chi2 = self(params)
            return self.log_norm(params) - chi2 / 2, chi2
        try:
            return self.least_squares_terms(params)
        except InputError:
            return math.inf
