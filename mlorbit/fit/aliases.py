"""Orbits that fit data taken years after the event. Each count of turns in between gives one.

Descents on the light curve itself would cost too much from so many starts, so its Gaussian about
each optimum stands in for it. What they find is only where the real descents begin.
"""

import numpy as np

from mlorbit.fit.target import FitTarget
from mlorbit.kepler.arrays import quiet
from mlorbit.sampling.optimise import Descent, many_descents

_STARTS, _POOL = 1200, 20  # each start is the best of a pool of like period
_LOOSER = 2.0  # than the light curve's Gaussian, which misses its bends
_MOST, _IN_AN_ALIAS, _REACH = 80, 6, 40.0  # candidates, and their cost above the best


@quiet
def candidates(target: FitTarget, optima: list[Descent], rng: np.random.Generator) -> np.ndarray:
    """Points of unlike period or mirror image, the best first. `optima` ignore the later data."""
    coordinates, found = target.coordinates, []
    for optimum in optima:
        count, root = _STARTS // len(optima), np.linalg.cholesky(optimum.curvature) / _LOOSER
        for mirror in (False, True)[: 1 + coordinates.signed]:
            signs = coordinates.mirror_signs() if mirror else np.ones(len(root))

            def residuals(
                u: np.ndarray,
                centre: np.ndarray = optimum.point,
                signs: np.ndarray = signs,
                root: np.ndarray = root,
            ) -> np.ndarray:
                return np.hstack([(u * signs - centre) @ root, coordinates.later_residuals(u)])

            u = signs * _spread(
                target, optimum, root, count * _POOL // (1 + coordinates.signed), rng
            )
            u = u[target.allowed(u)]
            u = u[np.argsort(coordinates.frequency(u))][: len(u) // _POOL * _POOL]
            if len(u):
                costs = np.nan_to_num(np.square(residuals(u)).sum(axis=1), nan=np.inf)
                u = u[costs.reshape(-1, _POOL).argmin(axis=1) + np.arange(0, len(u), _POOL)]
                u, costs = many_descents(residuals, target.allowed, u, 1e-7 * target.widths)
                found.append(np.column_stack([costs + optimum.cost, u]))
    if not found:
        return optima[0].point[None]
    table = np.vstack(found)
    return _distinct(target, table[np.argsort(table[:, 0])])


def _spread(
    target: FitTarget, optimum: Descent, root: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    sizes = rng.uniform(0.2, 1, (count, 1))
    return optimum.point + sizes * rng.standard_normal((count, len(root))) @ np.linalg.inv(root)


def _distinct(target: FitTarget, table: np.ndarray) -> np.ndarray:
    """Of rows of a cost and a point: a few unlike ones in each half turn of each mirror image."""
    coordinates, costs, u = target.coordinates, table[:, 0], table[:, 1:]
    turns, solution = coordinates.turns(u), coordinates.solution(u)[0]
    image = np.sign(solution["gamma_z"]) if coordinates.signed else np.ones(len(u))
    depth = u[:, coordinates.depth]
    left, chosen = costs < costs[0] + _REACH, list[int]()
    left[(image != image[0]).argmax()] = True  # so that the other image's misfit is known
    while left.any() and len(chosen) < _MOST:
        chosen.append(row := int(left.argmax()))
        gap = np.where(image == image[row], np.abs(turns - turns[row]), np.inf)
        left &= (gap > 0.05) | (np.abs(depth - depth[row]).max(axis=1) > 0.2)
        left &= (gap > 0.25) | (np.count_nonzero(gap[chosen] < 0.25) < _IN_AN_ALIAS)
    return u[chosen]
