"""Proposals: independent draws from a density fitted to the chain, and local steps under it."""

from typing import NamedTuple

import numpy as np

from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.shear import Shear
from mlorbit.sampling.widening import widened

_ANCHORED = 0.06  # the share of independent draws that come from the anchors
_MAX_POINTS, _MAX_COMPONENTS = 12_000, 16


class Step(NamedTuple):
    points: np.ndarray
    log_ratio: np.ndarray  # of the density of proposing the way back, to that of the way there


class Proposal:
    """A density like the posterior's, in the transformed coordinates.

    `anchors` are Gaussians about the optima that the search found. They always keep a share, so
    that an optimum that the walkers have left is found again. `history` is (steps, walkers, size),
    with the log-posterior of each point. `order` lists the coordinates, those first on which the
    others depend.
    """

    def __init__(
        self,
        anchors: Mixture,
        history: np.ndarray,
        log_prob: np.ndarray,
        order: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._anchors, self._order, self._back = anchors, order, np.argsort(order)
        self._shear: Shear | None = None
        self.mismatch = 6.0  # the spread of ln(posterior / density) over the posterior
        stride = history[..., 0].size // _MAX_POINTS + 1
        history, log_prob, size = history[::stride], log_prob[::stride], history.shape[2]
        points, first, repeats = np.unique(
            history.reshape(-1, size), axis=0, return_index=True, return_counts=True
        )
        # Points that differ only by a free move tell nothing new of the other coordinates.
        distinct = min((len(np.unique(values)) for values in points.T), default=0)
        if distinct < 12 * size + 30:
            return
        weights, walker = repeats / repeats.mean(), first % history.shape[1]
        self._shear = Shear(points[:, order], weights, walker)
        self._archive = self._shear.forward(points[:, order])
        count = int(np.clip(distinct // (25 * size), 1, _MAX_COMPONENTS))
        fitted = Mixture.fit(self._archive, weights, count, rng)
        gaps = log_prob.ravel()[first] - fitted.log_density(self._archive)
        fitted = widened(fitted, self._archive, gaps)
        # One wide cloud over all is added, for what the others miss.
        self._mixture = Mixture(
            np.append(0.95 * fitted.weights, 0.05),
            np.vstack([fitted.means, np.zeros(size)]),
            np.array([*fitted.covariances, 1.4 * np.eye(size)]),
        )
        gaps = log_prob.ravel()[first] - self.log_density(points)
        self.mismatch = float(np.sqrt(np.cov(gaps, aweights=weights)))

    def _straighten(self, points: np.ndarray) -> np.ndarray:
        return self._shear.forward(points[:, self._order]) if self._shear else points

    def _bend(self, straight: np.ndarray) -> np.ndarray:
        return self._shear.inverse(straight)[:, self._back] if self._shear else straight

    @property
    def is_fitted(self) -> bool:
        """Whether the chain was long enough to fit a density to. If not, the anchors serve."""
        return self._shear is not None

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self.log_density_and_anchored(points)[0]

    def log_density_and_anchored(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-density, and the share of the density that is the anchors'."""
        anchored = self._anchors.log_density(points)
        if self._shear is None:
            return anchored, np.ones(len(points))
        fitted = self._mixture.log_density(self._straighten(points)) + self._shear.log_det
        total = np.logaddexp(fitted + np.log(1 - _ANCHORED), anchored + np.log(_ANCHORED))
        return total, _ANCHORED * np.exp(anchored - total)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        out = self._anchors.draw(count, rng)
        if self._shear is not None:
            fitted = rng.random(count) > _ANCHORED
            out[fitted] = self._bend(self._mixture.draw(int(fitted.sum()), rng))
        return out

    def step(self, points: np.ndarray, rng: np.random.Generator) -> Step:
        """A local move for each point: mostly `Mixture.local_step`, of a size that the fit allows.

        The rest are differential evolution from past points (ter Braak & Vrugt 2008, Stat. Comput.
        18, 435), which does not rest on the fit.
        """
        count, size = points.shape
        mixture = self._mixture if self._shear else self._anchors
        least = 0.3 if self._shear else 0.03
        steps = np.minimum(1.5 / self.mismatch * least ** rng.uniform(-0.3, 1, count), 1.0)
        old = self._straighten(points)
        new = mixture.local_step(old, steps, rng)
        log_ratio = mixture.log_density(old) - mixture.log_density(new)
        if self._shear is not None:
            rows = np.flatnonzero(rng.random(count) < 0.12)
            first, second = self._archive[rng.integers(len(self._archive), size=(2, len(rows)))]
            scale = 1.7 / np.sqrt(size) * 0.1 ** rng.random((len(rows), 1))
            new[rows], log_ratio[rows] = old[rows] + scale * (first - second), 0.0
        return Step(self._bend(new), log_ratio)
