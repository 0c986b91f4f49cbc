"""The corrected map between the lens's state and its orbital elements."""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import TWO_PI, Array, namespace, wrap
from mlorbit.kepler.elements import KeplerElements, elements_to_state, state_to_elements
from mlorbit.kepler.motion import period_of
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR, plain

_BLOCK = 8192  # samples whose temporaries fit the processor's cache


class Elements(NamedTuple):
    """The secondary's orbit about the primary, as floats or arrays. The first six fields define it.

    Attributes:
        a: The semi-major axis, in au; or in Einstein radii if the scale is `from_vbbl`'s.
        e: The eccentricity.
        inc: The inclination, in radians.
        node: The ascending node, in radians from the source's trajectory. There the secondary
            moves towards the observer.
        arg_peri: The argument of periapsis, in radians.
        mean_anomaly: That at the reference epoch, in radians.
        node_binary: The node of Skowron et al. (2011), in radians from the binary's axis.
        period: In Julian years.
        t_peri: The date of the periapsis nearest the reference epoch, in days.
    """

    a: Array
    e: Array
    inc: Array
    node: Array
    arg_peri: Array
    mean_anomaly: Array
    node_binary: Array = math.nan
    period: Array = math.nan
    t_peri: Array = math.nan


def _elements(state: LensState, scale: LensScale, t_ref: Array) -> Elements:
    mu = mu_einstein(scale)
    a, e, inc, node_binary, arg_peri, mean_anomaly = state_to_elements(*vectors(state), mu)
    period = period_of(a, mu)
    node = wrap(node_binary - state.alpha0 - math.pi)
    t_peri = t_ref - mean_anomaly * period * (DAYS_PER_YEAR / TWO_PI)
    return Elements(
        a * scale.r_e, e, inc, node, arg_peri, mean_anomaly, node_binary, period, t_peri
    )


@quiet
def to_elements(state: LensState, scale: LensScale, t_ref: Array = 0.0) -> Elements:
    """Convert a lens's position and velocity to orbital elements.

    A circular orbit has arg_peri = 0, a face-on one node_binary = 0, and a radial one is edge-on.

    Args:
        state: A `LensState`, of floats or arrays.
        scale: A `LensScale` that broadcasts with it.
        t_ref: The date of the state, in days. Only t_peri depends on it.

    Returns:
        `Elements` of the broadcast shape, which are NaN where the state is unbound.

    Raises:
        InputError: If a Quantity has the wrong kind of unit.
    """
    inputs = (*state, *scale, plain(t_ref, "d", "t_ref"))
    if namespace(*inputs) is not np:
        return _elements(state, scale, inputs[-1])
    shape = np.broadcast(*inputs).shape
    flat = [np.broadcast_to(x, shape).reshape(-1) if np.ndim(x) else x for x in inputs]
    out = np.empty((len(Elements._fields), math.prod(shape)))
    for start in range(0, out.shape[1], _BLOCK):
        part = slice(start, start + _BLOCK)
        block = [x[part] if np.ndim(x) else x for x in flat]
        values = _elements(LensState(*block[:6]), LensScale(*block[6:8]), block[8])
        for row, value in zip(out, values, strict=True):
            row[part] = value
    return Elements(*out.reshape(len(out), *shape))


@quiet
def to_state(elements: Elements, scale: LensScale) -> LensState:
    """Convert orbital elements to a lens's position and velocity.

    Args:
        elements: `Elements`, of floats or arrays. The first six fields are used.
        scale: A `LensScale` that broadcasts with them.

    Returns:
        A `LensState` of the broadcast shape, with alpha0 in [0, 2 pi).

    Raises:
        InputError: If a Quantity has the wrong kind of unit.
    """
    units = "au", "", "rad", "rad", "rad", "rad"
    a, *rest = map(plain, elements[:6], units, Elements._fields)
    # In this frame x lies along the source trajectory, from which the node is measured.
    (x, y, z), (vx, vy, vz) = elements_to_state(
        KeplerElements(a / scale.r_e, *rest), mu_einstein(scale)
    )
    xp = namespace(x, y)
    s2 = x * x + y * y
    s0, alpha0 = xp.sqrt(s2), wrap(math.pi - xp.arctan2(y, x))
    return LensState(s0, z, (x * vx + y * vy) / s2, (x * vy - y * vx) / s2, vz / s0, alpha0)
