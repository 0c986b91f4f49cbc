"""Testing a detection of motion against a static lens with each cause in `model/causes/`.

docs/methods.md has the method.
"""

import numpy as np

from mlorbit.fit.hypotheses import Hypotheses, Lenses
from mlorbit.fit.motion_evidence import DETECTED, verdict_of
from mlorbit.fit.result import FitResult, Rival
from mlorbit.model.causes import CAUSES
from mlorbit.model.causes.base import Cause
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.storage.fit_folder import FitFolder

_RANKS = ("not detected", "marginal", "detected")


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
    hypotheses, rivals = Hypotheses(result, lenses, folder, open_pool, progress), []
    for cause in (x for x in CAUSES if not x.is_in(problem)):
        if (rival := _compare(hypotheses, cause)) is not None:
            rivals.append((rival.log_bayes - cause.log_prior_odds, rival))
    folder.finish_rivals()
    result.warnings += [x for x in dict.fromkeys(hypotheses.warnings) if x not in result.warnings]

    found.rivals = [rival for _, rival in rivals]
    found.not_beaten = [
        rival.name
        for log_odds, rival in sorted(rivals, key=lambda x: (np.nan_to_num(x[0]), x[1].chi2_gain))
        if _RANKS.index(verdict_of(log_odds, rival.chi2_gain)) < against_static
    ]
    if found.not_beaten:
        found.verdict = "ambiguous"


def _compare(hypotheses: Hypotheses, cause: Cause) -> Rival | None:
    """Weigh the moving lens against a static one with this cause; None if that is no rival."""
    if (moving := hypotheses.fit([cause] if cause.is_shared else [], moves=True)) is None:
        return None
    threshold = moving.log_evidence - cause.log_prior_odds - DETECTED
    if (static := hypotheses.fit([cause], False, threshold)) is None:
        return None
    log_bayes = moving.log_evidence - static.log_evidence
    gain, best = static.total_chi2 - moving.total_chi2, static.modes[0]
    if cause.is_shared:  # then the models are nested, and their best fits limit the Bayes factor
        log_bayes = float(np.minimum(log_bayes, gain / 2))
    free = {name: float(best.best_params[name]) for name in best.model.names}
    return Rival(cause.name, static.chi2, log_bayes, gain, cause.keys, free)
