"""Levenberg-Marquardt for the search: it spends as few light curves as it can.

The fit's own optimiser spreads one problem over all the cores, and so takes central differences and
tries several steps at once. Here each core has a problem of its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError

Residuals = Callable[[np.ndarray], np.ndarray]
_SETTLED = 0.2  # in chi^2, and as a share of it:
_SETTLED_SHARE = 1e-3


class Space(NamedTuple):
    """The coordinates that may move, and for every coordinate its limits and its longest step."""

    free: list[int]
    low: np.ndarray
    high: np.ndarray
    longest: np.ndarray


def with_prior(values: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Append a prior's terms to residuals. The worse the fit is, the more they count.

    Otherwise a wrong model would buy a small share of its large chi^2 with absurd parameters.
    """
    return np.append(values, pulls * math.sqrt(max(values @ values / len(values), 1.0)))


def cost_at(residuals: Residuals, x: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the sum of the squared residuals, or inf if there are none, and the residuals."""
    try:
        values = residuals(x)
    except InputError:
        return math.inf, np.empty(0)
    cost = float(values @ values)
    return (cost if cost < math.inf else math.inf), values


def minimise(
    residuals: Residuals,
    x: np.ndarray,
    space: Space,
    iterations: int,
    change: float = 0.5,
    give_up_above: float = math.inf,
) -> tuple[float, np.ndarray]:
    """Return the least cost that was found from `x`, and its vector.

    Each finite difference is sized to change the residuals by about `change`. The descent ends
    early if, at its pace, the cost would stay above `give_up_above`.
    """
    x, longest = x.clip(space.low, space.high), space.longest[space.free]
    (cost, here), steps = cost_at(residuals, x), 3e-4 * longest
    damping, pace, stalls = 1e-4, 0.0, 0

    def moved(step: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        trial = x.copy()
        trial[space.free] += step / max(np.abs(step / longest).max(), 1.0)
        trial = trial.clip(space.low, space.high)
        return *cost_at(residuals, trial), trial

    for iteration in range(iterations if cost < math.inf else 0):
        slopes = _slopes(residuals, x, here, space.free, steps, change, 0.02 * longest)
        steps *= -1  # so that the errors of one-sided differences do not add up
        curvature, best = slopes @ slopes.T, (cost, here, x)
        for _ in range(6):
            matrix = curvature + np.diag(damping * np.diag(curvature) + longest**-2.0)
            step = -np.linalg.solve(matrix, slopes @ here)
            best = first = moved(step)
            step = (first[2] - x)[space.free]
            linear = here + step @ slopes
            if math.inf > first[0] > (cost + 3 * linear @ linear) / 4:
                # Along a curved valley, correct the step for the bend that it met.
                second = moved(step - np.linalg.solve(matrix, slopes @ (first[1] - linear)))
                best = min(first, second, key=lambda trial: trial[0])
            if best[0] < cost:
                break
            damping = max(10 * damping, 1e-7)
        gain = max(cost - best[0], 0.0)
        if gain:
            (cost, here, x), damping = best, max(damping / 10, 1e-12)
        pace = max(gain, pace / 2)
        stalls = stalls + 1 if gain < _SETTLED + _SETTLED_SHARE * max(cost - len(here), 0) else 0
        is_hopeless = iteration and cost - pace * min(iterations - iteration, 10) > give_up_above
        if stalls >= 2 + (damping > 1e-6 and gain > 0) or is_hopeless:
            break
    return cost, x


def _slopes(
    residuals: Residuals,
    x: np.ndarray,
    here: np.ndarray,
    free: list[int],
    steps: np.ndarray,
    change: float,
    most: np.ndarray,
) -> np.ndarray:
    """Return one-sided slopes as (free, residuals), and resize `steps` for the next time."""
    slopes = np.zeros((len(free), len(here)))
    for row, index in enumerate(free):
        for _ in range(2):
            shifted, step = x.copy(), steps[row]
            shifted[index] += step
            cost, there = cost_at(residuals, shifted)
            if cost == math.inf:
                steps[row] *= -0.1
                continue
            slopes[row] = (there - here) / step
            size = change / (math.sqrt(slopes[row] @ slopes[row]) + 1e-30)
            steps[row] = math.copysign(min(size, most[row]), step)
            if 0.05 < steps[row] / step < 20:
                break
    return slopes
