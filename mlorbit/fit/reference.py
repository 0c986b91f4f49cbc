"""The same lens held still: what a moving one is compared with, and the spike of its prior."""

import functools
import math
from typing import Any

import numpy as np

from mlorbit.fit.basin import Basin
from mlorbit.fit.config import Config
from mlorbit.fit.model import Model
from mlorbit.fit.search import Search
from mlorbit.fit.target import FitTarget
from mlorbit.kepler.arrays import log_zero_if_nan, quiet
from mlorbit.lens.solution import GEOMETRY, PARALLAX, Values, observed_scale
from mlorbit.prior.scale import COUNTED_TWICE

MARGINAL = 40.0  # the gain in chi^2 below which a static lens may hold some of the posterior
_SHARED: tuple[str, ...] = (*GEOMETRY, *PARALLAX)


def static_model(config: Config, start: Values) -> Model:
    """With the config's priors on the geometry and the parallax, the Galaxy's among them."""
    settings: dict[str, Any] = {**config.settings, "orbit_prior": {}}
    settings["model"], kept = config["model"] | {"motion": "static"}, _SHARED
    if config["scale"].get("galaxy"):
        kept += COUNTED_TWICE
    else:
        settings["scale"] = {}
    for table in ("fixed", "bounds", "priors"):
        settings[table] = {name: x for name, x in config[table].items() if name in kept}
    return Model(Config(settings, config.home, config.label), start)


def static_basin(search: Search, basin: Basin) -> Basin:
    """The better descent from the moving lens's best fit and from its start."""
    best = FitTarget(basin.model, search.pool).coordinates.solution(basin.best.point[None])[0]
    model = static_model(search.posterior.config, best.each()[0])
    target, optima, rival = FitTarget(model, search.pool), [], math.inf
    for index, x in enumerate((model.start, model.vector(basin.model.solution(basin.model.start)))):
        trials = functools.partial(target.coordinates.of, x[None])
        optima.append(search.descend(f"{basin.name}/static {index}", target, trials, rival))
        rival = min(basin.best.cost + 3 * MARGINAL, optima[0].cost)
    found = Basin(basin.name, model, sorted(optima, key=lambda optimum: optimum.cost)[:1])
    if found.best.cost < basin.best.cost + 2 * MARGINAL:
        search.explore(found, f"{basin.name}/static")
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
    values = {name: lenses[name] for name in (*_SHARED, *model.scale.names) if name in lenses}
    for name, prior in model.scale.priors.items():
        if name not in lenses:
            values[name] = prior.dist.ppf(rng.random(count))
            log_density = log_density + prior(values[name])
    held = {name: np.full(count, x) for name, x in model.fixed.items()}
    values |= {name: x for name, x in held.items() if name not in model.kind.names}
    values |= observed_scale(values) if model.physical else {}
    motion, log_motion = model.kind.draw(values, fastest, rng)
    values |= motion | held
    if {*held} & {*model.kind.names}:
        return values, np.full(count, np.nan)
    return values, log_zero_if_nan(model.log_prior(values) - log_density - log_motion)
