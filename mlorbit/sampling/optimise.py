"""Optimising a posterior: its cost, and how that is linearised and kept within the prior."""

from collections.abc import Callable, Iterator

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.sampling.levenberg_marquardt import ITERATIONS, LeastSquares, Linear, Optimum, descend
from mlorbit.sampling.target import LeastSquaresTarget, evaluate


def extra_cost(target: LeastSquaresTarget, points: np.ndarray) -> np.ndarray:
    """Return the part of the cost that comes from the priors and the cheap likelihoods."""
    pulls = np.nan_to_num((points - target.prior_centre) * target.prior_weight)
    cheap = np.nan_to_num(np.square(target.cheap_residuals(points)).sum(axis=1), nan=np.inf)
    return (pulls**2).sum(axis=1) + target.penalty(points) + cheap


def costs(target: LeastSquaresTarget, points: np.ndarray) -> np.ndarray:
    """Return -2 ln L of the costly data, plus `extra_cost`."""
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
    """Yield the state after each iteration, as `descend` does."""
    return descend(_Posterior(target), state, give_up_above, most)


class _Posterior(LeastSquares):
    """Its differences are central, as the curvature goes on to give error bars and evidences."""

    def __init__(self, target: LeastSquaresTarget) -> None:
        self._target = target

    def linearise(self, point: np.ndarray, steps: np.ndarray) -> Linear:
        curvature, gradient = _linearise(self._target, point, steps)
        # Steps of a good part of a sigma stand well above the noise of chi^2.
        steps = np.minimum(0.5 / np.sqrt(np.diag(curvature)), 0.02 * self._target.widths)
        return Linear(curvature, gradient, steps)

    def step(self, point: np.ndarray, matrices: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return np.array([_slide(self._target, point, matrix, gradient) for matrix in matrices])

    def costs(self, points: np.ndarray) -> np.ndarray:
        return costs(self._target, points)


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


def _slide(
    target: LeastSquaresTarget, point: np.ndarray, matrix: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """Return the end of a Newton step that leaves out the coordinates that would cross a bound."""
    free = np.ones(len(point), bool)
    while True:
        step = np.zeros(len(point))
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], gradient[free])
        ends = target.fallbacks(point + np.vstack([step, np.diag(step)]))
        log_prob = target.cheap_log_prob(ends.reshape(-1, len(point)))
        allowed = log_prob.reshape(ends.shape[:2]) > -np.inf
        whole, *alone = np.any(allowed, axis=0).tolist()
        if whole or all(alone):
            return ends[allowed[:, 0].argmax(), 0]
        free &= alone
