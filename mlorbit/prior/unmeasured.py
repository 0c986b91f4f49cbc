"""Draws of what a light curve leaves open, by which the Galactic prior is integrated over it.

They only have to cover the prior: each comes with its weight.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import Values, einstein_angle, pair_share, scale_of
from mlorbit.lens.state import implied_distance, mu_einstein
from mlorbit.lens.units import DAYS_PER_YEAR, KAPPA, G
from mlorbit.prior.galaxy import GalacticPrior, source_distances
from mlorbit.prior.milky_way import FARTHEST

DIMENSIONS = 4  # the angle, the source's distance, and the parallax's size and direction
_STRIDES = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1, math.sqrt(3) - 1
_MASS, _MU, _PARALLAX = 0.35, 5.5, 0.13  # typical; solar masses, and mas a year


def lattice(count: int, draws: int, rng: np.random.Generator | None) -> np.ndarray:
    """[dimension, row * draw]: points that fill the unit cube evenly for each row.

    With `rng` each row's are shifted at random, so a mean over them is unbiased.
    """
    points = np.outer([1 / draws, *_STRIDES], np.arange(draws) + 0.5)[:, None]
    shifts = np.zeros((DIMENSIONS, count, 1)) if rng is None else rng.random((DIMENSIONS, count, 1))
    return ((points + shifts) % 1).reshape(DIMENSIONS, -1)


def measured(scale: Mapping[str, Any], u: np.ndarray) -> dict[str, np.ndarray]:
    """Draws of the measurements, each a number or a distribution."""
    return {
        name: np.full(u.shape[1], x) if isinstance(x, float) else x.ppf(u[int(name == "d_source")])
        for name, x in scale.items()
    }


def log_galaxy(galaxy: GalacticPrior, params: Values) -> Array:
    """Return the log-density: in rho if there is a theta_star, and otherwise in theta_e."""
    names = "t_e", "pi_e_n", "pi_e_e", "theta_e", "d_source"
    value = galaxy.log_prob(**{name: params[name] for name in names}, q=params.get("q", 0.0))
    if "theta_star" in params:
        return log_zero_if_nan(value + np.log(params["theta_e"] / params["rho"]))
    return value


def _about(centre: Array, width: float, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws that are logistic in the logarithm, and their log-density."""
    x = centre * np.exp(width * special.logit(u))
    return x, np.log(u * (1 - u) / (width * x))


@quiet
def complete(
    galaxy: GalacticPrior, given: Values, u: np.ndarray
) -> tuple[dict[str, Array], np.ndarray]:
    """Add theta_e, d_source and the parallax; also return ln(prior / density of the draws).

    A scale-free orbit has no d_source of its own: the other two imply it.
    """
    out, log_draws = dict(given), np.zeros(u.shape[1])
    if "theta_star" in out:
        out["theta_e"] = einstein_angle(out)
    if "pi_e_n" not in out:
        centre = out["theta_e"] / (KAPPA * _MASS) if "theta_e" in out else _PARALLAX
        size, log_size = _about(centre, 0.6, u[2])
        out["pi_e_n"], out["pi_e_e"] = (size * f(2 * np.pi * u[3]) for f in (np.cos, np.sin))
        log_draws += log_size - np.log(2 * np.pi * size)
    pi_e = np.hypot(out["pi_e_n"], out["pi_e_e"])
    mu = mu_einstein(scale_of(out)) / pair_share(out) if "gamma_z" in out else None
    if "theta_e" not in out:
        draw = _free_angle(out["t_e"], pi_e, u[0]) if mu is None else _tied_angle(mu, pi_e, u[0])
        out["theta_e"], log_draws = draw[0], log_draws + draw[1]
    if mu is not None:
        out["d_source"] = implied_distance(mu, out["theta_e"], pi_e)
    elif "d_source" not in out:
        out["d_source"], log_distance = source_distances(galaxy, u[1])
        log_draws += log_distance
    return out, log_zero_if_nan(log_galaxy(galaxy, out) - log_draws)


def _free_angle(t_e: Array, pi_e: Array, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between the angles that a typical proper motion and a typical mass would give."""
    by_motion, by_mass = _MU * t_e / DAYS_PER_YEAR, KAPPA * _MASS * pi_e
    return _about(np.minimum(by_motion**0.7 * by_mass**0.3, 2 * by_mass), 0.35, u)


def _tied_angle(mu: Array, pi_e: Array, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Even in the logit of x = d_lens / d_source, as an orbit has d_source = c / x(1 - x)^2."""
    c = G * pi_e / (KAPPA * mu)
    low, high = special.logit(c / FARTHEST), -special.logit(np.sqrt(c / FARTHEST))
    x = special.expit(low + (high - low) * u)
    theta_e = (1 - x) ** 3 / (pi_e * c)
    return theta_e, -np.log(3 * x * theta_e * (high - low))
