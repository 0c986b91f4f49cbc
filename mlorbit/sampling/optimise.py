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
    held: np.ndarray | None = None,
) -> Iterator[Optimum]:
    """Yield the state after each iteration, as `descend` does. `held @ point` does not change."""
    return descend(_Posterior(target, held), state, give_up_above, most)


class _Posterior(LeastSquares):
    is_exact = True

    def __init__(self, target: LeastSquaresTarget, held: np.ndarray | None) -> None:
        self._target, self._held = target, held

    def linearise(self, point: np.ndarray, steps: np.ndarray) -> Linear:
        curvature, gradient = _linearise(self._target, point, steps)
        # Where differences are needed, a good part of a sigma stands well above the noise of chi^2.
        steps = np.minimum(0.5 / np.sqrt(np.diag(curvature)), 0.02 * self._target.widths)
        return Linear(curvature, gradient, steps)

    def step(self, point: np.ndarray, matrices: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        if (held := self._held) is not None:  # a step along it is made a million times as costly
            variances = np.linalg.solve(matrices, held[:, None])[..., 0] @ held
            matrices = matrices + 1e6 * np.outer(held, held) / variances[:, None, None]
        ends = point - np.linalg.solve(matrices, gradient[:, None])[..., 0]
        for k in np.flatnonzero(self._target.cheap_log_prob(ends) == -np.inf):
            ends[k] = _slide(self._target, point, matrices[k], gradient)
        return ends

    def costs(self, points: np.ndarray) -> np.ndarray:
        return costs(self._target, points)

    def trial_costs(self, trials: np.ndarray, cost: float) -> np.ndarray:
        """Slow light curves are computed in turn, and none after a step that gains."""
        if not self._target.is_slow:
            return self.costs(trials)
        found = np.full(len(trials), np.inf)
        for k in range(1, len(trials)):
            if not found.min() < cost:
                found[k] = self.costs(trials[k : k + 1])[0]
        return found


def _linearise(
    target: LeastSquaresTarget, point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the curvature and gradient of cost / 2."""
    curvature, gradient = target.costly_normal_equations(point, steps)
    curvature = curvature + np.diag(target.prior_weight**2 + target.widths**-2.0)
    gradient = gradient + (point - target.prior_centre) * target.prior_weight**2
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
