"""One mode of the posterior, and what tells it from another."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlorbit.kepler.arrays import nearest_turn
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, THIRD_BODY, LensParameters
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.model.transforms.coordinates import Coordinates
from mlorbit.sampling.levenberg_marquardt import Optimum

HOPELESS = 25.0  # in chi^2 above the best
_SAME, _CLOSE = 2.5, 10.0  # sigmas
_UNEQUAL = 10.0  # a ratio of the masses from which no chain reaches its inverse
_TURN, _IMAGE = 0.15, 0.7  # the least that count as a sigma; the two images are 2 apart


@dataclass
class Mode:
    """One mode of the posterior: what users know as a solution.

    Attributes:
        name: That of the start that led to it.
        problem: The problem, with its model centred on that start.
        optima: Its local optima, the best first. They differ mostly in the orbit.
        file: The name of its chain's file, once the fit's folder has stored it.
    """

    name: str
    problem: Problem
    optima: list[Optimum]
    file: str = ""

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    @property
    def best_params(self) -> LensParameters:
        return Coordinates(self.model).params_at(self.best.point)

    def add(self, optima: list[Optimum]) -> None:
        self.optima = sorted([*self.optima, *optima], key=lambda optimum: optimum.cost)

    def drop_repeats(self) -> None:
        """Keep one of each group of optima that ended at the same place."""
        kept, widths = list[Optimum](), Coordinates(self.model).widths()
        for optimum in self.optima:
            if all(np.abs((optimum.point - x.point) / widths).max() > 0.05 for x in kept):
                kept.append(optimum)
        self.optima = kept

    def distance2(self, u: np.ndarray) -> np.ndarray:
        """Return each row's squared distance from the best fit, in sigmas.

        It counts the geometry, the parallax and the source; and with orbit data, the orbit too.
        """
        counted = {*GEOMETRY, *PARALLAX, *THIRD_BODY, *self.model.source_names} - {"rho", "rho_2"}
        shared = [k for k, name in enumerate(self.model.names) if name in counted]
        offsets = (self.align(u) - self.best.point)[:, shared]
        metric = np.linalg.inv(self.best.covariance()[np.ix_(shared, shared)])
        found = np.einsum("ni,ij,nj->n", offsets, metric, offsets)
        if not (self.problem.orbit_data and self.model.motion.line_of_sight):
            return found
        centre, sigmas = self._best_labels
        return found + np.square((orbit_labels(self.problem, u) - centre) / sigmas).sum(axis=1)

    @functools.cached_property
    def _best_labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The best fit's `orbit_labels`, and their sigmas."""
        shifts = 1e-4 * self.best.axes
        labels = orbit_labels(self.problem, np.vstack([self.best.point, self.best.point + shifts]))
        sigma = np.sqrt(np.nansum(np.square(labels[1:, 0] - labels[0, 0]))) / 1e-4
        return labels[0], np.array([max(sigma, _TURN), _IMAGE])

    def align(self, u: np.ndarray) -> np.ndarray:
        """Return the points, with alpha0 and psi in this mode's turn."""
        u = u.copy()
        for k in (k for k, name in enumerate(self.model.names) if name in ("alpha0", "psi")):
            u[..., k] = nearest_turn(u[..., k], self.model.start[k])
        return u


class Found(NamedTuple):
    """What a search for modes ended with. A fit stores it, and resumes from it.

    Attributes:
        modes: Those that are worth sampling; none if the prior rules them all out.
        dropped: The chi^2 of each start that ended too high to be sampled, by name.
        aliases_left_out: How many period aliases fit well, but were too many to sample.
        is_confirmed: False if the best fit was reached once only, where that is a cause for doubt.
    """

    modes: list[Mode]
    dropped: Mapping[str, float] = {}
    aliases_left_out: int = 0
    is_confirmed: bool = True


