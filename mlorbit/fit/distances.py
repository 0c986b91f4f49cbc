"""Starts at other distances. A lens in the bulge and one in the disk may fit alike, and lie too far
apart in the parallax for a walker to pass from one to the other."""

import numpy as np

from mlorbit.fit.scales import GalacticScale
from mlorbit.fit.target import FitTarget
from mlorbit.kepler.arrays import quiet
from mlorbit.lens.solution import PARALLAX
from mlorbit.sampling.optimise import Descent

BANDS = (0.75, 1.0), (0.45, 0.75), (0.0, 0.45)  # of the lens's distance over the source's
_EACH = 24


@quiet
def other_distances(
    target: FitTarget, optimum: Descent, band: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Allowed points in a band, from the Galactic prior: with the fitted parallax and rho, and with
    others, which the rest of the lens follows."""
    coordinates, scale = target.coordinates, target.model.scale
    assert isinstance(scale, GalacticScale)
    best, covariance = coordinates.solution(optimum.point[None])[0].each()[0], optimum.covariance()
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
            is_logged = name == "rho" or name in scale.logged
            u[:, index] = np.log(drawn[name][rows]) if is_logged else drawn[name][rows]
        lead, shifted = moved[: len(redrawn)], u[:, moved]
        u += (u - optimum.point)[:, lead] @ np.linalg.solve(
            covariance[np.ix_(lead, lead)], covariance[lead]
        )
        u[:, moved] = shifted
        u[1::2, coordinates.depth] = coordinates.scatter_depth(optimum.point, len(u) // 2, rng)[
            :, coordinates.depth
        ]
        out.append(u[target.log_prior(u) > -np.inf][:_EACH])
    return np.vstack(out)
