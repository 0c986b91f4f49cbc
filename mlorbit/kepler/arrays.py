"""What lets one source run on floats, NumPy and JAX."""

import math
from typing import Any

import numpy as np

Array = Any
Vector = tuple[Array, Array, Array]
TWO_PI = 2 * math.pi

_PLAIN = (float, int, np.ndarray, np.generic)


def namespace(*values: Array) -> Any:
    """`jax.numpy` if any value is a JAX array, else `numpy`. JAX is never imported here."""
    for value in values:
        if not isinstance(value, _PLAIN) and hasattr(value, "__array_namespace__"):
            return value.__array_namespace__()
    return np


def dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def wrap(angle: Array) -> Array:
    """The angle in [0, 2 pi)."""
    turned = angle - TWO_PI * namespace(angle).floor(angle / TWO_PI)
    return turned * (turned < TWO_PI)  # a tiny negative angle rounds up to 2 pi


def wrap_signed(angle: Array) -> Array:
    """The angle in [-pi, pi]; one that is there already keeps every digit."""
    return angle - TWO_PI * namespace(angle).rint(angle / TWO_PI)


def nearest_turn(angle: Array, centre: Array) -> Array:
    """The angle, moved by whole turns to within half a turn of the centre."""
    return angle - TWO_PI * namespace(angle).rint((angle - centre) / TWO_PI)


def nan_unless(condition: Array, value: Array) -> Array:
    return namespace(condition, value).where(condition, value, math.nan)[()]


def log_zero_if_nan(log_density: Array) -> Array:
    """-inf where a NaN marks a sample that is no orbit."""
    xp = namespace(log_density)
    return xp.where(xp.isnan(log_density), -math.inf, log_density)[()]
