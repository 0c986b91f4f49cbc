"""The search's least-squares problems, which spend as few light curves as they can.

A binary lens has exact derivatives. For a single lens or a variable star, whose light curves cost
next to nothing, one-sided differences will do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.chain_rule import changes_between
from mlorbit.data.likelihoods.base import Linearisation
from mlorbit.sampling.levenberg_marquardt import LeastSquares, Linear, Optimum, descend

Residuals = Callable[[np.ndarray], np.ndarray]
# Takes a vector, and returns terms that begin as its residuals do, with their derivatives by the
# free coordinates.
Derivatives = Callable[[np.ndarray], Linearisation]
_LEAST_GAIN, _LEAST_SHARE = 0.2, 1e-3  # in chi^2, and as a share of its excess over the points
_FIRST_DIFFERENCE, _WIDEST_DIFFERENCE = 3e-4, 0.02  # as shares of a coordinate's longest step
_MISJUDGED = 20.0  # the factor by which a difference may miss its right size, and not be retaken
_MAP_DIFFERENCE = 1e-5  # also as a share of the longest step


class Space(NamedTuple):
    """The coordinates that may move, and for every coordinate its limits and its longest step."""

    free: list[int]
    low: np.ndarray
    high: np.ndarray
    longest: np.ndarray


def _prior_weight(values: np.ndarray) -> float:
    return math.sqrt(max(values @ values / len(values), 1.0))


def with_prior(values: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Put a prior's terms before residuals. The worse the fit is, the more they count.

    Otherwise a wrong model would buy a small share of its large chi^2 with absurd parameters.
    """
    return np.append(pulls * _prior_weight(values), values)


def linear_with_prior(fit: Linearisation, pulls: Linearisation) -> Linearisation:
    """Return what `with_prior` does, with its derivatives."""
    weight = _prior_weight(fit.terms)
    by_weight = fit.terms @ fit.slopes / (len(fit.terms) * weight) * (weight > 1)
    slopes = np.vstack([weight * pulls.slopes + np.outer(pulls.terms, by_weight), fit.slopes])
    return Linearisation(with_prior(fit.terms, pulls.terms), slopes)


def changes_at(
    params_of: Callable[[np.ndarray], dict[str, float]], x: np.ndarray, space: Space
) -> dict[str, np.ndarray]:
    """Return the derivatives of a smooth map to a lens's parameters, by the free coordinates."""
    steps = _MAP_DIFFERENCE * space.longest[space.free]
    shifts = np.eye(len(x))[space.free] * steps[:, None]
    nearby = [params_of(row) for row in (*(x + shifts), *(x - shifts))]
    return changes_between({name: [p[name] for p in nearby] for name in nearby[0]}, 2 * steps)


