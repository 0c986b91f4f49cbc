"""One-dimensional distributions: presets, a text form, and fast log-densities."""

import functools
import math
import re
from typing import Any

import numpy as np
from scipy import special, stats

from mlorbit.base.errors import InputError, unknown
from mlorbit.kepler.arrays import Array, namespace
from mlorbit.lens.units import plain

Distribution = Any  # a frozen continuous distribution of scipy.stats

# Ranges are (low, high) here, where scipy's uniform takes (low, width).
_FORMS: dict[str, tuple[str, Any]] = {
    "uniform": ("low, high", lambda low, high: stats.uniform(low, high - low)),
    "loguniform": ("low, high", stats.loguniform),
    "normal": ("mean, sigma", stats.norm),
    "lognormal": ("median, sigma_ln", lambda median, sigma: stats.lognorm(sigma, scale=median)),
    "beta": ("a, b", stats.beta),
}
ECCENTRICITY_PRESETS = {
    "uniform": stats.uniform(0, 1),
    "thermal": stats.powerlaw(2),
    "beta": stats.beta(0.867, 3.03),  # radial-velocity planets: Kipping (2013, MNRAS 434, L51)
}


def distribution(spec: Any, name: str) -> Distribution:
    """A frozen scipy distribution, from one or from text such as "loguniform(0.1, 100)"."""
    given = spec
    if isinstance(spec, str):
        kind, _, inside = spec.strip().partition("(")
        if kind not in _FORMS:
            raise unknown(f"{name}: distribution", kind, _FORMS)
        try:
            first, second = map(float, re.sub(r"\)$", "", inside).split(","))
        except ValueError:
            raise InputError(f"{name}: write {kind}({_FORMS[kind][0]}), not {spec!r}") from None
        spec = _FORMS[kind][1](first, second)
    if not isinstance(getattr(spec, "dist", None), stats.rv_continuous):
        raise InputError(
            f"{name} must be a frozen scipy.stats distribution or text such as "
            f"'uniform(0, 1)', not {spec!r}"
        )
    low, high = spec.support()
    if not low < high:
        shown = given if isinstance(given, str) else describe(spec)
        raise InputError(f"{name}: {shown} has invalid parameters")
    return spec


def measurement(spec: Any, name: str, unit: str) -> float | Distribution:
    """A positive number, or a distribution from (value, sigma), "value+-sigma" or any above."""
    if isinstance(spec, str) and "(" not in spec:
        spec = re.split(r"\+/?-|±|,", spec)
    elif isinstance(spec, str) or hasattr(spec, "dist"):
        return distribution(spec, name)
    try:
        parts = list(spec) if isinstance(spec, list | tuple) or np.ndim(spec) else [spec]
        numbers = [float(x if isinstance(x, str) else plain(x, unit, name)) for x in parts]
    except InputError:
        raise
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (1, 2) or not 0 < numbers[0] < math.inf or not 0 <= numbers[-1] < 1e300:
        raise InputError(f"{name} must be a positive value in {unit}, or a value and its sigma")
    if len(numbers) == 1 or numbers[1] == 0:
        return numbers[0]
    return stats.norm(*numbers)


def describe(dist: Distribution) -> str:
    """The call that makes it."""
    arguments = [f"{x:g}" for x in dist.args] + [f"{k}={v:g}" for k, v in dist.kwds.items()]
    return f"scipy.stats.{dist.dist.name}({', '.join(arguments)})"


class LogDensity:
    """`dist.logpdf`, in closed form for the common families.

    scipy's own costs more per call than the whole orbit map, and does not run under JAX.
    """

    def __init__(self, dist: Distribution) -> None:
        self.dist, self.family = dist, dist.dist.name
        self.low, self.high = map(float, dist.support())
        names = [*(dist.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        self.given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, dist.args, strict=False))}
        self.given.update(dist.kwds)

    @functools.cached_property
    def median(self) -> float:
        return float(self.dist.median())

    @functools.cached_property
    def range_68(self) -> np.ndarray:
        return self.dist.ppf([0.16, 0.84])

    def __call__(self, x: Array) -> Array:
        xp, given = namespace(x), self.given
        z = (x - given["loc"]) / given["scale"]
        if self.family == "uniform":
            value = 0.0
        elif self.family == "loguniform":
            value = -xp.log(z * math.log(given["b"] / given["a"]))
        elif self.family == "norm":
            value = -(z * z + math.log(2 * math.pi)) / 2
        elif self.family in ("beta", "powerlaw"):
            a, b = given["a"], given.get("b", 1)
            value = -float(special.betaln(a, b))
            value = value + (a - 1) * xp.log(z) if a != 1 else value
            value = value + (b - 1) * xp.log1p(-z) if b != 1 else value
        else:
            return self.dist.logpdf(x)
        inside = (x >= self.low) & (x <= self.high)
        return xp.where(inside, value - math.log(given["scale"]), -math.inf)
