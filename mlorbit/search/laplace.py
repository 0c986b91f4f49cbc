"""The Gaussian about an optimum: draws from it, and a rough evidence."""

import math

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.mixture import Mixture, log_sum
from mlorbit.sampling.optimise import extra_cost
from mlorbit.search.mode import Mode

_FAR_MORE = 3.0  # in ln Z


def likeliest_optima(optima: list[Optimum]) -> list[Optimum]:
    """Return the first optimum, and another if that one holds far more of the posterior.

    The best fit may be a very narrow peak, as when the orbit puts a caustic on one noisy point.
    """
    weights = [np.linalg.slogdet(x.axes)[1] - x.cost / 2 for x in optima]
    index = int(np.argmax(weights))
    return [optima[0], optima[index]] if weights[index] > weights[0] + _FAR_MORE else optima[:1]


def counterpart(mode: Mode, simpler: Mode) -> Optimum:
    """Return that of a simpler model's `likeliest_optima` which is about as wide as a mode's best.

    A cause that is added may leave a narrow peak or stay on it, and must be compared like for like.
    """
    shared = [name for name in simpler.model.names if name in mode.model.names]

    def log_curvature(own: Mode, optimum: Optimum) -> float:
        at = [own.model.names.index(name) for name in shared]
        return float(np.linalg.slogdet(optimum.curvature[np.ix_(at, at)])[1])

    goal = log_curvature(mode, mode.best)
    return min(
        likeliest_optima(simpler.optima), key=lambda x: abs(log_curvature(simpler, x) - goal)
    )


def gaussian_draws(
    target: Target, optimum: Optimum, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw offsets from an optimum by its curvature, each shrunk until the prior allows it."""
    if not len(optimum.point):
        return np.zeros((count, 0))
    mixture = Mixture(np.ones(1), np.zeros((1, len(optimum.point))), optimum.covariance()[None])
    out, left = np.empty((count, len(optimum.point))), np.arange(count)
    for shrink in 0.9 ** np.arange(150):
        out[left] = shrink * mixture.draw(len(left), rng)
        left = left[target.cheap_log_prob(optimum.point + out[left]) == -np.inf]
        if not len(left):
            return out
    raise InputError("the bounds and priors leave the walkers no room about the best fit")


@quiet
def laplace_evidence(target: Target, optimum: Optimum, points: np.ndarray) -> float:
    """Return ln Z by Laplace's approximation, with the prior averaged over `gaussian_draws`.

    The whole prior there takes the place of the stand-in for it that is in the optimiser's cost.
    """
    volume = np.linalg.slogdet(2 * np.pi * optimum.covariance())[1] / 2
    ratio = log_sum(target.cheap_log_prob(points) + extra_cost(target, points) / 2)
    return float(volume - optimum.cost / 2 + ratio - math.log(len(points)))
