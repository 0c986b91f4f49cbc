"""Orbital elements to position and velocity, and back."""

from typing import NamedTuple

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, Vector, cross, namespace, nan_unless, wrap
from mlorbit.kepler.motion import shape, solve_kepler

# An e or a sin(inc) below this is rounding error, and the angle that hangs on it is undefined.
ROUNDING = 1e-13


class KeplerElements(NamedTuple):
    """The elements of an orbit, as floats or arrays. Angles are in radians.

    Attributes:
        a: The semi-major axis.
        e: The eccentricity.
        inc: The inclination to the x-y plane.
        node: From x in that plane, to where the body rises towards +z.
        arg_peri: The argument of periapsis.
        mean_anomaly: The phase from periapsis.
    """

    a: Array
    e: Array
    inc: Array
    node: Array
    arg_peri: Array
    mean_anomaly: Array


@quiet
def state_to_elements(x: Vector, v: Vector, mu: Array) -> KeplerElements:
    """Convert a position and a velocity to orbital elements.

    Where an angle is undefined, a circular orbit has arg_peri = 0, a face-on one has node = 0, and
    a radial one is edge-on.

    Args:
        x: The position, as a triple of floats or arrays.
        v: The velocity, likewise.
        mu: G times the total mass, in units consistent with the others'.

    Returns:
        `KeplerElements` of the broadcast shape, all NaN where the state is unbound. node and
        arg_peri lie in [0, 2 pi), and mean_anomaly in [-pi, pi].
    """
    xp = namespace(*x, *v, mu)
    r, a, e, e_cos, e_sin = shape(x, v, mu)
    hx, hy, hz = cross(x, v)
    tilt2 = hx * hx + hy * hy
    h2 = tilt2 + hz * hz
    eta2 = h2 / (mu * a)  # 1 - e^2, without its cancellation

    # A radial orbit gets the plane through z, or the x-z plane if it lies along z.
    radial = h2 == 0
    hx = hx + radial * x[1]
    hy = hy - radial * (x[0] + ((x[0] == 0) & (x[1] == 0)))
    tilt2 = hx * hx + hy * hy
    tilt, h = xp.sqrt(tilt2), xp.sqrt(tilt2 + hz * hz)
    flat = tilt < ROUNDING * h
    nx, ny = xp.where(flat, 1.0, -hy), xp.where(flat, 0.0, hx)
    latitude = xp.arctan2(xp.where(flat, x[1] * hz / h, x[2] * h), x[0] * nx + x[1] * ny)

    # Each form of e cos(true anomaly) r / a keeps its digits at one end of the range of e.
    along = xp.where(e < 0.5, e_cos - e * e, eta2 - r / a)
    true_anomaly = xp.arctan2(xp.sqrt(eta2) * e_sin, along)
    circular = e < ROUNDING
    unbound = 0 * a
    return KeplerElements(
        a,
        e * ~circular,
        xp.arctan2(tilt, hz) + unbound,
        wrap(xp.arctan2(ny, nx)) + unbound,
        wrap(latitude - true_anomaly) * ~circular,
        xp.where(circular, latitude, xp.arctan2(e_sin, e_cos) - e_sin)[()],
    )


@quiet
def elements_to_state(elements: KeplerElements, mu: Array) -> tuple[Vector, Vector]:
    """Convert orbital elements to a position and a velocity.

    Args:
        elements: `KeplerElements`, of floats or arrays.
        mu: G times the total mass, in units consistent with the others'.

    Returns:
        The position and the velocity, as triples of the broadcast shape; NaN unless a > 0 and
        0 <= e <= 1.
    """
    a, e, inc, node, arg_peri, mean_anomaly = elements
    xp = namespace(*elements, mu)
    a = nan_unless(a > 0, a)
    e = e - (e == 1) * 2.0**-53  # a near-radial orbit's e can round to 1
    anomaly = solve_kepler(mean_anomaly, e)
    sin, versine = xp.sin(anomaly), 2 * xp.sin(anomaly / 2) ** 2
    eta = xp.sqrt((1 - e) * (1 + e))
    speed = xp.sqrt(mu / a) / (1 - e + e * versine)
    cos_w, sin_w = xp.cos(arg_peri), xp.sin(arg_peri)
    cos_i, sin_i = xp.cos(inc), xp.sin(inc)
    cos_n, sin_n = xp.cos(node), xp.sin(node)

    def to_frame(along: Array, across: Array) -> Vector:
        p, q = along * cos_w - across * sin_w, along * sin_w + across * cos_w
        return p * cos_n - q * cos_i * sin_n, p * sin_n + q * cos_i * cos_n, q * sin_i

    return (
        to_frame(a * (1 - e - versine), a * eta * sin),
        to_frame(-speed * sin, speed * eta * (1 - versine)),
    )
