"""The score of each kind of model, and whether any lens is needed at all."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.binned_scatter import binned_scatter, too_correlated
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX, RATES
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.other_variables import (
    DIP,
    RANDOM,
    Variable,
    constant_star,
    fit_variables,
    free_in,
)
from mlorbit.search.blind.rounds import PER_PARAMETER
from mlorbit.search.blind.single_lenses import is_brightening
from mlorbit.search.blind.unknown_noise import Judged, UnknownNoise

SINGLE, SECOND_SOURCE, BINARY, NO_LENS = "single lens", "second source", "binary lens", "no lens"
TWO_SOURCES, TRIPLE = "binary lens, two sources", "triple lens"
BINARIES = (BINARY, TWO_SOURCES, TRIPLE)  # the models that have a pair of bodies
CLOSE = 10.0  # in the score, within which another kind of model is as good
_LEAST_PENALTY = 8.0  # for each parameter of a lens or a source, if ln(points) is less
_PER_COLOUR = 2.0  # the penalty for a further band's flux ratio
_LEAST_SIGNAL = 60.0  # in chi^2 on constant fluxes
_MOST_LEFT = 0.05  # of the signal, that a model may leave unexplained
_LEVEL, _AT_LEVEL = 0.05, 0.25  # of a dip's depth, and the share of the points that lie within it
_NEAR_BASELINE = 0.25  # of the greatest A - 1, which a lens's own falls below at some point
_ONE_PEAK = 0.5  # of the signal, that a single lens explains if the data show a lens's peak
_FALLBACK = 10  # points' worth of all the sets' excess of noise, that is added to each one's own


def kind_of_binary(params: Collection[str]) -> str:
    return TRIPLE if "q3" in params else TWO_SOURCES if "flux_ratio" in params else BINARY


def penalty(params: Collection[str], points: int) -> float:
    """Return ln(points) for each parameter of a lens or source, as in the BIC, and less for others.

    A companion may lie anywhere, so noise can gain more from it than from parallax or motion. A
    further band's flux ratio has a narrow prior, and costs little.
    """
    smooth = sum(name in (*PARALLAX, *RATES, "sz", "a_s") for name in params)
    colours = sum(name.startswith("flux_ratio_") for name in params)
    others = len(params) - smooth - colours
    each = max(math.log(points), _LEAST_PENALTY)
    return each * others + PER_PARAMETER * smooth + _PER_COLOUR * colours


class Fit(NamedTuple):
    """A model's residuals and each set's chi^2, with the lone outliers capped."""

    model: str
    params: dict[str, float]
    photometry: Photometry
    residuals: np.ndarray
    capped: np.ndarray

    @classmethod
    def of(cls, event: Event, model: str, params: dict[str, float]) -> "Fit":
        photometry = event.full.binary if model in BINARIES else event.full.single
        weighed = event.without_outliers(photometry, whole := NO_COMPANION | params)
        residuals = weighed.fit_fluxes(whole).residuals
        capped = np.array([residuals[rows] @ residuals[rows] for rows in photometry.slices])
        capped += (weighed(whole) - capped.sum()) / len(capped)  # what any priors add
        return cls(model, params, photometry, residuals, capped)

    @property
    def curve_params(self) -> dict[str, float]:
        return NO_COMPANION | self.params


def judge_kinds(
    event: Event, leaders: dict[str, list[Fit]]
) -> tuple[UnknownNoise, dict[str, tuple[float, Judged]]]:
    """Return the best score of each kind of model with the noise left open, and its noise."""
    sizes = [len(data.times) for data in event.full.binary.datasets]
    squares = {
        k: (x[0].residuals / np.repeat(event.factors, sizes)) ** 2 for k, x in leaders.items()
    }
    gains = [squares[SINGLE] - x for k, x in squares.items() if k in (SECOND_SOURCE, BINARY)]
    gains += [squares[BINARY] - x for k, x in squares.items() if k in (TWO_SOURCES, TRIPLE)]
    noise = UnknownNoise(event, gains)

    least = min(
        noise.judge(x[0].photometry, x[0].curve_params, [], 0).cost for x in leaders.values()
    )

    def scored(fit: Fit) -> tuple[float, Judged]:
        found = noise.judge(fit.photometry, fit.curve_params, [*fit.params], least)
        return found.cost + penalty(fit.params, sum(sizes)), found

    return noise, {k: min(map(scored, own), key=lambda x: x[0]) for k, own in leaders.items()}


def is_noise(event: Event, singles: list[dict[str, float]], binary: dict[str, float]) -> bool:
    """Say whether a binary lens fits only noise, or a variable star whose residuals are white."""
    leaders = {SINGLE: [Fit.of(event, SINGLE, x) for x in singles]}
    noise, judged = judge_kinds(event, leaders | {BINARY: [Fit.of(event, BINARY, binary)]})
    if judged[SINGLE][0] < judged[BINARY][0]:
        return True
    for star in fit_variables(event):
        found = noise.judge(star.photometry, star.params, free_in(star.params), judged[BINARY][0])
        if found.cost < judged[BINARY][1].cost and not found.is_correlated.any():
            return True
    return False


def excess_of_noise(event: Event, fit: Fit) -> np.ndarray:
    """Return the factor on each set's variance that this fit's residuals call for."""
    sizes = np.array([len(data.times) for data in event.full.binary.datasets])
    whole = max(fit.capped.sum() / sizes.sum(), 1.0)  # which a small set falls back on
    excess = np.maximum((fit.capped + _FALLBACK * whole) / (sizes + _FALLBACK), 1.0)
    white = event.white_residuals(fit.residuals)
    for index, ratio in too_correlated([binned_scatter(*pair) for pair in white]).items():
        excess[index] *= ratio**2
    return excess


def _is_plain_dip(event: Event, dip: Variable, signal: float) -> bool:
    """Say whether a dip from a level that is well observed makes nearly all of a lens's `signal`.

    A binary lens can fit that more closely than a simple shape does, by hiding its whole event.
    """
    fit = event.without_outliers(dip.photometry, dip.params).fit_fluxes(dip.params)
    depths = 1 - fit.magnification
    is_level = np.mean(depths < _LEVEL * depths.max()) > _AT_LEVEL
    return bool(is_level and event.signal(fit.residuals) > (1 - 2 * _MOST_LEFT) * signal)


def _signal(event: Event, fit: Fit) -> float:
    """Return a lens's gain in chi^2 on constant fluxes, or 0 if it makes the star fainter."""
    weighed = event.without_outliers(fit.photometry, fit.curve_params)
    return event.signal(fit.residuals) if is_brightening(weighed, fit.curve_params) else 0.0


