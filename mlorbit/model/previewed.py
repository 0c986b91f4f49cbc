"""The posterior as the sampler's emulator sees it, in a fit with the stars' light.

The light depends on the light curve only through a few fluxes, and mildly. But it may have several
peaks in the distances, which no polynomial follows. So its value at typical fluxes is counted with
the prior, and the emulator has only the small difference to learn. The sum stays the same.
"""

from typing import Any

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import Values
from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import Optimum

_SHARE = 0.1  # of a sigma, by which the fluxes' dependence on the lens is measured


class Previewed(Target):
    """A copy of a `Target`, with the light's preview moved from its costly part to its cheap one.

    Args:
        target: The posterior, whose problem has a `light` and a scale.
        best: Its best fit, about which the typical fluxes are found.
    """

    def __init__(self, target: Target, best: Optimum) -> None:
        vars(self).update(vars(target))
        assert (light := target.problem.light) is not None
        self._light, names = light, self.recorded
        # Small steps along the axes of the error ellipsoid stay on a curved valley's floor.
        points = np.vstack([best.point, best.point + _SHARE * best.axes])
        points = points[np.append(True, target.allows(points[1:]))]
        rows = target.costly_log_likelihood(points)[:, 2:]
        changes = np.nan_to_num(rows[1:] - rows[0]) / _SHARE
        sigmas = dict(zip(names, np.linalg.norm(changes, axis=0), strict=True))
        self._fluxes = light.typical_fluxes(dict(zip(names, rows[0], strict=True)), sigmas)

    @quiet
    def _preview(self, params: Values) -> np.ndarray:
        return self._light.log_likelihood({**params, **self._fluxes})

    def _cheap_log_prob(self, u: np.ndarray, params: Values, log_det: np.ndarray) -> np.ndarray:
        return super()._cheap_log_prob(u, params, log_det) + self._preview(params)

    def costly_log_likelihood(self, u: np.ndarray) -> np.ndarray:
        found = super().costly_log_likelihood(u)
        found[:, 0] -= self._preview(self.coordinates.decode(u)[0])
        return found

    @quiet
    def costly_residuals(self, u: np.ndarray, form: Any) -> tuple[np.ndarray, np.ndarray]:
        values, residuals = super().costly_residuals(u, form)
        return values - self._preview(self.coordinates.decode(u)[0]), residuals
