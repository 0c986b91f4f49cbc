"""Kepler's equation, and motion along a bound orbit."""

import math
from typing import NamedTuple

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, Vector, dot, namespace, nan_unless, wrap_signed


class Shape(NamedTuple):
    """The size, shape and phase of an orbit; E is the eccentric anomaly."""

    r: Array
    a: Array
    e: Array
    e_cos_E: Array
    e_sin_E: Array


@quiet
def shape(x: Vector, v: Vector, mu: Array) -> Shape:
    """The part of the orbit that needs no orientation; NaN if it is unbound."""
    xp = namespace(*x, *v, mu)
    r = xp.sqrt(dot(x, x))
    e_cos = r * dot(v, v) / mu - 1
    a = nan_unless((e_cos < 1) & (r > 0) & (mu > 0), r / (1 - e_cos))
    e_sin = dot(x, v) / xp.sqrt(mu * a)
    return Shape(r, a, xp.minimum(xp.sqrt(e_cos * e_cos + e_sin * e_sin), 1.0), e_cos, e_sin)


def period_of(a: Array, mu: Array) -> Array:
    return 2 * math.pi * a * namespace(a, mu).sqrt(a / mu)


def axis_of(period: Array, mu: Array) -> Array:
    return namespace(period, mu).cbrt(mu * (period / (2 * math.pi)) ** 2)


@quiet
def solve_kepler(mean_anomaly: Array, e: Array) -> Array:
    """Solve Kepler's equation, with no loop (Markley 1995, CeMDA 63, 101).

    Args:
        mean_anomaly: In radians, as a float or an array.
        e: The eccentricity.

    Returns:
        The eccentric anomaly in the same turn, in the broadcast shape; NaN unless 0 <= e < 1.
    """
    xp = namespace(mean_anomaly, e)
    m = wrap_signed(mean_anomaly)
    e = nan_unless((e >= 0) & (e < 1), e)
    pi, gap = math.pi, 1 - e
    alpha = (3 * pi**2 + 1.6 * pi / (1 + e) * (pi - xp.abs(m))) / (pi**2 - 6)
    d = 3 * gap + alpha * e
    q = 2 * gap * alpha * d - m * m
    r = (3 * alpha * d * (d - gap) + m * m) * m
    w = xp.cbrt(xp.abs(r) + xp.sqrt(q * q * q + r * r)) ** 2
    start = (2 * r * w / (w * w + w * q + q * q) + m) / d

    # E - sin E cancels near the periapsis of a very eccentric orbit: use its series there.
    sin, e2 = xp.sin(start), start * start
    series = 1 - e2 / 20 * (1 - e2 / 42 * (1 - e2 / 72 * (1 - e2 / 110 * (1 - e2 / 156))))
    f0 = gap * start + e * xp.where(e2 < 0.1, start * e2 / 6 * series, start - sin) - m
    f1 = gap + 2 * e * xp.sin(start / 2) ** 2
    f2, f3 = e * sin / 2, (1 - f1) / 6
    step = -f0 / (f1 - f0 * f2 / f1)
    step = -f0 / (f1 + step * (f2 + step * f3))
    step = -f0 / (f1 + step * (f2 + step * (f3 - step * f2 / 12)))
    return start + step + (mean_anomaly - m)


@quiet
def lagrange(orbit: Shape, mu: Array, dt: Array) -> tuple[Array, Array, Array, Array, Array]:
    """(f, g, df/dt, dg/dt, r) after a time dt, where x(dt) = f x + g v."""
    r0, a, e, e_cos, e_sin = orbit
    xp = namespace(a, dt)
    n = xp.sqrt(mu / a) / a
    start = xp.arctan2(e_sin, e_cos)
    half = (solve_kepler(start - e_sin + n * dt, e) - start) / 2
    sin, versine = xp.sin(2 * half), 2 * xp.sin(half) ** 2
    r = r0 + a * (e_cos * versine + e_sin * sin)
    f, g = 1 - a / r0 * versine, (r0 / a * sin + e_sin * versine) / n
    return f, g, -n * a * a / r0 * sin / r, 1 - a * versine / r, r


@quiet
def propagate(x: Vector, v: Vector, mu: Array, dt: Array) -> tuple[Vector, Vector]:
    """Move a body along its orbit.

    Args:
        x: The position, as a triple of floats or arrays.
        v: The velocity, likewise.
        mu: G times the total mass, in units consistent with the others'.
        dt: The time that passes, which may be negative.

    Returns:
        The new position and velocity, as triples of the broadcast shape; NaN if the orbit is
        unbound or radial.
    """
    f, g, df, dg, _ = lagrange(shape(x, v, mu), mu, dt)
    return (
        (f * x[0] + g * v[0], f * x[1] + g * v[1], f * x[2] + g * v[2]),
        (df * x[0] + dg * v[0], df * x[1] + dg * v[1], df * x[2] + dg * v[2]),
    )
