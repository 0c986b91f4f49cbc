"""The lens's position and velocity, and the scale that makes them physical."""

from typing import NamedTuple, Self

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, Vector, namespace, nan_unless
from mlorbit.lens.units import KAPPA, G, plain


class _State(NamedTuple):
    s0: Array
    sz: Array
    gamma_par: Array
    gamma_perp: Array
    gamma_z: Array
    alpha0: Array


class LensState(_State):
    """The position and velocity of the secondary relative to the primary, at the reference epoch.

    x runs to the secondary on the sky and z to the observer. The position is r_e (s0, 0, sz) and
    the velocity r_e s0 (gamma_par, gamma_perp, gamma_z). Each value may be a float, an array or a
    Quantity, and their shapes must broadcast.

    Args:
        s0: The separation on the sky, in Einstein radii.
        sz: The separation along the line of sight, in Einstein radii.
        gamma_par: The velocity along the binary's axis over s0, per Julian year.
        gamma_perp: The same across the axis, counter-clockwise on the sky.
        gamma_z: The same towards the observer.
        alpha0: The direction of the lens's motion relative to the source, in radians
            counter-clockwise from x.

    Raises:
        InputError: If a Quantity has the wrong kind of unit.
    """

    __slots__ = ()

    def __new__(
        cls,
        s0: Array,
        sz: Array,
        gamma_par: Array,
        gamma_perp: Array,
        gamma_z: Array,
        alpha0: Array,
    ) -> Self:
        values = s0, sz, gamma_par, gamma_perp, gamma_z, alpha0
        units = "", "", "1 / yr", "1 / yr", "1 / yr", "rad"
        return super().__new__(cls, *map(plain, values, units, cls._fields))


class _Scale(NamedTuple):
    mass: Array
    r_e: Array


class LensScale(_Scale):
    """The physical scale of a lens. Each value may be a float, an array or a Quantity.

    Args:
        mass: The total mass, in solar masses.
        r_e: The Einstein radius at the lens, in au.

    Raises:
        InputError: If a Quantity has the wrong kind of unit.
    """

    __slots__ = ()

    def __new__(cls, mass: Array, r_e: Array) -> Self:
        return super().__new__(cls, plain(mass, "Msun", "mass"), plain(r_e, "au", "r_e"))

    @classmethod
    @quiet
    def from_observables(cls, theta_e: Array, pi_e: Array, d_source: Array) -> Self:
        """Compute the scale from what is measured. The arguments' shapes must broadcast.

        Args:
            theta_e: The angular Einstein radius, in mas.
            pi_e: The size of the microlensing parallax.
            d_source: The source's distance, in kpc.

        Returns:
            A `LensScale` of the broadcast shape, which is NaN where an argument is not positive.

        Raises:
            InputError: If a Quantity has the wrong kind of unit.
        """
        theta_e, pi_e = plain(theta_e, "mas", "theta_e"), plain(pi_e, "", "pi_e")
        d_source = plain(d_source, "kpc", "d_source")
        theta_e = nan_unless((theta_e > 0) & (pi_e > 0) & (d_source > 0), theta_e)
        return cls(theta_e / (KAPPA * pi_e), theta_e / (theta_e * pi_e + 1 / d_source))


def mu_einstein(scale: LensScale) -> Array:
    """G M in Einstein radii cubed per year squared; NaN unless the scale is positive."""
    return nan_unless((scale.mass > 0) & (scale.r_e > 0), G * scale.mass / scale.r_e**3)


def vectors(state: LensState) -> tuple[Vector, Vector]:
    """Position and velocity in Einstein radii and years; NaN unless s0 is positive."""
    s0 = nan_unless(state.s0 > 0, state.s0)
    return (s0, 0.0, state.sz), (s0 * state.gamma_par, s0 * state.gamma_perp, s0 * state.gamma_z)


@quiet
def free_scale(state: LensState, a_s: Array) -> LensScale:
    """The scale in which a / r = a_s and lengths are Einstein radii. Its mass is not the lens's."""
    s0, sz, par, perp, gamma_z, _ = state
    speed2 = s0 * s0 * (par * par + perp * perp + gamma_z * gamma_z)
    mu = speed2 * namespace(*state).sqrt(s0 * s0 + sz * sz) * a_s / (2 * a_s - 1)
    return LensScale(nan_unless((a_s > 0.5) & (mu > 0), mu / G), 1.0)


@quiet
def circular_sz(s0: Array, gamma_par: Array, gamma_z: Array) -> Array:
    """The sz at which the velocity is normal to the position; 0 for a face-on orbit."""
    face_on = (gamma_par == 0) & (gamma_z == 0)
    return namespace(s0, gamma_par, gamma_z).divide(-s0 * gamma_par, gamma_z + face_on)


@quiet
def implied_distance(mu: Array, theta_e: Array, pi_e: Array) -> Array:
    """The source distance in kpc at which `mu_einstein` is mu; NaN if none is positive."""
    r_e = namespace(mu, theta_e, pi_e).cbrt(G * theta_e / (KAPPA * pi_e * mu))
    parallax = theta_e / r_e - theta_e * pi_e
    return nan_unless((parallax > 0) & (theta_e > 0), 1 / parallax)
