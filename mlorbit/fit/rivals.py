"""Weighing a detection of motion against each cause in `model/causes/`, at fair odds.

docs/detection.md has the rules, and docs/methods.md the method.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.fit import firmness
from mlorbit.fit.hypotheses import Fitted, Hypotheses, Lenses, nested_log_bayes
from mlorbit.fit.motion_evidence import DETECTED, MARGINAL, verdict_of
from mlorbit.fit.period_prior import log_physical_gain
from mlorbit.fit.result import Detection, FitResult, OnTop, Rival
from mlorbit.model.causes import BOTH_SOURCES, CAUSES
from mlorbit.model.causes.base import Cause
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.storage.fit_folder import FitFolder

_RANKS = ("not detected", "marginal", "detected")
_AT_STAKE = 4.0  # in ln odds from a detection, within which Laplace's approximation will not do
_NEEDED = 0.5  # the probability above which the moving lens is taken to need a cause itself


def try_rivals(
    result: FitResult, lenses: Lenses, folder: FitFolder, open_pool: PoolFactory, progress: Progress
) -> None:
    """If motion beats the static lens, fit the rivals, and revise `result.detection` by them."""
    found, problem = result.detection, result.problem
    if found is None or not lenses.static:
        return
    against_static = _RANKS.index(verdict_of(found.log_bayes, found.chi2_gain))
    if not against_static:
        return
    found.rivals_not_tried = folder.why_no_rivals(problem.search.rivals)
    if found.rivals_not_tried:
        return
    found.log_period_gain = log_physical_gain(problem.model, result.samples, lenses.fastest)
    hypotheses = Hypotheses(result, lenses, folder, open_pool, progress)
    contest = _Contest(result, found, hypotheses)
    found.on_top = contest.on_top()
    rivals = contest.rivals([])
    if not _not_beaten(rivals, against_static):
        for cause in (x for x in contest.causes if contest.probability(x) > _NEEDED):
            rivals |= contest.rivals([cause])
    folder.finish_rivals()

    found.rivals, left = list(rivals.values()), _not_beaten(rivals, against_static)
    found.not_beaten = [rivals[causes].name for causes in left]
    if left:
        has_won = rivals[left[0]].log_odds < -DETECTED and not contest.needs_motion(left[0])
        found.verdict = "not detected" if has_won else "ambiguous"
    result.warnings += [x for x in dict.fromkeys(hypotheses.warnings) if x not in result.warnings]
    if found.verdict != "not detected":
        result.warnings += firmness.firmness_warnings(result)


def _not_beaten(rivals: dict[tuple[Cause, ...], Rival], rank: int) -> list[tuple[Cause, ...]]:
    """Return the rivals against which the motion falls short of this rank, the likeliest first."""
    order = sorted(rivals, key=lambda x: (np.nan_to_num(rivals[x].log_odds), rivals[x].chi2_gain))
    verdicts = [verdict_of(rivals[x].log_odds, rivals[x].chi2_gain) for x in order]
    return [x for x, own in zip(order, verdicts, strict=True) if _RANKS.index(own) < rank]


class _Contest:
    """The comparisons of one fit. Every model in them has the shared causes that the data show.

    Attributes:
        causes: The other causes, as far as the fit lacks them and the user allows them.
    """

    def __init__(self, result: FitResult, found: Detection, hypotheses: Hypotheses) -> None:
        self._result, self._found, self._fit = result, found, hypotheses.fit
        self._hypotheses = hypotheses
        problem = result.problem
        self._odds = {x: problem.search.prior_odds.get(x.key, x.prior_odds) for x in CAUSES}
        lacking = [x for x in CAUSES if self._odds[x] and not x.is_in(problem)]
        self._shared = [x for x in lacking if x.is_shared and self._fit([x], True)]
        self.causes = [x for x in lacking if not x.is_shared]

    def rivals(self, given: list[Cause]) -> dict[tuple[Cause, ...], Rival]:
        """Weigh the moving lens with the `given` causes against static ones with one more."""
        tried = [(*given, x) for x in self.causes if x not in given]
        tried += [()] if self._shared and not given else []
        rivals = {causes: rival for causes in tried if (rival := self._rival(given, causes))}
        for causes in sorted(rivals, key=lambda x: rivals[x].log_odds):
            if abs(rivals[causes].log_odds - DETECTED) < _AT_STAKE:
                self._hypotheses.sample([*causes, *self._shared])
                rivals[causes] = self._rival(given, causes) or rivals[causes]
            if rivals[causes].log_odds < DETECTED:  # then no other can change the verdict
                break
        return rivals

    def _rival(self, given: list[Cause], causes: tuple[Cause, ...]) -> Rival | None:
        prior_odds = math.prod(self._odds[x] for x in causes if x not in given)
        log_prior = self._found.log_period_gain - math.log(prior_odds)
        if (moving := self._fit([*given, *self._shared], True)) is None:
            return None
        if (static := self._fit([*causes, *self._shared], False)) is None:
            return None
        log_bayes = moving.log_evidence - static.log_evidence
        gain, best = static.total_chi2 - moving.total_chi2, static.modes[0]
        log_odds = log_bayes + log_prior
        if not causes:
            log_bayes, log_odds = (nested_log_bayes(moving, static, x) for x in (0.0, log_prior))
        name = " and ".join(x.name for x in causes or self._shared)
        free = {name: float(best.best_params[name]) for name in best.model.names}
        rival = Rival(name, static.chi2, log_bayes, gain, self._keys(causes), free)
        rival.prior_odds, rival.log_odds = prior_odds, log_odds
        return rival

    def _keys(self, causes: Sequence[Cause]) -> dict[str, dict[str, Any]]:
        out: dict[str, dict[str, Any]] = {}
        for cause in (*causes, *self._shared):
            out |= {table: out.get(table, {}) | keys for table, keys in cause.keys.items()}
        sources = [x for x in CAUSES if x.source and (x in causes or x.is_in(self._result.problem))]
        if sources[1:] and "source" in out.get("model", {}):
            out["model"]["source"] = BOTH_SOURCES
        return out

    def _log_odds_on_top(self, cause: Cause) -> float:
        plain, both = (self._fit([*x, *self._shared], True) for x in ([], [cause]))
        if plain is None or both is None:
            return -math.inf
        return both.log_evidence - plain.log_evidence + math.log(self._odds[cause])

    @quiet
    def probability(self, cause: Cause) -> float:
        """Return that of the moving lens with this cause, beside those with another or none."""
        logs = np.array([0.0, *map(self._log_odds_on_top, self.causes)])
        return float(np.exp(self._log_odds_on_top(cause) - np.logaddexp.reduce(logs)))

    def on_top(self) -> list[OnTop]:
        """Fit each cause on top of the moving lens."""
        out = []
        for cause in (*self.causes, *self._shared):
            given = [] if cause.is_shared else self._shared
            plain, both = self._fit(given, True), self._fit([cause, *given], True)
            if plain is not None and both is not None:
                moved = firmness.shifts(self._result, plain.modes[:1], both.modes)
                figures = 1.0, math.nan
                if not cause.is_shared:
                    figures = self.probability(cause), plain.total_chi2 - both.total_chi2
                out.append(OnTop(cause.name, *figures, moved))
            elif not (cause.is_shared or cause in self._hypotheses.untried):
                out.append(OnTop(cause.name, 0.0, 0.0, {}))
        return out

    def _is_favoured(self, moving: Fitted, causes: list[Cause]) -> bool:
        """Say whether a moving lens beats a static one with the same causes, if only marginally."""
        static = self._fit(causes, False)
        return static is None or nested_log_bayes(moving, static) > MARGINAL

    def needs_motion(self, causes: Sequence[Cause]) -> bool:
        """Say whether a moving lens with some cause stands against a static one with these.

        With the same causes it must win decisively. With another it must only not lose so, and
        be favoured over a static lens with that other cause.
        """
        every = [*causes, *self._shared]
        static, moving = self._fit(every, False), None if causes[1:] else self._fit(every, True)
        for other in (x for x in self.causes if x not in causes):
            if static and (both := self._fit([other, *self._shared], True)):
                prior_odds = self._odds[other] / math.prod(self._odds[x] for x in causes)
                log_odds = both.log_evidence - static.log_evidence + math.log(prior_odds)
                if log_odds > -DETECTED and self._is_favoured(both, [other, *self._shared]):
                    return True
        if static and moving and nested_log_bayes(moving, static) > DETECTED:
            return True
        return self._hypotheses.set_moving(every) > DETECTED
