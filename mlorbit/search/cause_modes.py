"""The search for the best form of a cause, such as xallarap, which needs no start of its own."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.model.causes.base import Cause
from mlorbit.model.causes.linearised import Linearised
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.search.mode import HOPELESS, Mode, merge

_FIRST_ITERATIONS, _ITERATIONS = 3, 40  # for every candidate, and then for the best
_APART = 3.0  # sigmas from the modes so far, within which a candidate would only find them again


def has_scan(cause: Cause, problem: Problem) -> bool:
    """Say whether the problem includes the cause, with some free parameter to scan for."""
    return cause.is_in(problem) and bool(
        {*cause.parameters(problem.model)} & {*problem.model.names}
    )


def find_cause_modes(
    cause: Cause,
    problem: Problem,
    lenses: dict[str, np.ndarray],
    stem: str,
    optimise: Callable[..., Optimum],
    pool: Pool,
    journal: Journal,
    most: int,
) -> list[Mode]:
    """Scan for the cause about each lens, then again about the best result.

    Args:
        cause: What to scan for. If it has no parameters, each lens is only optimised.
        problem: One that includes it.
        lenses: Vectors of the problem's free parameters, by name.
        stem: The beginning of the names in the journal.
        optimise, pool, journal: Those of the `Search`.
        most: How many of each round's candidates are optimised to the end.

    Returns:
        The distinct modes that are not hopeless, the best first.
    """
    found = list[Mode]()
    for _ in range(2 if has_scan(cause, problem) else 1):
        rough = []
        for name, x in lenses.items():
            target = Target(problem.centred_on(x), pool)
            scan = functools.partial(_scan, cause, target)
            for k, trials in enumerate(journal.cached(f"{stem}/{name}", scan)["points"]):
                own = f"{stem}/{name}/{k}"
                end = optimise(own, target, np.nan_to_num(trials).copy, most=_FIRST_ITERATIONS)
                rough.append(Mode(own, target.problem, [end]))
        rough, finished = sorted(rough, key=lambda mode: mode.best.cost), 0
        for mode in (x for x in rough if x.best.cost < math.inf):
            is_new = all(old.distance2(mode.best.point[None])[0] > _APART**2 for old in found)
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
        mode.name = cause.solution_name(mode.best_params, number)
        mode.name += "'" * sum(x.name.rstrip("'") == mode.name for x in found[: number - 1])
    return [mode for mode in found if mode.best.cost < found[0].best.cost + HOPELESS]


@quiet
def _scan(cause: Cause, target: Target) -> dict[str, np.ndarray]:
    """Return starts near the target's own, as (starts, trials, coordinates)."""
    point = target.coordinates.of(target.model.start)
    if not has_scan(cause, target.problem):
        return {"points": point[None, None]}
    try:
        fit = Linearised(target, point, cause.parameters(target.model))
        return {"points": np.array(cause.scan(fit))}
    except (InputError, np.linalg.LinAlgError):  # the point has no light curve, or a flat one
        return {"points": np.empty((0, 0, len(point)))}
