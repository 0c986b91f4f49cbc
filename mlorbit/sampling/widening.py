"""Widening a fitted density where the posterior reaches further than the chain has yet gone.

A density that is fitted to a chain is only as wide as that chain. Walkers that start too close
together would then take thousands of steps to fill a long degeneracy.
"""

import numpy as np

from mlorbit.sampling.mixture import Mixture

_LEAST_EXCESS = 0.5  # the share of the mixture's curvature that the posterior must lack on an axis
_MOST_STRETCH = 2.0
_SHARE = 0.3  # of the stretched copy
_POINTS_A_TERM = 3  # the fewest from which the quadratic is fitted


def widened(mixture: Mixture, points: np.ndarray, gaps: np.ndarray) -> Mixture:
    """Add a copy of the mixture that is stretched along any axes on which it falls off too fast.

    `points` are those that it was fitted to, with a mean of about 0 and a spread of about 1.
    `gaps` is ln(posterior / mixture) at each, which curves upward along such an axis.
    """
    size = points.shape[1]
    rows, columns = np.triu_indices(size)
    design = np.column_stack([points[:, rows] * points[:, columns], points, np.ones(len(points))])
    if len(points) < _POINTS_A_TERM * design.shape[1] or not np.isfinite(gaps).all():
        return mixture
    ridge = np.eye(design.shape[1])
    fit = np.linalg.solve(design.T @ design + ridge, design.T @ (gaps - gaps.mean()))
    curvature = np.zeros((size, size))
    curvature[rows, columns] = fit[: len(rows)]
    excess, axes = np.linalg.eigh(curvature + curvature.T)
    if excess.max() < _LEAST_EXCESS:
        return mixture
    factors = np.where(excess < _LEAST_EXCESS, 1, np.maximum(1 - excess, _MOST_STRETCH**-2) ** -0.5)
    stretch = axes * factors @ axes.T
    return Mixture(
        np.append((1 - _SHARE) * mixture.weights, _SHARE * mixture.weights),
        np.vstack([mixture.means, mixture.means @ stretch]),
        np.concatenate([mixture.covariances, stretch @ mixture.covariances @ stretch]),
    )
