"""A change of the Einstein angle and the source's distance that leaves the light curve as it was.

The light curve feels those two only through G M / r_E^3, which sets how fast the orbit curves. If
it measures that well, they lie along a thin and bent valley, which ordinary steps fill very slowly.
"""

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import einstein_observables
from mlorbit.model.transforms.coordinates import Coordinates

_STEP_SIZES = 0.01, 0.4  # the least and the greatest spread of a step in ln theta_E


@quiet
def move_scale(
    coordinates: Coordinates, u: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Propose for each row another Einstein angle, with the distance that keeps G M / r_E^3.

    Returns the new rows and ln of the move's Jacobian, or None unless both are free parameters.
    """
    angle = coordinates.at.get("theta_star", coordinates.at.get("theta_e"))
    distance = coordinates.at.get("d_source")
    if angle is None or distance is None:
        return None
    theta_e, pi_e = einstein_observables(coordinates.decode(u)[0])
    least, greatest = _STEP_SIZES
    step = rng.normal(0, least * (greatest / least) ** rng.random(len(u)))
    # M goes as theta_E, and r_E is theta_E / pi_L. So the lens's parallax must go as theta_E^(2/3).
    pi_lens = (theta_e * pi_e + 1 / u[:, distance]) * np.exp(2 / 3 * step)
    new = u.copy()
    new[:, distance] = 1 / (pi_lens - theta_e * np.exp(step) * pi_e)
    log_jacobian = 2 / 3 * step + np.log((new[:, distance] / u[:, distance]) ** 2)
    if angle in coordinates.logged:
        new[:, angle] += step
        return new, log_jacobian
    new[:, angle] *= np.exp(step)
    return new, log_jacobian + step
