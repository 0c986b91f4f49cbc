"""Magnifications of a moving binary lens at fixed epochs."""

import operator
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.curve.chain_rule import changes_between
from mlorbit.curve.ephemeris import Ephemeris, read_ephemeris
from mlorbit.curve.second_source import centroid_in_band, differentiate_bands, magnify_bands
from mlorbit.curve.site import read_site
from mlorbit.curve.view import View
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parallax import check_system, north_and_east
from mlorbit.lens.parameters import (
    SECOND_SOURCE,
    THIRD_BODY,
    XALLARAP,
    XALLARAP_SHAPE,
    LensParameters,
)
from mlorbit.lens.quirks import Choices
from mlorbit.lens.tracks import frame_on_sky
from mlorbit.lens.translate import one_vbbl_vector, read_parameters
from mlorbit.lens.units import short_date

_A_TIME = (
    "times is an astropy Time, which is taken in UTC and as heliocentric already. If it is the "
    "observer's own, which differs by up to 8 minutes, add its light_travel_time(coords, "
    '"heliocentric"). Plain Julian dates draw no such warning.'
)


class Centroid(NamedTuple):
    """The images' magnification, and their centroid's shift in Einstein radii."""

    magnification: np.ndarray
    north: np.ndarray
    east: np.ndarray


