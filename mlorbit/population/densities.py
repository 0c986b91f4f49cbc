"""The forms that a population's distribution may take."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.prior.distributions import Distribution, distribution


class Density(NamedTuple):
    """A family of distributions, which need not be normalised.

    Attributes:
        name: What it is, in words.
        log_density: Takes an array of the quantity, and a float for each parameter by name.
        priors: Each parameter's prior.
    """

    name: str
    log_density: Callable[..., np.ndarray]
    priors: dict[str, Distribution]


def _beta(e: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    return (alpha - 1) * np.log(e) + (beta - 1) * np.log1p(-e)


def _power_law(x: np.ndarray, index: float) -> np.ndarray:
    return index * np.log(x)


def density_of(
    of: str, own: Callable[..., np.ndarray] | None, priors: Mapping[str, Any]
) -> Density:
    """Return the user's `own` density, or else the usual one, with any priors that are given."""
    if own is not None:
        if not priors:
            raise InputError("a density of your own needs a prior for each of its parameters")
        return Density(f"the density {getattr(own, '__name__', own)}", own, _priors(priors, priors))
    if of == "e":
        usual = dict.fromkeys(("alpha", "beta"), "loguniform(0.3, 30)")
        return Density("a beta distribution", _beta, _priors({**usual, **priors}, usual))
    usual = {"index": "uniform(-5, 3)"}
    return Density("a power law", _power_law, _priors({**usual, **priors}, usual))


def _priors(given: Mapping[str, Any], names: Collection[str]) -> dict[str, Distribution]:
    for name in (x for x in given if x not in names):
        raise InputError(f"the density has no parameter {name!r}, only {', '.join(names)}")
    return {name: distribution(spec, f"the prior on {name}") for name, spec in given.items()}
