"""Local optimisation, from a rough start to the nearest minimum of the cost.

This is Levenberg-Marquardt, written out because it evaluates its trial points in parallel, must
slide along the prior's bounds, which are not a box, and can be stored between any two steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.sampling.target import LeastSquaresTarget, evaluate

ITERATIONS, _SETTLED = 100, 0.03
_DAMPING = np.array([0.01, 0.3, 10.0, 300.0])


@dataclass(frozen=True)
class Optimum:
    """The state of one optimisation: its best point so far, and what it needs to go on."""

    point: np.ndarray
    cost: float  # -2 ln L of the costly data, plus `extra_cost`
    steps: np.ndarray  # of the finite differences
    curvature: np.ndarray  # of cost / 2, at about the point
    damping: float = 1e-3
    iteration: int = 0
    stalls: int = 0  # iterations in a row that gained next to nothing
    pace: float = np.inf  # the recent gain in an iteration

    def finished(self, give_up_above: float, most: int) -> bool:
        """Say whether it has settled, or at its pace would never get below the given cost."""
        left = most - self.iteration
        return (
            not len(self.point)
            or self.stalls >= 3
            or left <= 0
            or self.cost - self.pace * min(left, 25) > give_up_above
        )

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


def extra_cost(target: LeastSquaresTarget, points: np.ndarray) -> np.ndarray:
    """Return the part of the cost that comes from the priors and the cheap likelihoods."""
    pulls = np.nan_to_num((points - target.prior_centre) * target.prior_weight)
    cheap = np.nan_to_num(np.square(target.cheap_residuals(points)).sum(axis=1), nan=np.inf)
    return (pulls**2).sum(axis=1) + target.penalty(points) + cheap


def costs(target: LeastSquaresTarget, points: np.ndarray) -> np.ndarray:
    return -2 * evaluate(target, points)[:, 1] + extra_cost(target, points)


def begin(target: LeastSquaresTarget, trials: np.ndarray) -> Optimum:
    """Start at the best of these points. The cost is inf if the prior rules them all out."""
    found, widths = np.nan_to_num(costs(target, trials), nan=np.inf, posinf=np.inf), target.widths
    return Optimum(trials[found.argmin()], float(found.min()), 1e-4 * widths, np.diag(widths**-2.0))


def iterate(
    target: LeastSquaresTarget,
    state: Optimum,
    give_up_above: float = np.inf,
    most: int = ITERATIONS,
) -> Iterator[Optimum]:
    """Yield the state after each iteration."""
    while state.cost < np.inf and not state.finished(give_up_above, most):
        curvature, gradient = _linearise(target, state.point, state.steps)
        trials = _trials(target, state.point, curvature, gradient, state.damping)
        found = costs(target, trials)
        gain, pick = max(state.cost - float(found.min()), 0.0), int(found.argmin())
        factor = _DAMPING[pick % len(_DAMPING)] if gain else 1e4
        state = replace(
            state,
            point=trials[pick] if gain else state.point,
            cost=state.cost - gain,
            # Steps of a good part of a sigma stand well above the noise of chi^2.
            steps=np.minimum(0.5 / np.sqrt(np.diag(curvature)), 0.02 * target.widths),
            curvature=curvature,
            damping=float(np.clip(state.damping * factor, 1e-9, 1e6)),
            iteration=state.iteration + 1,
            stalls=state.stalls + 1 if gain < _SETTLED else 0,
            pace=max(gain, 0.5 * state.pace) if state.iteration else max(gain, state.cost / 100),
        )
        yield state


def _linearise(
    target: LeastSquaresTarget, point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the curvature and gradient of cost / 2."""
    shifts = np.diag(steps)
    here, *others = target.costly_residuals(np.vstack([point, point + shifts, point - shifts]))
    slopes = np.zeros((len(point), len(here)))
    for index, step in enumerate(steps):
        sides = others[index], others[index + len(point)]
        up, down = (side if np.ndim(side) else here for side in sides)
        slopes[index] = (up - down) / (step * max(sum(map(np.ndim, sides)), 1))
    curvature = slopes @ slopes.T + np.diag(target.prior_weight**2 + target.widths**-2.0)
    gradient = slopes @ here + (point - target.prior_centre) * target.prior_weight**2
    penalty = _one_sided_slopes(lambda u: target.penalty(u)[:, None], point, steps)[1][:, 0]
    cheap, slopes = _one_sided_slopes(target.cheap_residuals, point, steps)
    return curvature + slopes @ slopes.T, gradient + penalty / 2 + slopes @ cheap


@quiet
def _one_sided_slopes(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a cheap function's values and slopes, from the flatter side in case it jumps."""
    shifts = 1e-3 * np.diag(steps)
    values = function(np.vstack([point, point + shifts, point - shifts]))
    sides = (values[1:] - values[0]).reshape(2, len(point), values.shape[1]) / np.outer(
        [1e-3, -1e-3], steps
    )[..., None]
    sizes = np.nan_to_num(np.square(sides).sum(axis=2), nan=np.inf, posinf=np.inf)
    slopes = sides[sizes.argmin(axis=0), np.arange(len(point))]
    return values[0], np.where(np.isfinite(slopes), slopes, 0.0)


def _trials(
    target: LeastSquaresTarget,
    point: np.ndarray,
    curvature: np.ndarray,
    gradient: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Return steps of several dampings, each without the coordinates that would cross a bound."""
    out = []
    for factor in _DAMPING:
        matrix = curvature + damping * factor * np.diag(np.diag(curvature))
        free = np.ones(len(point), bool)
        while True:
            step = np.zeros(len(point))
            step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], gradient[free])
            ends = target.fallbacks(point + np.vstack([step, np.diag(step)]))
            allowed = (
                target.cheap_log_prob(ends.reshape(-1, len(point))).reshape(ends.shape[:2])
                > -np.inf
            )
            whole, *alone = np.any(allowed, axis=0).tolist()
            if whole or all(alone):
                out.append(ends[allowed[:, 0].argmax(), 0])
                break
            free &= alone
    return np.array(out)


@quiet
def minimise_many(
    residuals: Callable[[np.ndarray], np.ndarray],
    allowed: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise cheap residuals from many points at once; return the end points and their costs.

    The worse ones are given up on the way.
    """
    size, here = len(steps), residuals(points)
    points, cost, damping = points.copy(), np.square(here).sum(axis=1), np.ones(len(points))
    active = np.flatnonzero(np.isfinite(cost))
    for iteration in range(1, 41):
        u = points[active]
        shifted = residuals((u[:, None] + np.diag(steps)).reshape(-1, size))
        slopes = (
            np.nan_to_num(shifted.reshape(len(u), size, here.shape[1]) - here[active, None])
            / steps[:, None]
        )
        matrix = slopes @ slopes.transpose(0, 2, 1)
        matrix += np.eye(size) * (1e-3 * damping[active, None, None] * matrix + 1e-12)
        trial = u - np.linalg.solve(matrix, slopes @ here[active, :, None])[..., 0]
        there = residuals(trial)
        better = (np.square(there).sum(axis=1) < cost[active]) & allowed(trial)
        points[active[better]], here[active[better]] = trial[better], there[better]
        cost[active] = np.square(here[active]).sum(axis=1)
        damping[active] *= np.where(better, 0.2, 8.0)
        if iteration % 8 == 0:
            active = active[np.argsort(cost[active])[: max(2 * len(active) // 3, 40)]]
    return points, np.nan_to_num(cost, nan=np.inf)
