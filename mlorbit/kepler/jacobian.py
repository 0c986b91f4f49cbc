"""Determinants of d(x, v) / d(elements): Masuda & Nunota (2026), section 2.

They are signed. Rows are (x, y, z, vx, vy, vz), and columns (size, e, inc, node, arg_peri, phase).
"""

from mlorbit.base.errors import unknown
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, Vector, namespace
from mlorbit.kepler.motion import period_of


@quiet
def determinant(
    a: Array, e: Array, inc: Array, mu: Array, size: str = "a", phase: str = "M"
) -> Array:
    """Compute the determinant of (x, v) by (size, e, inc, node, arg_peri, phase).

    The one by (a, tau) is -mu^2 e sin(inc) / (2 a). The paper prints -mu a^-0.5 e sin(inc) / 2,
    which has the wrong dimensions; docs/validation.md has the evidence.

    Args:
        a: The semi-major axis, as a float or an array.
        e: The eccentricity.
        inc: The inclination, in radians.
        mu: G times the total mass, in units consistent with the others'.
        size: The first element: "a", the period "P", or the mean motion "n".
        phase: The last: the mean anomaly "M", or the time of periapsis "tau".

    Returns:
        The signed determinant, in the broadcast shape.

    Raises:
        InputError: If `size` or `phase` is unknown.
    """
    xp = namespace(a, e, inc, mu)
    n = xp.sqrt(mu / a) / a
    da_dsize = {"a": 1.0, "P": 2 * a / (3 * period_of(a, mu)), "n": -2 * a / (3 * n)}
    dm_dphase = {"M": 1.0, "tau": -n}
    if size not in da_dsize:
        raise unknown("size", size, da_dsize)
    if phase not in dm_dphase:
        raise unknown("phase", phase, dm_dphase)
    return mu * xp.sqrt(mu * a) * e * xp.sin(inc) / 2 * da_dsize[size] * dm_dphase[phase]


@quiet
def reduced_determinant(full: Array, x: Vector, v: Vector, fixed: str) -> Array:
    """Compute the 5 x 5 determinant that remains when one coordinate sets the node.

    The other rows keep their order, so the factor at fixed x is +y, where the paper has -y.

    Args:
        full: `determinant` of the same orbit.
        x: The position, as a triple of floats or arrays.
        v: The velocity, likewise.
        fixed: The coordinate that is held: "x", "y", "vx" or "vy".

    Returns:
        The signed determinant, in the broadcast shape.

    Raises:
        InputError: If `fixed` is unknown.
    """
    factors = {"x": x[1], "y": x[0], "vx": -v[1], "vy": -v[0]}
    if fixed not in factors:
        raise unknown("fixed", fixed, factors)
    return namespace(full, *x, *v).divide(full, factors[fixed])


@quiet
def planar_determinant(e: Array, mu: Array) -> Array:
    """Compute the determinant of (x, z, vx, vz) by (a, e, arg_peri, M), in the x-z plane.

    Args:
        e: The eccentricity, as a float or an array.
        mu: G times the total mass, in units consistent with the others'.

    Returns:
        The determinant, in the broadcast shape.
    """
    return mu / 2 * e / namespace(e, mu).sqrt(1 - e * e)
