"""Maps from the unit cube to bound states: Masuda & Nunota (2026), section 4.1.

Each takes `u` of shape (..., 6) and returns (x, v, log_weight), where log_weight is
`ln |d(x, v) / du|`. A sampler that adds it to its log-probability is uniform in (x, v).
"""

import math

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import TWO_PI, Array, Vector, log_zero_if_nan, namespace
from mlorbit.kepler.motion import axis_of


def _vector(length: Array, u_height: Array, u_azimuth: Array) -> Vector:
    xp = namespace(length, u_height)
    across, azimuth = 2 * length * xp.sqrt(u_height * (1 - u_height)), TWO_PI * u_azimuth
    return across * xp.cos(azimuth), across * xp.sin(azimuth), length * (2 * u_height - 1)


def _position(u: Array, r_min: Array, r_max: Array) -> tuple[Array, Vector, Array]:
    """A radius and position uniform in a shell, and the logarithm of the shell's volume."""
    xp = namespace(u, r_min, r_max)
    cubes = r_max**3 - r_min**3
    r = xp.cbrt(r_min**3 + u[..., 0] * cubes)
    return r, _vector(r, u[..., 1], u[..., 2]), xp.log(4 * math.pi / 3 * cubes)


@quiet
def bound_state(
    u: Array, mu: Array, a_max: Array, r_min: Array = 0.0
) -> tuple[Vector, Vector, Array]:
    """Map the unit cube to every bound state up to a given size.

    Args:
        u: Points of the cube, in shape (..., 6).
        mu: G times the total mass, in units consistent with the others'.
        a_max: The largest semi-major axis.
        r_min: The least separation.

    Returns:
        The position and the velocity, as triples of shape (...), and `ln |d(x, v) / du|`.
    """
    xp = namespace(u, mu, a_max)
    r, x, log_volume = _position(u, r_min, 2 * a_max)
    v_max = xp.sqrt(mu * (2 / r - 1 / a_max))
    v = _vector(v_max * xp.cbrt(u[..., 3]), u[..., 4], u[..., 5])
    return x, v, log_zero_if_nan(log_volume + math.log(4 * math.pi / 3) + 3 * xp.log(v_max))


@quiet
def bound_state_by_period(
    u: Array, mu: Array, period_min: Array, period_max: Array, r_min: Array = 0.0
) -> tuple[Vector, Vector, Array]:
    """Map the unit cube to bound states, with a log-uniform period in place of the speed.

    Args:
        u: Points of the cube, in shape (..., 6).
        mu: G times the total mass, in units consistent with the others'.
        period_min: The shortest period.
        period_max: The longest.
        r_min: The least separation.

    Returns:
        The position and the velocity, as triples of shape (...), and `ln |d(x, v) / du|`. Where
        the period is too short to reach the position, the velocity is NaN and the last is -inf.
    """
    xp = namespace(u, mu, period_min, period_max)
    r, x, log_volume = _position(u, r_min, 2 * axis_of(period_max, mu))
    span = xp.log(period_max / period_min)
    period = period_min * xp.exp(u[..., 3] * span)
    a = axis_of(period, mu)
    speed = xp.sqrt(mu * (2 / r - 1 / a))
    dv_dperiod = 4 * math.pi * mu * speed / (3 * a * period)  # over all directions
    log_weight = log_volume + xp.log(dv_dperiod * period * span)
    return x, _vector(speed, u[..., 4], u[..., 5]), log_zero_if_nan(log_weight)
