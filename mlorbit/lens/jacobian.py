"""ln |d(fit coordinates) / d(elements)| for each way of fitting an orbit.

A prior on the elements is *divided* by these. All are NaN where the state is no bound orbit.
Each has a `_regular` form without its factors e and sin(inc), which priors cancel on paper.
"""

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, cross, dot, namespace
from mlorbit.kepler.elements import ROUNDING
from mlorbit.kepler.motion import period_of, shape
from mlorbit.lens.state import LensScale, LensState, circular_sz, free_scale, mu_einstein, vectors


def log_regular(s0: Array, a: Array, mu: Array, r_e: Array) -> Array:
    """ln(r_e^-6 s0^-4 mu^2 / 2a), given a and mu in Einstein radii: five powers of r_e cancel."""
    return namespace(s0, a, r_e).log(mu * mu / (2 * a * r_e * s0**4))


def log_regular_scale_free(s0: Array, a: Array, mu: Array, a_s: Array) -> Array:
    xp = namespace(s0, a)
    return xp.log(mu * xp.sqrt(mu * a) * a_s * (2 * a_s - 1) / (s0**5 * period_of(a, mu)))


def log_regular_circular(state: LensState, a: Array, mu: Array) -> Array:
    """Finite for a face-on orbit too, which is taken as tilted by a rounding error."""
    xp = namespace(*state, a)
    rate = xp.hypot(xp.hypot(state.gamma_par, state.gamma_z), ROUNDING * state.gamma_perp)
    return xp.log(mu / a * rate / (state.s0**2 * period_of(a, mu)))


def _orbit(state: LensState, mu: Array) -> tuple[Array, Array, Array]:
    """a in Einstein radii, ln e and ln sin(inc)."""
    xp = namespace(*state, mu)
    x, v = vectors(state)
    orbit, h = shape(x, v, mu), cross(x, v)
    radial = dot(h, h) == 0  # edge-on by convention
    sin2 = (h[0] ** 2 + h[1] ** 2 + radial) / (dot(h, h) + radial)
    return orbit.a, xp.log(orbit.e), xp.log(sin2) / 2


@quiet
def log_jacobian(state: LensState, scale: LensScale) -> Array:
    """Compute ln(r_e^-6 s0^-4 J), where J = mu^2 e sin(inc) / 2a.

    That is equation B6 of Skowron et al. (2011): the determinant of (s0, sz, gamma, alpha0) by
    (a, e, inc, node, arg_peri, tau), with a in au and tau in years. A prior on the elements is
    divided by it.

    Args:
        state: A `LensState`, of floats or arrays.
        scale: A `LensScale` that broadcasts with it.

    Returns:
        ln of the determinant's size, in the broadcast shape; NaN where the state is unbound.
    """
    mu = mu_einstein(scale)
    a, log_e, log_sin = _orbit(state, mu)
    return log_regular(state.s0, a, mu, scale.r_e) + log_e + log_sin


@quiet
def log_jacobian_scale_free(state: LensState, a_s: Array) -> Array:
    """Compute the Jacobian of (s, alpha, gamma, r_s, a_s) by (a, P, e, inc, node, arg_peri, M).

    Here a is in Einstein radii, P in years, the rates are per year, and r_s = sz / s0.

    Args:
        state: A `LensState`, of floats or arrays.
        a_s: The semi-major axis over the separation in space.

    Returns:
        ln of the determinant's size, in the broadcast shape; NaN where the state is unbound.
    """
    mu = mu_einstein(free_scale(state, a_s))
    a, log_e, log_sin = _orbit(state, mu)
    return log_regular_scale_free(state.s0, a, mu, a_s) + log_e + log_sin


@quiet
def log_jacobian_circular(state: LensState) -> Array:
    """Compute the Jacobian of a circular orbit's (s, alpha, gamma) by (a, P, inc, node, phase).

    Here a is in Einstein radii, P in years, and the rates are per year.

    Args:
        state: A `LensState`, of floats or arrays. Its sz is not used, as the rates fix that.

    Returns:
        ln of the determinant's size, in the broadcast shape; NaN where the state is unbound.
    """
    state = state._replace(sz=circular_sz(state.s0, state.gamma_par, state.gamma_z))
    mu = mu_einstein(free_scale(state, 1.0))
    a, _, log_sin = _orbit(state, mu)
    return log_regular_circular(state, a, mu) + log_sin
