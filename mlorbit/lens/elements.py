"""The corrected map between the lens's state and its orbital elements."""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.kepler.arrays import TWO_PI, Array, namespace, quiet, wrap
from mlorbit.kepler.elements import KeplerElements, elements_to_state, state_to_elements
from mlorbit.kepler.motion import period_of
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR, plain

_BLOCK = 8192  # samples whose temporaries fit the processor's cache


class Elements(NamedTuple):
    """The secondary's orbit about the primary. The first six fields define it.

    a is in au (Einstein radii without a scale), period in Julian years, t_peri in days and the
    angles in radians. `node` is measured from the source trajectory, and `node_binary`, the node
    of Skowron et al. (2011), from the binary axis. At the ascending node the secondary moves
    towards the observer. t_peri is the periapsis nearest the reference epoch.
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
    """The elements of a state given at the date t_ref (days); NaN where it is unbound.

    A circular orbit has arg_peri = 0, a face-on one node_binary = 0, and a radial one is edge-on.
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
    """The state with these a, e, inc, node, arg_peri and mean_anomaly; alpha0 in [0, 2 pi)."""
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