def cost_at(residuals: Residuals, x: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the sum of the squared residuals, or inf if there are none, and the residuals."""
    try:
        values = residuals(x)
    except InputError:
        return math.inf, np.empty(0)
    cost = float(values @ values)
    return (cost if cost < math.inf else math.inf), values


class _Bounded(LeastSquares):
    """The residuals as a function of the free coordinates, with the others as they are in `x`."""

    dampings, after_failure = 10.0 ** np.arange(-1, 5), 1e5
    patience, horizon = 3, 10

    def __init__(
        self, residuals: Residuals, x: np.ndarray, space: Space, slopes: Derivatives | float
    ) -> None:
        self._residuals, self._x, self._free, self._derivatives = residuals, x, space.free, slopes
        self.is_exact = callable(slopes)
        self._low, self._high, self.longest = (values[space.free] for values in space[1:])
        self._known: dict[bytes, tuple[float, np.ndarray]] = {}  # since the last `linearise`
        self._slopes, self._count = np.empty(0), 0

    def whole(self, point: np.ndarray) -> np.ndarray:
        x = self._x.copy()
        x[self._free] = point
        return x

    def _at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if (key := point.tobytes()) not in self._known:
            self._known[key] = cost_at(self._residuals, self.whole(point))
        return self._known[key]

    def costs(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._at(point)[0] for point in points])

    def least_gain(self, cost: float) -> float:
        return _LEAST_GAIN + _LEAST_SHARE * max(cost - self._count, 0)

    def linearise(self, point: np.ndarray, steps: np.ndarray) -> Linear:
        cost, here = self._at(point)
        self._known, self._count = {point.tobytes(): (cost, here)}, len(here)
        if callable(self._derivatives):
            terms, slopes = self._derivatives(self.whole(point))
            if not np.isfinite(slopes.sum()):  # the light curve is flat, or has lost its digits
                slopes = np.zeros_like(slopes)
        else:
            terms, (slopes, steps) = here, self._differences(point, steps, self._derivatives)
        # The last few terms, which are those of priors on the fluxes, may differ in number.
        self._slopes, shared = np.zeros((len(point), len(here))), min(len(terms), len(here))
        self._slopes[:, :shared] = slopes[:shared].T
        return Linear(slopes.T @ slopes + np.diag(self.longest**-2.0), terms @ slopes, steps)

    def _differences(
        self, point: np.ndarray, steps: np.ndarray, change: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes, and the next steps, which are to `change` the residuals by so much."""
        here = self._at(point)[1]
        slopes, steps = np.zeros((len(point), len(here))), steps.copy()
        for index in range(len(point)):
            for _ in range(2):  # a difference of quite the wrong size is taken again
                shifted, step = self.whole(point), steps[index]
                shifted[self._free[index]] += step
                cost, there = cost_at(self._residuals, shifted)
                if cost == math.inf:  # try a smaller one on the other side
                    steps[index] *= -0.1
                    continue
                slopes[index] = slope = (there - here) / step
                size = change / (math.sqrt(slope @ slope) + 1e-30)
                steps[index] = math.copysign(
                    min(size, _WIDEST_DIFFERENCE * self.longest[index]), step
                )
                if 1 / _MISJUDGED < steps[index] / step < _MISJUDGED:
                    break
        # The differences change sides each time, so that their errors do not add up.
        return slopes.T, -steps

    def _moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        shortened = step / max(np.abs(step / self.longest).max(), 1.0)
        return (point + shortened).clip(self._low, self._high)

    def step(self, point: np.ndarray, matrices: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Try the steps in turn, and none after one that gains: the rest repeat that one."""
        (cost, here), ends = self._at(point), []
        for matrix in matrices:
            ends.append(end := self._moved(point, -np.linalg.solve(matrix, gradient)))
            (found, there), linear = self._at(end), here + (end - point) @ self._slopes
            if math.inf > found > (cost + 3 * linear @ linear) / 4:
                # It gained under three quarters of what was foreseen, as along a curved valley. So
                # correct it for the bend that it met (Transtrum & Sethna 2012, arXiv:1201.5885).
                bend = np.linalg.solve(matrix, self._slopes @ (there - linear))
                ends[-1] = min(
                    end, self._moved(point, end - point - bend), key=lambda x: self._at(x)[0]
                )
            if self._at(ends[-1])[0] < cost:
                break
        return np.array(ends)


def minimise(
    residuals: Residuals,
    x: np.ndarray,
    space: Space,
    iterations: int,
    slopes: Derivatives | float = 0.5,
    give_up_above: float = math.inf,
) -> tuple[float, np.ndarray]:
    """Return the least cost that was found from `x`, and its vector.

    `slopes` gives exact derivatives, or is the change of the residuals for which finite differences
    are sized. The descent ends early if, at its pace, it would stay above `give_up_above`.
    """
    x = x.clip(space.low, space.high)
    problem, point = _Bounded(residuals, x, space, slopes), x[space.free]
    steps = _FIRST_DIFFERENCE * problem.longest
    start = Optimum(point, float(problem.costs(point[None])[0]), steps, np.empty(0))
    *_, end = start, *descend(problem, start, give_up_above, iterations)
    return end.cost, problem.whole(end.point)
