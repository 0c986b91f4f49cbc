"""One solution of a fit, and what tells it from another."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.model import Model
from mlorbit.lens.solution import GEOMETRY, PARALLAX
from mlorbit.sampling.optimise import Descent

_SAME = 2.5  # sigmas
_TURN, _IMAGE = 0.15, 0.7  # the least that count as a sigma; the two images are 2 apart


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
        """What sets apart the orbits that later data allow: their turns, and the mirror image."""
        coordinates = Coordinates(self.model)
        image = np.sign(u[:, coordinates.at["gamma_z"]]) if coordinates.signed else 0 * u[:, 0]
        return np.column_stack([coordinates.turns(u), image])

    @functools.cached_property
    def _orbit_marks(self) -> tuple[np.ndarray, np.ndarray]:
        """The best fit's, and their sigmas. Optima within a part of a turn make one solution."""
        shifts = 1e-4 * np.linalg.inv(np.linalg.cholesky(self.best.curvature))
        marks = self._marks(np.vstack([self.best.point, self.best.point + shifts]))
        sigma = np.sqrt(np.nansum(np.square(marks[1:, 0] - marks[0, 0]))) / 1e-4
        return marks[0], np.array([max(sigma, _TURN), _IMAGE])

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
