"""The stars along one sight line: model E+E_X of Koshimoto, Baba & Bennett (2021).

Its nine components are seven ages of the thin disk, the thick disk and the bar, in that order along
a last axis. Lengths are in kpc and speeds in km/s. The Sun is at x = R0, and moves along y.
"""

import math

import numpy as np

FARTHEST = 16.0
HEAVIEST = np.array([5.3, 2.74, 1.99, 1.58, 1.33, 1.17, 1.05, 0.86, 1.07])  # living star, Msun
_ALL = np.array([14.0, 15.8, 13.4, 11.8, 23.1, 26.0, 55.3, 9.42, 13440])  # in 1,000 cubic pc
_REMNANTS = np.array([0.15, 0.47, 0.65, 0.77, 1.87, 2.51, 6.14, 1.38, 1470])
LIVING = 1 - _REMNANTS / _ALL

_R0, _SUN = 8.16, (-10.0, 243.0, 7.0)
_HEIGHT = np.array([61.5, 141.8, 224.3, 292.4, 372.9, 440.7, 445.4, 903.1]) / 1000
_LENGTH = np.array([5.0, *[2.6] * 6, 2.2])
_AGE = (np.array([0.075, 0.586, 1.516, 2.517, 4.068, 6.069, 8.656]) + 0.01) / 10.01
# Each dispersion at the Sun, and the length over which it falls outwards.
_SIGMA_R = np.append(42 * _AGE**0.32, 75.0), np.array([*[14.3] * 7, 180.0])
_SIGMA_Z = np.append(24.4 * _AGE**0.77, 49.2), np.array([*[5.9] * 7, 9.4])
_ROTATION = (
    (0, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15),
    (0, 108, 163, 191, 206, 220, 234, 239, 240, 239, 235, 231, 217),
)
_BAR_COS, _BAR_SIN = math.cos(math.radians(27)), math.sin(math.radians(27))

Parts = tuple[np.ndarray, ...]  # ln(n / n0); the mean x and y velocity; the x, y and z variance


def stars(longitude: float, latitude: float, distances: np.ndarray) -> np.ndarray:
    """[distance, quantity, component], for Galactic coordinates in radians.

    The quantities are ln of the number density with remnants; the mean velocity relative to the
    Sun, along l and along b; and the variances along those two.
    """
    cos_l, sin_l, cos_b, sin_b = (f(x) for x in (longitude, latitude) for f in (np.cos, np.sin))
    x = _R0 - distances[:, None] * cos_b * cos_l
    y = distances[:, None] * cos_b * sin_l + 0.008
    z = distances[:, None] * sin_b + 0.025 * x / _R0 + 0.0066
    log_n, v_x, v_y, *variances = map(np.hstack, zip(_disks(x, y, z), _bar(x, y, z), strict=True))
    axes = np.array([[sin_l, cos_l, 0.0], [cos_l * sin_b, -sin_l * sin_b, cos_b]])
    relative = np.array([v_x - _SUN[0], v_y - _SUN[1], np.full(v_x.shape, -_SUN[2])])
    means, spreads = np.tensordot(axes, relative, 1), np.tensordot(axes**2, variances, 1)
    return np.stack([log_n + np.log(_ALL), *means, *spreads], axis=1)


def _disks(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Parts:
    radius, height = np.hypot(x, y), np.abs(z) / _HEIGHT
    vertical = np.hstack([-2 * np.log(np.cosh(height[:, :-1])), -height[:, -1:]])
    radial2, vertical2 = (
        (sigma * np.exp((_R0 - radius) / length)) ** 2 for sigma, length in (_SIGMA_R, _SIGMA_Z)
    )
    # A Gaussian that lags the circular speed stands in for the paper's Shu distribution.
    circular = np.interp(radius, *_ROTATION) / (1 + 0.0374 * np.abs(z) ** 1.34)
    speed = circular - radial2 * (radius * (1 / _LENGTH + 2 / _SIGMA_R[1]) - 0.5) / (2 * circular)
    cos, sin = x / radius, y / radius
    return (
        (_R0 - np.maximum(radius, 5.3)) / _LENGTH + vertical,
        -speed * sin,
        speed * cos,
        radial2 * (cos**2 + (0.7 * sin) ** 2),
        radial2 * (sin**2 + (0.7 * cos) ** 2),
        vertical2,
    )


def _bar(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Parts:
    along, across = x * _BAR_COS + y * _BAR_SIN, y * _BAR_COS - x * _BAR_SIN

    def log_box(along: np.ndarray, a: float, b: float, c: float, p: float, q: float) -> np.ndarray:
        flat = np.abs(along / a) ** p + np.abs(across / b) ** p
        return -((flat ** (q / p) + np.abs(z / c) ** q) ** (1 / q))

    def log_cut(edge: float) -> np.ndarray:
        return -((np.maximum(np.hypot(x, y) - edge, 0) / 0.5) ** 2) / 2

    arms = [log_box(along + k * z, 0.278, 0.1763, 0.2868, 1.309, 2.217) for k in (1.378, -1.378)]
    log_n = np.logaddexp(
        log_box(along, 0.9306, 0.3708, 0.2395, 1.2, 4.093) + log_cut(2.632),
        np.logaddexp(*arms) + math.log(1.44) + log_cut(1.302),
    )
    stream = -43.0 * np.sign(across) * -np.expm1(-((across / 0.4066) ** 2))
    hot = np.exp(log_box(along, 0.858, 3.217, 0.951, 4.252, 1.025))
    along2, across2 = (64.0 + 151.9 * hot) ** 2, (75.8 + 78.0 * hot) ** 2
    return (
        log_n,
        stream * _BAR_COS - 47.41 * y,
        stream * _BAR_SIN + 47.41 * x,
        along2 * _BAR_COS**2 + across2 * _BAR_SIN**2,
        along2 * _BAR_SIN**2 + across2 * _BAR_COS**2,
        (71.2 + 82.0 * np.exp(log_box(along, 0.558, 2.003, 3.823, 3.710, 1.075))) ** 2,
    )
