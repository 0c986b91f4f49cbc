"""A bound orbit of any eccentricity."""

from collections.abc import Collection

import numpy as np

from mlorbit.kepler.arrays import Array, nan_unless
from mlorbit.lens.parameters import RATES, Values, scale_of
from mlorbit.lens.state import circular_sz, mu_einstein
from mlorbit.model.components.motions.base import Motion


def with_line_of_sight(given: Values) -> dict[str, float]:
    """Fill in the sz, gamma_z and a_s that a start lacks, with those of a slow circular orbit."""
    values = {"gamma_z": 0.1, "a_s": 1.0, **given}
    if "sz" not in values and values["gamma_z"]:
        values["sz"] = circular_sz(values["s0"], values.get("gamma_par", 0.0), values["gamma_z"])
    return values


class Keplerian(Motion):
    """A light curve measures the sky rates first, and then the orbit's curvature. So

        sz       ->  h = asinh(sz / s0), which is kept positive if the fit is folded
        gamma_z  ->  its share of the largest value that leaves the orbit bound
        a_s      ->  ln omega, where omega^2 = mu / r^3

    With a scale there is no a_s. If the user fixes one of the three, only sz is transformed.
    """

    kind = "keplerian"
    curve_names: tuple[str, ...] = (*RATES, "sz", "a_s", "mass", "r_e")

    @property
    def _by_omega(self) -> bool:
        return self.all_free and not self.physical

    def parameters(self) -> tuple[str, ...]:
        return (*RATES, "sz", *(() if self.physical else ("a_s",)))

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        return super().start(with_line_of_sight(given), fixed)

    def decode(self, values: dict[str, Array]) -> Array:
        if "sz" not in self.line_of_sight:
            return 0.0
        s0, h = values["s0"], values["sz"]
        values["sz"], log_det = s0 * np.sinh(h), np.log(s0 * np.cosh(h))
        if not self.all_free:
            return log_det
        share, sky2 = values["gamma_z"], values["gamma_par"] ** 2 + values["gamma_perp"] ** 2
        if self.physical:
            circular2 = mu_einstein(scale_of(values)) / (s0**3 * np.cosh(h))
        else:
            circular2 = (np.exp(values["a_s"]) * np.cosh(h)) ** 2
        fastest = np.sqrt(2 * circular2 - sky2)
        values["gamma_z"], log_det = share * fastest, log_det + np.log(fastest)
        if not self.physical:
            ratio = (sky2 + values["gamma_z"] ** 2) / circular2
            values["a_s"] = 1 / (2 - ratio)
            log_det = log_det + np.log(2 * ratio * values["a_s"] ** 2)
        return nan_unless((np.abs(share) < 1) & ((h >= 0) | (not self.folded)), log_det)

    def encode(self, params: Values) -> dict[str, Array]:
        if "sz" not in self.line_of_sight:
            return {}
        s0, h = params["s0"], np.arcsinh(params["sz"] / params["s0"])
        if not self.all_free:
            return {"sz": h}
        r, mu = np.hypot(s0, params["sz"]), mu_einstein(scale_of(params))
        sky2 = params["gamma_par"] ** 2 + params["gamma_perp"] ** 2
        share = params["gamma_z"] / np.sqrt(2 * mu / (r * s0**2) - sky2)
        sign = np.where((h < 0) & self.folded, -1, 1)
        out = {"sz": sign * h, "gamma_z": sign * share}
        return out | ({} if self.physical else {"a_s": np.log(mu / r**3) / 2})

    def widths(self, fast_rate: float) -> dict[str, float]:
        own = {"sz": 0.7, "a_s": 0.5} | ({"gamma_z": 0.4} if self.all_free else {})
        return super().widths(fast_rate) | own

    def scatter(self, rate: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        h = rng.normal(0, 1.2, len(rate))
        if self.all_free:
            share = rng.uniform(-0.9, 0.9, len(h))
            return {"sz": np.abs(h) if self.folded else h, "gamma_z": share, "a_s": np.log(rate)}
        sign, a_s = rng.choice([-1, 1], len(h)), 0.5 + rng.exponential(size=len(h))
        return {"sz": h, "gamma_z": sign * rate, "a_s": a_s}

    def relative(self, coordinates: Values, log_rate: Array) -> tuple[dict[str, Array], Array]:
        return {"a_s": coordinates["a_s"] - log_rate} if self._by_omega else {}, 0.0

    def absolute(self, coordinates: Values, log_rate: Array) -> dict[str, Array]:
        return {"a_s": coordinates["a_s"] + log_rate} if self._by_omega else {}


MOTION = Keplerian
