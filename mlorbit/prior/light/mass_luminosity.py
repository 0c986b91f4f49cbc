"""A main-sequence star's absolute magnitudes by its mass, and the chance that a body is dark."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from mlorbit.kepler.arrays import Array
from mlorbit.prior.light.bands import in_all_bands

# Powers of log10 of the mass, fitted to the dwarfs of Pecaut & Mamajek (2013, ApJS 208, 9).
_TERMS = {
    "V": (4.892, -14.5151, 11.4392, 17.358, -36.5339, -38.0188, 20.6141, 18.757),
    "I": (4.1659, -11.7168, 5.6567, 21.7989, -7.3042, -50.2675, -46.2455, -16.134),
    "J": (3.6373, -9.6855, 3.9935, 17.5692, -5.1668, -39.6758, -34.1375, -10.2115),
    "H": (3.3149, -8.1627, 4.1745, 10.0925, -9.1092, -22.4751, -11.1344, -1.924),
    "Ks": (3.2395, -7.844, 3.4267, 9.5496, -6.8061, -20.4295, -11.7759, -2.5392),
}
_FITTED = np.log10([0.08, 2.5])
# In magnitudes for a factor of ten in mass: how old brown dwarfs fade (Baraffe et al. 2003, A&A
# 402, 701), and how stars above that range brighten.
_FADING, _BRIGHTENING = 22.0, 5.0
LOG_MASSES = np.linspace(-3, 2, 1001)
# The scatter in the infrared, by mass. Metallicity and the differences between relations make it.
# Near the limit of hydrogen burning those grow, and near the turn-off a star's age matters.
_SCATTER = np.log10([0.07, 0.12, 0.2, 0.7, 1.0]), (0.9, 0.35, 0.22, 0.22, 0.4)
_BY_BAND = np.array([1.8, 1.4, 1.3, 1.05, 1.05, 1.0, 1.0, 1.0])
# The share of remnants among the bodies of each mass. Up to 1.3 solar masses they are the Galactic
# model's white dwarfs, smoothed. Beyond that few stars live, beside neutron stars and black holes.
_DARK = (
    np.log10([0.42, 0.52, 0.6, 0.8, 1.0, 1.3, 2.0, 5.0]),
    (0, 0.6, 0.5, 0.25, 0.2, 0.5, 0.7, 0.99),
)


class MassLuminosity(NamedTuple):
    """A relation, as the absolute magnitudes at `LOG_MASSES`, in shape (bands, masses)."""

    table: np.ndarray

    def __call__(self, mass: Array, bands: list[int]) -> np.ndarray:
        """Return the magnitudes in the bands with these indices, along a last axis."""
        log_mass = np.log10(mass)
        return np.stack([np.interp(log_mass, LOG_MASSES, self.table[k]) for k in bands], axis=-1)


def _built_in() -> MassLuminosity:
    inside = np.clip(LOG_MASSES, *_FITTED)
    beyond = (inside - LOG_MASSES) * np.where(inside > LOG_MASSES, _FADING, _BRIGHTENING)
    return MassLuminosity(
        in_all_bands({k: polyval(inside, x) for k, x in _TERMS.items()}).T + beyond
    )


BUILT_IN = _built_in()


def with_own(masses: np.ndarray, magnitudes: dict[int, np.ndarray]) -> MassLuminosity:
    """Return a user's relation. Beyond it, and in other bands, it runs as the built-in one does."""
    table, order = BUILT_IN.table.copy(), np.argsort(masses)
    logs = np.log10(masses[order])
    inside = np.clip(LOG_MASSES, logs[0], logs[-1])
    for band, values in magnitudes.items():
        beyond = table[band] - np.interp(inside, LOG_MASSES, table[band])
        table[band] = np.interp(inside, logs, values[order]) + beyond
    return MassLuminosity(table)


def scatter(mass: Array, bands: list[int]) -> np.ndarray:
    """Return the scatter about the relation in magnitudes, with the bands along a last axis."""
    return np.asarray(np.interp(np.log10(mass), *_SCATTER))[..., None] * _BY_BAND[bands]


def dark_share(mass: Array) -> Array:
    return np.interp(np.log10(mass), *_DARK)
