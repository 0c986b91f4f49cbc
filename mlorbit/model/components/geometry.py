"""The parameters of a static binary lens, and the parallax."""

import math
from collections.abc import Mapping

import numpy as np

from mlorbit.curve.view import View
from mlorbit.lens.parameters import GEOMETRY, LIMITS, PARALLAX, LensParameters
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.model.components.base import Component


class Geometry(Component):
    """The lens and the source's path at the reference epoch. The motion gives s0 its prior.

    This is the model's lens. Another kind is a subclass, with its own parameters and `magnify`.
    """

    names: tuple[str, ...] = GEOMETRY
    logged: tuple[str, ...] = ("s0", "q", "rho", "t_e")
    log_uniform: tuple[str, ...] = ("q", "rho", "t_e")

    def magnify(self, view: View, params: LensParameters) -> np.ndarray:
        """Return the magnifications that one observer sees, in shape (epochs, limb darkenings)."""
        return view.magnify(params)

    def widths(self, fast_rate: float) -> dict[str, float]:
        return {"t0": DAYS_PER_YEAR / fast_rate}

    def limits(self, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        limits = {**LIMITS, "rho": (1e-7, 1.0)}
        if "alpha0" in start:  # one turn, so that the posterior has one copy
            limits["alpha0"] = start["alpha0"] - math.pi, start["alpha0"] + math.pi
        return limits


class Parallax(Component):
    names = PARALLAX
