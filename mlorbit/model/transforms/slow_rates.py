"""A transform that gives the slowest orbits, whose rates are nearly zero, room to be sampled.

A prior that is log-uniform in the period has as much mass in each decade of the sky rate r, down
to the rate of its longest period. Where the data allow a static lens, so has the posterior, and a
sampler that moves linearly in the rates never finds that mass. In the radius

    R^2 = r^2 + c ln(1 + r^2 / slowest^2)

each decade has an equal area, while well beyond sqrt(c) nothing changes. Far out, where the data
may not bound the rates either, the radius is compressed by an asinh. The lens's other
parameters follow the rates themselves and not that radius, so their linear drift is taken out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import SKY_RATES
from mlorbit.model.transforms.coordinates import Coordinates


class RateScales(NamedTuple):
    """The rates, per year, at which the transform changes its form."""

    slowest: float
    core: float  # sqrt(c)
    outer: float  # where the asinh sets in
    drift: np.ndarray  # [rate, coordinate]: how the best fit moves with the free sky rates


class SlowRates:
    """A one-to-one map of a fit's coordinates. With no `sizes` it is the identity."""

    def __init__(self, coordinates: Coordinates, sizes: RateScales | None) -> None:
        self._at, self._motion, self._sizes = coordinates.at, coordinates.model.motion, sizes
        self._rates = [self._at[name] for name in SKY_RATES if name in self._at]
        self._held = sum(coordinates.model.fixed.get(name, 0.0) ** 2 for name in SKY_RATES)

    def _named(self, u: np.ndarray) -> dict[str, np.ndarray]:
        return {name: u[:, index] for name, index in self._at.items()}

    @quiet
    def forward(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the new coordinates of each row, and ln |d(new) / d(old)|."""
        if self._sizes is None:
            return u, np.zeros(len(u))
        slowest, core, outer, drift = self._sizes
        z = u - u[:, self._rates] @ drift
        r2 = (u[:, self._rates] ** 2).sum(axis=1) + 1e-12 * slowest**2
        radius = np.sqrt(r2 + core**2 * np.log1p(r2 / slowest**2))
        stretch = outer * np.arcsinh(radius / outer) / np.sqrt(r2)
        slope = (
            np.sqrt(r2) / radius * (1 + core**2 / (r2 + slowest**2)) / np.hypot(1, radius / outer)
        )
        z[:, self._rates] *= stretch[:, None]
        changed, log_det = self._motion.relative(self._named(u), np.log(r2 + self._held) / 2)
        for name, values in changed.items():
            z[:, self._at[name]] = values
        return z, log_det + np.log(slope) + (len(self._rates) - 1) * np.log(stretch)

    @quiet
    def inverse(self, z: np.ndarray) -> np.ndarray:
        if self._sizes is None:
            return z
        (slowest, core, outer, drift), u = self._sizes, z.copy()
        length, small = np.sqrt((z[:, self._rates] ** 2).sum(axis=1)), (slowest / core) ** 2
        area = (outer * np.sinh(length / outer) / core) ** 2
        r2 = core**2 * (wrightomega(area + small + np.log(small)) - small)
        u[:, self._rates] *= (np.sqrt(r2) / length)[:, None]
        log_rate = np.log(r2 + self._held) / 2
        for name, values in self._motion.absolute(self._named(z), log_rate).items():
            u[:, self._at[name]] = values
        return u + u[:, self._rates] @ drift
