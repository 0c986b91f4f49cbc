"""The prior on orbital elements, as a density in fit coordinates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import TWO_PI, Array, log_zero_if_nan, namespace
from mlorbit.kepler.elements import ROUNDING
from mlorbit.kepler.motion import axis_of, period_of, shape
from mlorbit.lens import jacobian
from mlorbit.lens.conventions import CONVENTIONS
from mlorbit.lens.elements import Elements, to_state
from mlorbit.lens.parameters import Values, einstein_observables, pair_share, scale_of, state_of
from mlorbit.lens.state import LensScale, LensState, implied_distance, mu_einstein, vectors
from mlorbit.lens.translate import encode, vbbl_parameters
from mlorbit.lens.units import DAYS_PER_YEAR, G
from mlorbit.prior.distributions import ECCENTRICITY_PRESETS, LogDensity, describe, distribution

# Isotropy gives sin(inc) / 2, whose sine cancels the Jacobian's; each other angle gives 1 / 2 pi.
_LOG_HALF, _LOG_TURN = math.log(0.5), math.log(TWO_PI)


class OrbitPrior:
    """A prior of isotropic orbits, uniform in phase, with given distributions of size and shape.

    Each argument is a frozen scipy distribution, or text such as "loguniform(0.1, 100)".

    Args:
        a: The semi-major axis, in au if a scale is known, and otherwise in Einstein radii. The
            default is log-uniform from 0.01 to 1000.
        e: The eccentricity; also "uniform", "thermal" or "beta". Circular orbits do not use it.
        period: In years. With a scale it takes the place of `a`. Without one the two are
            independent, and it defaults to log-uniform from 0.001 to 100000.

    Raises:
        InputError: If a distribution is unknown, or reaches outside its quantity's range.
    """

    def __init__(self, a: Any = None, e: Any = "uniform", period: Any = None) -> None:
        self._has_a, self._has_period = a is not None, period is not None
        if isinstance(e, str) and "(" not in e:
            if e not in ECCENTRICITY_PRESETS:
                raise unknown("e: preset", e, ECCENTRICITY_PRESETS)
            e = ECCENTRICITY_PRESETS[e]
        self._a = _within("a", "loguniform(0.01, 1000)" if a is None else a, math.inf)
        self._period = _within(
            "period", "loguniform(0.001, 1e5)" if period is None else period, math.inf
        )
        self._e = _within("e", e, 1.0)

    def __repr__(self) -> str:
        given = [("a", self._a)] if self._has_a or not self._has_period else []
        given += [("e", self._e)] + ([("period", self._period)] if self._has_period else [])
        return f"OrbitPrior({', '.join(f'{k}={describe(v.dist)}' for k, v in given)})"

    @quiet
    def log_prob(self, state: LensState, scale: LensScale) -> Array:
        """Evaluate the prior as a normalised density in (s0, sz, gamma, alpha0).

        Args:
            state: A `LensState`, of floats or arrays.
            scale: A `LensScale` that broadcasts with it.

        Returns:
            The log-density, in the broadcast shape; -inf where the state is unbound.

        Raises:
            InputError: If the prior has both `a` and `period`, of which a scale fixes one.
        """
        mu = mu_einstein(scale)
        orbit = shape(*vectors(state), mu)
        period = period_of(orbit.a, mu)
        log_tau = -namespace(period).log(period)  # a uniform phase is p(tau | P) = 1 / P
        elements = self._log_a(orbit.a * scale.r_e, period) + self._log_e_over_e(orbit.e) + log_tau
        regular = jacobian.log_regular(state.s0, orbit.a, mu, scale.r_e)
        return log_zero_if_nan(elements + _LOG_HALF - 2 * _LOG_TURN - regular + 0 * state.alpha0)

    @quiet
    def log_prob_vbbl(self, p: Array) -> Array:
        """Evaluate the prior as a density in VBBinaryLensing's parameters.

        It is normalised in ln s, alpha, the three rates per day and, if present, r_s and a_s, and
        does not depend on the others. There is no scale here, so `a` is in Einstein radii.

        Args:
            p: The 12 (circular) or 14 (Keplerian) numbers, in shape (..., 12) or (..., 14).

        Returns:
            The log-density, in shape (...); -inf for numbers that are no orbit.

        Raises:
            InputError: If the last axis has another length.
        """
        params = vbbl_parameters(p)
        stored = (2 if "sz" in params else 1) * np.log(params["s0"]) + 0 * params["alpha0"]
        return log_zero_if_nan(self._scale_free(params) + stored + 3 * math.log(DAYS_PER_YEAR))

    def transform(self, u: Array, scale: LensScale) -> LensState:
        """Map the unit cube to this prior, as nested sampling needs.

        Args:
            u: Points of the cube, in shape (..., 6).
            scale: A `LensScale` that broadcasts with shape (...).

        Returns:
            A `LensState` of shape (...).

        Raises:
            InputError: If the prior has both `a` and `period`, of which a scale fixes one.
        """
        size, *rest = _cube(u, (6,))
        if self._by_period():
            a = axis_of(self._period.dist.ppf(size), G * scale.mass)
        else:
            a = self._a.dist.ppf(size)
        return to_state(self._elements(a, *rest), scale)

    def transform_vbbl(self, u: Array) -> Array:
        """Map the unit cube to this prior in VBBinaryLensing's parameters.

        Args:
            u: Points of the cube, in shape (..., 7); or (..., 5) for circular orbits.

        Returns:
            (ln s, alpha, gamma1, gamma2, gamma3, r_s, a_s), or the first five, in the shape of
            `u`. alpha is in radians, and the rates are per day.

        Raises:
            InputError: If the last axis has another length.
        """
        size, period, *rest = _cube(u, (5, 7))
        a = self._a.dist.ppf(size)
        scale = LensScale(a**3 * (TWO_PI / self._period.dist.ppf(period)) ** 2 / G, 1.0)
        params = to_state(self._elements(a, *rest), scale)._asdict()
        params["a_s"] = a / np.hypot(params["s0"], params["sz"])
        return np.stack(list(encode(params, CONVENTIONS["vbbl"]).values())[: 2 + len(rest)], -1)

    def sample(self, size: int, scale: LensScale, seed: Any = None) -> LensState:
        """Draw independent states from the prior.

        Args:
            size: How many.
            scale: A `LensScale`, of floats or of shape (size,).
            seed: An integer or a NumPy Generator.

        Returns:
            A `LensState` of shape (size,).

        Raises:
            InputError: If the prior has both `a` and `period`, of which a scale fixes one.
        """
        return self.transform(np.random.default_rng(seed).random((size, 6)), scale)

    def sample_vbbl(self, size: int, circular: bool = False, seed: Any = None) -> Array:
        """Draw independent orbits from the prior, in VBBinaryLensing's parameters.

        Args:
            size: How many.
            circular: Whether they are circular.
            seed: An integer or a NumPy Generator.

        Returns:
            The columns of `transform_vbbl`, in shape (size, 7), or (size, 5) if circular.
        """
        return self.transform_vbbl(np.random.default_rng(seed).random((size, 5 if circular else 7)))

    def _elements(
        self, a: Array, inc: Array, node: Array, phase: Array, e: Array = None, peri: Array = 0.0
    ) -> Elements:
        e = 0.0 if e is None else self._e.dist.ppf(e)
        angles = TWO_PI * node, TWO_PI * peri, TWO_PI * (phase - 0.5)
        return Elements(a, e, np.arccos(1 - 2 * inc), *angles)

    def _by_period(self) -> bool:
        if self._has_a and self._has_period:
            raise InputError("with a known scale, a fixes the period: give a prior on one of them")
        return self._has_period

    def _log_a(self, a: Array, period: Array) -> Array:
        """ln p(a) for a in au, at a known mass."""
        if self._by_period():
            return self._period(period) + namespace(a).log(1.5 * period / a)
        return self._a(a)

    def _log_e_over_e(self, e: Array) -> Array:
        """ln(p(e) / e), taken just inside 0 and 1 so that it is never 0 / 0 or +inf."""
        xp = namespace(e)
        e = xp.minimum(xp.maximum(e, ROUNDING), 1 - 2.0**-53)
        return self._e(e) - xp.log(e)

    def _scale_free(
        self, params: Values, distance: Callable[[Array], Array] | None = None
    ) -> Array:
        """The density in (s0, alpha0, gamma) and, if Keplerian, (sz, a_s)."""
        state, mu = state_of(params), mu_einstein(scale_of(params))
        orbit = shape(*vectors(state), mu)
        period = period_of(orbit.a, mu)
        if distance is None:
            size = self._a(orbit.a) + self._period(period)
        else:
            # The period fixes the distances: D_L goes as P^(2/3) at a given a in Einstein radii.
            theta_e, pi_e = einstein_observables(params)
            d_source = implied_distance(mu / pair_share(params), theta_e, pi_e)
            d_lens = 1 / (theta_e * pi_e + 1 / d_source)
            r_e, slope = theta_e * d_lens, 2 * d_source**2 / (3 * d_lens * period)
            size = self._log_a(orbit.a * r_e, period) + distance(d_source) + np.log(r_e * slope)
        if "a_s" not in params:
            regular = jacobian.log_regular_circular(state, orbit.a, mu)
            return size + _LOG_HALF - 2 * _LOG_TURN - regular
        regular = jacobian.log_regular_scale_free(state.s0, orbit.a, mu, params["a_s"])
        angles = _LOG_HALF - 3 * _LOG_TURN
        return size + self._log_e_over_e(orbit.e) + angles - regular - np.log(state.s0)

    def _circular(self, state: LensState, scale: LensScale) -> Array:
        """The density in (s0, sz, gamma_perp, alpha0), for one sign of gamma_z."""
        a = np.hypot(state.s0, state.sz)
        size = self._log_a(a * scale.r_e, period_of(a, mu_einstein(scale)))
        # An isotropic position, and a uniform direction of motion in the plane normal to it.
        position = scale.r_e * state.s0 / (4 * math.pi * a * a)
        return size + np.log(position / (TWO_PI * np.hypot(state.gamma_par, state.gamma_z)))


def element_densities(prior: OrbitPrior, physical: bool) -> dict[str, LogDensity]:
    """Return the densities that apply, by element. A scale ties `a` to the period."""
    every = {"e": prior._e, "a": prior._a, "period": prior._period}
    tied = ("a" if prior._has_period else "period") if physical else None
    return {name: density for name, density in every.items() if name != tied}


@quiet
def log_density(
    prior: OrbitPrior,
    params: Values,
    circular: bool,
    distance: Callable[[Array], Array] | None = None,
) -> Array:
    """The prior's density in a parameter set's own orbital parameters.

    With `distance`, the prior on the source's distance, a scale-free parameter set that also holds
    theta_star or theta_e is taken as physical: that prior replaces the one on the period.
    """
    if "mass" not in params:
        return log_zero_if_nan(prior._scale_free(params, distance))
    density = prior._circular if circular else prior.log_prob
    return log_zero_if_nan(density(state_of(params), scale_of(params)))


def ranges(prior: OrbitPrior, physical: bool, circular: bool) -> dict[str, tuple[float, float]]:
    """Return the range of each element that has a stated prior."""
    parts = {"a": prior._a, "period": prior._period} | ({} if circular else {"e": prior._e})
    if physical:
        del parts["a" if prior._by_period() else "period"]
    return {name: (density.low, density.high) for name, density in parts.items()}


def has_default_period(prior: OrbitPrior) -> bool:
    return not prior._has_period


def longest_period(prior: OrbitPrior) -> float:
    """Return the period, in years, below which 99.9% of the prior without a scale lies."""
    return float(prior._period.dist.ppf(0.999))


@quiet
def draw_orbits(
    prior: OrbitPrior, given: Values, circular: bool, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """An orbit's rates and depth for each given s0 (and scale, if any), with a log-weight.

    The weighted orbits follow the prior at that s0, and the weights' mean is the prior's density in
    s0 and alpha0. An orbit of any shape is drawn, and made as large as s0 needs.
    """
    s0, unit = given["s0"], LensScale(TWO_PI**2 / G, 1.0)  # an orbit of size 1 takes a year
    period, *rest = rng.random((4 if circular else 6, len(s0)))
    state = to_state(prior._elements(1.0, *rest), unit)
    a = s0 / state.s0
    if "mass" in given:
        period = period_of(a, mu_einstein(scale_of(given)))
        log_weight = prior._log_a(a * given["r_e"], period) + np.log(given["r_e"])
    else:
        period, log_weight = prior._period.dist.ppf(period), prior._a(a)
    out = {name: getattr(state, name) / period for name in ("gamma_par", "gamma_perp", "gamma_z")}
    if "mass" in given or not circular:
        out["sz"] = state.sz * a
    if "mass" not in given and not circular:
        out["a_s"] = 1 / np.hypot(state.s0, state.sz)
    return out, log_zero_if_nan(log_weight + np.log(a / s0) - _LOG_TURN)


def _within(name: str, spec: Any, high: float) -> LogDensity:
    density = LogDensity(distribution(spec, name))
    if density.low < 0 or density.high > high:
        raise InputError(
            f"{name}: the distribution reaches from {density.low:g} to {density.high:g}, but must "
            f"lie between 0 and {high:g}; use a lognormal or scipy.stats.truncnorm"
        )
    return density


def _cube(u: Array, sizes: tuple[int, ...]) -> Array:
    u = np.asarray(u, dtype=float)
    if u.ndim == 0 or u.shape[-1] not in sizes:
        raise InputError(f"u must have {' or '.join(map(str, sizes))} columns, not shape {u.shape}")
    return np.moveaxis(u, -1, 0)
