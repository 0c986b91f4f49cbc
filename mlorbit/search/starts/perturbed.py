"""More starts about a rough one whose optimisation ended badly.

Where the source crosses a caustic, chi^2 has a wall at each data point, and a start that is a few
per cent off may put a crossing on the wrong side of one.
"""

import numpy as np

from mlorbit.lens.parameters import SKY_RATES
from mlorbit.model.target import Target

ROUNDS, CONFIRMED = 16, 3  # at most; and those that must end at the same best for it to stand
_TRIALS = 200
# How far off a rough start may be, in the fit's coordinates.
_ROUGH = {"s0": 0.015, "q": 0.07, "alpha0": 0.03, "rho": 0.3, "t_e": 0.03}


def is_poor(chi2: float, points: int) -> bool:
    """Say whether chi^2 is well above what noise would give."""
    return bool(chi2 > 1.2 * points + 5 * np.sqrt(2 * points))


def perturbed(target: Target, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return allowed points near this one, half of them with other orbits; or else itself."""
    coordinates, named = target.coordinates, dict(zip(target.model.names, point, strict=True))
    rate = coordinates.fast_rate()
    sizes = _ROUGH | {"u0": 0.03 * abs(named.get("u0", 0.0)), "t0": 2.5 / rate}
    sizes |= dict.fromkeys(SKY_RATES, 0.04 * rate)
    u = coordinates.scatter_line_of_sight(point, 20 * _TRIALS, rng)
    u[::2] = point
    spread = np.array([sizes.get(name, 0.0) for name in named]) * rng.uniform(0.3, 2, (len(u), 1))
    u += spread * rng.standard_normal(u.shape)
    u = u[target.allows(u)][:_TRIALS]
    return u if len(u) else point[None]
