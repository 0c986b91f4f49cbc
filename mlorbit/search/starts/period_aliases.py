"""Orbits that fit data taken years after the event. Each count of turns in between gives one.

Optimising the light curve itself would cost too much from so many starts, so its Gaussian about
each optimum stands in for it. What that finds is only where the real optimisations begin.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import LeastSquares, Linear, Optimum, improve
from mlorbit.search.mode import orbit_labels

_STARTS, _POOL = 1200, 50  # each start is the best of a pool of like period
_LOOSER = 2.0  # than the light curve's Gaussian, which misses its bends
_MOST, _IN_AN_ALIAS, _REACH = 80, 6, 40.0  # candidates, and their cost above the best
_ITERATIONS, _BETWEEN_CULLS = 32, 8  # each cull drops the worst third of the starts,
_LEAST_LEFT = 40  # but leaves this many
Rows = Callable[[np.ndarray], np.ndarray]


@quiet
def alias_starts(target: Target, optima: list[Optimum], rng: np.random.Generator) -> np.ndarray:
    """Return points of unlike period or mirror image, the best first.

    `optima` are those of the light curve alone, along its `Valley`.
    """
    coordinates, found = target.coordinates, []
    allowed = Target(target.problem.without_orbit_data()).allows
    images = [np.ones(len(target.widths))]
    if coordinates.both_images:
        images.append(coordinates.mirror_signs())
    for optimum, signs in itertools.product(optima, images):
        axes = _LOOSER * optimum.axes
        root = np.linalg.inv(axes)
        residuals = functools.partial(_residuals, target, optimum.point, signs, root)
        count = _STARTS // len(optima) * _POOL // len(images)
        offsets = rng.uniform(0.2, 1, (count, 1)) * rng.standard_normal((count, len(root)))
        u = signs * (optimum.point + offsets @ axes)
        u = u[allowed(u)]
        u = u[np.argsort(coordinates.frequency(u))][: len(u) // _POOL * _POOL]
        if len(u):
            costs = np.nan_to_num(np.square(residuals(u)).sum(axis=1), nan=np.inf)
            u = u[costs.reshape(-1, _POOL).argmin(axis=1) + np.arange(0, len(u), _POOL)]
            u, costs = _minimise(_Aliases(residuals, allowed), u, 1e-7 * target.widths)
            found.append(np.column_stack([costs + optimum.cost, u]))
    if not found:
        return optima[0].point[None]
    table = np.vstack(found)
    return _distinct(target, table[np.argsort(table[:, 0])])


class _Aliases(LeastSquares):
    """Cheap residuals of many points at once. Those that are not `allowed` cost inf."""

    dampings, after_failure = np.array([0.2, 3.0]), 30.0

    def __init__(self, residuals: Rows, allowed: Rows) -> None:
        self._residuals, self._allowed = residuals, allowed

    def linearise(self, point: np.ndarray, steps: np.ndarray) -> Linear:
        (count, size), here = point.shape, self._residuals(point)
        there = self._residuals((point[:, None] + np.diag(steps)).reshape(-1, size))
        slopes = np.nan_to_num(there.reshape(count, size, -1) - here[:, None]) / steps[:, None]
        curvature = slopes @ slopes.transpose(0, 2, 1) + 1e-12 * np.eye(size)
        return Linear(curvature, (slopes @ here[..., None])[..., 0], steps)

    def step(self, point: np.ndarray, matrices: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return point[:, None] - np.linalg.solve(matrices, gradient[:, None, :, None])[..., 0]

    def costs(self, points: np.ndarray) -> np.ndarray:
        rows = points.reshape(-1, points.shape[-1])
        costs = np.square(self._residuals(rows)).sum(axis=1)
        return np.where(self._allowed(rows) & (costs < np.inf), costs, np.inf).reshape(
            points.shape[:-1]
        )


def _minimise(
    problem: _Aliases, points: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each point ends, and its cost. The worse ones are given up on the way."""
    points, costs, damping = points.copy(), problem.costs(points), np.full(len(points), 1e-3)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(_ITERATIONS // _BETWEEN_CULLS if len(active) else 0):
        own: list[Any] = [costs[active], steps, np.empty(0), damping[active]]
        state = Optimum(points[active], *own)
        for _ in range(_BETWEEN_CULLS):
            state = improve(problem, state)
        points[active], costs[active], damping[active] = state.point, state.cost, state.damping
        active = active[np.argsort(costs[active])[: max(2 * len(active) // 3, _LEAST_LEFT)]]
    return points, costs


def _residuals(
    target: Target, centre: np.ndarray, signs: np.ndarray, root: np.ndarray, u: np.ndarray
) -> np.ndarray:
    return np.hstack([(u * signs - centre) @ root, target.cheap_residuals(u)])


def alias_name(stem: str, target: Target, point: np.ndarray) -> str:
    coordinates, name = target.coordinates, stem
    if coordinates.line_of_sight:
        name += f", P {DAYS_PER_YEAR / coordinates.frequency(point[None])[0]:.5g} d"
    if coordinates.both_images:
        name += ", gamma_z > 0" if point[coordinates.at["gamma_z"]] > 0 else ", gamma_z < 0"
    return name


def _distinct(target: Target, table: np.ndarray) -> np.ndarray:
    """Select distinct starting points from rows of (cost, coordinates).

    There are at most six for each period alias and sign of gamma_z, the best first.
    """
    coordinates, costs, u = target.coordinates, table[:, 0], table[:, 1:]
    (turns, image), orbit = orbit_labels(target.problem, u).T, u[:, coordinates.line_of_sight]
    left, chosen = costs < costs[0] + _REACH, list[int]()
    left[(image != image[0]).argmax()] = True  # so that the other image's misfit is known
    while left.any() and len(chosen) < _MOST:
        chosen.append(row := int(left.argmax()))
        gap = np.where(image == image[row], np.abs(turns - turns[row]), np.inf)
        left &= (gap > 0.05) | (np.abs(orbit - orbit[row]).max(axis=1) > 0.2)
        left &= (gap > 0.25) | (np.count_nonzero(gap[chosen] < 0.25) < _IN_AN_ALIAS)
    return u[chosen]
