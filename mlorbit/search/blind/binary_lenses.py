"""The search's tasks for a binary lens. Each depends only on its arguments and on the event."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import is_cached
from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.likelihoods.base import Linearisation
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import LensParameters
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind import starts
from mlorbit.search.blind.event import Data, Event
from mlorbit.search.blind.least_squares import (
    Residuals,
    Space,
    changes_at,
    cost_at,
    linear_with_prior,
    minimise,
    with_prior,
)
from mlorbit.search.blind.quick_fit import QuickData, quick_fit
from mlorbit.search.blind.single_lenses import Lens, is_brightening
from mlorbit.search.blind.templates import template_starts

# The quick fits add a floor to the errors, as a share of the signal. With very precise data, any
# start would otherwise be equally hopeless. The first floor gives the single lens this chi^2 a bin.
_MISFIT = 30.0
_FLOORS = (1.0, 0.25, 0.06, 0.015)  # of that floor, as the fits improve
_NEAR_SINGLE = 0.03  # the floor under which the anomaly is slight enough to be a planet's
_TEMPLATE_FLOOR, _MOST_FLOOR = 3.0, 0.2  # templates are not fitted, so theirs is higher


class Stage(NamedTuple):
    """One pass of the quick fits."""

    floor: int  # its index in _FLOORS
    frees_all: bool  # parallax and motion too
    steps: int
    is_cauchy: bool  # whether its loss is the more forgiving one
    kept: int


STAGES = [
    Stage(0, False, 9, False, 100),
    Stage(0, False, 16, True, 40),
    Stage(1, True, 30, True, 12),
    Stage(2, True, 50, False, 5),
]
# The numbers of starts make each task take about as long as the others.
_TEMPLATES, _BEST_TEMPLATES, _JOSTLED = 3000, 300, 250
_ANYWHERE, _PLACED, _BEST_PLACED, _OTHER_PLACED = 200, 1000, 80, 120
_PLANETS, _BEST_PLANETS, _PLANET_STAGES = 800, 24, ((3, 8), (10, 3))  # iterations, and those kept
_CROWDED = 15  # places that a planet loses for each better one of its own kind
_PLANET = c.HIGH.copy()  # the greatest coordinates of a planet; the quick fits find the rest
_PLANET[[c.LOG_Q, c.LOG_RHO]] = np.log([0.02, 0.1])
_MEAN_MOTIONS = 0.2, 1.5  # radians a year, of the starts that are on an orbit
_PEAKS, _BUMP = 5, 50.0  # that templates are matched to; an anomaly of this chi^2 is one too
_DURATIONS = 2.0, 150.0  # days, the range of a guess at t_E
_RHO_FACTORS, _USUAL_RHOS = (1, 2.5, 6, 0.3), (3e-4, 2e-3)  # tried after a quick fit
_ROUGH_STEPS, _FINE_STEPS, _LAST_STEPS = 8, 40, 25
_REWEIGHINGS, _WORTH_REFITTING = 4, 2.0  # of the outliers: at most, and the gain in chi^2 for one
# Two lenses are distinct if they differ by this much in one coordinate. A planet's caustic is
# narrow, so its ln s must agree more closely.
_APART_LOG_S, _APART_LOG_Q, _APART_LOG_T_E, _APART_ANGLE, _APART_U0 = 0.06, 0.5, 0.3, 0.12, 0.15
_APART_SOURCE = 0.03  # likewise, for a second source's offset


def distinct(vectors: np.ndarray, among: np.ndarray | None = None) -> list[int]:
    """Return the rows that are no repeat of an earlier one, nor of any in `among`."""
    keys = [_key(x) for x in (() if among is None else among)]
    out = []
    for index, x in enumerate(vectors):
        key = _key(x)
        if not keys or np.abs(np.array(keys) - key).max(axis=1).min() > 1:
            keys.append(key)
            out.append(index)
    return out


def _keep_further(vectors: np.ndarray, free: list[int]) -> None:
    """Move a source or a body off the prior's exact centre, at which a vector has none.

    One that the data do not see is drawn there.
    """
    for index in {c.LOG_RATIO, c.LOG_MASS_3} & {*free}:
        vectors[..., index] += 1e-9 * (vectors[..., index] == c.CENTRE[index])


def _key(x: np.ndarray) -> np.ndarray:
    """Return numbers that differ by over 1 between two solutions, but not between two names."""
    side = math.copysign(1.0, x[c.U0])
    heading = np.exp(1j * side * x[c.ALPHA]) * (-1 if x[c.LOG_Q] > 0 else 1) / _APART_ANGLE
    apart_log_s = min(_APART_LOG_S, 0.01 + 1.5 * math.exp(-abs(x[c.LOG_Q]) / 2))
    shape = [x[c.LOG_S] / apart_log_s, abs(x[c.LOG_Q]) / _APART_LOG_Q]
    path = [x[c.LOG_T_E] / _APART_LOG_T_E, heading.real, heading.imag, abs(x[c.U0]) / _APART_U0]
    if c.further_in(x) == c.SECOND:
        path += [x[c.TAU_2] / _APART_SOURCE, side * x[c.U_2] / _APART_SOURCE]
    elif c.further_in(x):
        place = np.exp(1j * side * x[c.PSI]) / _APART_ANGLE
        shape += [
            x[c.LOG_S3] / _APART_LOG_S,
            x[c.LOG_MASS_3] / _APART_LOG_Q,
            place.real,
            place.imag,
        ]
    return np.array(shape + path)


class BinaryLenses:
    """The stages that lead from random starts to fitted binary lenses.

    Each returns rows of a cost and a vector. `extras` are the coordinates of parallax and linear
    motion that may be fitted, and `bases` are single lenses that fit the event in part.
    """

    def __init__(self, event: Event, bases: list[Lens], extras: list[int]) -> None:
        self.event, self.extras, self.free = event, extras, c.STATIC + extras
        self._bases = np.array([c.vectors_of(lens | c.WEIGHTLESS, event.t_ref) for lens in bases])
        sets = event.rough.binary.datasets
        times, flux, error = (
            np.concatenate([getattr(x, name) for x in sets]) for name in ("times", "flux", "error")
        )
        signal = np.concatenate(  # with a little at the baseline too
            [np.abs(x.flux - x.flux.min()) + 0.02 * np.ptp(x.flux) for x in sets]
        )
        misses = event.rough.single.fit_fluxes(NO_COMPANION | bases[0]).residuals * error
        floors = np.geomspace(1e-5, 0.1, 41)
        misfits = np.mean(misses**2 / (error**2 + np.outer(floors, signal) ** 2), axis=1)
        floor = floors[min(np.sum(misfits > _MISFIT), len(floors) - 1)]
        self.is_near_single = bool(floor < _NEAR_SINGLE)
        shifts = np.concatenate([_parallax_shifts(event, k) for k in range(len(sets))])
        ends = np.cumsum([0, *(len(x.times) for x in sets)])

        def with_floor(share: float) -> QuickData:
            weight = 1 / (error**2 + (share * signal) ** 2)
            return QuickData(times - event.t_ref, flux, weight, shifts, ends)

        self._quick = [with_floor(share * floor) for share in _FLOORS]
        self._for_templates = with_floor(min(_TEMPLATE_FLOOR * floor, _MOST_FLOOR))
        floored = event.rough.binary.with_errors(self._quick[STAGES[-1].floor].weight ** -0.5)
        self._rough = event.rough._replace(binary=floored)
        self.anomalies = [x for x in event.anomalies if x.gain > 0.01 * event.anomalies[0].gain]
        self._peaks = event.peaks(_PEAKS)

    def from_templates(self, rng: np.random.Generator) -> np.ndarray:
        """Fit random light curves whose peaks meet the data's."""
        return self._quickly(self._templates(rng))

    def orbits_from_templates(self, rng: np.random.Generator) -> np.ndarray:
        """Free the parallax and a circular orbit from the first step, as a long event needs."""
        found = self._templates(rng)
        found[:, c.MEAN_MOTION] = rng.uniform(*_MEAN_MOTIONS, len(found))
        return self._quickly(found, is_moving=True)

    def orbits_from_best(self, rng: np.random.Generator, best: np.ndarray) -> np.ndarray:
        """Fit lenses that are scattered about the best ones so far, each on an orbit."""
        found = starts.jostled(c.with_mean_motion(best), _JOSTLED, True, rng)
        lacks_one = found[:, c.MEAN_MOTION] == 0
        found[lacks_one, c.MEAN_MOTION] = rng.uniform(*_MEAN_MOTIONS, lacks_one.sum())
        return self._quickly(found, is_moving=True)

    def _templates(self, rng: np.random.Generator) -> np.ndarray:
        bumps = [x for x in self.anomalies if x.sign > 0 and x.gain > _BUMP]
        dates = [x.date for x in self._peaks]
        dates += [x.date for x in bumps if np.abs(np.subtract(dates, x.date)).min() > x.half_width]
        # The two main peaks are always matched, with the next two or any other two.
        others = rng.permutation(dates[2:])[:2] if rng.random() < 0.5 else dates[2:4]
        peaks = np.append(dates[:2], others) - self.event.t_ref
        t_e, u0 = np.exp(self._bases[0, c.LOG_T_E]), abs(self._bases[0, c.U0])
        duration = np.clip(t_e * min(max(3 * u0, 0.3), 1.0), *_DURATIONS)
        found = template_starts(_TEMPLATES, self._for_templates, peaks, duration, rng)
        return found[:_BEST_TEMPLATES]

    def from_single_lens(self, rng: np.random.Generator) -> np.ndarray:
        """Fit the single lenses with a companion, either anywhere or placed by an anomaly."""
        anywhere = starts.any_binaries(self._bases, _ANYWHERE, rng)
        placed = starts.companions(self._bases, self.anomalies, self.event.t_ref, _PLACED, rng)
        placed = placed[quick_fit(placed, self._quick[0], np.array([c.T0]), 0, False).argsort()]
        others = rng.integers(_BEST_PLACED, len(placed), _OTHER_PLACED)
        return self._quickly(np.vstack([anywhere, placed[:_BEST_PLACED], placed[others]]))

    def from_best(self, rng: np.random.Generator, best: np.ndarray) -> np.ndarray:
        """Fit lenses that are scattered about the best ones so far."""
        found = starts.jostled(c.with_mean_motion(best), _JOSTLED, c.GAMMA_PAR in self.extras, rng)
        return self._quickly(found, is_moving=True)

    def _quickly(
        self, vectors: np.ndarray, is_moving: bool = False, stages: list[Stage] = STAGES
    ) -> np.ndarray:
        """Fit ever fewer of the starts for ever longer, and let parallax and motion in early.

        If `is_moving`, they are free from the first step. A mean motion is kept as an orbit.
        """
        every = [*self.free, c.MEAN_MOTION] if vectors[:, c.MEAN_MOTION].any() else self.free
        further = c.further_in(vectors[0])
        for stage in stages:
            free = np.array((every if is_moving or stage.frees_all else c.STATIC) + further)
            vectors = np.ascontiguousarray(vectors)
            costs = quick_fit(vectors, self._quick[stage.floor], free, stage.steps, stage.is_cauchy)
            _keep_further(vectors, further)
            order = np.argsort(costs)[: 3 * stage.kept]  # many of them are repeats
            order = order[distinct(vectors[order])[: stage.kept]]
            vectors, costs = vectors[order], costs[order]
        return np.column_stack([costs, c.from_mean_motion(vectors)])

    def planets(self, rng: np.random.Generator) -> np.ndarray:
        """Fit companions with a true finite source, which may be larger than their caustics."""
        vectors = starts.companions(self._bases, self.anomalies, self.event.t_ref, _PLANETS, rng)
        vectors = vectors[np.all(vectors <= _PLANET, axis=1)]
        free = c.STATIC + (c.PARALLAX if self._bases[0, c.PARALLAX].any() else [])
        if not len(vectors):
            return np.empty((0, 1 + c.SIZE))
        residuals = self._residuals(self._rough.binary, free)
        costs = np.array([cost_at(residuals, x)[0] for x in vectors])
        # The least disturbance scores best at first. So each decade of q keeps its own best, on
        # each side of the Einstein ring.
        kinds = 2 * np.floor(vectors[:, c.LOG_Q] / math.log(10)) + (vectors[:, c.LOG_S] > 0)
        better_alike = np.sum((kinds == kinds[:, None]) & (costs < costs[:, None]), axis=1)
        places = costs.argsort().argsort() + _CROWDED * better_alike
        vectors = vectors[np.argsort(places)[:_BEST_PLANETS]]
        for steps, kept in _PLANET_STAGES:
            rows = np.array([self._fit(self._rough, x, free, steps, high=_PLANET) for x in vectors])
            rows = rows[rows[:, 0].argsort()]
            rows = rows[distinct(rows[:, 1:])[:kept]]
            vectors = rows[:, 1:]
        return rows

    def with_finite_source(self, x: np.ndarray) -> np.ndarray:
        """Choose the source's size, fit the rough bins, and return the cost on the fine ones."""
        log_rhos = np.append(x[c.LOG_RHO] + np.log(_RHO_FACTORS), np.log(_USUAL_RHOS))
        sizes = np.tile(x, (len(log_rhos), 1))
        sizes[:, c.LOG_RHO] = log_rhos
        if c.further_in(x) == c.SECOND:
            sizes[:, c.LOG_RHO_2] += log_rhos - x[c.LOG_RHO]
        free = self.free_in(x)
        residuals = self._residuals(self._rough.binary, free)
        best = min(sizes.clip(c.LOW, c.HIGH), key=lambda x: cost_at(residuals, x)[0])
        fitted = self._fit(self._rough, best, free, _ROUGH_STEPS)[1:]
        return self._fit(self.event.fine, fitted, free, 0)

    def free_in(self, x: np.ndarray) -> list[int]:
        """Return the coordinates to fit, with those of any orbit, second source or third body."""
        if x[c.GAMMA_Z]:
            return self.free + c.ORBIT
        return self.free + c.further_in(x)

    def cost_of(self, x: np.ndarray) -> float:
        """Return a lens's cost on the fine bins."""
        return float(self._fit(self.event.fine, x, self.free_in(x), 0)[0])

    def on_fine_bins(self, x: np.ndarray, free: list[int], give_up_above: float) -> np.ndarray:
        start = self._simplified(self.event.fine.binary, x, free)
        return self._fit(self.event.fine, start, free, _FINE_STEPS, give_up_above)

    def on_all_data(self, x: np.ndarray, free: list[int], give_up_above: float) -> np.ndarray:
        """Fit all the points. An outlier that the lens comes to explain regains its weight."""
        full = self.event.full
        x = self._simplified(full.binary, x, free)
        weighed = self.event.for_last_fits(full.binary, self.params(x, free))
        for _ in range(_REWEIGHINGS):
            row = self._fit(full._replace(binary=weighed), x, free, _LAST_STEPS, give_up_above)
            if not (self.event.is_outlier.any() and row[0] < give_up_above):
                break
            x, before = row[1:], weighed(self.params(row[1:], free))
            weighed = self.event.for_last_fits(full.binary, self.params(x, free))
            if weighed(self.params(x, free)) < before + _WORTH_REFITTING:
                break
        return row

    def _simplified(self, photometry: Photometry, x: np.ndarray, free: list[int]) -> np.ndarray:
        """Return a start that has only the `free` coordinates.

        Taking away parallax or motion shifts a caustic crossing, perhaps right off its points. So
        the other coordinates make up for that, to first order, if the result fits better.
        """
        plain = c.with_only(free, x)
        dropped = [k for k in self.extras if x[k] != plain[k]]
        if not dropped or x[c.GAMMA_Z]:
            return plain
        try:
            slopes = self._linearised(photometry, x, _space(x, free + dropped)).slopes
        except InputError:  # the light curve cannot be computed at some point
            return plain
        if not np.isfinite(slopes.sum()):
            return plain
        lost, made_up = slopes[:, len(free) :] @ x[dropped], plain.copy()
        made_up[free] += np.linalg.lstsq(slopes[:, : len(free)], lost, rcond=None)[0]
        residuals = self._residuals(photometry, free)
        return min(plain, made_up.clip(c.LOW, c.HIGH), key=lambda x: cost_at(residuals, x)[0])

    def params(self, x: np.ndarray, free: list[int]) -> LensParameters:
        return LensParameters(c.params_of(x, free, self.event.t_ref))

    def _residuals(self, photometry: Photometry, free: list[int]) -> Residuals:
        def residuals(x: np.ndarray) -> np.ndarray:
            return with_prior(photometry.residuals(self.params(x, free)), c.prior_pulls(x))

        return residuals

    def _linearised(self, photometry: Photometry, x: np.ndarray, space: Space) -> Linearisation:
        free = space.free
        changes = changes_at(lambda x: c.params_of(x, free, self.event.t_ref), x, space)
        changes["alpha0"] = 1.0 * np.equal(free, c.ALPHA)  # whatever turn it is stated in
        pulls = Linearisation(c.prior_pulls(x), c.prior_slopes(x)[:, free])
        return linear_with_prior(photometry.linearise(self.params(x, free), changes), pulls)

    def _fit(
        self,
        data: Data,
        x: np.ndarray,
        free: list[int],
        iterations: int,
        limit: float = math.inf,
        high: np.ndarray = c.HIGH,
    ) -> np.ndarray:
        space, residuals = _space(x, free, high), self._residuals(data.binary, free)
        derivatives = functools.partial(self._linearised, data.binary, space=space)
        cost, x = minimise(residuals, x, space, iterations, derivatives, limit)
        _keep_further(x, free)
        if cost < math.inf and not is_brightening(data.binary, dict(self.params(x, free))):
            cost = math.inf
        return np.append(cost, x)

    def compile(self, say: Callable[[str], None]) -> None:
        """Compile the code, or load it from the cache, for the workers to inherit."""
        if not is_cached(quick_fit):
            say("Compiling the search. That takes half a minute, once.")
        found = template_starts(20, self._quick[0], np.zeros(1), 10.0, np.random.default_rng(0))
        quick_fit(np.ascontiguousarray(found[:0]), self._quick[0], np.array(c.STATIC), 0, False)

    @quiet
    def run(self, stage: str, *arguments: Any) -> np.ndarray:
        """Do a worker's task."""
        return np.atleast_2d(getattr(self, stage)(*arguments))


def _space(x: np.ndarray, free: list[int], high: np.ndarray = c.HIGH) -> Space:
    longest = c.LONGEST.copy()
    longest[c.T0] *= math.exp(x[c.LOG_T_E])
    return Space(free, c.LOW, high, longest)


def _parallax_shifts(event: Event, index: int) -> np.ndarray:
    """Return the source's shift in tau + i u at a set's rough bins, for a parallax of (1, 0)."""
    data = event.rough.binary.datasets[index]
    if not event.has_parallax:
        return np.zeros(len(data.times), complex)
    unit = {"s0": 1.0, "q": 1.0, "u0": 0.0, "alpha0": math.pi, "rho": 0.0, "t_e": 1e8}
    unit |= {"t0": event.t_ref, "pi_e_n": 1.0}
    y1, y2, _ = event.rough.binary.curve(data.times, data).trajectory(unit)
    return y1 - (data.times - event.t_ref) / 1e8 + 1j * y2
