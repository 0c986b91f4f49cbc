"""The candidates in order, with a penalty for their parameters, and what they say of the event."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.binned_scatter import binned_scatter, too_correlated
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX, RATES, motion_of
from mlorbit.search.blind.coordinates import swapped
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.other_variables import RANDOM, constant_star, fit_variables, free_in
from mlorbit.search.blind.residuals import unexplained
from mlorbit.search.blind.rounds import PER_PARAMETER
from mlorbit.search.blind.single_lenses import is_brightening
from mlorbit.search.blind.unknown_noise import Judged, UnknownNoise

SINGLE, SECOND_SOURCE, BINARY, NO_LENS = "single lens", "second source", "binary lens", "no lens"
_LEAST_PENALTY = 8.0  # for each parameter of a lens or a source, if ln(points) is less
_LEAST_SIGNAL = 60.0  # in chi^2 on constant fluxes
_MOST_LEFT = 0.05  # of the signal, that a model may leave unexplained
_CLOSE = 10.0  # in the score, within which another kind of model is as good
_PER_COLOUR = 2.0  # the penalty for a further band's flux ratio
_HIGH_PER_POINT = 1.5  # in chi^2, above which the errors are doubted
_JUDGED = 2  # the best models of each kind, which are judged with the noise left open
_FALLBACK = 10  # points' worth of all the sets' excess of noise, that is added to each one's own
# An anomaly is sparsely covered if under so many points hold this share of its chi^2, and under
# twice as many show it at all, by a gain of _TELLING each.
_SPARSE, _MOST_OF, _TELLING = 10, 0.75, 9.0
_UNLIKE = 2.0  # a factor in q that no known degeneracy of a well-covered anomaly gives
_SHOWN = 4  # half-widths on each side of the anomaly


@dataclass(frozen=True)
class Candidate:
    """One model that the search found.

    Attributes:
        model: `single lens`, `second source` (a single lens with two sources) or `binary lens`.
        chi2: Of all the points, with their stated errors.
        score: -2 ln L with the noise left open, plus the penalty for parameters; counted from the
            best candidate's. With white noise and right errors, it is chi^2 plus that penalty.
        params: The parameters by mlorbit's names and in its units, at the search's `t_ref`.
    """

    model: str
    chi2: float
    score: float
    params: dict[str, float]

    @property
    def motion(self) -> str:
        """`static`, `linear` or `keplerian`."""
        return motion_of(self.params)

    @property
    def curve_params(self) -> dict[str, float]:
        """The parameters, completed to what a trajectory needs."""
        return NO_COMPANION | self.params


@dataclass(frozen=True)
class SearchResult:
    """What a search found.

    Attributes:
        candidates: A list of `Candidate`, the best first.
        verdict: The best one's model; or `no lens`, if none fits or there is no event.
        reason: The verdict in a sentence or two, with any doubts.
        t_ref: The epoch of the parallax and the motion, in HJD - 2450000.
        points: The number of points.
        outliers: How many of them are lone outliers from the best candidate.
        noise_factor: By which differences of chi^2 between models of one kind were divided: 1,
            unless the best fit's residuals are larger than the errors, or are correlated.
        rounds: How many rounds of starts were tried for a binary lens.
        anomaly: The first and last date of the strongest departure from a single lens.
        error_factors: By data set, the factor on its errors that suits the best candidate.
        correlated: The names of the data sets whose noise seems correlated, under that candidate.
    """

    candidates: list[Candidate]
    verdict: str
    reason: str
    t_ref: float
    points: int
    outliers: int
    noise_factor: float
    rounds: int
    anomaly: tuple[float, float]
    error_factors: dict[str, float] = field(default_factory=dict)
    correlated: tuple[str, ...] = ()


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


def rank(
    event: Event,
    singles: list[dict[str, float]],
    second_sources: list[dict[str, float]],
    binaries: list[dict[str, float]],
    rounds: int,
) -> SearchResult:
    """Order the models of each kind under one noise, and the kinds with the noise left open."""
    models = [(SINGLE, x) for x in singles] + [(SECOND_SOURCE, x) for x in second_sources]
    models += [(BINARY, swapped(x, x["q"] > 1)) for x in binaries]
    fits = [_Fit.of(event, *model) for model in models]
    closest, points = min(fits, key=lambda fit: fit.capped.sum()), event.full.binary.points
    excess = _excess_of_noise(event, closest)
    scores = np.array([fit.capped @ (1 / excess) + penalty(fit.params, points) for fit in fits])

    by_kind: dict[str, list[int]] = {}
    for k in np.argsort(scores, kind="stable").tolist():
        by_kind.setdefault(fits[k].model, []).append(k)
    leaders = {kind: [fits[k] for k in own[:_JUDGED]] for kind, own in by_kind.items()}
    noise, judged = _judged(event, leaders)
    for kind, own in by_kind.items():
        scores[own] += judged[kind][0] - scores[own[0]]
    order = np.argsort(scores, kind="stable")
    candidates = [
        Candidate(x.model, x.photometry(x.curve_params), float(scores[k] - scores.min()), x.params)
        for k, x in ((k, fits[k]) for k in order)
    ]
    best = fits[order[0]]
    verdict, reason = best.model, _reason(event, candidates, best, leaders[SINGLE][0])
    if why := _why_no_lens(event, noise, closest, {kind: x for kind, (x, _) in judged.items()}):
        verdict, reason = NO_LENS, why

    outliers = int(np.sum(event.is_outlier & (np.abs(best.residuals) > 0.999 * event.outlier_loss)))
    date, half_width, *_ = event.anomalies[0]
    anomaly = date - _SHOWN * half_width, date + _SHOWN * half_width
    factor = float(closest.capped.sum() / max(closest.capped @ (1 / excess), 1e-300))
    figures = event.t_ref, points, outliers, factor, rounds, anomaly
    names, (_, factors, is_correlated) = [x.name for x in event.clean], judged[best.model][1]
    correlated = tuple(itertools.compress(names, is_correlated))
    by_set = dict(zip(names, factors.tolist(), strict=True))
    return SearchResult(candidates, verdict, reason, *figures, by_set, correlated)


class _Fit(NamedTuple):
    """A model's residuals and each set's chi^2, with the lone outliers capped."""

    model: str
    params: dict[str, float]
    photometry: Photometry
    residuals: np.ndarray
    capped: np.ndarray

    @classmethod
    def of(cls, event: Event, model: str, params: dict[str, float]) -> "_Fit":
        photometry = event.full.binary if model == BINARY else event.full.single
        weighed = event.without_outliers(photometry, whole := NO_COMPANION | params)
        residuals = weighed.fit_fluxes(whole).residuals
        capped = np.array([residuals[rows] @ residuals[rows] for rows in photometry.slices])
        capped += (weighed(whole) - capped.sum()) / len(capped)  # what any priors add
        return cls(model, params, photometry, residuals, capped)

    @property
    def curve_params(self) -> dict[str, float]:
        return NO_COMPANION | self.params


def _judged(
    event: Event, leaders: dict[str, list[_Fit]]
) -> tuple[UnknownNoise, dict[str, tuple[float, Judged]]]:
    """Return the best score of each kind of model with the noise left open, and its noise."""
    sizes = [len(data.times) for data in event.full.binary.datasets]
    squares = {
        k: (x[0].residuals / np.repeat(event.factors, sizes)) ** 2 for k, x in leaders.items()
    }
    noise = UnknownNoise(event, [squares[SINGLE] - x for k, x in squares.items() if k != SINGLE])

    least = min(
        noise.judge(x[0].photometry, x[0].curve_params, [], 0).cost for x in leaders.values()
    )

    def scored(fit: _Fit) -> tuple[float, Judged]:
        found = noise.judge(fit.photometry, fit.curve_params, [*fit.params], least)
        return found.cost + penalty(fit.params, sum(sizes)), found

    return noise, {k: min(map(scored, own), key=lambda x: x[0]) for k, own in leaders.items()}


def is_noise(event: Event, singles: list[dict[str, float]], binary: dict[str, float]) -> bool:
    """Say whether a binary lens fits only noise, or a variable star whose residuals are white."""
    leaders = {SINGLE: [_Fit.of(event, SINGLE, x) for x in singles]}
    noise, judged = _judged(event, leaders | {BINARY: [_Fit.of(event, BINARY, binary)]})
    if judged[SINGLE][0] < judged[BINARY][0]:
        return True
    for star in fit_variables(event):
        found = noise.judge(star.photometry, star.params, free_in(star.params), judged[BINARY][0])
        if found.cost < judged[BINARY][1].cost and not found.is_correlated.any():
            return True
    return False


def _excess_of_noise(event: Event, fit: _Fit) -> np.ndarray:
    """Return the factor on each set's variance that this fit's residuals call for."""
    sizes = np.array([len(data.times) for data in event.full.binary.datasets])
    whole = max(fit.capped.sum() / sizes.sum(), 1.0)  # which a small set falls back on
    excess = np.maximum((fit.capped + _FALLBACK * whole) / (sizes + _FALLBACK), 1.0)
    white = event.white_residuals(fit.residuals)
    for index, ratio in too_correlated([binned_scatter(*pair) for pair in white]).items():
        excess[index] *= ratio**2
    return excess


def _unexplained(event: Event, fit: _Fit) -> float:
    return sum(unexplained(values) for _, values in event.white_residuals(fit.residuals))


def _why_no_lens(event: Event, noise: UnknownNoise, closest: _Fit, scores: dict[str, float]) -> str:
    """Say why this is no lens, if so. `scores` are those of each kind of lens, before any shift."""
    weighed = event.without_outliers(closest.photometry, closest.curve_params)
    signal = event.signal(closest.residuals) if is_brightening(weighed, closest.curve_params) else 0
    left, least = _unexplained(event, closest), min(scores.values())
    if left > _MOST_LEFT * (signal + left):
        return (
            f"No lens model fits: the best leaves {left / (signal + left):.0%} of the star's "
            "variation unexplained. It may be a variable star, or the search missed its solution."
        )
    if signal < _LEAST_SIGNAL:
        return "No lens is needed: there is no brightening beyond the noise."
    # Another kind of variable must be plainly better than a single lens, which is simpler still.
    for star in (constant_star(event), *fit_variables(event)):
        free = [] if star.name == RANDOM else free_in(star.params)
        score = noise.judge(star.photometry, star.params, free, least).cost
        score += penalty(free, weighed.points)
        if score < min(least, scores[SINGLE] - _CLOSE):
            return (
                f"No lens is needed: {star.name} would fit this light curve better than any lens "
                f"that was found, by {least - score:.0f} in the score."
            )
    return ""


def _reason(event: Event, candidates: list[Candidate], fit: _Fit, single: _Fit) -> str:
    """Name the best kind of model, with any doubts."""
    best, names = candidates[0], {SINGLE: "a single lens", BINARY: "a binary lens"}
    names[SECOND_SOURCE] = "a single lens with a second source"
    other = next(x for x in candidates if x.model != best.model)
    reason = f"The best model is {names[best.model]}"
    if other.score < _CLOSE and best.model != SINGLE:
        reason += f", but {names[other.model]} is about as good."
    else:
        reason += f"; {names[other.model]} scores {other.score:.0f} worse."
    per_point = fit.capped.sum() / len(fit.residuals)
    if left := _unexplained(event, fit):
        reason += (
            f" Its residuals still hold about {left:.0f} in chi^2 that is not white noise: the "
            "noise is correlated, the model lacks something, or a better solution was missed."
        )
    elif per_point > _HIGH_PER_POINT:
        reason += f" Its chi^2 is {per_point:.1f} a point, so the errors may be too small."
    ratios = [x.params["q"] for x in candidates if x.model == BINARY and x.score < _CLOSE]
    if best.model == BINARY and max(ratios) > _UNLIKE * min(ratios):
        reason += (
            f" Binary lenses with q from {min(ratios):.2g} to {max(ratios):.2g} fit about as well, "
            "so the data leave the lens open, and this list of them is probably incomplete."
        )
    elif best.model == BINARY:
        factors = np.repeat(event.factors, [len(x.times) for x in event.full.binary.datasets])
        gains = np.sort(np.maximum(single.residuals**2 - fit.residuals**2, 0.0) / factors**2)[::-1]
        count = int(np.searchsorted(gains.cumsum(), _MOST_OF * gains.sum())) + 1
        if count < _SPARSE and np.sum(gains > _TELLING) < 2 * _SPARSE:
            reason += (
                f" Most of its gain on a single lens is in {count} points. Many lenses can fit so "
                "few, and this list of them is probably incomplete."
            )
    return reason
