"""How well a model fits if no data set's errors are taken on trust.

Real errors are usually too small, by a different factor at each site, and are often correlated. A
planet can then fit one site's noise. So each kind of model is judged by its likelihood summed over
a factor on each set's errors, and over the models of correlated noise. A planet can also fit
an outlier, so the points that favour it most are not trusted either.
"""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.data.likelihoods.base import Linearisation
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.causes.correlated_noise import CorrelatedNoise
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.least_squares import (
    Space,
    changes_at,
    linear_with_prior,
    minimise,
    with_prior,
)

_MOST_FACTOR, _FACTORS = 30.0, 1500  # close enough together for a set of 10^5 points
_AS_STATED = 0.3  # the prior chance that a set's errors are right. Else the factor is log-uniform
_DOUBTED, _CAP = 2, 3.0  # points of each model, which like the outliers count as so many sigmas
# Error bars, above which correlated noise is unusual. Without that, noise in proportion to the
# magnification would explain any planet on a high peak.
_USUAL_SIZE = 3.0
_ALIKE = 0.1  # in ln, the spread of the sets' factors within which the best fit hardly moves
_STEPS, _HOPELESS = 6, 300.0  # of the refit under the noise; and a gap that it does not close
_LOGGED = ("s0", "s3", "q", "rho", "t_e", "flux_ratio", "a_s")
_LONGEST = 0.3  # step of the refit: in Einstein times for a date, and otherwise in its own unit


class Judged(NamedTuple):
    """A model's -2 ln L, up to a constant; and each set's likeliest noise, for that model."""

    cost: float
    factors: np.ndarray
    is_correlated: np.ndarray


class UnknownNoise:
    """Judges models of one event. Errors are lowered only if the user has asked to rescale them.

    `gains` has a row for each model beyond a single lens, with each point's gain in chi^2 on the
    next simpler one.
    """

    def __init__(self, event: Event, gains: list[np.ndarray]) -> None:
        self._doubted = event.is_outlier.copy()
        for own in gains:
            self._doubted[np.argsort(own)[-_DOUBTED:]] = True
        self._event, sets = event, event.full.binary.datasets
        self._noise = CorrelatedNoise([data.times for data in sets])
        least = 1 / _MOST_FACTOR if event.errors.rescale else 1.0
        self._factors = np.append(1.0, np.geomspace(least, _MOST_FACTOR, _FACTORS))
        self._log_priors = np.log([_AS_STATED, *[(1 - _AS_STATED) / _FACTORS] * _FACTORS])

    def judge(
        self, photometry: Photometry, params: dict[str, float], free: list[str], rival: float
    ) -> Judged:
        """Judge a model that was fitted under other noise.

        Its `free` parameters are refitted, unless its cost is hopelessly above a `rival`'s.
        """
        weighed = self._event.capped(photometry, params, self._doubted, _CAP)
        before, form = self._at(weighed, params)
        would_move = before.is_correlated.any() or np.ptp(np.log(before.factors)) > _ALIKE
        if free and would_move and before.cost < rival + _HOPELESS:
            params = self._refitted(weighed, params, free, before.factors, form)
            after = self._at(self._event.capped(photometry, params, self._doubted, _CAP), params)[0]
            return min(before, after, key=lambda x: x.cost)
        return before

    def _at(self, photometry: Photometry, params: dict[str, float]) -> tuple[Judged, list[int]]:
        fluxes = photometry.fluxes(params)
        # Where there is no lens, the correlated part is the star's own variation, of any size.
        usual = _USUAL_SIZE if np.ptp(fluxes.magnification) else math.inf
        cost, form, factors = self._noise.with_unknown_factors(
            fluxes, self._factors, self._log_priors, usual
        )
        return Judged(cost, factors, np.array(form) >= len(form)), form

    def _refitted(
        self,
        photometry: Photometry,
        params: dict[str, float],
        names: list[str],
        factors: np.ndarray,
        form: list[int],
    ) -> dict[str, float]:
        points = photometry.fluxes(params).points
        scaled = photometry.with_errors(points.for_each_point(factors) / points.root_weight)
        start = np.array([params[name] for name in names], float)
        is_logged = np.array([name.startswith(_LOGGED) for name in names], bool) & (start > 0)
        start[is_logged] = np.log(start[is_logged])
        longest = _LONGEST * np.array([params["t_e"] if x.startswith("t0") else 1 for x in names])

        def named(x: np.ndarray) -> dict[str, float]:
            values = np.where(is_logged, np.exp(x * is_logged), x)
            return params | dict(zip(names, values.tolist(), strict=True))

        def residuals(x: np.ndarray) -> np.ndarray:
            terms = self._noise.terms(scaled.fluxes(LensParameters(named(x))), form)
            return with_prior(terms, (x - start) / (_STEPS * longest))

        unbounded = np.full(len(names), math.inf)
        space = Space([*range(len(names))], -unbounded, unbounded, longest)

        def derivatives(x: np.ndarray) -> Linearisation:
            fit = noisy.linearise(LensParameters(named(x)), changes_at(named, x, space), form)
            slopes = np.diag(1 / (_STEPS * longest))
            return linear_with_prior(fit, Linearisation(slopes @ (x - start), slopes))

        noisy, is_binary = scaled.with_noise(self._noise), not photometry.signal.magnifiers
        slopes = derivatives if is_binary else self._event.full.change
        return named(minimise(residuals, start, space, _STEPS, slopes)[1])
