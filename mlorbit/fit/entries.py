"""Points that the prior allows, from which a descent can begin; or why there are none."""

import copy

import numpy as np

from mlorbit.fit import restarts
from mlorbit.fit.model import Model
from mlorbit.fit.target import FitTarget
from mlorbit.lens.solution import scale_of, state_of
from mlorbit.lens.state import mu_einstein

_SLOWER = (0.85, 0.7, 0.5, 0.3)  # for a start whose sky motion is a little too fast to be bound


def near_start(
    target: FitTarget, is_users: bool, known: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """At the target's start or a `known` best fit, or as near as the prior allows."""
    x, is_rate = target.model.start, np.char.startswith(target.model.names, "gamma_")

    def allowed(point: np.ndarray) -> np.ndarray:
        if target.log_prior(point[None])[0] > -np.inf or not target.coordinates.depth:
            return point[None]
        return other_depths(target, point, (0.0, 1.0), copy.deepcopy(rng))

    if known is not None:
        return allowed(known)
    # A mimic's rates are a guess, and at another separation they may not even be bound.
    for paces in ((1.0,) if is_users else (1.0, 0.3, 0.05), _SLOWER):
        points = np.vstack([allowed(target.coordinates.of(x * k**is_rate)) for k in paces])
        if (target.log_prior(points) > -np.inf).any():
            return points
    return restarts.jolted(target, points[0], rng)


def other_depths(
    target: FitTarget, point: np.ndarray, band: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Allowed copies of the point, whose orbits' curvature is in this band of quantiles."""
    wide = target.coordinates.scatter_depth(point, 3000, rng)
    wide = wide[target.log_prior(wide) > -np.inf]
    if not len(wide):
        return point[None]
    solution = target.coordinates.solution(wide)[0]
    order = np.argsort(mu_einstein(scale_of(solution)) / np.hypot(*state_of(solution)[:2]) ** 3)
    return wide[order[(np.linspace(*band, 24) * (len(order) - 1)).astype(int)]]


def objection(model: Model) -> str:
    """The first thing found wrong with the start."""
    start = model.solution(model.start)
    values = model.quantities(start)
    ranges = [*model.limits(), *((k, (p.low, p.high)) for k, p in model.priors.items())]
    for name, (low, high) in ranges:
        if values[name] < low or values[name] > high:
            return f"{name} is {values[name]:g}, outside {low:g} to {high:g}"
    if model.physical and not start["mass"] < np.inf:
        return "a physical fit needs a parallax other than zero"
    if model.scale.log_prior(start) == -np.inf:
        return (
            f"the Galactic model has no lens of {start['mass']:.3g} solar masses at "
            f"{start['d_lens']:.3g} kpc; check rho and [scale]"
        )
    if model.physical and (ratio := values.get("energy_ratio", 0.0)) >= 1:
        return f"its sky motion has {ratio:.2g} times the energy that unbinds it at this scale"
    return "no orbit with its separation and rates is allowed by the priors and fixed values"
