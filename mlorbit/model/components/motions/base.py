"""What all kinds of lens motion share."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.kepler.motion import shape
from mlorbit.lens.parameters import RATES, SKY_RATES, Values, scale_of, state_of
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.model.components.base import Component
from mlorbit.prior.orbit import OrbitPrior, draw_orbits, log_density

FLAT_LIMIT = 20.0  # on |r_s| and a_s, without which a flat prior has no finite integral


class Motion(Component):
    """The lens's orbital motion, with the prior on it and on s0.

    Args:
        physical: Whether the model has a physical scale.
        prior: The prior on the elements, or None for priors that are flat in the parameters.
        fixed: The parameters that the user holds.
        symmetric: False if some data tell the two mirror images of an orbit apart.

    Attributes:
        kind: How the light curve moves the lens: static, linear, circular or keplerian.
        line_of_sight: The free ones among sz, gamma_z and a_s, which a light curve hardly measures.
        all_free: Whether it has such parameters, and the user has fixed none of them.
        folded: Whether only one mirror image is sampled, and stands for both.
    """

    kind: str
    always_folded: ClassVar[bool] = False  # its coordinates cover only one image
    mirror_odd = ("sz", "gamma_z")

    def __init__(
        self,
        physical: bool = False,
        prior: OrbitPrior | None = None,
        fixed: Collection[str] = (),
        symmetric: bool = True,
    ) -> None:
        self.physical, self.prior = physical, prior if self.has_orbit(physical) else None
        self.names = self.parameters()
        every = [name for name in ("sz", "gamma_z", "a_s") if name in self.names]
        self.line_of_sight = [name for name in every if name not in fixed]
        self.all_free = bool(every) and self.line_of_sight == every
        self.folded = self.all_free and (symmetric or self.always_folded)

    @property
    def circular(self) -> bool:
        return self.kind == "circular"

    @classmethod
    def has_orbit(cls, physical: bool) -> bool:
        """Say whether a prior on the elements can apply."""
        return True

    def parameters(self) -> tuple[str, ...]:
        """Return the names of its parameters, which may depend on the scale and the prior."""
        raise NotImplementedError

    def widths(self, fast_rate: float) -> dict[str, float]:
        return dict.fromkeys(RATES, fast_rate)

    def scatter(self, rate: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the line-of-sight coordinates widely, for orbits that turn at about these rates."""
        return {}

    def path_terms(self, params: Values, fast_rate: float) -> list[Array]:
        """Return the first Taylor coefficients of the secondary's path on the sky.

        A light curve is nearly linear in those, however far it is from linear in the orbit. The
        terms after the rates are Lagrange's, and level off where the orbit outruns `fast_rate`.
        """
        terms = [params[name] for name in SKY_RATES if name in params]
        if "gamma_z" not in params:
            return terms
        s0, sz, par, perp, gamma_z, _ = state_of(params)
        r2 = s0**2 + sz**2
        pull = mu_einstein(scale_of(params)) / (r2**1.5 * fast_rate**2)
        radial = s0 * (s0 * par + sz * gamma_z) / (r2 * fast_rate)
        speed2 = s0**2 * (par**2 + perp**2 + gamma_z**2) / (r2 * fast_rate**2)
        fourth = pull * (3 * speed2 - 2 * pull - 15 * radial**2) / 24
        return terms + [np.arcsinh(x) for x in (pull / 2, pull * radial / 2, fourth)]

    def relative(self, coordinates: Values, log_rate: Array) -> tuple[dict[str, Array], Array]:
        """Express the coordinates that scale with the sky rate in it; also return ln |Jacobian|."""
        return {}, 0.0

    def absolute(self, coordinates: Values, log_rate: Array) -> dict[str, Array]:
        """Undo `relative`."""
        return {}

    def log_prior(self, params: Values, stated: Collection[str]) -> Array:
        """Return the term for s0 and the motion, which is the one that reweighting replaces."""
        if self.prior is not None:
            return log_density(self.prior, params, self.circular)
        s0 = params["s0"]
        value = -np.log(s0) * (("s0" not in stated) + ("sz" in params))  # flat in ln s0 and r_s
        if "gamma_z" in params:
            orbit = shape(*vectors(state_of(params)), mu_einstein(scale_of(params)))
            reach = np.maximum(np.abs(params.get("sz", 0.0) / s0), orbit.a / orbit.r)
            value = np.where(reach < FLAT_LIMIT, value, np.nan)
        return log_zero_if_nan(value + 0 * params.get("mass", 0.0))

    def draw(
        self, given: Values, fastest: float, rng: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
        """Draw its parameters for each given lens; also return ln of the draws' density.

        They cover the prior; a flat one, out to the rate `fastest`.
        """
        if self.prior is not None:
            orbits, log_weight = draw_orbits(self.prior, given, self.circular, rng)
            return orbits, log_density(self.prior, {**given, **orbits}, self.circular) - log_weight
        count, reach = len(given["s0"]), {"sz": FLAT_LIMIT * given["s0"], "a_s": FLAT_LIMIT}
        halves = [reach.get(name, fastest) for name in self.names]
        out = {
            name: half * rng.uniform(-1, 1, count)
            for name, half in zip(self.names, halves, strict=True)
        }
        values = {**given, **out}
        self.complete(values)
        added = {name: x for name, x in values.items() if name not in given}
        one_image = "gamma_z" in added and "gamma_z" not in out  # the fit counts both
        return added, -sum(np.log(2 * half) for half in halves) - np.log(1 + one_image)
