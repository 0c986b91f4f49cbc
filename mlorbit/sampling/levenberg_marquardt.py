"""Levenberg-Marquardt: the one local optimiser that is written in Python.

It is written out because it tries several steps at once, for the workers to share; must keep to
bounds that are not a box; and can be stored between any two iterations. A `LeastSquares` says how
its problem is linearised and bounded. `optimise.py` has that of a posterior. The first stage of
the search without a start has a compiled twin, in `search/blind/quick_fit.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlorbit.kepler.arrays import Array

ITERATIONS = 100
_DAMPING_RANGE = 1e-9, 1e6


class Linear(NamedTuple):
    """Half the cost as a quadratic about a point, and the finite differences to take next."""

    curvature: np.ndarray
    gradient: np.ndarray
    steps: np.ndarray


class LeastSquares:
    """A cost that is nearly a sum of squares.

    Points have the shape (coordinates,). If a subclass allows it, they may have leading axes too,
    and all those points then descend at once.

    Attributes:
        dampings: The factors on the present damping with which each iteration tries a step.
        after_failure: The factor on the damping if none of those steps gains.
        patience: How many iterations in a row may gain next to nothing.
        horizon: The iterations for which the recent pace is assumed to last, at best.
        is_exact: Whether it has one point, whose derivatives are exact.
    """

    dampings = np.array([0.01, 0.3, 10.0, 300.0])
    after_failure, patience, horizon = 1e4, 3, 25
    is_exact = False

    def least_gain(self, cost: Array) -> Array:
        """Return the gain in an iteration that counts as next to nothing."""
        return 0.03

    def linearise(self, point: np.ndarray, steps: np.ndarray) -> Linear:
        raise NotImplementedError

    def step(self, point: np.ndarray, matrices: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return where a Newton step ends for each damped curvature, within the bounds."""
        raise NotImplementedError

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Return the cost of each point; inf where there is none."""
        raise NotImplementedError

    def trial_costs(self, trials: np.ndarray, cost: Array) -> np.ndarray:
        """Return the costs of an iteration's steps from this cost; inf for any that it skips."""
        return self.costs(trials)


@dataclass(frozen=True)
class Optimum:
    """The state of one optimisation: its best point so far, and what it needs to go on."""

    point: np.ndarray
    cost: float
    steps: np.ndarray  # of the finite differences
    curvature: np.ndarray  # of cost / 2, at about the point
    damping: float = 1e-3
    iteration: int = 0
    stalls: int = 0  # iterations in a row that gained next to nothing
    pace: float = np.inf  # the recent gain in an iteration

    @cached_property
    def axes(self) -> np.ndarray:
        """A row for each axis of the error ellipsoid, one sigma long.

        Inverting the curvature would not do. If one direction is measured a million times better
        than another, rounding leaves an inverse that is no covariance.
        """
        scale = np.sqrt(np.diag(self.curvature))
        values, vectors = np.linalg.eigh(self.curvature / np.outer(scale, scale))
        return (vectors / np.sqrt(np.maximum(values, 1e-13))).T / scale

    def covariance(self) -> np.ndarray:
        return self.axes.T @ self.axes


def improve(problem: LeastSquares, state: Optimum) -> Optimum:
    """Take one iteration. Each field of the state may have leading axes, as the points may."""
    curvature, gradient, steps = problem.linearise(state.point, state.steps)
    dampings = np.multiply.outer(state.damping, problem.dampings)[..., None, None]
    matrices = curvature[..., None, :, :] * (1 + dampings * np.eye(steps.shape[-1]))
    trials = problem.step(state.point, matrices, gradient)
    costs = np.nan_to_num(problem.trial_costs(trials, state.cost), nan=np.inf, posinf=np.inf)
    pick, gain = costs.argmin(axis=-1), np.fmax(state.cost - costs.min(axis=-1), 0.0)
    best = np.take_along_axis(trials, pick[..., None, None], -2)[..., 0, :]
    factor = np.where(gain > 0, problem.dampings[pick], problem.after_failure)
    # The first iteration may have had too little damping, so its gain is not taken for the pace.
    pace = np.maximum(gain, state.pace / 2 if state.iteration else state.cost / 100)
    is_idle = gain < problem.least_gain(state.cost)
    stalls = np.where(is_idle, state.stalls + 1, 0)
    if problem.is_exact and is_idle:  # then there is no need to wait, if no step promises more
        promise = gradient @ np.linalg.solve(
            curvature * (1 + _DAMPING_RANGE[0] * np.eye(len(steps))), gradient
        )
        stalls = np.where(promise < problem.least_gain(state.cost), problem.patience, stalls)
    return Optimum(
        np.where(gain[..., None] > 0, best, state.point),
        _plain(state.cost - gain),
        steps,
        curvature,
        _plain(np.clip(state.damping * factor, *_DAMPING_RANGE)),
        state.iteration + 1,
        _plain(np.asarray(stalls)),
        _plain(pace),
    )


def _plain(values: Array) -> Array:
    """Return a single value as a Python number, which a journal can store."""
    return values if np.ndim(values) else values.item()


def descend(
    problem: LeastSquares, state: Optimum, give_up_above: float = np.inf, most: int = ITERATIONS
) -> Iterator[Optimum]:
    """Yield the state of one point after each iteration, up to the `most` in all.

    It ends sooner if the cost settles, or at its pace would stay above `give_up_above`.
    """
    while state.cost < np.inf and len(state.point) and state.stalls < problem.patience:
        left = most - state.iteration
        if left <= 0 or state.cost - state.pace * min(left, problem.horizon) > give_up_above:
            return
        yield (state := improve(problem, state))