def _hides_its_event(event: Event, closest: Fit, single: Fit, signal: float) -> bool:
    """Say whether the data show neither this lens's baseline nor the peak of any single lens.

    A binary lens that magnifies all the points can imitate almost any slow variation.
    `signal` is that of the `closest` lens.
    """
    excess = closest.photometry.fit_fluxes(closest.curve_params).magnification - 1
    is_magnified = excess.min() > _NEAR_BASELINE * excess.max()
    return bool(is_magnified and _signal(event, single) < _ONE_PEAK * signal)


def why_no_lens(
    event: Event, noise: UnknownNoise, closest: Fit, single: Fit, scores: dict[str, float]
) -> str:
    """Say why this is no lens, if so.

    `closest` is the model of least chi^2, and `single` the best single lens. `scores` are those of
    each kind of lens, before any shift.
    """
    signal = _signal(event, closest)
    left, least = event.misfit(closest.photometry, closest.curve_params), min(scores.values())
    if left > _MOST_LEFT * (signal + left):
        return (
            f"No lens model fits: the best leaves {left / (signal + left):.0%} of the star's "
            "variation unexplained. It may be a variable star, or the search missed its solution."
        )
    if signal < _LEAST_SIGNAL:
        return "No lens is needed: there is no brightening beyond the noise."
    # Another kind of variable must be plainly better than a single lens, which is simpler still.
    for star in (constant_star(event), *fit_variables(event)):
        if star.name == DIP and _is_plain_dip(event, star, signal):
            return "No lens is needed: the light curve is a dip, and a lens makes a star brighter."
        free = [] if star.name == RANDOM else free_in(star.params)
        score = noise.judge(star.photometry, star.params, free, least).cost
        score += penalty(free, closest.photometry.points)
        if score < min(least, scores[SINGLE] - CLOSE):
            return (
                f"No lens is needed: {star.name} would fit this light curve better than any lens "
                f"that was found, by {least - score:.0f} in the score."
            )
    if _hides_its_event(event, closest, single, signal):
        return (
            "These data show no lens: they are not a single peak, and the best lens fits them only "
            "by magnifying the star all the time. It may be a variable star. If it is a lens, add "
            "photometry from before or after the event."
        )
    return ""
