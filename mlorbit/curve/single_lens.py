"""The magnification of a finite source by a single lens."""

import math

import numpy as np
from numpy.polynomial import legendre

from mlorbit.base.compiled import jit, leaf
from mlorbit.curve.view import View
from mlorbit.lens.parameters import LensParameters

# The parameters that make a binary's trajectory that of a single lens at the origin.
NO_COMPANION = {"s0": 1.0, "q": 1.0, "alpha0": 0.0}
_POINT_BEYOND = 50.0  # source radii, at which a disc differs from a point by 5e-5
_NODES, _WEIGHTS = legendre.leggauss(16)


@leaf
def _disc(u: float, rho: float) -> float:
    """A uniform disc. By Green's theorem, its images' area is an integral along its limb."""
    count, total = 48 if 0.5 * rho < u < 2 * rho else 8, 0.0
    for k in range(count):
        along = u * rho * math.cos(math.pi * (k + 0.5) / count)
        total += math.sqrt(1 + 4 / (u * u + rho * rho + 2 * along)) * (rho * rho + along)
    return total / (count * rho * rho)


@jit
def single_lens(distances: np.ndarray, rho: float, darkening: np.ndarray) -> np.ndarray:
    """Return magnifications as (distances, linear limb darkenings), good to about 1e-3."""
    out = np.empty((len(distances), len(darkening)))
    for index, u in enumerate(distances):
        if u >= _POINT_BEYOND * rho:
            uniform = centred = (u * u + 2) / (max(u, 1e-12) * math.sqrt(u * u + 4))
        else:
            uniform = centred = _disc(u, rho)
            if darkening[-1] > 0:  # a source whose brightness goes as mu is a sum of discs
                centred = 0.0
                for node in range(len(_NODES)):
                    area = 1 - (_NODES[node] + 1) ** 2 / 4
                    centred += 0.75 * _WEIGHTS[node] * area * _disc(u, rho * math.sqrt(area))
        for law, own in enumerate(darkening):
            out[index, law] = uniform + (centred - uniform) * 2 * own / (3 - own)
    return out


def magnify_single(view: View, params: LensParameters) -> np.ndarray:
    """As `View.magnify`, for a single lens: `params` have `NO_COMPANION`."""
    y1, y2, _ = view.trajectory(params)
    return single_lens(np.sqrt(y1 * y1 + y2 * y2), float(params.rho), view.darkening)
