"""The likelihood of photometry, which has three parts.

The signal is the magnification at each point (`signal.py`). The linear parameters are each data
set's source and blend flux (`fluxes.py`), any trends (`trends.py`) and each band's limb darkening
(`darkening.py`); they are solved or marginalised for every light curve, and never sampled. The
noise weighs what is left (`noise.py`).
"""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import is_cached
from mlorbit.base.errors import InputError
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.fast import fast_curve
from mlorbit.curve.second_source import magnify_bands, ratio_name, second_of
from mlorbit.curve.triple import caustics_at, triple_points
from mlorbit.curve.view import Magnify, View
from mlorbit.data.dataset import DataSet
from mlorbit.data.error_bars import Adjustment, adjusted
from mlorbit.data.likelihoods.base import Likelihood, Linearisation
from mlorbit.data.likelihoods.darkening import Darkening, Posterior
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.likelihoods.fluxes import Fluxes, FluxFit, Points
from mlorbit.data.likelihoods.linearisation import (
    DARKENING,
    DIRECTIONS,
    RESIDUAL,
    flux_ties,
    projected,
)
from mlorbit.data.likelihoods.noise import WhiteNoise
from mlorbit.data.likelihoods.signal import FAR_FROM_THE_LENS, Magnifications, Signal
from mlorbit.data.likelihoods.trends import Trends
from mlorbit.data.matched_accuracy import matched_accuracy
from mlorbit.lens.parameters import (
    SCALE,
    THIRD_BODY,
    LensParameters,
    Values,
    flux_names,
    has_third_body,
)


class _Solved(NamedTuple):
    """The linear parameters of one light curve."""

    fluxes: Fluxes  # at the mean of each fitted limb darkening
    darkening: dict[int, Posterior]  # for each band that resolves the source


