"""The user's own starts, moved if need be to points that the prior allows."""

import copy

import numpy as np

from mlorbit.lens.parameters import RATES
from mlorbit.model.model import Model, is_within
from mlorbit.model.target import Target
from mlorbit.search.mode import Mode
from mlorbit.search.starts.base import StartGenerator
from mlorbit.search.starts.line_of_sight import other_orbits
from mlorbit.search.starts.perturbed import perturbed

_SLOWER = (0.85, 0.7, 0.5, 0.3)  # for a start whose sky motion is a little too fast to be bound


class GivenStarts(StartGenerator):
    rank = 0

    def other_modes(self, first: Mode) -> dict[str, np.ndarray]:
        return dict(list(first.problem.starts.items())[1:])


GENERATOR = GivenStarts()


def near_start(target: Target, is_users: bool, rng: np.random.Generator) -> np.ndarray:
    """Return coordinates at the target's start, or as near as the prior allows."""
    x, is_rate = target.model.start, np.isin(target.model.names, RATES)

    def allowed(point: np.ndarray) -> np.ndarray:
        if target.allows(point[None])[0] or not target.coordinates.line_of_sight:
            return point[None]
        return other_orbits(target, point, (0.0, 1.0), copy.deepcopy(rng))

    # A generated start's rates are a guess, and at another separation they may not even be bound.
    for factors in ((1.0,) if is_users else (1.0, 0.3, 0.05), _SLOWER):
        points = np.vstack([allowed(target.coordinates.of(x * k**is_rate)) for k in factors])
        if target.allows(points).any():
            return points
    return perturbed(target, points[0], rng)


def why_ruled_out(model: Model) -> str:
    """Say why the prior rules out the model's start."""
    start = model.params(model.start)
    values = model.quantities(start)
    for name, (low, high) in model.limits.items():
        if not low <= values[name] <= high:
            return f"{name} is {values[name]:g}, outside {low:g} to {high:g}"
    stated = [*model.bounds.items(), *((k, (p.low, p.high)) for k, p in model.priors.items())]
    for name, (low, high) in stated:
        if np.isfinite(values[name]) and not is_within(name, values[name], low, high):
            return f"{name} is {values[name]:g}, outside {low:g} to {high:g}"
    if model.physical and not start["mass"] < np.inf:
        return "a physical fit needs a parallax other than zero"
    if model.scale.log_prior(start, ()) == -np.inf:
        return (
            f"the Galactic model has no lens of {start['mass']:.3g} solar masses at "
            f"{start['d_lens']:.3g} kpc; check rho and [scale]"
        )
    if model.physical and (ratio := values.get("energy_ratio", 0.0)) >= 1:
        return f"its sky motion has {ratio:.2g} times the energy that unbinds it at this scale"
    return "no orbit with its separation and rates is allowed by the priors and fixed values"
