"""Radial velocities of either body, with each instrument's offset and jitter marginalised."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from mlorbit.base.floating_point import quiet
from mlorbit.curve.radial_velocity import relative_velocity
from mlorbit.data.likelihoods.orbit_data import OrbitData, Panel
from mlorbit.lens.parameters import Values


@dataclass
class Velocities(OrbitData):
    """Velocities in km/s, positive receding. `jitters` are equally likely additions to errors."""

    kind, breaks_mirror = "velocities", True
    needs = ("mass", "gamma_z", "q")

    body: str = "primary"
    jitters: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @property
    def subject(self) -> str:
        return f"velocities of the {self.body}"

    def _model(self, params: Values, dates: np.ndarray) -> np.ndarray:
        q = np.asarray(params["q"])[..., None]
        if "gamma_z" not in params:  # a static lens
            return np.zeros_like(q * dates)
        return (-q if self.body == "primary" else 1) / (1 + q) * relative_velocity(params, dates)

    def _marginals(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the best offset, its chi^2 and -2 ln of its norm, each as (samples, jitters)."""
        weights = 1 / (self.errors[0, :, None] ** 2 + self.jitters**2)
        centre = gaps.mean(axis=-1, keepdims=True)
        total, gaps = weights.sum(axis=0), gaps - centre
        offset, norm = gaps @ weights / total, np.log(total) - np.log(weights).sum(axis=0)
        return centre + offset, np.maximum(gaps**2 @ weights - total * offset**2, 0), norm - norm[0]

    @quiet
    def residuals(self, params: Values) -> np.ndarray:
        gaps = self.values[0] - self._model(params, self.times)
        offset, chi2, norm = self._marginals(gaps)
        plain = (gaps - offset[..., :1]) / np.hypot(self.errors[0], self.jitters[0])
        if len(self.jitters) == 1:
            return plain
        # Scale the residuals so that their squares add up to -2 ln of the marginal likelihood.
        cost = 2 * (
            np.logaddexp.reduce(-norm / 2) - np.logaddexp.reduce(-(chi2 + norm) / 2, axis=-1)
        )
        return plain * np.sqrt(np.maximum(cost, 0) / (chi2[..., 0] + 1e-300))[..., None]

    def statistics(self, best: Values) -> dict[str, float]:
        offset, chi2, norm = self._marginals(self.values[0] - self._model(best, self.times))
        k = np.searchsorted(np.cumsum(special.softmax(-(chi2 + norm) / 2)), 0.5)
        return {
            "chi2": float(chi2[k]),
            "offset": float(offset[k]),
            "jitter": float(self.jitters[k]),
        }

    def panels(self, best: Values, dates: np.ndarray) -> list[Panel]:
        found, label = self.statistics(best), f"velocity of the {self.body} [km/s]"
        error = np.hypot(self.errors[0], found["jitter"])
        return [Panel(label, self.values[0] - found["offset"], error, self._model(best, dates))]
