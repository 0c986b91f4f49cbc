"""A start for theta_E and for the parallax, from centroids."""

import contextlib
import math

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.lens.parameters import PARALLAX, LensParameters, Values

_SMALL_PARALLAX, _ANGLES = 0.05, (0.1, 30.0)  # for a start; the last are theta_E in mas
_USUAL_PARALLAX = 0.125  # mas, of a source in the bulge


def first_angle(data: Centroids, lens: LensParameters | None) -> complex:
    """Return a start for theta_E in mas, times the direction of the lens's motion."""
    with contextlib.suppress(InputError, np.linalg.LinAlgError):
        if lens is not None and math.isfinite(
            abs(angle := data.free_fit(lens, _USUAL_PARALLAX).angle)
        ):
            return float(np.clip(abs(angle), *_ANGLES)) * np.exp(1j * np.angle(angle))
    return 1.0


def with_a_parallax(start: Values, fixed: Values, angle: complex) -> Values:
    """Give a start that has no parallax a small one, in the direction that the centroids show."""
    if any({**start, **fixed}.get(name) for name in PARALLAX):
        return start
    parallax = _SMALL_PARALLAX * angle / abs(angle)
    return {**start, "pi_e_n": parallax.real, "pi_e_e": parallax.imag}
