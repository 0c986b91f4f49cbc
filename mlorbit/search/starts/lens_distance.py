"""Starts at other distances. A lens in the bulge and one in the disk may fit alike, and lie too far
apart in the parallax for a walker to pass from one to the other."""

import functools

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import PARALLAX
from mlorbit.model.components.galactic_scale import GalacticScale
from mlorbit.model.model import Model
from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.search.starts.base import StartGenerator, Trials

_BANDS = (0.75, 1.0), (0.45, 0.75), (0.0, 0.45)  # of the lens's distance over the source's
_EACH = 24


@quiet
def other_distances(
    target: Target, optimum: Optimum, rng: np.random.Generator, band: tuple[float, float]
) -> np.ndarray:
    """Return allowed points in a band of distances, drawn from the Galactic prior.

    Some keep the fitted parallax and rho. Others get new ones, which the other parameters follow.
    """
    coordinates, scale = target.coordinates, target.model.scale
    assert isinstance(scale, GalacticScale)
    best, covariance = coordinates.params_at(optimum.point), optimum.covariance()
    free, out = [x for x in (*PARALLAX, "rho") if x in coordinates.at], []
    free = [x for x in free if x != "rho" or x in scale.replaces]
    for redrawn in dict.fromkeys([(), tuple(free[:2]), tuple(free[2:]), tuple(free)]):
        drawn, log_weight = scale.draws(best, redrawn)
        ratio = drawn["d_lens"] / drawn["d_source"]
        odds = np.where((ratio > band[0]) & (ratio < band[1]), log_weight, -np.inf)
        rows = np.argsort(-odds - rng.gumbel(size=len(odds)))[: min(400, np.isfinite(odds).sum())]
        u = np.tile(optimum.point, (len(rows), 1))
        names = [x for x in (*redrawn, *scale.names) if x in coordinates.at]
        moved = [coordinates.at[name] for name in names]
        for name, index in zip(names, moved, strict=True):
            u[:, index] = (
                np.log(drawn[name][rows]) if index in coordinates.logged else drawn[name][rows]
            )
        lead, shifted = moved[: len(redrawn)], u[:, moved]
        regression = np.linalg.solve(covariance[np.ix_(lead, lead)], covariance[lead])
        u += (u - optimum.point)[:, lead] @ regression
        u[:, moved] = shifted
        scattered = coordinates.scatter_line_of_sight(optimum.point, len(u) // 2, rng)
        u[1::2, coordinates.line_of_sight] = scattered[:, coordinates.line_of_sight]
        out.append(u[target.allows(u)][:_EACH])
    # With no allowed point, one that is ruled out ends the optimisation at once.
    return np.vstack([*out, np.full(len(optimum.point), np.nan)])


class LensDistances(StartGenerator):
    rank = 3

    def within_mode(self, model: Model) -> list[Trials]:
        bands = _BANDS if model.scale.galaxy else ()
        return [functools.partial(other_distances, band=band) for band in bands]


GENERATOR = LensDistances()
