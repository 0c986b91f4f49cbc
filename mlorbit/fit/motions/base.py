"""What a kind of motion owns: its parameters, start, sampling coordinates and prior term."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.kepler.motion import shape
from mlorbit.lens.solution import Values, scale_of, state_of
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.prior.orbit import OrbitPrior, draw_orbits, log_density

SKY_RATES = ("gamma_par", "gamma_perp")
FLAT_LIMIT = 20.0  # on |r_s| and a_s, without which a flat prior has no finite integral


class Motion:
    """`prior` is None for flat priors, and `fixed` are the parameters that the user holds.
    It is `symmetric` unless data tell the mirror images apart.

    The defaults suit a motion whose parameters are their own coordinates.
    """

    name: ClassVar[str]
    circular: ClassVar[bool] = False
    seen: ClassVar[tuple[str, ...]] = ()  # what the light curve takes from it, if the fit has that

    def __init__(
        self,
        physical: bool,
        prior: OrbitPrior | None,
        fixed: Collection[str],
        symmetric: bool = True,
    ) -> None:
        self.physical, self.prior = physical, prior if self.has_orbit(physical) else None
        self.names = self.parameters()
        depth = [name for name in ("sz", "gamma_z", "a_s") if name in self.names]
        self.depth = [name for name in depth if name not in fixed]
        # The mirror images have one light curve, so only one is sampled, under both their priors.
        self.whole = self.folded = bool(depth) and self.depth == depth

    @classmethod
    def has_orbit(cls, physical: bool) -> bool:
        """Whether a prior on the elements can apply."""
        return True

    def parameters(self) -> tuple[str, ...]:
        raise NotImplementedError

    def start(self, given: Values) -> dict[str, float]:
        """Its parameters at the start, from those that the user gave."""
        return {name: given.get(name, 0.0) for name in self.names}

    def complete(self, values: dict[str, Array]) -> None:
        """Add what follows from the parameters and the scale."""

    def decode(self, values: dict[str, Array]) -> Array:
        """Turn its coordinates into parameters, in place; ln |d(parameters) / d(coordinates)|.

        That is NaN where the coordinates are out of their range.
        """
        return 0.0

    def encode(self, solution: Values) -> dict[str, Array]:
        """The coordinates that are not the parameters themselves."""
        return {}

    def widths(self) -> dict[str, float]:
        """A generous range for each coordinate that is not a rate."""
        return {}

    def scatter(self, rate: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Coordinates of the depth, drawn widely, for orbits that turn at about these rates."""
        return {}

    def relative(self, coordinates: Values, log_rate: Array) -> tuple[dict[str, Array], Array]:
        """Coordinates that scale with the sky rate, as multiples of it; and the log-Jacobian."""
        return {}, 0.0

    def absolute(self, coordinates: Values, log_rate: Array) -> dict[str, Array]:
        """The inverse of `relative`."""
        return {}

    def log_prior(self, solution: Values, flat_in_log_s0: bool) -> Array:
        """The prior's term for s0 and the motion: the one that reweighting replaces."""
        if self.prior is not None:
            return log_density(self.prior, solution, self.circular)
        s0 = solution["s0"]
        value = -np.log(s0) * (flat_in_log_s0 + ("sz" in solution))  # flat in r_s too
        if "gamma_z" in solution:
            orbit = shape(*vectors(state_of(solution)), mu_einstein(scale_of(solution)))
            reach = np.maximum(np.abs(solution.get("sz", 0.0) / s0), orbit.a / orbit.r)
            value = np.where(reach < FLAT_LIMIT, value, np.nan)
        return log_zero_if_nan(value + 0 * solution.get("mass", 0.0))

    def draw(
        self, given: Values, fastest: float, rng: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
        """Its parameters for each of the given lenses, and ln of the density that they come from.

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
