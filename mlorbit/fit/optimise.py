"""From a rough start to the best fit, and walkers spread about it.

This is Levenberg-Marquardt, written out because it evaluates its trial points in parallel and
must slide along the prior's walls, which are not a box.
"""

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.fit.target import Target
from mlorbit.lens.solution import scale_of, state_of
from mlorbit.lens.state import mu_einstein

_ITERATIONS, _SETTLED = 80, 0.03
_BANDS = (0.0, 1.0), (0.75, 1.0), (0.35, 0.75), (0.0, 1.0)  # quantiles of the orbit's curvature
_DAMPING = np.array([0.01, 0.3, 10.0, 300.0])


class Optimiser:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._coordinates, self._rng = target, target.coordinates, rng
        self._widths = self._coordinates.widths()
        self._centre, self._pull = self._coordinates.pulls()
        self._steps = 1e-4 * self._widths
        self._curvature = np.diag(self._widths**-2.0)

    def best(self) -> np.ndarray:
        """The coordinates of the least chi^2 near the start."""
        best, least = self._coordinates.of(self._coordinates.model.start), np.inf
        # The other parameters adapt to a wrong depth, so descend from several.
        for attempt, band in enumerate(_BANDS if self._coordinates.depth else _BANDS[:1]):
            trials = best[None]
            if self._coordinates.depth and (attempt or not self._allowed(trials)[0]):
                trials = self._other_depths(best, *band)
            costs = self._costs(trials)
            if costs.min() == np.inf:
                continue
            point, cost = self._descend(trials[costs.argmin()], costs.min())
            if cost < least:
                best, least = point, cost
        if least == np.inf:
            raise InputError(f"the prior rules out the start: {self._objection()}")
        self._linearise(best)
        return best

    def walkers(self, best: np.ndarray, count: int) -> np.ndarray:
        """Draws from the Gaussian that fits at `best`, each pulled in until it is plausible."""
        scale = np.sqrt(np.diag(self._curvature))
        root = np.linalg.cholesky(np.linalg.inv(self._curvature / np.outer(scale, scale)))
        limit = self._costs(best[None])[0] + 3 * len(best) + 10
        out, left = np.empty((count, len(best))), np.arange(count)
        for shrink in 0.85 ** np.arange(100):
            out[left] = best + shrink * self._rng.normal(size=out[left].shape) @ root.T / scale
            left = left[self._costs(out[left]) > limit]
            if not len(left):
                return out
        raise InputError("the bounds and priors leave the walkers no room about the best fit")

    def _other_depths(self, point: np.ndarray, low: float, high: float) -> np.ndarray:
        """Allowed copies of the point, whose orbits curve as much as these quantiles do."""
        wide = self._coordinates.scatter_depth(point, 3000, self._rng)
        wide = wide[self._allowed(wide)]
        if not len(wide):
            return point[None]
        solution = self._coordinates.solution(wide)[0]
        r = np.hypot(*state_of(solution)[:2])
        order = np.argsort(mu_einstein(scale_of(solution)) / r**3)
        return wide[order[(np.linspace(low, high, 24) * (len(order) - 1)).astype(int)]]

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        return self._coordinates.log_prior(points)[1] > -np.inf

    def _costs(self, points: np.ndarray) -> np.ndarray:
        pulls = np.nan_to_num((points - self._centre) * self._pull)
        return np.array(self._target.evaluate(points)[1]) + (pulls**2).sum(axis=1)

    def _linearise(self, point: np.ndarray) -> np.ndarray:
        """Update the curvature of cost / 2 here, and return its gradient."""
        shifts = np.diag(self._steps)
        trials = np.vstack([point, point + shifts, point - shifts])
        here, *others = self._target.evaluate(trials, residuals=True)[1]
        slopes = np.zeros((len(point), len(here)))
        for index, step in enumerate(self._steps):
            sides = others[index], others[index + len(point)]
            up, down = (side if np.ndim(side) else here for side in sides)
            slopes[index] = (up - down) / (step * max(sum(map(np.ndim, sides)), 1))
        self._curvature = slopes @ slopes.T + np.diag(self._pull**2 + self._widths**-2.0)
        # Steps of a good part of a sigma stand well above the engine's noise.
        self._steps = np.minimum(0.5 / np.sqrt(np.diag(self._curvature)), 0.02 * self._widths)
        return slopes @ here + (point - self._centre) * self._pull**2

    def _descend(self, point: np.ndarray, cost: float) -> tuple[np.ndarray, float]:
        damping, stalls = 1e-3, 0
        for _ in range(_ITERATIONS):
            gradient = self._linearise(point)
            trials = np.array([self._trial(point, gradient, damping * x) for x in _DAMPING])
            costs = self._costs(trials)
            gain, pick = cost - costs.min(), costs.argmin()
            damping = np.clip(damping * (_DAMPING[pick] if gain > 0 else 1e4), 1e-9, 1e6)
            if gain > 0:
                point, cost = trials[pick], costs[pick]
            stalls = stalls + 1 if gain < _SETTLED else 0
            if stalls == 3:
                break
        return point, cost

    def _trial(self, point: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
        """A damped step, without the coordinates that would each cross a wall."""
        matrix = self._curvature + damping * np.diag(np.diag(self._curvature))
        free = np.ones(len(point), bool)
        while True:
            step = np.zeros(len(point))
            step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], gradient[free])
            ends = self._coordinates.shallower(point + np.vstack([step, np.diag(step)]))
            allowed = self._allowed(ends.reshape(-1, len(point))).reshape(ends.shape[:2])
            whole, *alone = np.any(allowed, axis=0).tolist()
            if whole or all(alone):
                return ends[allowed[:, 0].argmax(), 0]
            free &= alone

    def _objection(self) -> str:
        """The first thing found wrong with the start."""
        model = self._coordinates.model
        start = model.solution(model.start)
        values = model.quantities(start)
        ranges = [*model.limits(), *((k, (p.low, p.high)) for k, p in model.priors.items())]
        for name, (low, high) in ranges:
            if values[name] < low or values[name] > high:
                return f"{name} is {values[name]:g}, outside {low:g} to {high:g}"
        if model.physical and not start["mass"] < np.inf:
            return "a physical fit needs a parallax other than zero"
        if model.physical and (ratio := values["energy_ratio"]) >= 1:
            return f"its sky motion has {ratio:.2g} times the energy that unbinds it at this scale"
        return "no orbit with its separation and rates is allowed by the priors and fixed values"
