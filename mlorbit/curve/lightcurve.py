"""Magnifications of a moving binary lens at fixed epochs."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.curve.ephemeris import Ephemeris, read_ephemeris
from mlorbit.curve.trajectory import positions
from mlorbit.curve.view import View
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parallax import check_system, north_and_east
from mlorbit.lens.quirks import Choices
from mlorbit.lens.solution import Solution
from mlorbit.lens.translate import read_solution, vbbl_solution
from mlorbit.lens.units import short_date


class LightCurve:
    """A light curve at given epochs. It pickles, and no result depends on an earlier call.

    times
        Heliocentric Julian dates, in full or less 2450000, in any order.
    coords
        The event's "hh:mm:ss dd:mm:ss", two numbers in degrees, or a SkyCoord. Parallax needs it.
    t_ref
        The epoch of the orbit's parameters and of the geocentric frame. Default: each call's t0.
    tol
        The absolute tolerance on the magnification.
    limb_darkening
        The linear coefficient u in I(mu) = I(1) (1 - u (1 - mu)), VBBinaryLensing's a1.
    satellite
        The path of an ephemeris, if the observer is not on the Earth; see docs/data.md.
    satellite_origin, satellite_frame
        Of plain x, y, z columns: "earth", "sun" or "barycentre"; "equatorial" or "ecliptic".
    parallaxsystem
        The engine's setting under which vectors are given: 1 for north and east, or 0, which is
        VBBinaryLensing's own default. Named parameters are always north and east.
    engine
        "vbbl" (VBBinaryLensing) or "vbm" (VBMicrolensing): for `exact`, and for the rare epoch
        that mlorbit's own integration gives up on.
    exact
        Call the engine at every epoch. The default is within 2 tol + 3e-4 A of the truth.
    """

    def __init__(
        self,
        times: Array,
        coords: Any = None,
        t_ref: float | None = None,
        tol: float = 1e-3,
        *,
        limb_darkening: float = 0.0,
        satellite: Any = None,
        engine: str = "vbbl",
        exact: bool = False,
        satellite_origin: str | None = None,
        satellite_frame: str | None = None,
        parallaxsystem: int = 1,
    ) -> None:
        check_system(parallaxsystem)
        dates = short_date(times, "times")
        if dates.size == 0:
            raise InputError("times is empty")
        if satellite is not None and not isinstance(satellite, Ephemeris):
            satellite = read_ephemeris(satellite, satellite_origin, satellite_frame)
            for note in satellite.notes + satellite.gap_warnings(dates.ravel()):
                warnings.warn(note, MlorbitWarning, stacklevel=2)
        self._parallaxsystem = parallaxsystem
        distinct, order = np.unique(dates, return_inverse=True)
        self._order = order.reshape(dates.shape)
        t_ref = None if t_ref is None else float(short_date(t_ref, "t_ref"))
        self._view = View(distinct, [limb_darkening], satellite, coords, t_ref, tol, engine, exact)

    def magnification(self, p: Array = None, /, **named: Array) -> np.ndarray:
        """The magnification at each epoch; ValueError if the parameters are no orbit.

        Give VBBinaryLensing's 12 or 14 numbers, or parameters by name, as keywords or a mapping:
        s0, q, u0, alpha0, rho, t_e, t0, and optionally pi_e_n and pi_e_e. Add gamma_par and
        gamma_perp (per year) for linear motion, gamma_z too for a circular orbit, and also sz
        with either a_s or mass and r_e for a Keplerian one.
        """
        return self._view.magnify(self._solution(p, named)).take(self._order)

    def trajectory(self, p: Array = None, /, **named: Array) -> tuple[Array, Array, Array]:
        """The source's y1 and y2 and the separation, in Einstein radii, as the engines take them.

        The origin is the centre of mass, and the secondary lies on the positive y1 axis.
        """
        view = self._view
        s, source = positions(view.course(self._solution(p, named)), view.observer, view.times)
        return source.real[self._order], source.imag[self._order], s[self._order]

    def _solution(self, p: Array, named: Mapping[str, Array]) -> Solution:
        if p is None or isinstance(p, Mapping):
            solution = read_solution({**(p or {}), **named}, "s11", Choices())
        elif named:
            raise InputError("give VBBinaryLensing's vector or named parameters, not both")
        else:
            solution = vbbl_solution(p)
            solution["t0"] = short_date(solution["t0"], "t0")
            if self._parallaxsystem == 0 and self._view.observer is not None:
                given = solution["pi_e_n"], solution["pi_e_e"], self._view.observer.to_sky
                t_ref = solution["t0"] if self._view.t_ref is None else self._view.t_ref
                solution["pi_e_n"], solution["pi_e_e"] = north_and_east(*given, t_ref)
        if any(getattr(value, "ndim", 0) for value in solution.values()):
            raise InputError("a light curve takes one set of parameters at a time")
        return Solution(solution)
