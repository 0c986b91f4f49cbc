"""A circular orbit."""

from collections.abc import Collection

import numpy as np

from mlorbit.kepler.arrays import Array, nan_unless
from mlorbit.lens.parameters import RATES, Values, scale_of
from mlorbit.lens.state import mu_einstein
from mlorbit.model.components.motions.base import Motion
from mlorbit.model.components.motions.keplerian import with_line_of_sight


class Circular(Motion):
    """A circular orbit. Without a scale it has the three rates, with gamma_z kept positive.

    With a scale the speed is known, so gamma_perp and sz fix the other two rates. The coordinate
    for sz is asinh(sz / s0).
    """

    kind, always_folded, curve_names = "circular", True, RATES

    def parameters(self) -> tuple[str, ...]:
        return ("gamma_perp", "sz") if self.physical else RATES

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        values = with_line_of_sight(given)
        if self.physical and "sz" in values:
            values["sz"] *= np.copysign(1.0, values["gamma_z"])
        return super().start(values, fixed)

    def complete(self, values: dict[str, Array]) -> None:
        if self.physical:
            s0, r = values["s0"], np.hypot(values["s0"], values["sz"])
            rest = np.sqrt(mu_einstein(scale_of(values)) / r - (s0 * values["gamma_perp"]) ** 2)
            values["gamma_par"], values["gamma_z"] = -rest * values["sz"] / (r * s0), rest / r

    def decode(self, values: dict[str, Array]) -> Array:
        if "sz" in self.line_of_sight:
            h, values["sz"] = values["sz"], values["s0"] * np.sinh(values["sz"])
            return np.log(values["s0"] * np.cosh(h))
        return nan_unless(values["gamma_z"] >= 0, 0.0) if self.line_of_sight else 0.0

    def encode(self, params: Values) -> dict[str, Array]:
        if "sz" in self.line_of_sight:
            sign = np.copysign(1, params["gamma_z"])
            return {"sz": np.arcsinh(params["sz"] / params["s0"] * sign)}
        return {name: np.abs(params[name]) for name in self.line_of_sight}

    def widths(self, fast_rate: float) -> dict[str, float]:
        return super().widths(fast_rate) | {"sz": 0.7}

    def scatter(self, rate: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {"sz": rng.normal(0, 1.2, len(rate)), "gamma_z": rate}

    def relative(self, coordinates: Values, log_rate: Array) -> tuple[dict[str, Array], Array]:
        if self.line_of_sight != ["gamma_z"]:
            return {}, 0.0
        log_z = np.log(coordinates["gamma_z"])
        return {"gamma_z": log_z - log_rate}, -log_z

    def absolute(self, coordinates: Values, log_rate: Array) -> dict[str, Array]:
        if "gamma_z" not in self.line_of_sight:
            return {}
        return {"gamma_z": np.exp(coordinates["gamma_z"] + log_rate)}


MOTION = Circular
