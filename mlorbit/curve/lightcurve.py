"""Magnifications of a moving binary lens at fixed epochs."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.curve.engine import Engine, engine_name
from mlorbit.curve.ephemeris import Ephemeris, read_ephemeris
from mlorbit.curve.fast import fast_curve
from mlorbit.curve.observer import Observer
from mlorbit.curve.trajectory import Trajectory
from mlorbit.kepler.arrays import Array, quiet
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
        The engine's absolute tolerance on the magnification.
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
        "vbbl" (VBBinaryLensing) or "vbm" (VBMicrolensing).
    exact
        Call the engine at every epoch. The default stays within 2 tol + 3e-4 A of that.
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
        if not 1e-8 <= tol < math.inf:
            raise InputError(f"tol is {tol}, but must be at least 1e-8")
        if not 0 <= limb_darkening <= 1:
            raise InputError(f"limb_darkening is {limb_darkening}, but must lie between 0 and 1")
        if satellite is not None and coords is None:
            raise InputError("a satellite needs the event's coords")
        if satellite is not None and not isinstance(satellite, Ephemeris):
            satellite = read_ephemeris(satellite, satellite_origin, satellite_frame)
            for note in satellite.notes + satellite.gap_warnings(dates.ravel()):
                warnings.warn(note, MlorbitWarning, stacklevel=2)
        self._parallaxsystem = parallaxsystem
        self._times, order = np.unique(dates, return_inverse=True)
        self._order = order.reshape(dates.shape)
        self._t_ref = None if t_ref is None else float(short_date(t_ref, "t_ref"))
        self._settings = engine_name(engine), float(tol), float(limb_darkening)
        self._exact = exact
        self._observer = None if coords is None else Observer(coords, self._times, satellite)
        self._position = self._observer.position(self._times) if self._observer else None

    def magnification(self, p: Array = None, /, **named: Array) -> np.ndarray:
        """The magnification at each epoch; ValueError if the parameters are no orbit.

        Give VBBinaryLensing's 12 or 14 numbers, or parameters by name, as keywords or a mapping:
        s0, q, u0, alpha0, rho, t_e, t0, and optionally pi_e_n and pi_e_e. Add gamma_par and
        gamma_perp (per year) for linear motion, gamma_z too for a circular orbit, and also sz
        with either a_s or mass and r_e for a Keplerian one.
        """
        return self._magnify(self._solution(p, named))

    @quiet
    def trajectory(self, p: Array = None, /, **named: Array) -> tuple[Array, Array, Array]:
        """The source's y1 and y2 and the separation, in Einstein radii, as the engines take them.

        The origin is the centre of mass, and the secondary lies on the positive y1 axis.
        """
        points = self._path(self._solution(p, named)).at(self._times, self._position)
        source = points.source[self._order]
        return source.real, source.imag, points.s[self._order]

    def _path(self, solution: Solution) -> Trajectory:
        t_ref = solution.get("t0", 0.0) if self._t_ref is None else self._t_ref
        return Trajectory(solution, t_ref, self._observer)

    @quiet
    def _magnify(self, solution: Solution) -> np.ndarray:
        """`magnification`, for a solution that is already in mlorbit's names and units."""
        path = self._path(solution)
        engine = Engine(*self._settings, float(solution["q"]), float(solution["rho"]))
        if not self._exact:
            return fast_curve(engine, path, self._times, self._position)[self._order]
        points = path.at(self._times, self._position)
        return engine.finite(points.s, points.source)[self._order]

    def _solution(self, p: Array, named: Mapping[str, Array]) -> Solution:
        if p is None or isinstance(p, Mapping):
            solution = read_solution({**(p or {}), **named}, "s11", Choices())
        elif named:
            raise InputError("give VBBinaryLensing's vector or named parameters, not both")
        else:
            solution = vbbl_solution(p)
            solution["t0"] = short_date(solution["t0"], "t0")
            if self._parallaxsystem == 0 and self._observer is not None:
                given = solution["pi_e_n"], solution["pi_e_e"], self._observer.to_sky
                t_ref = solution["t0"] if self._t_ref is None else self._t_ref
                solution["pi_e_n"], solution["pi_e_e"] = north_and_east(*given, t_ref)
        if any(getattr(value, "ndim", 0) for value in solution.values()):
            raise InputError("a light curve takes one set of parameters at a time")
        return solution
