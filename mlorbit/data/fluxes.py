"""Priors and bounds on the source and blend fluxes, and those fluxes' errors.

A set's chi^2 is a quadratic in its two fluxes, so it stands in for all of its points.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.keys import checked

KEYS = {
    **dict.fromkeys(("source_flux", "blend_flux"), object),
    **dict.fromkeys(("source_bounds", "blend_bounds"), list),
    "colour": dict,
}
_KINDS, _PER_MAG = ("source", "blend"), 0.4 * math.log(10)


class Moments(NamedTuple):
    """Of each set's magnifications, by the points' weights; and the fluxes that fit them best."""

    total: np.ndarray
    mean: np.ndarray
    spread: np.ndarray  # the weighted sum of squares about the mean
    best: np.ndarray  # [set, source or blend]


class FluxPriors:
    """From each set's name and the keys of its [[data]] table."""

    def __init__(self, names: Sequence[str], entries: Sequence[Mapping[str, Any]]) -> None:
        self._bounds = np.tile([-np.inf, np.inf], (2 * len(names), 1))
        self._gaussians: list[tuple[int, float, float]] = []  # the flux, its mean and its sigma
        self._colours: list[
            tuple[int, int, float, float]
        ] = []  # two fluxes, a ratio, sigma of its ln
        for index, (name, entry) in enumerate(zip(names, entries, strict=True)):
            for flux, kind in enumerate(_KINDS, 2 * index):
                if f"{kind}_bounds" in entry:
                    self._bounds[flux] = _range(entry[f"{kind}_bounds"], f"{name}: {kind}_bounds")
                if f"{kind}_flux" in entry:
                    self._gaussians.append(
                        (flux, *_value(entry[f"{kind}_flux"], f"{name}: {kind}_flux"))
                    )
            if "colour" in entry:
                self._colours.append((2 * index, *_colour(entry["colour"], name, names)))
        self.count = len(self._gaussians) + len(self._colours)

    def __bool__(self) -> bool:
        return bool(self.count or np.isfinite(self._bounds).any())

    def __repr__(self) -> str:
        return repr((self._bounds.tolist(), self._gaussians, self._colours))

    def _system(self, moments: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A matrix and a target whose least squares are the fluxes, and each flux's unit."""
        best, size = moments.best.ravel(), moments.best.size
        matrix, target = np.zeros((size + self.count, size)), np.zeros(size + self.count)
        source, root = np.arange(0, size, 2), np.sqrt(moments.total)
        matrix[source, source] = np.sqrt(moments.spread)
        matrix[source + 1, source], matrix[source + 1, source + 1] = root * moments.mean, root
        target[:size] = matrix[:size] @ best
        for row, (flux, mean, sigma) in enumerate(self._gaussians, size):
            matrix[row, flux] = 1 / (sigma or 1e-5 / root[flux // 2])  # a fixed one is very narrow
            target[row] = matrix[row, flux] * mean
        for row, (flux, other, ratio, sigma) in enumerate(
            self._colours, size + len(self._gaussians)
        ):
            weight = 1 / (sigma * ratio * abs(best[other]) + 1e-5 / root[flux // 2])
            matrix[row, flux], matrix[row, other] = weight, -weight * ratio
        units = 1 / np.linalg.norm(matrix, axis=0)
        return matrix * units, target, units

    def solve(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The best fluxes under them, as [set, source or blend]; and the priors' own residuals."""
        matrix, target, units = self._system(moments)
        if not np.isfinite(matrix.sum() + target.sum()):
            return moments.best, np.full(self.count, np.nan)
        low, high = self._bounds.T / units
        found = np.linalg.lstsq(matrix, target)[0] if self.count else moments.best.ravel() / units
        if ((found < low) | (found > high)).any():
            from scipy.optimize import lsq_linear

            found = lsq_linear(matrix, target, (low, high), "bvls").x
        return (found * units).reshape(-1, 2), (matrix @ found - target)[len(units) :]

    def draw(self, moments: Moments, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, set, source or blend], from their posterior at these magnifications."""
        matrix, target, units = self._system(moments)
        noisy = target + rng.standard_normal((20 * count, len(target)))
        draws = np.linalg.lstsq(matrix, noisy.T)[0].T * units
        inside = (draws >= self._bounds[:, 0]) & (draws <= self._bounds[:, 1])
        out = np.tile(self.solve(moments)[0], (count, 1, 1))  # if they are all pressed to a bound
        for index in range(out.shape[1]):
            pair = slice(2 * index, 2 * index + 2)
            if len(kept := draws[inside[:, pair].all(axis=1), pair]):
                out[:, index] = np.resize(kept, (count, 2))
        return out


def _numbers(given: Any) -> list[float]:
    values = given if isinstance(given, list | tuple) else [given]
    plain = all(isinstance(x, float) or (type(x) is int and abs(x) < 1e300) for x in values)
    return [float(x) for x in values] if plain else []


def _range(given: Any, where: str) -> list[float]:
    if len(ends := _numbers(given)) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{where} must be [low, high], such as [0, inf], not {given!r}")
    return ends


def _value(given: Any, where: str) -> tuple[float, float]:
    numbers = _numbers(given)
    if len(numbers) not in (1, 2) or not np.isfinite(numbers).all() or min([0, *numbers[1:]]) < 0:
        raise InputError(f"{where} must be a value, or [value, sigma], not {given!r}")
    return numbers[0], sum(numbers[1:])


def _colour(given: Any, name: str, names: Sequence[str]) -> tuple[int, float, float]:
    colour = checked(given, {"reference": str, "value": float, "sigma": float}, f"{name}: colour")
    if len(colour) < 3 or not colour["sigma"] >= 0 or not abs(colour["value"]) < 100:
        raise InputError(f"{name}: colour needs `reference`, and `value` and `sigma` in magnitudes")
    if colour["reference"] not in (others := [x for x in names if x != name]):
        raise unknown(f"{name}: colour: reference", colour["reference"], others)
    index = 2 * list(names).index(colour["reference"])
    return index, 10 ** (0.4 * colour["value"]), _PER_MAG * colour["sigma"]
