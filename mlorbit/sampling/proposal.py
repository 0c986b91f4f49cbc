"""Proposals: independent draws from a density fitted to walkers, and local steps under it."""

from typing import NamedTuple

import numpy as np

from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.shear import Shear
from mlorbit.sampling.target import Transform

_ANCHORED = 0.06  # the share of independent draws that come from the anchors
_MAX_POINTS, _MAX_COMPONENTS = 6000, 12
_POINTS_A_COMPONENT = 15  # for each coordinate
# Where the first fit falls short of the posterior, a point counts for more in the second: by this
# power of the ratio, up to a limit. A walker would stick there, and most of all in a tail.
_EMPHASIS, _MOST_EMPHASIS = 0.5, 7.0
_SHORTEST = 0.3  # of the local steps, as a share of the usual one; a tenth of it without a fit


class Step(NamedTuple):
    points: np.ndarray
    log_ratio: np.ndarray  # of the density of proposing the way back, to that of the way there


class Visited(NamedTuple):
    """Places of walkers, as rows of the transformed coordinates."""

    z: np.ndarray
    log_prob: np.ndarray  # as a density in those
    walker: np.ndarray

    @classmethod
    def of(cls, transform: Transform, u: np.ndarray, log_prob: np.ndarray) -> "Visited":
        """Take them from coordinates of shape (steps, walkers, size), thinned if they are many."""
        stride = log_prob.size // _MAX_POINTS + 1
        u, log_prob = u[::stride], log_prob[::stride]
        z, log_det = transform.forward(u.reshape(-1, u.shape[2]))
        return cls(z, log_prob.ravel() - log_det, np.indices(log_prob.shape)[1].ravel())

    def joined(self, other: "Visited") -> "Visited":
        return Visited(*map(np.concatenate, zip(self, other, strict=True)))


class Proposal:
    """A density like the posterior's, in the transformed coordinates.

    Args:
        anchors: Gaussians about the optima that the search found. They always keep a share, so
            that an optimum that the walkers have left is found again.
        visited: The places to which it is fitted. If they are too few, the anchors serve alone.
        order: The coordinates, with those first on which the others depend.
        rng: The random numbers of the fit.

    Attributes:
        mismatch: The spread of ln(posterior / density) over the posterior.
    """

    def __init__(
        self, anchors: Mixture, visited: Visited | None, order: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._anchors, self._order, self._back = anchors, order, np.argsort(order)
        self._shear: Shear | None = None
        self.mismatch, size = 6.0, len(order)
        if visited is None:
            return
        points, first, repeats = np.unique(visited.z, axis=0, return_index=True, return_counts=True)
        # Points that differ only by a free move tell nothing new of the other coordinates.
        distinct = min((len(np.unique(values)) for values in points.T), default=0)
        if distinct < 12 * size + 30:
            return
        weights = repeats / repeats.mean()
        self._shear = Shear(points[:, order], weights, visited.walker[first])
        straight = self._shear.forward(points[:, order])
        count = int(np.clip(distinct // (_POINTS_A_COMPONENT * size), 1, _MAX_COMPONENTS))
        fitted = Mixture.fit(straight, weights, count, rng)
        gaps = np.nan_to_num(visited.log_prob[first] - fitted.log_density(straight))
        more = np.exp(np.clip(_EMPHASIS * (gaps - np.median(gaps)), 0, np.log(_MOST_EMPHASIS)))
        self._mixture = fitted.refitted(straight, weights * more / more.mean())
        gaps = visited.log_prob[first] - self.log_density(points)
        if (known := np.isfinite(gaps)).sum() > size:
            spread = np.sqrt(np.cov(gaps[known], aweights=weights[known]))
            self.mismatch = min(float(spread), self.mismatch)

    def _straighten(self, points: np.ndarray) -> np.ndarray:
        return self._shear.forward(points[:, self._order]) if self._shear else points

    def _bend(self, straight: np.ndarray) -> np.ndarray:
        return self._shear.inverse(straight)[:, self._back] if self._shear else straight

    def log_density(self, points: np.ndarray) -> np.ndarray:
        anchored = self._anchors.log_density(points)
        if self._shear is None:
            return anchored
        fitted = self._mixture.log_density(self._straighten(points)) + self._shear.log_det
        return np.logaddexp(fitted + np.log(1 - _ANCHORED), anchored + np.log(_ANCHORED))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        out = self._anchors.draw(count, rng)
        if self._shear is not None:
            fitted = rng.random(count) > _ANCHORED
            out[fitted] = self._bend(self._mixture.draw(int(fitted.sum()), rng))
        return out

    def step(self, points: np.ndarray, rng: np.random.Generator) -> Step:
        """Make a `Mixture.local_step` from each point, of a size that the fit allows."""
        mixture = self._mixture if self._shear else self._anchors
        least = _SHORTEST if self._shear else _SHORTEST / 10
        steps = np.minimum(1.5 / self.mismatch * least ** rng.uniform(-0.3, 1, len(points)), 1.0)
        old = self._straighten(points)
        new = mixture.local_step(old, steps, rng)
        return Step(self._bend(new), mixture.log_density(old) - mixture.log_density(new))