class LightCurve:
    """A lens's light curve at given epochs. It pickles, and keeps no state between calls.

    Args:
        times: Heliocentric Julian dates, in full or less 2450000, in any shape and order.
        coords: The event's "hh:mm:ss dd:mm:ss", two degree values or a SkyCoord. Parallax needs it.
        t_ref: The date of the orbit's parameters and of the geocentric frame; by default, each t0.
        tol: The absolute tolerance on the magnification.
        limb_darkening: The linear coefficient u in I(mu) = I(1) (1 - u (1 - mu)), which is
            VBBinaryLensing's a1.
        satellite: The path of an ephemeris, if the observer is not on the Earth; see docs/data.md.
        engine: "vbbl" (VBBinaryLensing) or "vbm" (VBMicrolensing), for `exact`.
        exact: Whether to call the engine at every epoch. The default is within 2 tol + 3e-4 A of
            the truth.
        satellite_origin: Of plain x, y, z columns: "earth", "sun" or "barycentre".
        satellite_frame: Of the same: "equatorial" or "ecliptic".
        parallaxsystem: The engine's setting under which vectors are given: 1 for north and east,
            or 0, which is VBBinaryLensing's default. Named parameters are always north and east.
        location: For terrestrial parallax, an observatory's name, or its east longitude and
            latitude in degrees. By default the observer is at the Earth's centre.

    Raises:
        InputError: If an argument or the ephemeris cannot be used.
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
        location: Any = None,
    ) -> None:
        check_system(parallaxsystem)
        dates = short_date(times, "times")
        if hasattr(times, "jd"):
            warnings.warn(_A_TIME, MlorbitWarning, stacklevel=2)
        if dates.size == 0:
            raise InputError("times is empty")
        if satellite is not None and not isinstance(satellite, Ephemeris):
            satellite = read_ephemeris(satellite, satellite_origin, satellite_frame)
            for note in satellite.notes + satellite.gap_warnings(dates.ravel()):
                warnings.warn(note, MlorbitWarning, stacklevel=2)
        self._parallaxsystem = parallaxsystem
        distinct, order = np.unique(dates, return_inverse=True)
        self._order = order.reshape(dates.shape)
        self._is_in_order = np.array_equal(dates, distinct)
        t_ref = None if t_ref is None else float(short_date(t_ref, "t_ref"))
        site = None if location is None else read_site(location)
        self._view = View(
            distinct, [limb_darkening], satellite, coords, t_ref, tol, engine, exact, site
        )

    def magnification(self, p: Array = None, /, **named: Array) -> np.ndarray:
        """Compute the magnification at each epoch, for one set of parameters.

        Args:
            p: VBBinaryLensing's 12 or 14 numbers, or a mapping of the names below.
            **named: s0, q, u0, alpha0 (radians), rho, t_e (days), t0 (a Julian date), and
                optionally pi_e_n and pi_e_e. Add gamma_par and gamma_perp (per year) for linear
                motion, gamma_z too for a circular orbit, and for a Keplerian one also sz, with
                either a_s or mass (solar masses) and r_e (au). For xallarap add xi_period (days),
                xi_a, xi_inc, xi_node and xi_phase, and perhaps xi_e and xi_arg_peri; for a second
                source t0_2, u0_2, rho_2 and flux_ratio. With xallarap, q_source may replace t0_2
                and u0_2; see docs/sources.md. For a third body add s3, q3 and psi (radians); the
                mass is then that of all three, as in docs/triples.md.

        Returns:
            The magnifications, in the shape of `times`.

        Raises:
            InputError: If the parameters are no orbit. It is a ValueError.
        """
        found = magnify_bands(self._view, self._params(p, named), [""])
        return found[0].take(self._order)

    def centroid(self, p: Array = None, /, **named: Array) -> Centroid:
        """Compute the magnification and the centroid of the source's images, at each epoch.

        It has none of the lens's or the blend's light, and is mlorbit's own even if the curve is
        `exact`.

        Args:
            p: As for `magnification`.
            **named: Likewise. The parallax must not be 0, as it gives the direction of north.

        Returns:
            `magnification`, `north` and `east`, each in the shape of `times`. The last two are the
            shift from where the source would be seen without the lens, in Einstein radii: multiply
            them by theta_E. They are good to 0.001. With a second source they count from the first
            one, and with xallarap they include the source's own motion since t_ref.

        Raises:
            InputError: If the parameters are no orbit, or have no parallax. It is a ValueError.
        """
        params = self._params(p, named)
        if not (params.get("pi_e_n") or params.get("pi_e_e")):
            raise InputError(
                "a centroid needs a parallax, whose direction is that of the lens's motion on the "
                "sky; a tiny one will do"
            )
        magnification, shift = centroid_in_band(self._view, params, "")
        if not self._is_in_order:
            magnification, shift = magnification[self._order], shift[self._order]
        shift *= frame_on_sky(params)
        return Centroid(magnification, shift.real, shift.imag)

    def jacobian(self, p: Array = None, /, **named: Array) -> np.ndarray:
        """Compute the derivatives of `magnification` by each parameter, at each epoch.

        They follow from the lens equation, and not from differences of light curves. They are
        mlorbit's own even if the curve is `exact`. Without `coords`, those by the parallax are 0.

        Args:
            p: As for `magnification`.
            **named: Likewise.

        Returns:
            An array with the shape of `times`, and then an axis for the parameters, in the order
            and the units in which they were given. So VBBinaryLensing's vector gets derivatives by
            ln s, and by rates per day. They are NaN at an epoch whose images are lost in rounding,
            which can happen on the tiny caustic of a mass ratio under about 1e-8. On a triple
            lens's caustics they are good to a few per cent.

        Raises:
            InputError: If the parameters are no orbit. It is a ValueError.
        """
        params = self._params(p, named)
        given = {**(p or {}), **named} if p is None or isinstance(p, Mapping) else None
        # Only the change of names and units is differenced. It is smooth, and mostly linear.
        x = np.array(
            p if given is None else [getattr(v, "value", v) for v in given.values()], float
        )
        shifts = np.diag(np.minimum(np.maximum(1e-6 * np.abs(x), 1e-10), 1e-4))
        rows = np.concatenate([x + shifts, x - shifts])
        if given is None:
            nearby = self._read(rows, {})
        else:
            units = [getattr(value, "unit", 1) for value in given.values()]
            nearby = self._read(
                None, dict(zip(given, map(operator.mul, rows.T, units), strict=True))
            )
        changes = changes_between(nearby, np.diagonal(rows[: len(x)] - rows[len(x) :]))
        slopes = differentiate_bands(self._view, params, changes, [""])[0][1][:, 0]
        return slopes if self._is_in_order else slopes[self._order]

    def trajectory(self, p: Array = None, /, **named: Array) -> tuple[Array, Array, Array]:
        """Compute the source's place and the lens's separation, as the engines take them.

        Args:
            p: As for `magnification`.
            **named: Likewise.

        Returns:
            y1, y2 and the separation, in Einstein radii, each in the shape of `times`. The origin
            is the centre of mass, and the secondary lies on the positive y1 axis.

        Raises:
            InputError: If the parameters are no orbit.
        """
        y1, y2, s = self._view.trajectory(self._params(p, named))
        return y1[self._order], y2[self._order], s[self._order]

    def _params(self, p: Array, named: Mapping[str, Array]) -> LensParameters:
        params = self._read(p, named)
        if any(getattr(value, "ndim", 0) for value in params.values()):
            raise InputError("a light curve takes one set of parameters at a time")
        return LensParameters(params)

    def _read(self, p: Array, named: Mapping[str, Array]) -> dict[str, Array]:
        if p is None or isinstance(p, Mapping):
            given = {**(p or {}), **named}
            own = (*XALLARAP, *XALLARAP_SHAPE, *SECOND_SOURCE, "q_source", *THIRD_BODY)
            source = {name: np.asarray(given.pop(name), float) for name in own if name in given}
            if "t0_2" in source:
                source["t0_2"] = short_date(source["t0_2"], "t0_2")
            params = read_parameters(given, "s11", Choices()) | source
        elif named:
            raise InputError("give VBBinaryLensing's vector or named parameters, not both")
        else:
            params = one_vbbl_vector(p)
            params["t0"] = short_date(params["t0"], "t0")
            if self._parallaxsystem == 0 and self._view.observer is not None:
                stated = params["pi_e_n"], params["pi_e_e"], self._view.observer.to_sky
                t_ref = params["t0"] if self._view.t_ref is None else self._view.t_ref
                params["pi_e_n"], params["pi_e_e"] = north_and_east(*stated, t_ref)
        return params
