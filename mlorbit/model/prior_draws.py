"""Giving static lenses an orbit, drawn from a moving model's prior."""

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import log_zero_if_nan
from mlorbit.lens.parameters import Values
from mlorbit.model.model import Model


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
