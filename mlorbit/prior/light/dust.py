"""The extinction in every band, from the red clump or from stated values, and where it lies."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.kepler.arrays import Array
from mlorbit.lens.sky import galactic_position
from mlorbit.prior.light.bands import BANDS, MICRONS, Magnitudes, distance_modulus
from mlorbit.prior.light.relations import CLUMP

# Each band's extinction over that in I. V, J and Ks follow Nataf et al. (2016, MNRAS 456, 2692),
# and H follows Nishiyama et al. (2009, ApJ 696, 1407). Roman's bands are interpolated.
_LAW = np.array([1.83, 1.0, 0.85, 0.40, 0.33, 0.236, 0.142, 0.138])
# From one sight line to another, the law's power of the wavelength scatters by so much, and each
# band by these shares. That of F146 is so wide that its extinction depends on the star.
_TILT, _OWN = 0.14, np.array([0.02, 0.02, 0.03, 0.04, 0.08, 0.04, 0.04, 0.04])
# The errors of the clump's own magnitudes: one that all bands share, and one for each.
_CLUMP_SHARED, _CLUMP_OWN = 0.04, 0.015
_CENTRE, _BAR_ANGLE = 8.16, math.radians(40)  # Nataf et al. (2013, ApJ 769, 88); kpc
_BULGE = 12.0  # degrees from the centre, within which its clump can be used
_HEIGHT = 0.164  # of the dust, in kpc, as in genulens
_MOST = 40.0  # magnitudes in I


class Dust(NamedTuple):
    """The extinction of the source.

    Attributes:
        mean, covariance: In each of `BANDS`.
        length: The distance in kpc over which the dust thins out along the sight line.
        distance: That of the clump by which it was measured; None if it was stated for the source.
    """

    mean: np.ndarray
    covariance: np.ndarray
    length: float
    distance: float | None

    def share_before(self, d_lens: Array, d_source: Array) -> Array:
        """Return the share of it that lies in front of the lens."""
        far = d_source if self.distance is None else self.distance
        return np.expm1(-d_lens / self.length) / np.expm1(-far / self.length)

    def clump(self) -> np.ndarray:
        """Return the magnitudes that the bulge's red clump has behind it."""
        return CLUMP + distance_modulus(self.distance or _CENTRE) + self.mean


def stated_dust(extinction: Magnitudes, coords: Any) -> Dust:
    errors = np.diag(extinction.sigmas**2)
    found = _in_all_bands(extinction.rows, extinction.values, errors, "extinction")
    return Dust(*found, _length(coords), None)


def dust_by_clump(clump: Magnitudes, coords: Any) -> Dust:
    longitude, latitude = galactic_position(coords)
    if math.degrees(max(abs(longitude), abs(latitude))) > _BULGE:
        raise InputError(
            f"clump is the bulge's, but the event is over {_BULGE:g} degrees from the Galactic "
            "centre. Give its `extinction` instead"
        )
    distance = _CENTRE / (math.cos(longitude) + math.sin(longitude) / math.tan(_BAR_ANGLE))
    own = _CLUMP_SHARED**2 + _CLUMP_OWN**2 * np.eye(len(BANDS))
    errors = np.diag(clump.sigmas**2) + clump.rows @ own @ clump.rows.T
    excess = clump.values - clump.rows @ (CLUMP + distance_modulus(distance))
    return Dust(*_in_all_bands(clump.rows, excess, errors, "clump"), _length(coords), distance)


def _length(coords: Any) -> float:
    return _HEIGHT / max(abs(math.sin(galactic_position(coords)[1])), 1e-3)


def _in_all_bands(
    rows: np.ndarray, values: np.ndarray, errors: np.ndarray, key: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the extinction's mean and covariance. The law fills in only what was not measured."""
    by_law, sigmas = rows @ _LAW, np.sqrt(np.diag(errors))
    if np.any(values * np.sign(by_law) < -3 * sigmas - 0.02):
        raise InputError(
            f"{key} gives a negative extinction or reddening. Check its bands, and that a clump's "
            "magnitudes are those observed"
        )
    weights = by_law / (sigmas**2 + (0.1 * values) ** 2 + 1e-6)
    if not (size := weights @ values / (weights @ by_law)) < _MOST:
        raise InputError(f"{key} gives an extinction of {size:.0f} in I, which is implausible")
    tilt = _TILT * _LAW * np.log(MICRONS[1] / MICRONS)
    scatter = max(size, 0.1) ** 2 * (np.outer(tilt, tilt) + np.diag((_OWN * _LAW) ** 2))
    prior = scatter + _MOST**2 * np.outer(_LAW, _LAW)
    # The small share of the errors only settles measurements that repeat each other.
    spread = rows @ prior @ rows.T + 1e-3 * errors + 1e-10 * np.eye(len(rows))
    gain = np.linalg.solve(spread, rows @ prior).T
    left = np.eye(len(BANDS)) - gain @ rows
    return gain @ values, left @ prior @ left.T + gain @ errors @ gain.T
