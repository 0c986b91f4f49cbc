"""The candidates in order, with a penalty for their parameters, and what they say of the event."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.lens.parameters import motion_of
from mlorbit.search.blind.coordinates import swapped
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.scoring import (
    BINARY,
    CLOSE,
    NO_LENS,
    SECOND_SOURCE,
    SINGLE,
    TRIPLE,
    TWO_SOURCES,
    Fit,
    excess_of_noise,
    judge_kinds,
    kind_of_binary,
    penalty,
    why_no_lens,
)

_NAMES = {SINGLE: "a single lens", BINARY: "a binary lens"}
_NAMES[SECOND_SOURCE] = "a single lens with a second source"
_NAMES |= {TWO_SOURCES: "a binary lens with a second source", TRIPLE: "a triple lens"}
_TOO_LITTLE = (
    "{} will do. {} scores {:.0f} better, but that is too little to claim it from data "
    "with outliers, misstated errors or correlated noise."
)
_MISSTATED = 1.3  # a factor on a set's errors
_HIGH_PER_POINT = 1.5  # in chi^2, above which the errors are doubted
_JUDGED = 2  # the best models of each kind, which are judged with the noise left open
# An anomaly is sparsely covered if under so many points hold this share of its chi^2, and under
# twice as many show it at all, by a gain of _TELLING each.
_SPARSE, _MOST_OF, _TELLING = 10, 0.75, 9.0
_UNLIKE = 2.0  # a factor in q that no known degeneracy of a well-covered anomaly gives
_SHOWN = 4  # half-widths on each side of the anomaly


@dataclass(frozen=True)
class Candidate:
    """One model that the search found.

    Attributes:
        model: `single lens`, `second source` (a single lens with two sources), `binary lens`,
            `binary lens, two sources` or `triple lens`.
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
        verdict: The best one's model; or a simpler one, if noisy data hardly favour more; or
            `no lens`, if none fits or there is no event.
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
        optima: s, q and chi^2 of each distinct binary lens that was fitted in full. That chi^2 is
            of the search's bins, and counts from the best one's.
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
    optima: tuple[tuple[float, float, float], ...] = ()


def rank(
    event: Event,
    singles: list[dict[str, float]],
    second_sources: list[dict[str, float]],
    binaries: list[dict[str, float]],
    rounds: int,
) -> SearchResult:
    """Order the models of each kind under one noise, and the kinds with the noise left open."""
    models = [(SINGLE, x) for x in singles] + [(SECOND_SOURCE, x) for x in second_sources]
    models += [(kind_of_binary(x), swapped(x, x["q"] > 1)) for x in binaries]
    fits = [Fit.of(event, *model) for model in models]
    closest, points = min(fits, key=lambda fit: fit.capped.sum()), event.full.binary.points
    excess = excess_of_noise(event, closest)
    scores = np.array([fit.capped @ (1 / excess) + penalty(fit.params, points) for fit in fits])

    by_kind: dict[str, list[int]] = {}
    for k in np.argsort(scores, kind="stable").tolist():
        by_kind.setdefault(fits[k].model, []).append(k)
    leaders = {kind: [fits[k] for k in own[:_JUDGED]] for kind, own in by_kind.items()}
    noise, judged = judge_kinds(event, leaders)
    for kind, own in by_kind.items():
        scores[own] += judged[kind][0] - scores[own[0]]
    order = np.argsort(scores, kind="stable")
    candidates = [
        Candidate(x.model, x.photometry(x.curve_params), float(scores[k] - scores.min()), x.params)
        for k, x in ((k, fits[k]) for k in order)
    ]
    best = fits[order[0]]
    verdict, reason = best.model, _reason(event, candidates, best, leaders[SINGLE][0])
    _, factors, is_correlated = judged[best.model][1]
    is_clean = not (is_correlated.any() or event.is_outlier.any() or factors.max() > _MISSTATED)
    for simpler in (BINARY, SINGLE) if verdict in (TWO_SOURCES, TRIPLE) else (SINGLE,):
        lead = min(x.score for x in candidates if x.model == simpler)
        if best.model != simpler and lead < CLOSE and not is_clean:
            both = (_NAMES[x].capitalize() for x in (simpler, best.model))
            verdict, reason = simpler, _TOO_LITTLE.format(*both, lead)
    least = {kind: score for kind, (score, _) in judged.items()}
    if why := why_no_lens(event, noise, closest, leaders[SINGLE][0], least):
        verdict, reason = NO_LENS, why

    outliers = int(np.sum(event.is_outlier & (np.abs(best.residuals) > 0.999 * event.outlier_loss)))
    date, half_width, *_ = event.anomalies[0]
    anomaly = date - _SHOWN * half_width, date + _SHOWN * half_width
    factor = float(closest.capped.sum() / max(closest.capped @ (1 / excess), 1e-300))
    figures = event.t_ref, points, outliers, factor, rounds, anomaly
    names = [x.name for x in event.clean]
    correlated = tuple(itertools.compress(names, is_correlated))
    by_set = dict(zip(names, factors.tolist(), strict=True))
    return SearchResult(candidates, verdict, reason, *figures, by_set, correlated)


def _reason(event: Event, candidates: list[Candidate], fit: Fit, single: Fit) -> str:
    """Name the best kind of model, with any doubts."""
    best = candidates[0]
    other = next(x for x in candidates if x.model != best.model)
    reason = f"The best model is {_NAMES[best.model]}"
    if other.score < CLOSE and best.model != SINGLE:
        reason += f", but {_NAMES[other.model]} is about as good."
    else:
        reason += f"; {_NAMES[other.model]} scores {other.score:.0f} worse."
    per_point = fit.capped.sum() / len(fit.residuals)
    if left := event.misfit(fit.photometry, fit.curve_params):
        reason += (
            f" Its residuals still hold about {left:.0f} in chi^2 that is not white noise: the "
            "noise is correlated, the model lacks something, or a better solution was missed."
        )
    elif per_point > _HIGH_PER_POINT:
        reason += f" Its chi^2 is {per_point:.1f} a point, so the errors may be too small."
    ratios = [x.params["q"] for x in candidates if x.model == BINARY and x.score < CLOSE]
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
