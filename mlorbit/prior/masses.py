"""The masses of the Galactic model's lenses."""

from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import log_zero_if_nan
from mlorbit.prior.distributions import LogDensity, describe, distribution
from mlorbit.prior.milky_way import HEAVIEST

# The initial mass function is a broken power law.
_BREAKS, _SLOPES = np.log([0.001, 0.08, 0.86, 120.0]), np.array([-0.176, -1.134, -2.323])
_HEIGHTS = np.cumsum([0.0, *(_SLOPES * np.diff(_BREAKS))])
_HEIGHTS -= np.log(np.sum(np.diff(np.exp(_HEIGHTS + _BREAKS)) / (_SLOPES + 1)))
_LAST_WHITE_DWARF = 9.0  # its initial mass


def _log_initial(mass: np.ndarray) -> np.ndarray:
    return np.interp(np.log(mass), _BREAKS, _HEIGHTS, -np.inf, -np.inf)


class MassFunction:
    """ln dN/dM for each component, along a last axis. `given` replaces the model's own."""

    def __init__(self, given: Any, remnants: bool) -> None:
        if given is not None and remnants:
            raise InputError("mass_function is that of all lenses, so it takes no remnants")
        self._remnants, self._function, self._density = remnants, None, None
        if callable(given) and not hasattr(given, "ppf"):
            self._function = given
        elif given is not None:
            self._density = LogDensity(distribution(given, "mass_function"))

    def __repr__(self) -> str:
        if self._density is not None:
            return f"mass_function={describe(self._density.dist)}"
        if self._function is not None:
            return f"mass_function={getattr(self._function, '__name__', 'a function')}"
        return f"remnants={self._remnants}"

    def __call__(self, mass: np.ndarray) -> np.ndarray:
        mass = mass[:, None]
        if self._density is not None:
            return self._density(mass)
        if self._function is not None:
            return log_zero_if_nan(np.log(self._function(mass[:, 0]) + 0 * mass[:, 0]))[:, None]
        living = np.where(mass < HEAVIEST, _log_initial(mass), -np.inf)
        if not self._remnants:
            return living
        initial = (mass - 0.394) / 0.109
        dead = (initial > HEAVIEST) & (initial < _LAST_WHITE_DWARF)
        return np.logaddexp(living, np.where(dead, _log_initial(initial) - np.log(0.109), -np.inf))
