"""The orbit from its textbook definition, in 50 digits. It uses nothing of mlorbit."""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np

mp: Any = mpmath.mp.clone()
mp.dps = 50
G = mp.mpf("1.3271244e20") * (365.25 * 86400) ** 2 / mp.mpf(149597870700) ** 3  # IAU 2015, 2012


def eccentric_anomaly(mean_anomaly: Any, e: Any) -> Any:
    """Newton's method from pi, from where it converges for every e."""
    turns = 2 * mp.pi * mp.floor(mean_anomaly / (2 * mp.pi))
    anomaly = +mp.pi
    for _ in range(300):
        cos, sin = mp.cos_sin(anomaly)
        step = (anomaly - e * sin - (mean_anomaly - turns)) / (1 - e * cos)
        anomaly -= step
        if abs(step) < 1e-32:
            return anomaly + turns
    raise ArithmeticError(f"no solution for M = {mean_anomaly}, e = {e}")


def _turn(angle: Any, p: Any, q: Any) -> tuple[Any, Any]:
    cos, sin = mp.cos_sin(angle)
    return p * cos - q * sin, p * sin + q * cos


def cartesian(elements: Sequence[Any], mu: Any) -> list[Any]:
    """(x, y, z, vx, vy, vz) from (a, e, inc, node, arg_peri, mean_anomaly)."""
    a, e, inc, node, arg_peri, mean_anomaly = map(mp.mpf, elements)
    cos, sin = mp.cos_sin(eccentric_anomaly(mean_anomaly, e))
    b, rate = a * mp.sqrt(1 - e * e), mp.sqrt(mu / a**3) / (1 - e * cos)
    out = []
    for in_plane in ((a * (cos - e), b * sin), (-a * sin * rate, b * cos * rate)):
        x, y = _turn(arg_peri, *in_plane)
        y, z = _turn(inc, y, 0)
        out += [*_turn(node, x, y), z]
    return out


def lens_state(elements: Sequence[Any], mass: Any, r_e: Any) -> list[Any]:
    """(s0, sz, gamma, alpha0) from (a, e, inc, node, arg_peri, tau), with tau in years.

    The node is from the source trajectory, so the lens moves along -x before the frame is turned.
    """
    mu, (a, *_, tau) = G * mass, elements
    x, y, z, vx, vy, vz = cartesian([*elements[:5], -tau * mp.sqrt(mu / mp.mpf(a) ** 3)], mu)
    axis, length = mp.atan2(y, x), mp.hypot(x, y)
    rates = [v / length for v in (*_turn(-axis, vx, vy), vz)]
    return [length / r_e, z / r_e, *rates, mp.pi - axis]


def derivative(function: Callable[[list[Any]], list[Any]], point: Sequence[float]) -> Any:
    """The Jacobian matrix by central differences, good to some 25 digits."""
    step, columns = mp.mpf("1e-15"), []
    for k in range(len(point)):
        up, down = (
            function([mp.mpf(x) + sign * step * (i == k) for i, x in enumerate(point)])
            for sign in (1, -1)
        )
        columns.append([(u - d) / (2 * step) for u, d in zip(up, down, strict=True)])
    return mp.matrix(columns).T


def random_orbits(count: int, seed: int) -> np.ndarray:
    """Rows of (a, e, inc, node, arg_peri, mean_anomaly, mass, r_e)."""
    u = np.random.default_rng(seed).random((8, count))
    angles = np.arccos(1 - 2 * u[2]), 2 * np.pi * u[3], 2 * np.pi * u[4], np.pi * (2 * u[5] - 1)
    return np.column_stack(
        [0.1 * 1000 ** u[0], 0.99 * u[1], *angles, 0.02 * 100 ** u[6], 0.3 * 30 ** u[7]]
    )
