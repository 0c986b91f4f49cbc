"""What an orbit implies for other observations."""

import math
from typing import NamedTuple

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, namespace, wrap
from mlorbit.kepler.motion import propagate
from mlorbit.lens.elements import Elements
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR, KM_S_PER_AU_YR, plain, short_date


class Body(NamedTuple):
    """Offsets from the centre of mass in mas, and radial velocity in km/s, positive receding."""

    north: Array
    east: Array
    radial_velocity: Array


class Prediction(NamedTuple):
    primary: Body
    secondary: Body


@quiet
def energy_ratio(state: LensState, scale: LensScale) -> Array:
    """Compute the projected kinetic energy over the projected potential energy.

    Args:
        state: A `LensState`, of floats or arrays.
        scale: A `LensScale` that broadcasts with it.

    Returns:
        The ratio, in the broadcast shape. It is below 1 for every bound orbit.
    """
    return state.s0**3 * (state.gamma_par**2 + state.gamma_perp**2) / (2 * mu_einstein(scale))


@quiet
def node_from_north(elements: Elements, pi_e_n: Array, pi_e_e: Array) -> Array:
    """Compute the position angle of the ascending node.

    Args:
        elements: `Elements`, of floats or arrays.
        pi_e_n: The parallax's component to the north.
        pi_e_e: Its component to the east.

    Returns:
        Radians from north through east, in the broadcast shape; NaN where the parallax is zero.
    """
    xp = namespace(elements.node, pi_e_n, pi_e_e)
    return wrap(elements.node + math.pi + _heading(xp, pi_e_n, pi_e_e))


def _heading(xp: Array, pi_e_n: Array, pi_e_e: Array) -> Array:
    """The position angle of the lens's motion relative to the source."""
    return xp.where((pi_e_n == 0) & (pi_e_e == 0), math.nan, xp.arctan2(pi_e_e, pi_e_n))


@quiet
def predict(
    state: LensState,
    scale: LensScale,
    date: Array,
    *,
    t_ref: Array,
    q: Array,
    theta_e: Array,
    pi_e_n: Array,
    pi_e_e: Array,
) -> Prediction:
    """Predict where both bodies are, and how they move along the line of sight.

    Args:
        state: A `LensState`, of floats or arrays.
        scale: A `LensScale` that broadcasts with it.
        date: Julian dates, in full or less 2450000. All the arguments' shapes must broadcast.
        t_ref: The date of the state, likewise.
        q: The secondary's mass over the primary's.
        theta_e: The angular Einstein radius, in mas.
        pi_e_n: The parallax's component to the north.
        pi_e_e: Its component to the east. The two turn the frame to north.

    Returns:
        The `primary` and the `secondary`. Each has `north` and `east`, in mas from the centre of
        mass, and `radial_velocity` in km/s, positive receding; all of the broadcast shape.

    Raises:
        InputError: If a date is not between 1900 and 2100, or a Quantity has the wrong unit.
    """
    years = (short_date(date, "date") - short_date(t_ref, "t_ref")) / DAYS_PER_YEAR
    (x, y, _), (_, _, vz) = propagate(*vectors(state), mu_einstein(scale), years)
    xp = namespace(x, pi_e_n, pi_e_e)
    axis = _heading(xp, pi_e_n, pi_e_e) - state.alpha0
    theta_e, q = plain(theta_e, "mas", "theta_e"), plain(q, "", "q")
    relative = (
        theta_e * (x * xp.cos(axis) - y * xp.sin(axis)),
        theta_e * (x * xp.sin(axis) + y * xp.cos(axis)),
        -vz * scale.r_e * KM_S_PER_AU_YR,
    )
    return Prediction(*(Body(*(share / (1 + q) * r for r in relative)) for share in (-q, 1)))
