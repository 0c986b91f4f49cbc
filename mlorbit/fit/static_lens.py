"""The static lens: the null model for detecting orbital motion.

It also supplies starting walkers for very long periods.
"""

import functools
import math

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import log_zero_if_nan
from mlorbit.lens.parameters import Values
from mlorbit.model.model import Model
from mlorbit.model.target import Target
from mlorbit.search.mode import Mode
from mlorbit.search.search import Search

MARGINAL = 40.0  # the gain in chi^2 below which a static lens may hold some of the posterior


def static_mode(search: Search, mode: Mode) -> Mode:
    """Optimise a static lens from the moving one's best fit and from its start; keep the better."""
    target = Target(mode.problem.without_motion(mode.best_params), search.pool)
    model, optima, limit = target.model, [], math.inf
    for index, x in enumerate((model.start, model.vector(mode.model.params(mode.model.start)))):
        trials = functools.partial(target.coordinates.of, x[None])
        optima.append(search.optimise(f"{mode.name}/static {index}", target, trials, limit))
        limit = min(mode.best.cost + 3 * MARGINAL, optima[0].cost)
    found = Mode(mode.name, target.problem, [min(optima, key=lambda optimum: optimum.cost)])
    if found.best.cost < mode.best.cost + 2 * MARGINAL:
        search.explore(found, f"{mode.name}/static")
    return found


@quiet
def complete_by_prior(
    model: Model, lenses: Values, fastest: float, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Give each lens a motion, and a scale if it lacks one, drawn so as to cover the model's prior.

    With them comes ln(prior / density of the draws), whose exponential has as its mean the prior
    of the lens alone. It is NaN if the user has fixed part of the motion.
    """
    count, log_density = len(lenses["s0"]), 0.0
    values = {name: lenses[name] for part in model.others for name in part.names if name in lenses}
    for name, prior in model.scale.priors.items():
        if name not in lenses:
            values[name] = prior.dist.ppf(rng.random(count))
            log_density = log_density + prior(values[name])
    held = {name: np.full(count, x) for name, x in model.fixed.items()}
    values |= {name: x for name, x in held.items() if name not in model.motion.names}
    model.scale.complete(values)
    motion, log_motion = model.motion.draw(values, fastest, rng)
    values |= motion | held
    if {*held} & {*model.motion.names}:
        return values, np.full(count, np.nan)
    return values, log_zero_if_nan(model.log_prior(values) - log_density - log_motion)
