"""The search for the best form of a cause, such as xallarap, which needs no start of its own."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import GEOMETRY, PARALLAX
from mlorbit.model.causes.base import Cause
from mlorbit.model.causes.linearised import Linearised
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.search.blind.further_rounds import KINDS
from mlorbit.search.blind.run import BlindOptions, further_starts
from mlorbit.search.mode import HOPELESS, Mode, merge

_FIRST_ITERATIONS, _ITERATIONS = 3, 40  # for every candidate, and then for the best
_CURVES = 2.5  # the light curves that an iteration takes
# The effort of the search for other lenses, beside that of `mlorbit search`; and the iterations in
# a round that leave no time for it.
_EFFORT, _FEW = 0.5, 20
# In chi^2 above the goal: where a triple lens is hopeless, and where only the best one goes on.
_BEYOND, _FAR_OUT = 35.0, 600.0
_APART = 3.0  # sigmas from the modes so far, within which a candidate would only find them again


def has_scan(cause: Cause, problem: Problem) -> bool:
    """Say whether the problem includes the cause, with some free parameter to scan for."""
    return cause.is_in(problem) and bool(
        {*cause.parameters(problem.model)} & {*problem.model.names}
    )


class Goal(NamedTuple):
    """What a search for a cause has to match.

    Attributes:
        cost: That of the model that it competes with. A slow fit far above it is given up.
        rival: The best mode of any model so far, if the lens itself may have to change.
    """

    cost: float = math.inf
    rival: Mode | None = None


class Scan(NamedTuple):
    """A search for one cause.

    Attributes:
        cause: What to scan for. If it has no parameters, each lens is only optimised.
        lenses: Vectors of the problem's free parameters to scan about, by name.
        given: Such vectors that are starts as they are.
        most: How many of each round's candidates are optimised to the end.
        goal: What it has to match.
        seconds: About how long each round of a triple lens may take, by `Problem.curve_seconds`.
    """

    cause: Cause
    lenses: dict[str, np.ndarray]
    given: dict[str, np.ndarray] = {}
    most: int = 8
    goal: Goal = Goal()
    seconds: float = math.inf


def _iterations(scan: Scan, problem: Problem) -> float:
    """Return how many iterations from the problem's start a round has time for."""
    return scan.seconds / (_CURVES * problem.curve_seconds) if problem.is_slow else math.inf


