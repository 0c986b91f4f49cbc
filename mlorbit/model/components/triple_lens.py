"""A lens with a static third body. docs/triples.md gives its conventions and its prior."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from mlorbit.kepler.arrays import TWO_PI, Array
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, THIRD_BODY, Values
from mlorbit.model.components.geometry import Geometry

SEPARATIONS = (0.01, 100.0)  # in Einstein radii
PLANET = 0.03  # the mass ratio below which a body counts as a planet
RATIOS = (1e-6, 100.0)  # of the third body's mass to that of the pair's heavier body
# Planets of a star, per dex in the mass ratio and in the separation (Suzuki et al. 2016,
# arXiv:1612.03939): the number at the break, its mass ratio, and the powers on its two sides.
_PLANETS, _BREAK, _BELOW, _ABOVE = 0.61, 1.7e-4, 0.44, -0.92
_SURVEYED = 10.0  # the separation up to which that number rises as its square root
# A quarter of the multiple stars have a third. Their periods are log-normal (Raghavan et al. 2010,
# ApJS 190, 1), and so is their separation, here in dex for an Einstein radius of 2.5 au.
_STARS, _STAR_DEX, _STAR_SCATTER = 0.25, 1.2, 1.5
_LENGTHS = ("s0", "u0", "rho", *PARALLAX)  # which are in Einstein radii


def frequency(s3: Array, ratio: Array) -> Array:
    """Return the number of third bodies that a pair has, per unit of ln s3 and of ln ratio."""
    planets = _PLANETS * np.minimum((ratio / _BREAK) ** _BELOW, (ratio / _BREAK) ** _ABOVE)
    planets = planets * np.sqrt(s3) * np.minimum(_SURVEYED / s3, 1.0) ** 2.5
    stars = np.exp(-(((np.log10(s3) - _STAR_DEX) / _STAR_SCATTER) ** 2) / 2)
    stars = stars * _STARS / (_STAR_SCATTER * math.sqrt(TWO_PI))
    # The ratio is uniform up to 1, and a third of the stars are the heaviest of their three.
    stars = stars * math.log(10) * np.minimum(ratio, ratio**-2.0) / 1.5
    return (planets + stars) / math.log(10) ** 2


def _expected_number() -> float:
    s3, ratio = (np.geomspace(*ends, 401)[1::2] for ends in (SEPARATIONS, RATIOS))
    area = math.log(SEPARATIONS[1] / SEPARATIONS[0]) * math.log(RATIOS[1] / RATIOS[0])
    return float(frequency(s3[:, None], ratio).mean() * area)


EXPECTED_NUMBER = _expected_number()  # nearly all of them are planets too light to see


def pair_frame(s3: Array, mass: Array, psi: Array) -> tuple[Array, Array]:
    """Return the Einstein radius over the pair's own, and the shift of the pair's caustics.

    `mass` is the third body's over the pair's. A body within the ring changes neither.
    """
    far = mass * s3**4 / (s3**4 + s3**2 + 1)
    return np.sqrt(1 + far), far / (1 + mass) * np.exp(1j * psi) / s3


class TripleLens(Geometry):
    """The pair's geometry, and the third body's s3, q3 and psi.

    A distant star enlarges the Einstein radius and shifts the pair's caustics, neither of which the
    light curve can show. So the coordinates of the pair and of the source's path are those that the
    pair would have alone.

    Args:
        free: The model's other parameters that are neither fixed nor have a prior of the user's.
        stated: The parameters that are fixed, or have a user's prior.
    """

    names = (*GEOMETRY, *THIRD_BODY)
    logged = (*Geometry.logged, "s3", "q3")

    def __init__(self, free: Collection[str] = (), stated: Collection[str] = ()) -> None:
        self._adapted = [name for name in (*_LENGTHS, "t_e", "t0") if name in free]
        self._has_frequencies = not {"s3", "q3"} & {*stated}
        if not self._has_frequencies:
            self.log_uniform = (*Geometry.log_uniform, "s3", "q3")

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        """By default it is too light to matter. The search finds a better place for it."""
        usual = {"s3": 5.0, "q3": 2 * RATIOS[0] * max(given["q"], 1.0), "psi": 2.0}
        return super().start({**usual, **given}, fixed)

    def limits(self, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        limits = {"s3": SEPARATIONS, "q3": (1e-9, 1e9)}
        if "psi" in start:
            limits["psi"] = start["psi"] - math.pi, start["psi"] + math.pi
        return super().limits(start) | limits

    def decode(self, values: dict[str, Array]) -> Array:
        unit, shift = self._frame(values)
        log_det = 0.0
        for name in (x for x in self._adapted if x != "t0"):
            power = 1 if name == "t_e" else -1
            values[name], log_det = values[name] * unit**power, log_det + power * np.log(unit)
        if "u0" in self._adapted:
            values["u0"] = values["u0"] - shift.imag
        if "t0" in self._adapted:
            values["t0"] = values["t0"] + shift.real * values["t_e"]
        return log_det

    def encode(self, params: Values) -> dict[str, Array]:
        unit, shift = self._frame(params)
        out = {name: params[name] * unit for name in _LENGTHS if name in self._adapted}
        out |= {"u0": (params["u0"] + shift.imag) * unit, "t_e": params["t_e"] / unit}
        out["t0"] = params["t0"] - shift.real * params["t_e"]
        return {name: out[name] for name in self._adapted}

    def _frame(self, p: Values) -> tuple[Array, Array]:
        """Return `pair_frame`, with the shift along the source's path + i across it."""
        return pair_frame(p["s3"], p["q3"] / (1 + p["q"]), p["psi"] - p["alpha0"])

    def log_prior(self, params: Values, stated: Collection[str]) -> Array:
        if not self._has_frequencies:
            return 0.0
        s3, ratio = params["s3"], params["q3"] / np.maximum(params["q"], 1.0)
        density = frequency(s3, ratio) / (EXPECTED_NUMBER * s3 * params["q3"])
        density = density / (1.0 if "psi" in stated else TWO_PI)
        return np.where((ratio >= RATIOS[0]) & (ratio <= RATIOS[1]), np.log(density), -np.inf)

    def describe_prior(self, name: str) -> str | None:
        is_own = self._has_frequencies and name in ("s3", "q3")
        return "by the frequencies of planets and of third stars" if is_own else None