def orbit_labels(problem: Problem, u: np.ndarray) -> np.ndarray:
    """Return two columns that tell apart the orbits that fit the orbit data.

    They are the turns between t_ref and the farthest of those data, and the sign of gamma_z if each
    mirror image has its own points.
    """
    coordinates = Coordinates(problem.model)
    days = max(np.abs(x.times - problem.model.t_ref).max() for x in problem.orbit_data)
    image = np.sign(u[:, coordinates.at["gamma_z"]]) if coordinates.both_images else 0 * u[:, 0]
    return np.column_stack([coordinates.frequency(u) * days / DAYS_PER_YEAR, image])


def is_nearest(modes: list[Mode], index: int, u: np.ndarray) -> np.ndarray:
    """Mark the points that are nearest to one of the modes: its region.

    The regions share out all the coordinates, so no probability is counted twice.
    """
    return np.argmin([mode.distance2(u) for mode in modes], axis=0) == index


def merge(new: Mode, found: list[Mode]) -> bool:
    """If one of the modes found is the same as the new one, give it the new optima and say so.

    A lens whose two bodies are named the other way round is the same lens, and must count once.
    So a planet is first named as in the first mode found. Any lens is renamed if it then resembles
    one of those found, since their chains could otherwise meet in the same solution, each within a
    region of its own.
    """
    if found:
        name_planet_like(new, found[0])
        if (renamed := _with_bodies_swapped(new)) and _resembles_more(renamed, new, found):
            new.problem, new.optima = renamed.problem, renamed.optima
    return merge_as_named(new, found)


def _resembles_more(renamed: Mode, new: Mode, found: list[Mode]) -> bool:
    """Say whether a mode is nearer to one of those found once it is renamed, and like it in q.

    Nearness alone would rename many a reflected lens, merely because that turns its alpha0.
    """
    after, before = ([x.distance2(y.best.point[None])[0] for x in found] for y in (renamed, new))
    nearest = found[int(np.argmin(after))]
    is_same_side = (renamed.best_params["q"] < 1) == (nearest.best_params["q"] < 1)
    return bool(min(after) < min(before) and (is_same_side or min(after) < _CLOSE**2))


def name_planet_like(mode: Mode, other: Mode) -> None:
    """If a mode's masses are very unequal, put its q on the same side of 1 as the other's."""
    own, theirs = (np.log(x.best_params["q"]) for x in (mode, other))
    if abs(own) > np.log(_UNEQUAL) and own * theirs < 0 and (renamed := _with_bodies_swapped(mode)):
        mode.problem, mode.optima = renamed.problem, renamed.optima


def _with_bodies_swapped(mode: Mode) -> Mode | None:
    """Return the mode at 1 / q and alpha0 + pi; or None if any prior or data tell that apart."""
    names = mode.model.names
    if not {"q", "alpha0"} <= {*names} or "q3" in mode.best_params or mode.problem.costly[1:]:
        return None
    signs = np.where(np.equal(names, "q"), -1, 1)
    turn = np.equal(names, "alpha0") * np.where(mode.model.start < np.pi, np.pi, -np.pi)
    optima = [
        replace(x, point=signs * x.point + turn, curvature=np.outer(signs, signs) * x.curvature)
        for x in mode.optima
    ]
    start = mode.model.start**signs + turn
    renamed = Mode(mode.name, mode.problem.centred_on(start), optima)
    before, after = (Target(x.problem).cheap_log_prob(x.best.point[None]) for x in (mode, renamed))
    return renamed if np.allclose(before, after, rtol=0, atol=1e-6) else None


def merge_as_named(new: Mode, found: list[Mode]) -> bool:
    """Do as `merge`, but take each body's name as it stands."""
    for old in found:
        gaps = old.distance2(new.best.point[None])[0], new.distance2(old.best.point[None])[0]
        if max(gaps) < _SAME**2:
            old.add([replace(x, point=old.align(x.point)) for x in new.optima])
            return True
    return False
