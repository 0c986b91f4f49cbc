"""The photometry as the search uses it: cleaned of lone outliers, and binned at two resolutions."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from mlorbit.curve.single_lens import NO_COMPANION, magnify_single, single_lens
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import Values
from mlorbit.model.problem import ErrorOptions
from mlorbit.search.blind.bins import Grid, bin_edges, bin_means, binned
from mlorbit.search.blind.residuals import Anomaly, anomalies, lone_outliers, scatter, unexplained

_MOST_SETS = 10  # in the rough bins
_FAR = 0.1  # au from the Earth, at which a satellite sees another light curve
_GROUND_SHARE = 0.1  # of the signal, with which the other sets can do without such a satellite
_OUTLIER_LOSS = 4.0  # sigmas, beyond which a lone outlier's chi^2 does not grow
_ANOMALIES, _GRIDDED = 6, 3  # that are kept, and those of them that get narrow bins
_WORTH_A_GRID, _GRID_REACH = 25.0, 2.6  # in chi^2; and asinh of about 7 half-widths
_CURVE_ERROR = 1e-4  # relative, of a magnification
LEAST_CHANGE = 0.5  # sigmas, by which a finite difference changes the residuals
_SURE = 3.0  # sigmas, by which a peak must rise above a valley, or a point leave a robust fit
# A lone outlier may be a caustic's if the source is so magnified, and no other point lies within
# this share of t_E. In the bins it is then put so many sigmas from the binary lens, at most.
_MAGNIFIED, _ISOLATED, _SUSPECT = 1.2, 0.001, 6.0


class _Resolution(NamedTuple):
    step: float  # of the grids
    cuts: int  # the further edges that the residuals may add
    most: int  # bins that the grids may make


_ROUGH, _FINE = _Resolution(0.4, 70, 260), _Resolution(0.12, 500, 900)
_COARSER, _TRIES = 1.4, 4  # the factor on the step while there are too many bins


class Data(NamedTuple):
    """Photometry under a binary lens and under a single one, which share their arrays."""

    binary: Photometry
    single: Photometry
    change: float  # in the residuals, that stands well above the light curve's own errors

    @classmethod
    def of(cls, photometry: Photometry) -> "Data":
        signals = [(x.flux - x.flux.min()) / x.error for x in photometry.datasets]
        change = max(LEAST_CHANGE, _CURVE_ERROR * float(np.linalg.norm(np.concatenate(signals))))
        return cls(photometry, photometry.with_magnifiers(magnify_single), change)


class Event:
    """An event's data, prepared with the help of a single lens, or else of constant fluxes.

    If a `binary` lens is given too, the bins are also narrow wherever the data depart from that.
    They then keep the lone outliers that may lie on a caustic, with a bounded pull.

    Attributes:
        full: The data as they were stated.
        is_outlier: For each of those points, whether it is a lone outlier.
        errors: The user's options for the errors.
        outlier_loss: The sigmas beyond which a lone outlier's chi^2 does not grow.
        clean: The other points in order of time, with their errors raised by `factors`.
        factors: Each set's scatter from one point to the next, over its errors; at least 1.
        fine, rough: Those points in bins. The rough bins leave out
            distant satellites, and all but the most telling data sets.
        anomalies: The strongest departures from the single lens.
    """

    def __init__(
        self,
        photometry: Photometry,
        lens: dict[str, float] | None = None,
        errors: ErrorOptions = ErrorOptions(),  # noqa: B008
        binary: Values | None = None,
    ) -> None:
        self.errors, self.outlier_loss = errors, min(_OUTLIER_LOSS, errors.clip or math.inf)
        self.full, self.t_ref = Data.of(photometry), photometry.settings["t_ref"]
        self.has_parallax = photometry.settings["coords"] is not None
        self.is_outlier = np.zeros(photometry.points, bool)
        self._orders = [np.argsort(data.times, kind="stable") for data in photometry.datasets]
        self.factors = list[float]()
        self._may_be_real = np.zeros(photometry.points, bool)
        self.clean, residuals = self._cleaned(lens, binary)
        used = self._most_telling()
        self.anomalies = _strongest([(self.clean[k].times, residuals[k]) for k in used])
        strong = self.anomalies[:_GRIDDED]
        if binary is not None:
            strong = strong + self.anomalies_in(self.full.binary, binary)[:_GRIDDED]
        strong = [x for x in strong if x.gain > _WORTH_A_GRID]
        grids = [Grid(x.date, x.half_width, _GRID_REACH) for x in strong]
        if lens is None:
            grids = [Grid(x.date, x.half_width) for x in self.anomalies[:1]]
        else:
            grids.append(Grid(lens["t0"], lens["t_e"] * np.clip(abs(lens["u0"]), lens["rho"], 1)))
        rough = self._binned(used, residuals, grids, lens, _ROUGH)
        self.rough = Data.of(photometry.with_data(rough, flux_priors=False))
        if lens is not None:
            fine = self._binned([*range(len(residuals))], residuals, grids, lens, _FINE)
            self.fine = Data.of(photometry.with_data(fine))

    def _cleaned(
        self, lens: dict[str, float] | None, binary: Values | None
    ) -> tuple[list[DataSet], list[np.ndarray]]:
        """Sort each set, drop its outliers and raise its errors. Also return its residuals."""
        stated, out, residuals = self.full.single, [], []
        curve = None if lens is None else stated.fit_fluxes(NO_COMPANION | lens).magnification
        if lens is not None and curve is not None:
            order = np.argsort(stated.times, kind="stable")
            gaps = np.diff(stated.times[order], prepend=-np.inf, append=np.inf)
            self._may_be_real[order] = np.minimum(gaps[1:], gaps[:-1]) > _ISOLATED * lens["t_e"]
            self._may_be_real &= curve > _MAGNIFIED
        other = None if binary is None else self.full.binary.fit_fluxes(binary).magnification
        for data, rows, order in zip(stated.datasets, stated.slices, self._orders, strict=True):
            values = ((data.flux - np.median(data.flux)) / data.error)[order]
            if curve is not None:
                values = _robust_residuals(data, curve[rows])[order]
            is_lone = lone_outliers(values, self.errors.clip)
            self.is_outlier[rows][order] = is_lone
            factors, is_kept = np.full(len(order), scatter(values)), ~is_lone
            self.factors.append(float(factors[0]))
            if other is not None:
                far = np.abs(_robust_residuals(data, other[rows])[order]) / _SUSPECT
                factors = np.where(is_lone, np.maximum(far, factors), factors)
                is_kept |= self._may_be_real[rows][order]
            kept, factors = order[is_kept], factors[is_kept]
            arrays = {name: getattr(data, name)[kept] for name in ("times", "flux", "error")}
            # The bins average over any trends, which only the fits to all the data allow for.
            out.append(replace(data, trends=(), **arrays | {"error": factors * arrays["error"]}))
            residuals.append(values[is_kept] / factors)
        return out, residuals

    def suspect_chi2(self, params: Values) -> float:
        """Return the capped chi^2 of the lone outliers that a further caustic might explain."""
        if not (marked := self.is_outlier & self._may_be_real).any():
            return 0.0
        weighed = self.without_outliers(self.full.binary, params)
        residuals = weighed.fit_fluxes(params).residuals[marked]
        return float(np.square(residuals[np.abs(residuals) > 0.9 * self.outlier_loss]).sum())

    def anomalies_in(self, photometry: Photometry, params: Values) -> list[Anomaly]:
        """Return the strongest departures of the data from another model than the single lens."""
        left = self.white_residuals(photometry.fit_fluxes(params).residuals)
        return _strongest([left[k] for k in self._most_telling()])

    def misfit(self, photometry: Photometry, params: Values) -> float:
        """Return the chi^2 in a model's residuals that is plainly no white noise.

        The data sets are also judged together, as a signal may be too weak to show in any one.
        """
        residuals = self.without_outliers(photometry, params).fit_fluxes(params).residuals
        sets = self.white_residuals(residuals)
        return max(sum(unexplained(values) for _, values in sets), unexplained(_merged(sets)[1]))

    def _most_telling(self) -> list[int]:
        """Return the indices of the sets with the most signal, which the rough bins use."""
        sets = self.clean
        signals = np.array([np.sum(((x.flux - np.median(x.flux)) / x.error) ** 2) for x in sets])
        is_far = np.array([_distance(data) > _FAR for data in sets])
        if signals[~is_far].sum() > _GROUND_SHARE * signals.sum():
            signals[is_far] = -1
        return sorted(k for k in np.argsort(-signals)[:_MOST_SETS].tolist() if signals[k] >= 0)

    def _binned(
        self,
        used: list[int],
        residuals: list[np.ndarray],
        grids: list[Grid],
        lens: dict[str, float] | None,
        resolution: _Resolution,
    ) -> list[DataSet]:
        """Bin the sets with the `used` indices, unless they have few points anyway."""
        step, cuts, most = resolution
        sets, own = [self.clean[k] for k in used], [residuals[k] for k in used]
        if sum(len(data.times) for data in sets) <= most // 2:
            return [replace(data, limb_darkening=0.0, darkening_sigma=0.0) for data in sets]
        for _ in range(_TRIES):
            count = sum(map(len, bin_edges(sets, [0 * x for x in own], grids, step, 0)))
            if count <= most:
                break
            step *= _COARSER
        out = []
        for data, edges in zip(sets, bin_edges(sets, own, grids, step, cuts), strict=True):
            out.append(bins := binned(data, edges))
            if lens is not None:  # a bin's mean differs from the curve at its mean date
                curve = _static_curve(lens, data.times)
                bend = _static_curve(lens, bins.times) - bin_means(data, edges, curve)
                bins.flux = bins.flux + bend * max(_fluxes(data, curve, 1 / data.error)[0], 0)
        return out

    def without_outliers(self, photometry: Photometry, params: Values) -> Photometry:
        """Raise each lone outlier's error until it is at most a few sigmas from this model."""
        return self.capped(photometry, params, self.is_outlier, self.outlier_loss)

    def capped(
        self, photometry: Photometry, params: Values, marked: np.ndarray, sigmas: float
    ) -> Photometry:
        """Raise the marked points' errors until they are within so many of their set's sigmas."""
        if not marked.any():
            return photometry
        curve, out = photometry.fit_fluxes(params).magnification, []
        sets = zip(photometry.datasets, photometry.slices, self.factors, strict=True)
        for data, rows, factor in sets:
            far = np.abs(_robust_residuals(data, curve[rows])) / (sigmas * factor)
            out.append(data.error * np.where(marked[rows], np.maximum(far, 1), 1))
        return photometry.with_errors(np.concatenate(out))

    def for_last_fits(self, photometry: Photometry, params: Values) -> Photometry:
        """Return all the data less their outliers, and with rescaled errors if asked."""
        weighed = self.without_outliers(photometry, params)
        if not self.errors.rescale:
            return weighed
        points = weighed.fluxes(params).points
        return weighed.with_errors(
            points.for_each_point(np.array(self.factors)) / points.root_weight
        )

    def white_residuals(self, residuals: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each set's sorted dates and residuals, less outliers and over their scatter."""
        stated, out = self.full.binary, []
        for data, rows, order in zip(stated.datasets, stated.slices, self._orders, strict=True):
            kept = order[~self.is_outlier[rows][order]]
            out.append((data.times[kept], residuals[rows][kept] / scatter(residuals[rows][kept])))
        return out

    def signal(self, residuals: np.ndarray) -> float:
        """Return the gain in chi^2 on constant fluxes of a model with these residuals.

        It is in units of their scatter, and leaves out the outliers.
        """
        stated, total = self.full.binary, 0.0
        for data, rows, order in zip(stated.datasets, stated.slices, self._orders, strict=True):
            kept = order[~self.is_outlier[rows][order]]
            flux, error, own = data.flux[kept], data.error[kept], residuals[rows][kept]
            level = (flux - np.average(flux, weights=error**-2.0)) / error
            total += (level @ level - own @ own) / scatter(own) ** 2
        return max(float(total), 0.0)

    def peaks(self, count: int) -> list[Anomaly]:
        """Return the light curve's most prominent peaks, each with its prominence as its gain."""
        found = []
        for data in self.rough.binary.datasets:
            # A peak may be at either end of the data. A noisy bin makes no deep valley.
            flux = np.pad(data.flux, 1, constant_values=(data.flux + _SURE * data.error).min())
            times, error = (np.pad(x, 1, mode="edge") for x in (data.times, data.error))
            places, shapes = signal.find_peaks(flux, prominence=0, width=0)
            for index, k in enumerate(places):
                own = {name: values[index] for name, values in shapes.items()}
                sides = slice(own["left_bases"], k), slice(k + 1, own["right_bases"] + 1)
                valley = max((flux + _SURE * error)[side].min() for side in sides)
                rise = flux[k] - _SURE * error[k] - valley
                first, last = np.interp(
                    [own["left_ips"], own["right_ips"]], range(len(times)), times
                )
                if rise > 0 or flux[k] == flux.max():
                    gain = rise / np.median(data.error)
                    found.append(Anomaly(times[k], max((last - first) / 2, 1e-3), 1.0, gain))
        out = list[Anomaly]()
        for peak in sorted(found, key=lambda x: -x.gain):
            if all(abs(peak.date - x.date) > min(peak.half_width, x.half_width) for x in out):
                out.append(peak)
        return (out or self.anomalies)[:count]


def _strongest(sets: list[tuple[np.ndarray, np.ndarray]]) -> list[Anomaly]:
    """Return the strongest anomalies in some data sets, each given as its dates and residuals."""
    return anomalies(*_merged(sets), _ANOMALIES)


def _merged(sets: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates and residuals of several data sets as one, in order of time."""
    times, residuals = map(np.concatenate, zip(*sets, strict=True))
    order = np.argsort(times, kind="stable")
    return times[order], residuals[order]


def _distance(data: DataSet) -> float:
    if data.satellite is None:
        return 0.0
    return float(np.median(np.linalg.norm(data.satellite.track, axis=1)))


def _static_curve(lens: dict[str, float], times: np.ndarray) -> np.ndarray:
    distances = np.hypot((times - lens["t0"]) / lens["t_e"], lens["u0"])
    return single_lens(distances, lens["rho"], np.zeros(1))[:, 0]


def _fluxes(data: DataSet, curve: np.ndarray, weights: np.ndarray) -> np.ndarray:
    design = np.column_stack([curve - 1, np.ones(len(curve))]) * weights[:, None]
    return np.linalg.lstsq(design, data.flux * weights, rcond=1e-9)[0]


def _robust_residuals(data: DataSet, curve: np.ndarray) -> np.ndarray:
    """Return a set's residuals from a light curve, with fluxes that no anomaly or outlier drags."""
    residuals = np.zeros(len(curve))
    for _ in range(6):  # each pass gives the outliers less weight
        limit = _SURE * max(float(np.median(np.abs(residuals))), 1.0)
        source, base = _fluxes(data, curve, 1 / (data.error * np.hypot(1, residuals / limit)))
        residuals = (data.flux - base - source * (curve - 1)) / data.error
    return residuals
