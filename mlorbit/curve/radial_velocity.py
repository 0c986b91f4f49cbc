"""The lens's radial velocity, compiled, as a likelihood needs it for one sample at a time."""

import math

import numpy as np

from mlorbit.base.compiled import jit
from mlorbit.curve.trajectory import anomaly_change
from mlorbit.lens.parameters import Values, scale_of, state_of
from mlorbit.lens.units import DAYS_PER_YEAR, KM_S_PER_AU_YR, G


def relative_velocity(params: Values, dates: np.ndarray) -> np.ndarray:
    """Return the secondary's radial velocity from the primary, in km/s, positive receding.

    `params` are physical orbits with their `t_ref`, as floats or arrays of one shape. The result
    has that shape and a last axis for the dates. It is NaN for an orbit that is not bound.
    """
    columns = *state_of(params)[:5], *scale_of(params), params["t_ref"]
    rows = np.empty((*np.shape(params["s0"]), len(columns)))
    for index, column in enumerate(columns):
        rows[..., index] = column
    found = _velocities(rows.reshape(-1, len(columns)), np.ascontiguousarray(dates, float))
    return found.reshape(*rows.shape[:-1], len(dates))


@jit
def _velocities(rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Lengths are in Einstein radii and times in years. f and g are Lagrange's coefficients."""
    out = np.full((len(rows), len(dates)), np.nan)
    for row in range(len(rows)):
        s0, sz, gamma_par, gamma_perp, gamma_z, mass, r_e, t_ref = rows[row]
        r, mu = math.hypot(s0, sz), G * mass / r_e**3
        r_over_a = 2 - r * s0**2 * (gamma_par**2 + gamma_perp**2 + gamma_z**2) / mu
        if not (s0 > 0 and r_e > 0 and 0 < r_over_a < 2):
            continue
        a = r / r_over_a
        n, e_sin = math.sqrt(mu / a) / a, s0 * (s0 * gamma_par + sz * gamma_z) / math.sqrt(mu * a)
        for index, date in enumerate(dates):
            change = n * (date - t_ref) / DAYS_PER_YEAR
            if abs(change) < 1e15:
                sin, versine = anomaly_change(change, r_over_a, e_sin)
                now = r_over_a + (1 - r_over_a) * versine + e_sin * sin  # r / a
                f_rate, g_rate = -n * sin / (r_over_a * now), 1 - versine / now
                out[row, index] = -(f_rate * sz + g_rate * s0 * gamma_z) * r_e * KM_S_PER_AU_YR
    return out