class ModelCurve:
    """What one data set's observer would see at sorted times, for plots."""

    def __init__(self, photometry: "Photometry", times: np.ndarray, like: DataSet) -> None:
        self._photometry, self._times, self._like = photometry, times, like

    def _view(self, darkening: float) -> View:
        return self._photometry.signal.view_at(self._times, self._like, darkening)

    def magnification(self, params: Values) -> np.ndarray:
        view = self._view(self._photometry.darkening_of(self._like, params))
        return magnify_bands(view, _as_parameters(params), [self._like.band])[0][:, 0]

    def trajectory(self, params: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._view(0.0).trajectory(_as_parameters(params))

    def second_trajectory(self, params: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the same as `trajectory`, for the second source."""
        return self.trajectory(second_of(_as_parameters(params)))

    def caustics(self, params: Values, index: int = 0) -> np.ndarray:
        """Return points on the caustics at one of the times, in the frame of `trajectory`."""
        view = self._view(0.0)
        if not has_third_body(params):  # which spares compiling the triple lens's code
            return caustics_at(params, view.trajectory(_as_parameters(params))[2][index])
        return caustics_at(params, view.places(_as_parameters(params))[1][index])


def _as_parameters(params: Values) -> LensParameters:
    return params if isinstance(params, LensParameters) else LensParameters(params)


class Photometry(Likelihood):
    """The likelihood of all the light curves, for one set of parameters at a time.

    Args:
        datasets: The data.
        flux_priors: Priors on their fluxes, if any.
        magnifiers: Those of the model; by default a binary lens and a single source.
        match_accuracy: Whether to compute the light curve only as accurately as the data need.
        **curve_settings: `coords`, `t_ref`, `tol`, `engine` and `exact`, as in `LightCurve`.

    Attributes:
        signal, trends, darkening, noise: Its parts. Only `with_noise` makes the noise not white.
        as_read: The data sets before any rescaling of errors or clipping.
        adjustments: That rescaling and clipping, or None.
        slices: The rows of each data set, among all the points.
        darkened: The likelihood from which `with_darkening_removed` made it, or None.
    """

    is_cheap = False
    darkened: "Photometry | None" = None
    _offset = 0.0  # of ln L, which makes up for what was removed from the data

    def __init__(
        self,
        datasets: list[DataSet],
        flux_priors: FluxPriors | None = None,
        magnifiers: Sequence[Magnify] = (),
        match_accuracy: bool = False,
        **curve_settings: Any,
    ) -> None:
        self.datasets, self.as_read, self.settings = datasets, datasets, curve_settings
        self.adjustments: list[Adjustment] | None = None
        self._match_accuracy = match_accuracy
        self.accuracy = (
            matched_accuracy(datasets, curve_settings["tol"]) if match_accuracy else None
        )
        self.notes = [note for data in datasets for note in data.notes]
        starts = np.cumsum([0, *(len(data.times) for data in datasets)])
        self.slices = [slice(*ends) for ends in zip(starts[:-1], starts[1:], strict=True)]
        self.times, flux, error = (
            np.concatenate([getattr(data, name) for data in datasets])
            for name in ("times", "flux", "error")
        )
        self.trends = Trends(datasets, self.slices)
        self._points = Points(starts, self.trends.removed(flux), 1 / error)
        self.flux_priors = FluxPriors(len(datasets)) if flux_priors is None else flux_priors
        self.signal = Signal(datasets, magnifiers, self.accuracy, curve_settings)
        self.darkening, self.noise = Darkening(datasets), WhiteNoise()

    @property
    def points(self) -> int:
        return len(self.times)

    def depends_on(self, names: Collection[str]) -> bool:
        """The scale counts only if a prior on the fluxes reads it.

        A Keplerian light curve takes G M / r_E^3 from it, which whoever asks must leave as it is.
        """
        return any(name not in SCALE or name in self.flux_priors.reads for name in names)

    def with_data(self, datasets: list[DataSet], flux_priors: bool = True) -> "Photometry":
        """Return the likelihood of other data, with white noise."""
        priors, magnifiers = self.flux_priors if flux_priors else None, self.signal.magnifiers
        return Photometry(datasets, priors, magnifiers, self._match_accuracy, **self.settings)

    def at_matched_accuracy(self) -> "Photometry":
        """Return the likelihood that a fit uses, which is only as accurate as the data need."""
        magnifiers = self.signal.magnifiers
        return Photometry(self.datasets, self.flux_priors, magnifiers, True, **self.settings)

    def with_adjustments(self, found: list[Adjustment]) -> "Photometry":
        """Rescale and clip the data as they were read, by one adjustment for each set."""
        other = self.with_data([adjusted(*pair) for pair in zip(self.as_read, found, strict=True)])
        other.as_read, other.adjustments = self.as_read, found
        return other

    def with_unstated_darkening(self, u: float) -> "Photometry":
        """Hold at this value each limb-darkening coefficient of which the user said nothing."""
        held = {"limb_darkening": u, "darkening_sigma": 0.0}
        sets = [replace(x, **held) if x.darkening_sigma == math.inf else x for x in self.datasets]  # type: ignore[arg-type]
        return self.with_data(sets)

    def with_darkening_removed(self, params: Values) -> "Photometry":
        """Return the likelihood of a uniform source, for data that lack this lens's limb darkening.

        It is unchanged at `params`, and nearly so for any lens that crosses caustics as they do.
        """
        if not any(x.limb_darkening or x.darkening_sigma for x in self.datasets):
            return self
        sets = [replace(x, limb_darkening=0.0, darkening_sigma=0.0) for x in self.datasets]
        fit, uniform = self.fit_fluxes(params), self.with_data(sets).signal(_as_parameters(params))
        excess = self._points.for_each_point(fit.source) * (fit.magnification - uniform.values)
        sets = [replace(x, flux=x.flux - excess[k]) for x, k in zip(sets, self.slices, strict=True)]
        other = self.with_data(sets).with_noise(self.noise)
        offset = self.evaluate(params)[0] - other.evaluate(params)[0]
        return other._with(_offset=offset, darkened=self)

    def _with(self, **parts: Any) -> "Photometry":
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    def with_magnifiers(self, *magnifiers: Magnify) -> "Photometry":
        return self._with(signal=self.signal.with_magnifiers(magnifiers))

    def with_noise(self, noise: WhiteNoise) -> "Photometry":
        return self._with(noise=noise)

    def with_errors(self, errors: np.ndarray) -> "Photometry":
        """Return a likelihood that weighs all the points by these errors, and not by their own."""
        return self._with(_points=self._points._replace(root_weight=1 / errors))

    def contents(self) -> list[tuple[str, bytes]]:
        out = []
        for data in self.as_read:
            # Fluxes in single precision, so that another machine's rounding is no change.
            track = (data.satellite.dates, data.satellite.track) if data.satellite else ()
            arrays = data.times, *(x.astype("<f4") for x in (data.flux, data.error, *track))
            out.append((data.file_as_typed, b"".join(x.tobytes() for x in arrays)))
            out += [
                (data.file_as_typed, x.values.astype("<f4").tobytes() + bytes([x.is_relative]))
                for x in data.trends
            ]
            if data.site is not None:
                out.append((f"the location of {data.file_as_typed}", repr([*data.site]).encode()))
        if self.flux_priors:
            out.append(("the priors on the fluxes", repr(self.flux_priors).encode()))
        return out

    def curve(self, times: np.ndarray, like: DataSet) -> ModelCurve:
        """Return the light curve that this data set's observer would see at these times."""
        return ModelCurve(self, times, like)

    def compile(self, say: Callable[[str], None] | None = None, triple: bool = False) -> None:
        """Compile the code, or load it from the cache, now and not at the first light curve."""
        if say and not is_cached(fast_curve):
            say("Compiling the light curve. That takes half a minute, once.")
        values, by_gamma = self.signal.unmagnified()
        fluxes = Fluxes(self._points, values, FluxPriors(len(self.datasets)))
        self.noise.compile(fluxes)
        if self.darkening:
            self.darkening.posteriors(fluxes, by_gamma, self.noise, least=-1.0)
        plain = self._with(noise=WhiteNoise(), flux_priors=fluxes.priors).with_magnifiers()
        for directions in (1, 2):  # numba tells a single column from several
            plain.linearise(FAR_FROM_THE_LENS, {"u0": np.ones(directions)})
        if triple:
            if say and not is_cached(triple_points):
                say("Compiling the triple lens. That takes half a minute, once.")
            plain.linearise(FAR_FROM_THE_LENS | dict.fromkeys(THIRD_BODY, 1.0), {"u0": np.ones(2)})

    def __copy__(self) -> "Photometry":
        other = Photometry.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.compile()  # so that a worker's first answer is not taken for a hang

    def _at_prior(
        self, params: Values, curve: Magnifications | None = None
    ) -> tuple[Fluxes, np.ndarray]:
        """Return the fluxes at the priors' limb darkening, and the curve's slope by Gamma."""
        params = _as_parameters(params)
        values, by_gamma = map(self.trends.removed, curve or self.signal(params))
        priors = self.flux_priors
        priors = priors.given(params.everything()) if priors.reads else priors
        return Fluxes(self._points, values, priors), by_gamma

    def _solve(self, params: Values, curve: Magnifications | None = None) -> _Solved:
        fluxes, by_gamma = self._at_prior(params, curve)
        found = self.darkening.posteriors(fluxes, by_gamma, self.noise) if self.darkening else {}
        if found:
            fluxes = self.darkening.moved(fluxes, by_gamma, {k: x.mean for k, x in found.items()})
        return _Solved(fluxes, found)

    def _chi2(self, solved: _Solved) -> float:
        pulls = self.darkening.pulls(solved.darkening) if solved.darkening else ()
        return self.noise.chi2(solved.fluxes) + sum(pull * pull for pull in pulls)

    def _with_pulls(self, values: np.ndarray, solved: _Solved) -> np.ndarray:
        pulls = self.darkening.pulls(solved.darkening)
        return np.append(values, pulls) if pulls else values

    def fluxes(self, params: Values) -> Fluxes:
        """Return what the noise's methods take. Raises `InputError` if `params` are no orbit."""
        return self._solve(params).fluxes

    def fit_fluxes(self, params: Values) -> FluxFit:
        """Fit each set's source and blend flux. Raises `InputError` if `params` are no orbit."""
        curve = self.signal(_as_parameters(params))
        fluxes, found = self._solve(params, curve)
        fit = self.noise.fit(fluxes)[0]
        if not self.trends:
            return fit
        shifts = self.darkening.shifts({index: x.mean for index, x in found.items()})
        moved = self._points.for_each_point(shifts) * curve.by_gamma if found else 0.0
        return fit._replace(magnification=curve.values + moved)  # as it is, and not detrended

    def over_model(self, params: Values, fit: FluxFit) -> np.ndarray:
        """Return each flux less the model's, with the source and blend fluxes of any `fit`."""
        source, blend = self._points.for_each_point(np.column_stack([fit.source, fit.blend])).T
        flux = np.concatenate([data.flux for data in self.datasets])
        return flux - source * self.fit_fluxes(params).magnification - blend

    def chi2_by_point(self, params: Values) -> np.ndarray:
        """Return each point's part of chi^2, given the earlier points of its data set."""
        return self.noise.by_point(self.fluxes(params), self.times)

    def draw_fluxes(self, params: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw source and blend fluxes for this lens, in shape (count, sets, 2)."""
        fluxes, by_gamma = self._at_prior(params)
        if self.darkening and (found := self.darkening.posteriors(fluxes, by_gamma, self.noise)):
            drawn = {k: float(x.quantiles(rng.random(1))[0]) for k, x in found.items()}
            fluxes = self.darkening.moved(fluxes, by_gamma, drawn)
        return self.noise.draw(fluxes, count, rng)

    def darkening_posteriors(self, params: Values) -> list[Posterior]:
        """Return the posterior of each fitted coefficient, in the order of `darkening.bands`."""
        return list(self.darkening.posteriors(*self._at_prior(params), self.noise, -1.0).values())

    def darkening_visibility(self, params: Values) -> np.ndarray:
        """Return each fitted band's chi^2 between a uniform and a fully darkened source."""
        return self.darkening.visibility(*self._at_prior(params))

    def darkening_of(self, data: DataSet, params: Values) -> float:
        """Return the coefficient u with which a data set is fitted, for this lens."""
        if data.darkening_sigma:
            for index, found in self._solve(params).darkening.items():
                if self.darkening.bands[index][:3] == data.darkening_group:
                    return found.mean
        return data.limb_darkening

    def describe(self, params: Values) -> list[dict[str, Any] | None]:
        """Return what was found of each set's noise."""
        return self.noise.describe(self.fluxes(params))

    def log_odds(self, params: Values) -> np.ndarray:
        """Return ln of each set's Bayes factor for its noise over white noise."""
        return self.noise.log_odds(self.fluxes(params))

    def misfit(self, params: Values) -> float:
        """Return the chi^2 by which a search judges whether a better optimum may exist."""
        try:
            return self.noise.misfit(self.fluxes(params))
        except InputError:
            return math.inf

    def residuals(self, params: Values) -> np.ndarray:
        """Return each point's residual in sigmas, and then those of any Gaussian priors."""
        solved = self._solve(params)
        return self._with_pulls(self.noise.residuals(solved.fluxes), solved)

    def __call__(self, params: Values, residuals: bool = False) -> Any:
        """Return chi^2, or the residuals; inf in either case if `params` are no orbit."""
        try:
            return self.residuals(params) if residuals else self._chi2(self._solve(params))
        except InputError:
            return math.inf

    def log_likelihood(self, params: Values) -> float:
        try:
            return self.evaluate(params)[0]
        except InputError:
            return -math.inf

    def _scores(self, solved: _Solved) -> tuple[float, float]:
        chi2, log_ratio = self._chi2(solved), sum(x.log_ratio for x in solved.darkening.values())
        return log_ratio - chi2 / 2 + self._offset, chi2

    def evaluate(self, params: Values) -> tuple[float, float]:
        return self._scores(self._solve(params))

    def least_squares_form(self, params: Values) -> Any:
        if type(self.noise).form is WhiteNoise.form:  # which spares a light curve
            return None
        return self.noise.form(self.fluxes(params))

    def _with_terms(self, solved: _Solved, form: Any) -> tuple[float, float, np.ndarray]:
        terms = self._with_pulls(self.noise.terms(solved.fluxes, form), solved)
        return *self._scores(solved), terms

    def evaluate_with_terms(self, params: Values, form: Any) -> tuple[float, float, np.ndarray]:
        return self._with_terms(self._solve(params), form)

    def flux_values(self, params: Values, sets: Mapping[str, int]) -> dict[str, float]:
        """Return the `flux_names` of some data sets, which are given by a label and their index.

        Of two sources, the source's flux is that of the first.
        """
        return self._flux_values(self.fluxes(params), params, sets)

    def _flux_values(
        self, fluxes: Fluxes, params: Values, sets: Mapping[str, int]
    ) -> dict[str, float]:
        best, errors = fluxes.priors.estimates(self.noise.moments(fluxes))
        out = dict[str, float]()
        for label, k in sets.items():
            share = 1 / (1 + params.get(self._ratio_of(k, params), 0.0))
            values = best[k, 0] * share, errors[k, 0] * share, best[k, 1], errors[k, 1]
            out |= dict(zip(flux_names(label), values, strict=True))
        return out

    def _ratio_of(self, index: int, params: Values) -> str:
        own = ratio_name(self.datasets[index].band)
        return own if own in params else "flux_ratio"

    def evaluate_sharing(
        self, params: LensParameters, sets: Mapping[str, int], forms: Any
    ) -> tuple[tuple, dict[str, float]]:
        solved = self._solve(params)
        found = self._scores(solved) if forms is None else self._with_terms(solved, forms[0])
        return found, self._flux_values(solved.fluxes, params, sets)

    def linearise_sharing(
        self, params: LensParameters, changes: Changes, sets: Mapping[str, int]
    ) -> tuple[Linearisation, dict[str, float], Changes]:
        found, moves, fluxes = self._linearised(params, changes, None)
        values, moments = self._flux_values(fluxes, params, sets), fluxes.moments
        out = dict[str, np.ndarray]()
        for label, k in sets.items():
            (source, _, blend, _), ratio = flux_names(label), self._ratio_of(k, params)
            by_source = moves[k, 0] / math.sqrt(moments.spread[k])
            out[blend] = moves[k, 1] / math.sqrt(moments.total[k]) - moments.mean[k] * by_source
            by_ratio = values[source] * changes.get(ratio, 0.0)
            out[source] = (by_source - by_ratio) / (1 + params.get(ratio, 0.0))
        return found, values, out

    def linearise(
        self, params: LensParameters, changes: Changes, form: Any = None
    ) -> Linearisation:
        """Return terms that begin with the points' own, and their exact derivatives.

        The noise has the `form` that suits this light curve, unless one is given.
        """
        return self._linearised(params, changes, form)[0]

    def _linearised(
        self, params: LensParameters, changes: Changes, form: Any
    ) -> tuple[Linearisation, np.ndarray, Fluxes]:
        curve, slopes = self.signal.differentiate(params, changes)
        fluxes, found = self._solve(params, curve)
        means = {index: x.mean for index, x in found.items()}
        fit, count = self.noise.fit(fluxes)[0], len(next(iter(changes.values())))
        gains = fluxes.points.for_each_point(fit.source) * fluxes.points.root_weight
        columns = np.zeros((self.points, DIRECTIONS + count))
        columns[:, :DARKENING] = fluxes.columns()
        columns[:, RESIDUAL] = fit.residuals
        shifts = self.darkening.shifts(means)
        self.signal.fill_slopes(columns[:, DIRECTIONS:], slopes, gains, shifts)
        for index, u in means.items():  # Gamma changes with u by 6 / (3 - u)^2
            for rows in (self.slices[k] for k in self.darkening.bands[index].sets):
                columns[rows, DARKENING] = curve.by_gamma[rows] * gains[rows] * (6 / (3 - u) ** 2)
        self.trends.remove_from_columns(columns[:, DARKENING:])
        ties = flux_ties(self.flux_priors, fluxes, fit, params, changes)
        bands = [self.darkening.bands[index] for index in means]
        whitened = self.noise.whiten(fluxes, columns, form)
        return *projected(*whitened, len(self.slices), ties, bands), fluxes
