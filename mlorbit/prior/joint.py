"""The whole prior's density at another code's samples, with what they did not measure drawn."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import PARALLAX, Values, motion_of, observed_scale, with_implied_scale
from mlorbit.prior import unmeasured
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.light.stars import StarLight
from mlorbit.prior.linear import choose, marginalise
from mlorbit.prior.orbit import OrbitPrior, log_density

_FIXED_WIDTH = 0.05
_WITH_LIGHT = 20_000  # draws at once, each of which is compared with many stars
_WIDER = 1.25  # than its own error, the spread of the draws of theta_star
_DEPTHS = 4  # the draws of a scale at which linear motion is integrated over the depth
# From whole parameter sets to the same, each on a mirror image of its choice, and a log-likelihood.
Term = Callable[[Values], tuple[Values, Array]]


class JointPrior:
    """The new prior of a chain, of which `example` is a part, given the measurements `scale`.

    `draws` is the number over which the Galactic prior is integrated for each sample. With
    `light`, the samples hold any fluxes that it reads.
    """

    def __init__(
        self,
        prior: OrbitPrior,
        scale: dict[str, Any],
        example: Values,
        circular: bool,
        galaxy: GalacticPrior | None = None,
        draws: int = 128,
        light: StarLight | None = None,
    ) -> None:
        self._prior, self._scale, self._circular, self._galaxy = (
            prior,
            dict(scale),
            circular,
            galaxy,
        )
        self._motion, self._own_scale = motion_of(example), "mass" in example
        self.physical = bool(scale) or self._own_scale or galaxy is not None
        self._light = light if self.physical else None
        self._by_light = bool(self._light and self._light.gives_radius)
        self.notes: list[str] = self._light.unused() if self._light else []
        self.has_parallax = all(name in example for name in PARALLAX) and bool(
            np.any(np.hypot(*(example[name] for name in PARALLAX)) > 0)
        )
        self._check(example)
        self._implied = self._motion in ("circular", "keplerian") and not self._own_scale
        self._distance = self._distance_prior() if self._implied and self.physical else None
        uncertain = any(not isinstance(value, float) for value in self._scale.values())
        uncertain |= self._by_light
        self._draws = (_DEPTHS if self._motion == "linear" else 16) if uncertain else 1
        if galaxy is not None and not self._own_scale:
            known = self._implied and self.has_parallax and self._scale and not uncertain
            self._draws = 1 if known else draws
        self.rows_at_once = 200_000 // max(self._draws, 250 * _DEPTHS * (self._motion == "linear"))
        if self._light:
            self.rows_at_once = min(self.rows_at_once, _WITH_LIGHT // self._draws)

    def _check(self, example: Values) -> None:
        scale, has_rho = self._scale, np.any(example.get("rho", 0.0) > 0)
        if self._own_scale and (scale or (self._galaxy and "d_source" not in example)):
            raise InputError("it has mass and r_e already, so it takes no other scale")
        if self._galaxy is not None:
            if "t_e" not in example:
                raise InputError(
                    "the Galactic prior needs t_e: give what the chain lacks with --fixed"
                )
            if "theta_star" in scale and not has_rho:
                del scale["theta_star"]
                self.notes.append("There is no rho, so theta_star says nothing and is not used.")
        elif self._motion == "linear" and not self.physical:
            raise InputError(
                "linear motion gives an orbit only with a scale: give --galaxy, or --d-source and "
                "--theta-star or --theta-e"
            )
        elif scale and not (self.has_parallax and ("theta_star" not in scale or "rho" in example)):
            raise InputError(
                "a scale needs the parallax, and theta_star needs rho: give what the chain "
                "lacks with --fixed, or use --galaxy"
            )

    @property
    def replaces_rho(self) -> bool:
        return "theta_star" in self._scale or self._by_light

    def _distance_prior(self) -> Callable[[Array], Array]:
        distance = self._scale.pop("d_source", None)
        if distance is None:
            return np.zeros_like  # the Galactic prior holds it
        if isinstance(distance, float):
            self.notes.append(
                "Each sample of a circular or Keplerian chain implies its own source "
                f"distance, so none has exactly {distance:g} kpc. The distance is given a "
                f"width of {_FIXED_WIDTH:.0%}; state an uncertainty to choose another."
            )
            distance = stats.norm(distance, _FIXED_WIDTH * distance)
        return LogDensity(distance)

    @quiet
    def __call__(
        self,
        params: Values,
        rng: np.random.Generator | None,
        term: Term | None = None,
        of_scale: Callable[[Values], Array] | None = None,
    ) -> tuple[Array, Values]:
        """The log-density, and the parameter sets completed by one draw from their conditional.

        The density is in the orbit's parameters and, under a Galactic prior, in t_e, the parallax
        and rho if that goes with theta_star. `term` multiplies it, and so does a likelihood
        `of_scale`, which needs no depth of the orbit. Without `rng` the draws sit at the same
        places for every sample, and make a quadrature.
        """
        count = len(next(iter(params.values())))
        wide: Values = {name: np.repeat(values, self._draws) for name, values in params.items()}
        u = unmeasured.lattice(count, self._draws, rng)
        wide, density = {**wide, **unmeasured.measured(self._scale, u)}, np.zeros(u.shape[1])
        if self._light and self._by_light:
            mean, sigma = (
                np.repeat(x * np.ones(count), self._draws) for x in self._light.radius(params)
            )
            wide = {**wide, "theta_star": np.exp(stats.norm.ppf(u[0], mean, _WIDER * sigma))}
            density -= stats.norm.logpdf(np.log(wide["theta_star"]), mean, _WIDER * sigma)
        if self._galaxy is not None and self._own_scale:
            density = unmeasured.log_galaxy(self._galaxy, wide)
        elif self._galaxy is not None:
            known = {k: x for k, x in wide.items() if self.has_parallax or k not in PARALLAX}
            wide, log_weight = unmeasured.complete(self._galaxy, known, u)
            density += log_weight
        if "d_source" in wide and not self._implied and not self._own_scale:
            wide = {**wide, **observed_scale(wide)}
        whole = with_implied_scale(wide) if self._distance and (self._light or of_scale) else wide
        if of_scale:
            density = density + of_scale(whole)
        if self._light:
            draws = {name: x.reshape(count, -1) for name, x in whole.items()}
            fluxes = {name: x[:, None] for name, x in params.items() if "_flux_" in name}
            density = log_zero_if_nan(density + self._light.likelihood(draws | fluxes)[0].ravel())
        if self._motion == "linear":
            wide, density = _thin(wide, density, count, _DEPTHS if rng else 4 * _DEPTHS, rng)
            depth, sz, gamma_z = marginalise(self._prior, wide, rng)
            wide, density = {**wide, "sz": sz, "gamma_z": gamma_z}, density + depth
        elif self._motion != "static":
            density = density + log_density(self._prior, wide, self._circular, self._distance)
        if term is None:
            wide, density = _thin(wide, density, count, 1, rng)
        wide = with_implied_scale(wide) if self._distance else wide
        if term is not None:
            wide, density = _thin(wide, density, count, 4 * _DEPTHS, rng)
            wide, log_likelihood = term(wide)
            wide, density = _thin(wide, density + log_likelihood, count, 1, rng)
        return density, wide


def _thin(
    wide: Values, log_weight: np.ndarray, count: int, kept: int, rng: np.random.Generator | None
) -> tuple[Values, np.ndarray]:
    """Keep at most `kept` of each sample's draws, by weight, and give each the mean weight."""
    table = log_weight.reshape(count, -1)
    draws = table.shape[1]
    if draws <= kept:
        return wide, log_weight
    rows = (np.arange(count)[:, None] * draws + choose(table, rng, kept)).ravel()
    mean = logsumexp(table, axis=1) - np.log(draws)
    return {name: values[rows] for name, values in wide.items()}, np.repeat(mean, kept)
