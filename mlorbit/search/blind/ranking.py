"""The candidates in order, with a penalty for their parameters, and what they say of the event."""

import math
from dataclasses import dataclass

import numpy as np

from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.binned_scatter import binned_scatter, too_correlated
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX, RATES, motion_of
from mlorbit.search.blind.coordinates import swapped
from mlorbit.search.blind.event import OUTLIER_LOSS, Event
from mlorbit.search.blind.residuals import unexplained
from mlorbit.search.blind.rounds import PER_PARAMETER
from mlorbit.search.blind.single_lenses import is_brightening

SINGLE, SECOND_SOURCE, BINARY, NO_LENS = "single lens", "second source", "binary lens", "no lens"
_LEAST_PENALTY = 8.0  # for each parameter of a lens or a source, if ln(points) is less
_LEAST_SIGNAL = 60.0  # in chi^2 on constant fluxes
_MOST_LEFT = 0.05  # of the signal, that a model may leave unexplained
_CLOSE = 10.0  # in the score, within which another kind of model is as good
_PER_COLOUR = 2.0  # the penalty for a further band's flux ratio
_HIGH_PER_POINT = 1.5  # in chi^2, above which the errors are doubted
_SHOWN = 4  # half-widths on each side of the anomaly


@dataclass(frozen=True)
class Candidate:
    """One model that the search found.

    Attributes:
        model: `single lens`, `second source` (a single lens with two sources) or `binary lens`.
        chi2: Of all the points, with their stated errors.
        score: chi^2 with lone outliers capped, over the noise factor, plus the penalty for
            parameters; counted from the best candidate's.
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
        noise_factor: By which differences of chi^2 were divided: 1, unless the best candidate's
            residuals are larger than the errors, or are correlated.
        rounds: How many rounds of starts were tried for a binary lens.
        anomaly: The first and last date of the strongest departure from a single lens.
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


def penalty(params: dict[str, float], points: int) -> float:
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
    models = [(SINGLE, x) for x in singles] + [(SECOND_SOURCE, x) for x in second_sources]
    models += [(BINARY, swapped(x, x["q"] > 1)) for x in binaries]
    points, chi2, capped = event.full.binary.points, [], []
    for model, params in models:
        photometry, params = _photometry(event, model), NO_COMPANION | params
        chi2.append(photometry(params))
        capped.append(event.without_outliers(photometry, params)(params))

    model, params = models[int(np.argmin(capped))]
    photometry, params = _photometry(event, model), NO_COMPANION | params
    residuals = event.without_outliers(photometry, params).fit_fluxes(params).residuals
    white = event.white_residuals(residuals)
    ratios = too_correlated([binned_scatter(*pair) for pair in white])
    noise = max(min(capped) / points, 1.0) * max(ratios.values(), default=1.0) ** 2
    scores = np.array(capped) / noise + [penalty(x, points) for _, x in models]
    candidates = [
        Candidate(models[k][0], chi2[k], float(scores[k] - scores.min()), models[k][1])
        for k in np.argsort(scores, kind="stable")
    ]
    left = sum(unexplained(values) for _, values in white)
    signal = event.signal(residuals) if is_brightening(photometry, params) else 0.0
    verdict, reason = _verdict(candidates, left, signal, min(capped) / points)
    outliers = int(np.sum(event.is_outlier & (np.abs(residuals) > 0.999 * OUTLIER_LOSS)))
    date, half_width, *_ = event.anomalies[0]
    figures = event.t_ref, points, outliers, float(noise), rounds
    anomaly = date - _SHOWN * half_width, date + _SHOWN * half_width
    return SearchResult(candidates, verdict, reason, *figures, anomaly)


def _photometry(event: Event, model: str) -> Photometry:
    return event.full.binary if model == BINARY else event.full.single


def _verdict(
    candidates: list[Candidate], left: float, signal: float, per_point: float
) -> tuple[str, str]:
    """`signal` is the gain in chi^2 on constant fluxes, and `left` is what remains unexplained."""
    best = candidates[0]
    if left > _MOST_LEFT * (signal + left):
        return NO_LENS, (
            f"No lens model fits: the best leaves {left / (signal + left):.0%} of the star's "
            "variation unexplained. It may be a variable star, or the search missed its solution."
        )
    if signal < _LEAST_SIGNAL:
        return NO_LENS, "No lens is needed: there is no brightening beyond the noise."
    names = {SINGLE: "a single lens", BINARY: "a binary lens"}
    names[SECOND_SOURCE] = "a single lens with a second source"
    other = next(x for x in candidates if x.model != best.model)
    reason = f"The best model is {names[best.model]}"
    if other.score < _CLOSE and best.model != SINGLE:
        reason += f", but {names[other.model]} is about as good."
    else:
        reason += f"; {names[other.model]} scores {other.score:.0f} worse."
    if left:
        reason += (
            f" Its residuals still hold about {left:.0f} in chi^2 that is not white noise: the "
            "noise is correlated, the model lacks something, or a better solution was missed."
        )
    elif per_point > _HIGH_PER_POINT:
        reason += f" Its chi^2 is {per_point:.1f} a point, so the errors may be too small."
    return best.model, reason
