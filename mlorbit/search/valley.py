"""The orbits that one mode of a light curve allows, as a chain of Gaussians.

A light curve hardly measures the line-of-sight coordinates, so its fits form a long, curved valley.
The Gaussians about its optima miss much of that, and so would a search for period aliases.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.pool import Pool
from mlorbit.search.mode import Mode

_STEPS, _ITERATIONS, _MOST_NEW = 24, 8, 6
_DEPTH, _UNFORESEEN = 15.0, 6.0  # in chi^2: above the best, and below what the Gaussians predict
_STRIDE, _HOLD = 0.25, 0.08  # in the line-of-sight coordinates: a step, and the width of their hold


class Valley:
    """The light curve's optima along the line-of-sight parameters, which it hardly measures.

    `centres` are those optima, most with their line-of-sight coordinates held. `optimise` is the
    search's.
    """

    def __init__(self, lens: Mode, pool: Pool, optimise: Callable[..., Optimum]) -> None:
        lens = replace(lens)
        lens.drop_repeats()
        self._name, self._limit, self._optimise = lens.name, lens.best.cost + _DEPTH, optimise
        self.centres = [x for x in lens.optima if x.cost < self._limit][:6]
        self._target = Target(lens.problem, pool)
        self._held = self._target.coordinates.line_of_sight
        self._target.prior_weight[self._held] = 1 / _HOLD

    def _settle(self, name: str, point: np.ndarray) -> Optimum:
        self._target.prior_centre[self._held] = point[self._held]
        return self._optimise(name, self._target, point[None].copy, self._limit, _ITERATIONS)

    def trace(self, rng: np.random.Generator) -> list[Optimum]:
        """Add centres step by step, each as far as can be from those tried; return them all."""
        held = self._held
        tried = [x.point[held] for x in self.centres]
        for step in range(_STEPS):
            u = np.array([x.point for x in self.centres])[rng.integers(len(self.centres), size=300)]
            u[:, held] += rng.uniform(-_STRIDE, _STRIDE, (len(u), len(held)))
            if not len(u := u[self._target.allows(u)]):
                break
            point = u[np.linalg.norm(u[:, None, held] - tried, axis=2).min(axis=1).argmax()]
            tried.append(point[held])
            if (end := self._settle(f"{self._name}/valley {step}", point)).cost < self._limit:
                self.centres.append(end)
        return list(self.centres)

    def extend(self, name: str, aliases: list[Optimum]) -> list[Optimum]:
        """Add and return a centre at each alias whose light curve is better than was foreseen."""
        new, mirror = list[Optimum](), self._target.coordinates.mirror_signs()
        for index, alias in enumerate(sorted(aliases, key=lambda x: x.cost)):
            images = [
                x for x in (alias.point, alias.point * mirror) if self._target.allows(x[None])[0]
            ]
            if alias.cost > self._limit + _DEPTH or not images or len(new) == _MOST_NEW:
                continue
            foreseen = min(
                x.cost + (u - x.point) @ x.curvature @ (u - x.point)
                for x in self.centres
                for u in images
            )
            if foreseen > alias.cost + _UNFORESEEN:
                end = self._settle(f"{name}/valley {index}", images[0])
                if end.cost < self._limit:
                    self.centres.append(end)
                    new.append(end)
        return new