def find_cause_modes(
    scan: Scan,
    problem: Problem,
    stem: str,
    optimise: Callable[..., Optimum],
    pool: Pool,
    journal: Journal,
) -> list[Mode]:
    """Scan for the cause about each lens, then again about the best result.

    If that is not good enough, the search without a start looks for other lenses that have it.

    Args:
        scan: What to look for, and where.
        problem: One that includes the cause.
        stem: The beginning of the names in the journal.
        optimise, pool, journal: Those of the `Search`.

    Returns:
        The distinct modes that are not hopeless, the best first.
    """
    found, cause, is_slow = list[Mode](), scan.cause, problem.is_slow
    goal, tried = scan.goal.cost if is_slow else math.inf, None
    if is_slow:  # a third of the iterations go to the first few of each candidate
        tried = int(np.clip(_iterations(scan, problem) / 3 / _FIRST_ITERATIONS, 1, 2 * scan.most))
    most = scan.most if tried is None else -(-tried // 2)

    def descend(lenses: dict[str, np.ndarray], given: dict[str, np.ndarray]) -> None:
        starts = []
        for name, x in (lenses | given).items():
            target = Target(problem.centred_on(x), pool)
            points = functools.partial(_scan, cause, target, name in given)
            for k, trials in enumerate(journal.cached(f"{stem}/{name}", points)["points"]):
                own = f"{stem}/{name}/{k}"
                first = optimise(own, target, np.nan_to_num(trials).copy, most=0)
                starts.append((name in given, first, own, target))
        starts.sort(key=lambda x: (not x[0], x[1].cost))
        rough = []
        for _, first, own, target in starts[: tried and max(tried, len(given))]:
            steps = int(min(_iterations(scan, target.problem) / 3, _FIRST_ITERATIONS))
            end = optimise(own, target, first.point[None].copy, most=steps)
            rough.append(Mode(own, target.problem, [end]))
        rough, finished = sorted(rough, key=lambda mode: mode.best.cost), 0
        for mode in (x for x in rough if x.best.cost < math.inf):
            is_new = all(old.distance2(mode.best.point[None])[0] > _APART**2 for old in found)
            if is_new and finished < most and not (found and mode.best.cost > goal + _FAR_OUT):
                least, finished = min((x.best.cost for x in found), default=math.inf), finished + 1
                new = _finished(scan, mode, problem, optimise, pool, min(least, goal + _BEYOND))
                if new.best.cost < math.inf and not merge(new, found):
                    found.append(new)
        found.sort(key=lambda mode: mode.best.cost)

    descend(scan.lenses, scan.given)
    if not found:
        return []
    if has_scan(cause, problem):
        if found[0].best.cost < goal + _BEYOND + HOPELESS and tried != 1:
            descend({"again": found[0].model.vector(found[0].best_params)}, {})
        wider = functools.partial(_wider_starts, scan, found[0])
        rows = journal.cached(f"{stem}/wider", wider)["vectors"].reshape(
            -1, len(problem.model.names)
        )
        descend({}, {f"wider {k}": x for k, x in enumerate(rows)})
    for number, mode in enumerate(found, 1):
        mode.name = cause.solution_name(mode.best_params, number)
        mode.name += "'" * sum(x.name.rstrip("'") == mode.name for x in found[: number - 1])
    return [mode for mode in found if mode.best.cost < found[0].best.cost + HOPELESS]


@quiet
def _finished(
    scan: Scan,
    mode: Mode,
    problem: Problem,
    optimise: Callable[..., Optimum],
    pool: Pool,
    rival: float,
) -> Mode:
    """Optimise a candidate to the end, unless it would stay hopelessly above a rival's cost."""
    x = mode.model.in_stated_turn(mode.model.vector(mode.best_params))
    target, name = Target(problem.centred_on(x), pool), f"{mode.name}/on"
    point = target.coordinates.of(x)[None]
    steps = int(np.clip(_iterations(scan, target.problem) / 2, 1, _ITERATIONS))
    # On a caustic the first steps often fail, which says little of the pace.
    optimise(name, target, point.copy, most=min(steps, 2))
    return Mode("", target.problem, [optimise(name, target, point.copy, rival + HOPELESS, steps)])


def _wider_starts(scan: Scan, best: Mode) -> dict[str, np.ndarray]:
    """Return the vectors that the search without a start finds, if it knows the cause."""
    problem, model, rival = best.problem, best.model, scan.goal.rival
    others = {*model.source_names, *model.geometry.names} - {
        *scan.cause.parameters(model),
        *GEOMETRY,
    }
    if scan.cause.name not in KINDS or others or not (rival or scan.goal.cost == math.inf):
        return {"vectors": np.empty(0)}
    leader = rival if rival and rival.best.cost < best.best.cost else best
    lenses = [model.params(x) for x in scan.lenses.values()]
    binaries = [{k: p[k] for k in (*GEOMETRY, *PARALLAX) if k in p} for p in lenses]
    parallax = any(name in model.names or model.fixed.get(name) for name in PARALLAX)
    has_time = _iterations(scan, problem) > _FEW
    found = further_starts(
        problem.photometry.with_data(problem.photometry.datasets, flux_priors=False),
        scan.cause.name,
        binaries,
        leader.model.curve_parameters(leader.best_params),
        BlindOptions(parallax, effort=_EFFORT * has_time, seed=problem.sampler.seed),
    )
    rest = {k: x for k, x in best.best_params.items() if not k.startswith("flux_ratio")}
    return {"vectors": np.array([model.in_stated_turn(model.vector(rest | p)) for p in found])}


@quiet
def _scan(cause: Cause, target: Target, as_it_is: bool) -> dict[str, np.ndarray]:
    """Return starts near the target's own, as (starts, trials, coordinates)."""
    point = target.coordinates.of(target.model.start)
    if as_it_is or not has_scan(cause, target.problem):
        return {"points": point[None, None]}
    try:
        fit = Linearised(target, point, cause.parameters(target.model))
        return {"points": np.array(cause.scan(fit))}
    except (InputError, np.linalg.LinAlgError):  # the point has no light curve, or a flat one
        return {"points": np.empty((0, 0, len(point)))}
