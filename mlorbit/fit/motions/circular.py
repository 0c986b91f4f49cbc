"""A circular orbit."""

import numpy as np

from mlorbit.fit.motions.base import SKY_RATES, Motion
from mlorbit.fit.motions.keplerian import start_depth
from mlorbit.kepler.arrays import Array, nan_unless
from mlorbit.lens.solution import Values, scale_of
from mlorbit.lens.state import mu_einstein


class Circular(Motion):
    """Without a scale, the three rates, with gamma_z kept positive.

    With a scale the speed is known, so gamma_perp and sz fix the other two rates. The coordinate
    for sz is asinh(sz / s0).
    """

    name, circular = "circular", True
    seen = (*SKY_RATES, "gamma_z")

    def parameters(self) -> tuple[str, ...]:
        return ("gamma_perp", "sz") if self.physical else self.seen

    def start(self, given: Values) -> dict[str, float]:
        values = start_depth(given)
        if self.physical and "sz" in values:
            values["sz"] *= np.copysign(1.0, values["gamma_z"])
        return super().start(values)

    def complete(self, values: dict[str, Array]) -> None:
        if self.physical:
            s0, r = values["s0"], np.hypot(values["s0"], values["sz"])
            rest = np.sqrt(mu_einstein(scale_of(values)) / r - (s0 * values["gamma_perp"]) ** 2)
            values["gamma_par"], values["gamma_z"] = -rest * values["sz"] / (r * s0), rest / r

    def decode(self, values: dict[str, Array]) -> Array:
        if "sz" in self.depth:
            h, values["sz"] = values["sz"], values["s0"] * np.sinh(values["sz"])
            return np.log(values["s0"] * np.cosh(h))
        return nan_unless(values["gamma_z"] >= 0, 0.0) if self.depth else 0.0

    def encode(self, solution: Values) -> dict[str, Array]:
        if "sz" in self.depth:
            return {
                "sz": np.arcsinh(
                    solution["sz"] / solution["s0"] * np.copysign(1, solution["gamma_z"])
                )
            }
        return {name: np.abs(solution[name]) for name in self.depth}

    def widths(self) -> dict[str, float]:
        return {"sz": 0.7}

    def scatter(self, rate: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {"sz": rng.normal(0, 1.2, len(rate)), "gamma_z": rate}

    def relative(self, coordinates: Values, log_rate: Array) -> tuple[dict[str, Array], Array]:
        if self.depth != ["gamma_z"]:
            return {}, 0.0
        log_z = np.log(coordinates["gamma_z"])
        return {"gamma_z": log_z - log_rate}, -log_z

    def absolute(self, coordinates: Values, log_rate: Array) -> dict[str, Array]:
        return (
            {"gamma_z": np.exp(coordinates["gamma_z"] + log_rate)}
            if "gamma_z" in self.depth
            else {}
        )
