"""Determinants of d(x, v) / d(elements): Masuda & Nunota (2026), section 2.

They are signed. Rows are (x, y, z, vx, vy, vz), and columns (size, e, inc, node, arg_peri, phase).
"""

from mlorbit.base.errors import unknown
from mlorbit.kepler.arrays import Array, Vector, namespace, quiet
from mlorbit.kepler.motion import period_of


@quiet
def determinant(
    a: Array, e: Array, inc: Array, mu: Array, size: str = "a", phase: str = "M"
) -> Array:
    """The full determinant, with `size` one of "a", "P", "n" and `phase` one of "M", "tau".

    The (a, tau) one is -mu^2 e sin(inc) / (2 a). The paper prints -mu a^-0.5 e sin(inc) / 2,
    which has the wrong dimensions; docs/validation.md has the evidence.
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
    """The 5 x 5 determinant when the node is set by holding "x", "y", "vx" or "vy" fixed.

    `full` is `determinant` for the same orbit. The other rows keep their order, so the factor
    at fixed x is +y, where the paper has -y.
    """
    factors = {"x": x[1], "y": x[0], "vx": -v[1], "vy": -v[0]}
    if fixed not in factors:
        raise unknown("fixed", fixed, factors)
    return namespace(full, *x, *v).divide(full, factors[fixed])


@quiet
def planar_determinant(e: Array, mu: Array) -> Array:
    """d(x, z, vx, vz) / d(a, e, arg_peri, M), for an orbit in the x-z plane."""
    return mu / 2 * e / namespace(e, mu).sqrt(1 - e * e)
