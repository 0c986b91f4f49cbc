"""Starts at other sz, gamma_z and a_s, which a user's start rarely knows.

The other parameters adapt to wrong values of these, so one optimisation does not find the best.
"""

import functools

import numpy as np

from mlorbit.lens.parameters import scale_of, state_of
from mlorbit.lens.state import mu_einstein
from mlorbit.model.model import Model
from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.search.starts.base import StartGenerator, Trials

_BANDS = (0.75, 1.0), (0.35, 0.75), (0.0, 1.0)  # quantiles of the orbit's curvature


def other_orbits(
    target: Target, point: np.ndarray, band: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Return allowed copies of the point, whose orbits' curvature is in this band of quantiles."""
    wide = target.coordinates.scatter_line_of_sight(point, 3000, rng)
    wide = wide[target.allows(wide)]
    if not len(wide):
        return point[None]
    params = target.coordinates.decode(wide)[0]
    order = np.argsort(mu_einstein(scale_of(params)) / np.hypot(*state_of(params)[:2]) ** 3)
    return wide[order[(np.linspace(*band, 24) * (len(order) - 1)).astype(int)]]


def _in_band(
    target: Target, best: Optimum, rng: np.random.Generator, band: tuple[float, float]
) -> np.ndarray:
    return other_orbits(target, best.point, band, rng)


class LineOfSight(StartGenerator):
    rank = 2

    def within_mode(self, model: Model) -> list[Trials]:
        free = {*model.motion.line_of_sight}
        if not (free & {*model.motion.curve_names} or (model.motion.circular and free)):
            return []
        return [functools.partial(_in_band, band=band) for band in _BANDS]


GENERATOR = LineOfSight()
