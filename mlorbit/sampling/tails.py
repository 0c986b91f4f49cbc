"""Whether a chain has settled in its tails, of which R-hat and the bulk effective size say little.

Both rules are on the size of a difference and not on its significance. So a settled chain passes
them as it grows, and does not meet an ever stricter test.
"""

import numpy as np

_SAMPLES_IN_A_TAIL = 25  # effective ones at the goal: a goal of 1000 tests the 2.5% points
_WIDEST, _NARROWEST = 0.16, 0.025
_LEAST_SHARE = 0.2  # of a tail's samples, that each of two runs must have
_LEAST_SIZE = 0.3  # the effective size of a tail's share, as a share of the goal


def tail_of(goal: float) -> float:
    """Return the share of the posterior in a tail that an effective size of `goal` can measure."""
    return float(np.clip(_SAMPLES_IN_A_TAIL / max(goal, 1), _NARROWEST, _WIDEST))


def tails_agree(first: np.ndarray, second: np.ndarray, goal: float) -> bool:
    """Say whether two runs, each of shape (steps, walkers), agree on both tails of a quantity.

    They must both visit each tail, and no few walkers may hold most of it.
    """
    tail = tail_of(goal)
    low, high = np.quantile(np.append(first, second), [tail, 1 - tail])
    for runs in ([first < low, second < low], [first > high, second > high]):
        shares = [x.mean(axis=0) for x in runs]
        both = np.concatenate(shares)
        if both.mean() < tail / 2:  # the quantity takes only a few values
            continue
        if min(x.mean() for x in shares) < 2 * _LEAST_SHARE * both.mean():
            return False
        if both.var(ddof=1) / len(both) * _LEAST_SIZE * goal > tail * (1 - tail):
            return False
    return True
