"""The engines' two systems of axes for the parallax vector.

With `parallaxsystem` 1 its components are north and east. With 0, which is VBBinaryLensing's
default, the first points to where the Sun lies on the sky at the reference epoch.
"""

from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array
from mlorbit.lens.sky import earth, sky_axes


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
