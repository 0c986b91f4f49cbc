"""The one place that calls a magnification engine."""

import functools
import importlib
import math
from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown

_MODULES = {"vbbl": "VBBinaryLensing", "vbm": "VBMicrolensing"}
_FAR = 300.0  # this far from both bodies A - 1 < 1e-9, and the engines lose their digits
_MIN_SEPARATION = 1e-4

# The engines start their root finder from its last answer, which they keep in static memory.
# Solving these lenses first makes that start the same, so that results repeat bit for bit.
_RESET = [(1.0, 0.5, 0.1, 0.1), (30.0, 1.0, 40.0, 50.0), (0.01, 1e-4, 1e-3, 1e-3)] * 3


def engine_name(name: str) -> str:
    """The short name of an installed engine, given that or its package's name."""
    for short, module in _MODULES.items():
        if str(name).lower() in (short, module.lower()):
            _native(short)
            return short
    raise unknown("engine", name, [*_MODULES, *_MODULES.values()])


@functools.cache
def _native(name: str) -> Any:
    module = _MODULES[name]
    try:
        return getattr(importlib.import_module(module), module)()
    except ImportError:
        raise InputError(f"engine {name!r} needs {module}: pip install {module}") from None


class Engine:
    """Magnifications for one light curve. Make a new one for each, in one thread at a time.

    Positions are complex, from the centre of mass, with the secondary on the positive real axis.
    """

    def __init__(self, name: str, tol: float, limb_darkening: float, q: float, rho: float) -> None:
        self.tol, self.limb_darkening, self.q, self.rho = tol, limb_darkening, q, rho
        self._native = native = _native(name)
        native.Tol, native.RelTol, native.a1 = tol, 0.0, limb_darkening
        for lens in _RESET:
            native.BinaryMag0(*lens)

    def point(self, s: np.ndarray, source: np.ndarray) -> np.ndarray:
        return self._call(self._native.BinaryMag0, s, source)

    def finite(self, s: np.ndarray, source: np.ndarray) -> np.ndarray:
        if self.rho == 0:
            return self.point(s, source)
        return self._call(self._native.BinaryMag2, s, source, self.rho)

    def _call(
        self, function: Callable[..., float], s: np.ndarray, source: np.ndarray, *rho: float
    ) -> np.ndarray:
        out = np.ones(len(s))
        if not len(s):
            return out
        distance = np.abs(source)
        extent = distance.max() + s.max()
        if not math.isfinite(extent):
            raise InputError("these parameters give a trajectory that is not finite")
        near: Any = slice(None)
        if extent > _FAR:
            primary = source + s * (self.q / (1 + self.q))
            near = np.minimum(np.abs(primary), np.abs(primary - s)) < _FAR + 10 * self.rho
            s, source = s[near], source[near]
        s = np.maximum(s, _MIN_SEPARATION)

        def evaluate(s: np.ndarray, source: np.ndarray) -> np.ndarray:
            x, y = source.real.tolist(), source.imag.tolist()
            values = map(function, s.tolist(), repeat(self.q), x, y, *map(repeat, rho))
            return np.fromiter(values, float, len(x))

        values = evaluate(s, source)
        # The root finder fails at isolated points, such as right behind a body: step off them.
        for nudge in (1e-9, 1e-7, 1e-5, 0.0):
            failed = ~((values > 0.9) & (values < math.inf))
            if not failed.any():
                out[near] = values
                return out
            values[failed] = evaluate(s[failed], source[failed] + nudge * (1 + 1j))
        raise InputError(
            f"the engine gives no magnification at s = {s[failed][0]:g}, q = {self.q:g}, "
            f"rho = {self.rho:g} and source position {source[failed][0]:g}"
        )
