"""One solution of a fit, and what tells it from another."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.model import Model
from mlorbit.lens.solution import GEOMETRY, PARALLAX
from mlorbit.sampling.optimise import Descent

_SAME = 2.5  # sigmas


@dataclass
class Basin:
    """One solution. Its optima, the best first, differ mostly in the orbit."""

    name: str
    model: Model
    optima: list[Descent]

    @property
    def best(self) -> Descent:
        return self.optima[0]

    def distance2(self, u: np.ndarray) -> np.ndarray:
        """Of each row from the best fit, in sigmas of the lens's geometry and the parallax.

        With later data the orbit counts too.
        """
        names = self.model.names
        shared = [k for k, x in enumerate(names) if x in (*GEOMETRY, *PARALLAX) and x != "rho"]
        offsets = (self.align(u) - self.best.point)[:, shared]
        metric = np.linalg.inv(self.best.covariance()[np.ix_(shared, shared)])
        found = np.einsum("ni,ij,nj->n", offsets, metric, offsets)
        if not (self.model.follow_up and self.model.kind.depth):
            return found
        centre, sigmas = self._orbit_marks
        return found + np.square((self._marks(u) - centre) / sigmas).sum(axis=1)

    def _marks(self, u: np.ndarray) -> np.ndarray:
        """What sets apart the orbits that later data allow: the period, and the mirror image."""
        coordinates = Coordinates(self.model)
        return np.column_stack(
            [coordinates.frequency(u), u[:, coordinates.depth * coordinates.signed]]
        )

    @functools.cached_property
    def _orbit_marks(self) -> tuple[np.ndarray, np.ndarray]:
        shifts = 1e-4 * np.linalg.inv(np.linalg.cholesky(self.best.curvature))
        centre, *others = self._marks(np.vstack([self.best.point, self.best.point + shifts]))
        return centre, np.sqrt(np.nansum(np.square(others - centre), axis=0)) / 1e-4

    def align(self, u: np.ndarray) -> np.ndarray:
        """The points, with alpha0 in this solution's turn."""
        u = u.copy()
        if "alpha0" in self.model.names:
            k = self.model.names.index("alpha0")
            u[..., k] -= 2 * np.pi * np.rint((u[..., k] - self.model.start[k]) / (2 * np.pi))
        return u


def merge(new: Basin, found: list[Basin]) -> bool:
    """Add the optima to those of a solution that is the same one, if there is such."""
    for old in found:
        gaps = old.distance2(new.best.point[None])[0], new.distance2(old.best.point[None])[0]
        if max(gaps) < _SAME**2:
            old.optima += [replace(x, point=old.align(x.point)) for x in new.optima]
            old.optima.sort(key=lambda optimum: optimum.cost)
            return True
    return False
