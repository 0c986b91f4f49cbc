"""The frames in which a parallax is stated: its axes, and its epoch.

With the engines' `parallaxsystem` 1 its components are north and east. With 0, which is
VBBinaryLensing's default, the first points to where the Sun lies on the sky at that epoch.
"""

import cmath
from typing import Any

import erfa

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array
from mlorbit.lens.sky import earth, sky_axes
from mlorbit.lens.units import JD_OFFSET


def check_system(system: Any) -> None:
    if system not in (0, 1) or isinstance(system, bool):
        raise InputError(f"parallaxsystem must be 0 or 1, as in the engine, not {system!r}")


def north_and_east(first: Array, second: Array, to_sky: Array, t_ref: Array) -> tuple[Array, Array]:
    """The components of system 0 in system 1. `to_sky` is the second of `sky_axes`."""
    sun = -earth(t_ref, "sun") @ to_sky
    turned = (first + 1j * second) * sun / abs(sun)
    return turned.real, turned.imag


def from_system_0(params: dict[str, Array], coords: Any, t_ref: Array) -> dict[str, Array]:
    """A parameter set whose parallax was read from system 0, with that made north and east."""
    if "pi_e_n" not in params and "pi_e_e" not in params:
        return params
    if coords is None or t_ref is None:
        raise InputError("parallaxsystem 0 needs the event's coords, and t0 or t_ref")
    given = params.get("pi_e_n", 0.0), params.get("pi_e_e", 0.0)
    north, east = north_and_east(*given, sky_axes(coords)[1], t_ref)
    return params | {"pi_e_n": north, "pi_e_e": east}


def at_other_epoch(p: dict[str, float], coords: Any, old: float, new: float) -> dict[str, float]:
    """Return the same trajectory in the geocentric frame of another date.

    The frame moves with the Earth at its epoch. So t0, u0, t_e and the directions of the path and
    of the parallax all depend on that epoch, while the light curve does not.
    """
    parallax, to_sky = complex(p.get("pi_e_n", 0.0), -p.get("pi_e_e", 0.0)), sky_axes(coords)[1]
    earths = [erfa.epv00(JD_OFFSET, date)[1] for date in (old, new)]
    (x_old, v_old), (x_new, v_new) = ([complex(x[key] @ to_sky) for key in "pv"] for x in earths)
    # The source's velocity and its shift at the new date, as tau + i u in the old frame.
    velocity = 1 / p["t_e"] + parallax * (v_old - v_new)
    shift = parallax * (x_old + v_old * (new - old) - x_new)
    t_e, angle = 1 / abs(velocity), cmath.phase(velocity)
    turned = parallax * cmath.rect(1.0, -angle)
    out = p | {"t_e": t_e, "alpha0": p["alpha0"] + angle}
    out |= {"pi_e_n": turned.real, "pi_e_e": -turned.imag}
    for t0, u0 in (pair for pair in (("t0", "u0"), ("t0_2", "u0_2")) if {*pair} <= {*p}):
        place = (complex((new - p[t0]) / p["t_e"], p[u0]) + shift) * cmath.rect(1.0, -angle)
        out |= {t0: new - place.real * t_e, u0: place.imag}
    return out | ({"xi_node": p["xi_node"] - angle} if "xi_node" in p else {})
