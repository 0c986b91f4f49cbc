"""The one place that calls a magnification engine."""

import functools
import importlib
import math
import os
from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.curve.images import FAR, MIN_SEPARATION

MODULES = {"vbbl": "VBBinaryLensing", "vbm": "VBMicrolensing"}

# The engines start their root finder from its last answer, which they keep in static memory.
# Solving these lenses first makes that start the same, so that results repeat bit for bit.
_RESET = [(1.0, 0.5, 0.1, 0.1), (30.0, 1.0, 40.0, 50.0), (0.01, 1e-4, 1e-3, 1e-3)] * 3
_RESET_TRIPLE = [0.0, 0.0, 0.5, 1.0, 0.0, 0.3, 0.3, 0.9, 0.2]
# Its polynomials are four times as fast as its default method. But they often lose images if a body
# is so many Einstein radii away, or if the magnification is so high.
_TOO_WIDE, _TOO_HIGH = 8.0, 100.0
# How a magnification may differ: from the rough one, from another method's, and in ln at the most.
_NEAR, _AGREE, _FAR_OFF = 0.08, 0.02, 1.0
# With fewer, it takes a darkened source for uniform wherever its centre happens to be magnified as
# much as the whole disc is. Just inside a fold that is wrong by 3%.
_ANNULI = 3
_UNIFORM_SECONDS, _DARKENED_SECONDS = 6e-4, 6e-3  # for one source, by the polynomials


def engine_name(name: str) -> str:
    """The short name of an installed engine, given that or its package's name."""
    for short, module in MODULES.items():
        if str(name).lower() in (short, module.lower()):
            _native(short)
            return short
    raise unknown("engine", name, [*MODULES, *MODULES.values()])


@functools.cache
def _native(name: str) -> Any:
    module = MODULES[name]
    try:
        return getattr(importlib.import_module(module), module)()
    except ImportError:
        raise InputError(f"engine {name!r} needs {module}: pip install {module}") from None


# By process, a function that makes the call of an engine elsewhere, where it can be watched. It
# takes a description of the lens, then a function of this module and its arguments. A worker that
# inherits it from its parent has another number, and is watched by its pool.
DELEGATES: dict[int, Callable[..., np.ndarray]] = {}


def engine_curve(
    name: str,
    tolerances: tuple[float, float],
    darkening: float,
    q: float,
    rho: float,
    s: np.ndarray,
    source: np.ndarray,
) -> np.ndarray:
    """Magnifications, to an absolute or a relative tolerance. Call it in one thread at a time.

    Positions are complex, from the centre of mass, with the secondary on the positive real axis.
    """
    if delegate := DELEGATES.get(os.getpid()):
        shown = f"s = {np.median(s):g}, q = {q:g}, rho = {rho:g}"
        return delegate(shown, engine_curve, name, tolerances, darkening, q, rho, s, source)
    if not np.isfinite(np.abs(source) + s).all():
        raise InputError("these parameters give a trajectory that is not finite")
    native = _native(name)
    (native.Tol, native.RelTol), native.a1, native.minannuli = tolerances, darkening, 1
    for lens in _RESET:
        native.BinaryMag0(*lens)
    function, radius = (native.BinaryMag2, [repeat(rho)]) if rho else (native.BinaryMag0, [])
    out, primary = np.ones(len(s)), source + s * (q / (1 + q))
    left = np.flatnonzero(np.minimum(np.abs(primary), np.abs(primary - s)) < FAR + 10 * rho)
    # The root finder fails at isolated points, such as right behind a body: step off them.
    for nudge in (0.0, 1e-9, 1e-7, 1e-5):
        apart, y = np.maximum(s[left], MIN_SEPARATION), source[left] + nudge * (1 + 1j)
        values = map(function, apart.tolist(), repeat(q), y.real.tolist(), y.imag.tolist(), *radius)
        out[left] = np.fromiter(values, float, len(left))
        left = left[~((out[left] > 0.9) & (out[left] < math.inf))]
        if not len(left):
            return out
    raise InputError(
        f"the engine gives no magnification at s = {s[left[0]]:g}, q = {q:g}, rho = {rho:g} and "
        f"source position {source[left[0]]:g}"
    )


def engine_triple(
    tolerances: tuple[float, float],
    darkening: float,
    rho: float,
    masses: np.ndarray,
    bodies: np.ndarray,
    source: np.ndarray,
    rough: np.ndarray,
    astrometry: bool = False,
) -> np.ndarray:
    """Return VBMicrolensing's magnifications by three `bodies`, whose shape is (sources, 3).

    The result is complex. Its second row has the images' centroids, if `astrometry` is set.

    Each of its methods now and then loses an image, and is then wrong by any amount. So a result
    stands only if it is near the `rough` one, which may be NaN, or if the other method confirms it.
    """
    lens = f"masses {masses.round(9).tolist()} at {bodies[0].round(6).tolist()}, rho = {rho:g}"
    arguments = tolerances, darkening, rho, masses, bodies, source, rough, astrometry
    if delegate := DELEGATES.get(os.getpid()):
        return delegate(lens, engine_triple, *arguments)
    native, out = _native("vbm"), np.empty((2, len(source)), complex)
    native.astrometry = astrometry
    (native.Tol, native.RelTol), native.a1, native.minannuli = tolerances, darkening, _ANNULI
    for row, (y, places, near) in enumerate(zip(source.tolist(), bodies, rough, strict=True)):
        geometry = np.column_stack([places.real, places.imag, masses]).ravel().tolist()
        is_hard = np.abs(places - y).max() > _TOO_WIDE or near > _TOO_HIGH
        methods = [native.Multipoly, native.Nopoly][:: -1 if is_hard else 1]
        found = dict[float, complex]()
        for attempt, method in enumerate(methods * 2):
            value = _one_source(native, method, geometry, y + attempt // 2 * 1e-4 * rho, rho)
            centroid = complex(native.astrox1, native.astrox2)
            if 0.9 < value < math.inf and not abs(math.log(value / near)) > _FAR_OFF:
                is_confirmed = any(abs(value / x - 1) < _AGREE for x in found)
                if is_confirmed or not abs(value / near - 1) > _NEAR:
                    break
                found[value] = centroid
        else:
            if not found:
                raise InputError(f"the engine gives no magnification at {y:g}, for {lens}")
            value = min(found, key=lambda x: abs(x - near))
            centroid = found[value]
        out[:, row] = value, centroid
    return out


def triple_seconds(magnifications: np.ndarray, darkenings: np.ndarray) -> float:
    """Return about how long `engine_triple` takes. It is no measurement, so that fits repeat."""
    each = sum(_DARKENED_SECONDS if u else _UNIFORM_SECONDS for u in darkenings)
    return each * float(np.sum(np.where(magnifications > _TOO_HIGH, 4, 1)))


def _one_source(native: Any, method: Any, geometry: list[float], y: complex, rho: float) -> float:
    native.SetMethod(method)
    for own in (_RESET_TRIPLE, geometry):
        native.SetLensGeometry(own)
        value = native.MultiMag0(y.real, y.imag)
    if rho and native.a1:
        return native.MultiMagDark(y.real, y.imag, rho, native.Tol)
    return native.MultiMag(y.real, y.imag, rho) if rho else value
