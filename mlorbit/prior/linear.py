"""The prior of a linear-motion fit, which measures neither sz nor gamma_z."""

import numpy as np
from scipy.special import logsumexp

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.kepler.motion import propagate
from mlorbit.lens.parameters import Values, scale_of, state_of
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.prior.orbit import OrbitPrior

_POINTS, _STRIDE = 233, 144  # a Fibonacci lattice
DRIFT_LIMIT = 0.01  # Einstein radii


def _shifts(rng: np.random.Generator | None, count: int) -> np.ndarray:
    return np.full((count, 1), 0.5) if rng is None else rng.random((count, 1))


def choose(log_weights: np.ndarray, rng: np.random.Generator | None, count: int = 1) -> np.ndarray:
    """Choose `count` columns in each row, spread over it in proportion to their weights."""
    weights = np.nan_to_num(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)))
    total = np.cumsum(weights, axis=1)
    marks = (np.arange(count) + _shifts(rng, len(total))) / count * total[:, -1:]
    return (total[:, None] < marks[..., None]).sum(axis=2)


@quiet
def marginalise(
    prior: OrbitPrior, params: Values, rng: np.random.Generator | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln of the prior integrated over bound sz and gamma_z, and one draw of that pair.

    The lattice is shifted at random for each sample, so the integral is unbiased and the weighted
    draws follow the prior exactly, however coarse the lattice is for it.
    Without `rng` it stays put.
    """
    columns = params["s0"], params["gamma_par"], params["gamma_perp"], *scale_of(params)
    s0, par, perp, mass, r_e = (
        x[:, None] for x in np.broadcast_arrays(*map(np.atleast_1d, columns))
    )
    scale = LensScale(mass, r_e)
    escape2, sky2 = 2 * mu_einstein(scale) / s0**3, par**2 + perp**2
    lattice = np.arange(_POINTS) / _POINTS
    u, w = ((lattice * stride + _shifts(rng, len(s0))) % 1 for stride in (1, _STRIDE))

    # sz = s0 sinh(eta) up to where the sky motion alone unbinds; 1e7 s0 is past any prior's reach.
    eta_max = np.arccosh(np.minimum(escape2 / sky2, 1e7))
    cosh = np.cosh(u * eta_max)
    gamma_max = np.sqrt(escape2 / cosh - sky2)
    sz, gamma_z = s0 * np.sinh(u * eta_max), (2 * w - 1) * gamma_max
    log_area = np.log(2 * s0 * cosh * eta_max * 2 * gamma_max / _POINTS)  # both mirror images
    density = prior.log_prob(LensState(s0, sz, par, perp, gamma_z, 0.0), scale)
    terms = log_zero_if_nan(density + log_area)

    total, pick = logsumexp(terms, axis=1), choose(terms, rng)
    sign = np.where(total > -np.inf, np.copysign(1, _shifts(rng, len(total))[:, 0] - 0.5), np.nan)
    sz, gamma_z = (sign * np.take_along_axis(x, pick, 1)[:, 0] for x in (sz, gamma_z))
    return total, sz, gamma_z


@quiet
def drift(params: Values, days: Array) -> Array:
    """How far the orbit leaves linear motion, in Einstein radii, this long before or after."""
    state, worst = state_of(params), 0.0
    for years in (days / DAYS_PER_YEAR, -days / DAYS_PER_YEAR):
        (x, y, _), _ = propagate(*vectors(state), mu_einstein(scale_of(params)), years)
        linear = state.s0 * (1 + state.gamma_par * years) * np.exp(1j * state.gamma_perp * years)
        worst = np.maximum(worst, np.abs(x + 1j * y - linear))
    return worst


def drift_warning(share: float, when: str) -> list[str]:
    """The warning that is due if this share of the posterior drifts past the limit."""
    if share <= 0.1:
        return []
    return [
        f"{share:.0%} of the orbits curve away from linear motion by more than {DRIFT_LIMIT} "
        f"Einstein radii within {when} of the reference epoch. The linear model may not hold: "
        "refit with Keplerian motion."
    ]
