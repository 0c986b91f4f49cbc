"""The search for the best xallarap orbits or second sources, which need no start of their own."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.optimise import Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.search.mode import HOPELESS, Mode, merge
from mlorbit.search.source_scan import scan

_FIRST_ITERATIONS, _ITERATIONS = 3, 40  # for every candidate, and then for the best


def find_source_modes(
    problem: Problem,
    lenses: dict[str, np.ndarray],
    stem: str,
    optimise: Callable[..., Optimum],
    pool: Pool,
    journal: Journal,
    most: int,
) -> list[Mode]:
    """Scan for the source about each lens, then again about the best result.

    Args:
        problem: One whose model has xallarap or a second source.
        lenses: Vectors of its free parameters, by name.
        stem: The beginning of the names in the journal.
        optimise, pool, journal: Those of the `Search`.
        most: How many of each round's candidates are optimised to the end.

    Returns:
        The distinct modes that are not hopeless, the best first.
    """
    found = list[Mode]()
    for _ in range(2):
        rough = []
        for name, x in lenses.items():
            target = Target(problem.centred_on(x), pool)
            starts = journal.cached(f"{stem}/{name}", functools.partial(_starts, target))["points"]
            for k, trials in enumerate(starts):
                own = f"{stem}/{name}/{k}"
                end = optimise(own, target, np.nan_to_num(trials).copy, most=_FIRST_ITERATIONS)
                rough.append(Mode(own, target.problem, [end]))
        rough, finished = sorted(rough, key=lambda mode: mode.best.cost), 0
        for mode in (x for x in rough if x.best.cost < math.inf):
            is_new = all(old.distance2(mode.best.point[None])[0] > 3**2 for old in found)
            if is_new and finished < most:
                least, finished = min((x.best.cost for x in found), default=math.inf), finished + 1
                x = mode.model.in_stated_turn(mode.model.vector(mode.best_params))
                target = Target(problem.centred_on(x), pool)
                point = target.coordinates.of(x)[None]
                end = optimise(f"{mode.name}/on", target, point.copy, least + HOPELESS, _ITERATIONS)
                if end.cost < math.inf and not merge(new := Mode("", target.problem, [end]), found):
                    found.append(new)
        if not found:
            return []
        found.sort(key=lambda mode: mode.best.cost)
        lenses = {"again": found[0].model.vector(found[0].best_params)}
    for number, mode in enumerate(found, 1):
        period = mode.best_params.get("xi_period")
        mode.name = f"second source {number}" if period is None else f"xallarap of {period:.3g} d"
        mode.name += "'" * sum(x.name.rstrip("'") == mode.name for x in found[: number - 1])
    return [mode for mode in found if mode.best.cost < found[0].best.cost + HOPELESS]


def _starts(target: Target) -> dict[str, np.ndarray]:
    return {"points": scan(target, target.coordinates.of(target.model.start))}
