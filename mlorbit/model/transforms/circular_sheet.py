"""A transform that flattens the posterior of a circular orbit with a scale and a tight gamma_par.

That rate then follows from the other parameters. If the light curve measures it well, the
posterior is a thin and bent sheet, on which G M / r_E^3 is just what the orbit needs.
"""

import math

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import Values, einstein_observables, scale_of
from mlorbit.lens.state import mu_einstein
from mlorbit.model.transforms.coordinates import Coordinates
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.target import Transform

_MEASURED = 4.0  # sigmas of gamma_par from zero
_ANGLES = ("theta_e", "theta_star")
# In ln of the parameter: the least slope of ln(G M / r_E^3) that is trusted, and the longest shift.
_LEAST_SLOPE, _FARTHEST, _ITERATIONS = 0.5, 4.0, 5


class CircularSheet:
    """Counts one parameter of the scale from where it would give the best fit's gamma_par.

    That place depends on the other coordinates alone. So this is a shear, and is one-to-one however
    roughly the place is found. The `inner` transform is applied after it.
    """

    def __init__(
        self, inner: Transform, coordinates: Coordinates, name: str, best: np.ndarray
    ) -> None:
        self._inner, self._coordinates, self._is_angle = inner, coordinates, name in _ANGLES
        self._index, params = coordinates.at[name], coordinates.params_at(best)
        self._centre, self._gamma_par = best[self._index], params["gamma_par"]
        self._sign = math.copysign(1.0, self._slope(_lens_share(params)))

    def _slope(self, share: np.ndarray) -> np.ndarray:
        """Return d ln(G M / r_E^3) / d ln(parameter), for a `_lens_share`."""
        return 3 * share - 2 if self._is_angle else 3 * (share - 1)

    @quiet
    def _shift(self, u: np.ndarray) -> np.ndarray:
        u = u.copy()
        u[:, self._index] = self._centre
        p = self._coordinates.decode(u)[0]
        r, share = np.hypot(p["s0"], p["sz"]), _lens_share(p)
        needed = r * p["s0"] ** 2 * (p["gamma_perp"] ** 2 + (self._gamma_par * r / p["sz"]) ** 2)
        wanted, x = np.log(needed / mu_einstein(scale_of(p))), np.zeros(len(u))
        # G M / r_E^3 goes as the cube of the lens's parallax, over the square of theta_E.
        for _ in range(_ITERATIONS):
            relative = share * np.exp(x * self._is_angle)
            parallax = relative + (1 - share) * np.exp(-x * (not self._is_angle))
            slope = np.maximum(self._sign * self._slope(relative / parallax), _LEAST_SLOPE)
            miss = wanted - 3 * np.log(parallax) + 2 * x * self._is_angle
            x = np.clip(np.nan_to_num(x + self._sign * miss / slope), -_FARTHEST, _FARTHEST)
        return x if self._index in self._coordinates.logged else self._centre * np.expm1(x)

    def forward(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sheared = u.copy()
        sheared[:, self._index] -= self._shift(u)
        return self._inner.forward(sheared)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        u = self._inner.inverse(z).copy()
        u[:, self._index] += self._shift(u)
        return u


def _lens_share(params: Values) -> np.ndarray:
    """Return the share of the lens's parallax that is its parallax relative to the source."""
    relative = np.multiply(*einstein_observables(params))
    return relative / (relative + 1 / params["d_source"])


@quiet
def flattened(inner: Transform, coordinates: Coordinates, best: Optimum) -> Transform:
    """Add a `CircularSheet`, if some parameter of the scale is looser than the sheet is thick."""
    model, params = coordinates.model, coordinates.params_at(best.point)
    if not (model.motion.circular and model.physical and "sz" in coordinates.at):
        return inner
    nearby = coordinates.decode(best.point + 1e-4 * best.axes)[0]
    error = np.linalg.norm(nearby["gamma_par"] / params["gamma_par"] - 1) / 1e-4
    share, room = _lens_share(params), {}
    for name in (x for x in (*_ANGLES, "d_source") if x in coordinates.at):
        prior = model.priors.get(name)
        width = np.ptp(prior.range_68) / 2 / params[name] if prior else 0.5 * (name in _ANGLES)
        room[name] = width * abs(3 * share - 2 if name in _ANGLES else 3 * (share - 1))
    if not (room and error < min(1 / _MEASURED, max(room.values()))):
        return inner
    return CircularSheet(inner, coordinates, max(room, key=room.__getitem__), best.point)
