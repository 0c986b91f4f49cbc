"""From a rough start to the nearest least chi^2.

This is Levenberg-Marquardt, written out because it evaluates its trial points in parallel, must
slide along the prior's walls, which are not a box, and can be stored between any two steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mlorbit.kepler.arrays import quiet
from mlorbit.sampling.target import LeastSquares, evaluate

_ITERATIONS, _SETTLED = 100, 0.03
_DAMPING = np.array([0.01, 0.3, 10.0, 300.0])


@dataclass(frozen=True)
class Descent:
    point: np.ndarray
    cost: float  # chi^2, with the surcharge
    steps: np.ndarray  # for differences
    curvature: np.ndarray  # of cost / 2, at about the point
    damping: float = 1e-3
    iteration: int = 0
    stalls: int = 0
    pace: float = np.inf  # the recent gain in an iteration

    def finished(self, rival: float) -> bool:
        """Whether it has settled, or at its pace would never come near a rival's cost."""
        left = _ITERATIONS - self.iteration
        return (
            not len(self.point)
            or self.stalls >= 3
            or left <= 0
            or self.cost - self.pace * min(left, 25) > rival
        )

    def covariance(self) -> np.ndarray:
        scale = np.sqrt(np.outer(np.diag(self.curvature), np.diag(self.curvature)))
        return np.linalg.inv(self.curvature / scale + 1e-13 * np.eye(len(scale))) / scale


def surcharge(problem: LeastSquares, points: np.ndarray) -> np.ndarray:
    """What the cost has beyond chi^2."""
    pulls = np.nan_to_num((points - problem.centre) * problem.pull)
    cheap = np.nan_to_num(np.square(problem.cheap_residuals(points)).sum(axis=1), nan=np.inf)
    return (pulls**2).sum(axis=1) + problem.penalty(points) + cheap


def costs(problem: LeastSquares, points: np.ndarray) -> np.ndarray:
    return evaluate(problem, points)[1] + surcharge(problem, points)


def begin(problem: LeastSquares, trials: np.ndarray) -> Descent:
    """At the best of these points; its cost is inf if the prior rules them all out."""
    found, widths = costs(problem, trials), problem.widths
    return Descent(trials[found.argmin()], float(found.min()), 1e-4 * widths, np.diag(widths**-2.0))


def descend(problem: LeastSquares, state: Descent, rival: float = np.inf) -> Iterator[Descent]:
    """The state after each iteration."""
    while state.cost < np.inf and not state.finished(rival):
        curvature, gradient = _linearise(problem, state.point, state.steps)
        trials = _trials(problem, state.point, curvature, gradient, state.damping)
        found = costs(problem, trials)
        gain, pick = max(state.cost - float(found.min()), 0.0), int(found.argmin())
        factor = _DAMPING[pick % len(_DAMPING)] if gain else 1e4
        state = replace(
            state,
            point=trials[pick] if gain else state.point,
            cost=state.cost - gain,
            # Steps of a good part of a sigma stand well above the noise of chi^2.
            steps=np.minimum(0.5 / np.sqrt(np.diag(curvature)), 0.02 * problem.widths),
            curvature=curvature,
            damping=float(np.clip(state.damping * factor, 1e-9, 1e6)),
            iteration=state.iteration + 1,
            stalls=state.stalls + 1 if gain < _SETTLED else 0,
            pace=max(gain, 0.5 * state.pace) if state.iteration else max(gain, state.cost / 100),
        )
        yield state


def _linearise(
    problem: LeastSquares, point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curvature and gradient of cost / 2."""
    shifts = np.diag(steps)
    here, *others = problem.residuals(np.vstack([point, point + shifts, point - shifts]))
    slopes = np.zeros((len(point), len(here)))
    for index, step in enumerate(steps):
        sides = others[index], others[index + len(point)]
        up, down = (side if np.ndim(side) else here for side in sides)
        slopes[index] = (up - down) / (step * max(sum(map(np.ndim, sides)), 1))
    curvature = slopes @ slopes.T + np.diag(problem.pull**2 + problem.widths**-2.0)
    gradient = slopes @ here + (point - problem.centre) * problem.pull**2
    penalty = _gentle_slopes(lambda u: problem.penalty(u)[:, None], point, steps)[1][:, 0]
    cheap, slopes = _gentle_slopes(problem.cheap_residuals, point, steps)
    return curvature + slopes @ slopes.T, gradient + penalty / 2 + slopes @ cheap


@quiet
def _gentle_slopes(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A cheap function's values and slopes, each from its gentler side: it may have jumps."""
    shifts = 1e-3 * np.diag(steps)
    values = function(np.vstack([point, point + shifts, point - shifts]))
    sides = (values[1:] - values[0]).reshape(2, len(point), values.shape[1]) / np.outer(
        [1e-3, -1e-3], steps
    )[..., None]
    sizes = np.nan_to_num(np.square(sides).sum(axis=2), nan=np.inf, posinf=np.inf)
    slopes = sides[sizes.argmin(axis=0), np.arange(len(point))]
    return values[0], np.where(np.isfinite(slopes), slopes, 0.0)


def _trials(
    problem: LeastSquares,
    point: np.ndarray,
    curvature: np.ndarray,
    gradient: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Steps of several dampings, each without the coordinates that would cross a wall."""
    out = []
    for factor in _DAMPING:
        matrix = curvature + damping * factor * np.diag(np.diag(curvature))
        free = np.ones(len(point), bool)
        while True:
            step = np.zeros(len(point))
            step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], gradient[free])
            ends = problem.retreats(point + np.vstack([step, np.diag(step)]))
            allowed = (
                problem.log_prior(ends.reshape(-1, len(point))).reshape(ends.shape[:2]) > -np.inf
            )
            whole, *alone = np.any(allowed, axis=0).tolist()
            if whole or all(alone):
                out.append(ends[allowed[:, 0].argmax(), 0])
                break
            free &= alone
    return np.array(out)


@quiet
def many_descents(
    residuals: Callable[[np.ndarray], np.ndarray],
    allowed: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The ends and costs of many descents on cheap residuals. The worse ones are given up."""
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
