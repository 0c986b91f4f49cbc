"""The new prior's density at each sample, with whatever the chain did not measure drawn."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array, quiet
from mlorbit.lens.solution import PARALLAX, Values, motion_of, observed_scale, with_implied_scale
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.linear import choose, marginalise
from mlorbit.prior.orbit import OrbitPrior, log_density

_FIXED_WIDTH = 0.05


class Weigher:
    """For the chain of which `example` is a part, and the measurements in `scale`."""

    def __init__(
        self, prior: OrbitPrior, scale: dict[str, Any], example: Values, circular: bool
    ) -> None:
        self._prior, self._scale, self._circular = prior, dict(scale), circular
        self._linear = motion_of(example) == "linear"
        self.physical = bool(scale) or "mass" in example
        self.notes: list[str] = []
        if scale and "mass" in example:
            raise InputError("it has mass and r_e already, so it takes no other scale")
        if self._linear and not self.physical:
            raise InputError(
                "linear motion gives an orbit only with a scale: give --d-source and "
                "--theta-star or --theta-e"
            )
        needed = [*PARALLAX * bool(scale), *["rho"] * ("theta_star" in scale)]
        if any(name not in example for name in needed) or (
            scale and not np.any(np.hypot(*(example[name] for name in PARALLAX)))
        ):
            raise InputError(
                "a scale needs the parallax, and theta_star needs rho: give what the chain "
                "lacks with --fixed"
            )
        self._distance = None
        if scale and not self._linear:
            distance = self._scale.pop("d_source")
            if isinstance(distance, float):
                self.notes.append(
                    "Each sample of a circular or Keplerian chain implies its own source "
                    f"distance, so none has exactly {distance:g} kpc. The distance is given a "
                    f"width of {_FIXED_WIDTH:.0%}; state an uncertainty to choose another."
                )
                distance = stats.norm(distance, _FIXED_WIDTH * distance)
            self._distance = LogDensity(distance)
        uncertain = any(not isinstance(value, float) for value in self._scale.values())
        self._draws = (4 if self._linear else 16) if uncertain else 1
        self.rows_at_once = 200_000 // (self._draws * (250 if self._linear else 1))

    @quiet
    def __call__(self, solution: Values, rng: np.random.Generator) -> tuple[Array, Values]:
        """The log-density in the chain's orbital parameters, and the completed solutions.

        An uncertain scale is averaged over stratified draws, of which one is kept by its weight.
        """
        count, draws = len(solution["s0"]), self._draws
        wide = {name: np.repeat(values, draws) for name, values in solution.items()}
        for name, value in self._scale.items():
            if isinstance(value, float):
                wide[name] = np.full(count * draws, value)
            else:
                strata = rng.permuted(np.tile(np.arange(draws), (count, 1)), axis=1)
                wide[name] = value.ppf(((strata + rng.random(strata.shape)) / draws).ravel())
        if self._linear:
            wide |= observed_scale(wide) if self._scale else {}
            density, wide["sz"], wide["gamma_z"] = marginalise(self._prior, wide, rng)
        else:
            density = log_density(self._prior, wide, self._circular, self._distance)
        if draws > 1:
            table = density.reshape(count, draws)
            pick = np.arange(count) * draws + choose(table, rng)[:, 0]
            density = logsumexp(table, axis=1) - np.log(draws)
            wide = {name: values[pick] for name, values in wide.items()}
        return density, with_implied_scale(wide) if self._distance else wide
