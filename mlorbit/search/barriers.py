"""Joining optima that have no barrier between them: they are one solution, however far apart."""

from dataclasses import replace

import numpy as np

from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.sampling.target import LeastSquaresTarget
from mlorbit.search.mode import Mode

_BARRIER = 4.0  # in chi^2 above the poorer optimum; walkers cross a lower one with ease
_FARTHEST = 40.0  # sigmas
_HALVINGS, _ITERATIONS = 4, 5
_CHECKED = np.array([[0.5], [0.25], [0.75]])  # the shares of a straight way at which it must be low


def without_barriers(modes: list[Mode], pool: Pool) -> list[Mode]:
    """Give each mode's optima to a better mode, if a low path leads there. The best is first."""
    kept = list[Mode]()
    for new in modes:
        for old in kept:
            if _are_joined(old, new, pool):
                old.add([replace(x, point=old.align(x.point)) for x in new.optima])
                break
        else:
            kept.append(new)
    return kept


def _are_joined(old: Mode, new: Mode, pool: Pool) -> bool:
    gaps = old.distance2(new.best.point[None])[0], new.distance2(old.best.point[None])[0]
    if not min(gaps) < _FARTHEST**2:
        return False
    target, end = Target(old.problem, pool), old.align(new.best.point)
    limit = optimise.costs(target, end[None])[0] + _BARRIER
    return bool(limit < np.inf) and has_low_path(target, old.best, end, limit)


def has_low_path(
    target: LeastSquaresTarget,
    start: Optimum,
    end: np.ndarray,
    limit: float,
    halvings: int = _HALVINGS,
) -> bool:
    """Say whether the cost stays under the limit along the straight way, or along a bent one.

    To bend it, its middle is optimised across the way, and each half is then tried alike.
    """
    way = end - start.point
    if (optimise.costs(target, start.point + _CHECKED * way) < limit).all():
        return True
    if not halvings:
        return False
    middle = optimise.begin(target, (start.point + way / 2)[None])
    held = way / np.diag(start.covariance())
    *_, middle = middle, *optimise.iterate(target, middle, limit, _ITERATIONS, held)
    return middle.cost < limit and all(
        has_low_path(target, middle, point, limit, halvings - 1) for point in (start.point, end)
    )
