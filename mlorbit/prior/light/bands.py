"""The photometric bands, and measurements of magnitudes and colours in them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import unknown
from mlorbit.kepler.arrays import Array

BANDS = ("V", "I", "F087", "J", "F146", "H", "F213", "Ks")  # from blue to red
ROMAN = ("F087", "F146", "F213")
MICRONS = np.array([0.55, 0.80, 0.87, 1.24, 1.38, 1.66, 2.12, 2.16])
# AB less Vega. The ground's are those of Blanton & Roweis (2007, AJ 133, 734).
AB_OFFSETS = np.array([0.02, 0.45, 0.48, 0.91, 1.03, 1.39, 1.84, 1.85])
PER_MAG = 0.4 * np.log(10)  # the change of ln flux for one magnitude
_ALIASES = {"k": "Ks", "ic": "I", "z087": "F087", "w146": "F146", "w149": "F146", "k213": "F213"}
_ALIASES |= {band.lower(): band for band in BANDS}
# Each of Roman's bands lies between two others. These are the linear and the quadratic term of its
# offset from the redder one, in their colour, as fitted to PARSEC's stars (Bressan et al. 2012).
_BETWEEN = {
    "F087": ("I", "J", 0.8785, -0.0684),
    "F146": ("J", "H", 1.0109, -0.3504),
    "F213": ("H", "Ks", -0.0502, 0.7166),
}
_REDDEST = {"F087": 3.0, "F146": 1.0, "F213": 0.45}  # of those colours, that the fits covered


def known_band(name: str) -> str | None:
    """Return the band of this name, or None. A lower-case i is Sloan's, and so is unknown."""
    return None if name == "i" else _ALIASES.get(str(name).lower())


def band_named(name: str, where: str) -> str:
    if (band := known_band(name)) is None:
        raise unknown(f"{where}: band", name, BANDS)
    return band


def in_all_bands(ground: dict[str, Array]) -> np.ndarray:
    """Add Roman's bands to V, I, J, H and Ks, and return them all along a last axis."""
    out = dict(ground)
    for band, (blue, red, linear, quadratic) in _BETWEEN.items():
        colour = out[blue] - out[red]
        out[band] = out[red] + colour * (linear + quadratic * np.clip(colour, 0, _REDDEST[band]))
    return np.stack([out[band] for band in BANDS], axis=-1)


def row_of(name: str, where: str = "") -> np.ndarray:
    """Return the factors on the bands that make a magnitude such as I, or a colour such as V-I."""
    first, *second = (band_named(x, where) for x in re.split(r"\s*[-−]\s*", str(name), maxsplit=1))
    bands = np.array(BANDS)
    return 1.0 * (bands == first) - (bands == (second[0] if second else ""))


class Magnitudes(NamedTuple):
    """Independent measurements of magnitudes and colours.

    Attributes:
        rows: The `row_of` each, as (measurements, bands).
        values, sigmas: What was measured, and its error.
    """

    rows: np.ndarray = np.empty((0, len(BANDS)))
    values: np.ndarray = np.empty(0)
    sigmas: np.ndarray = np.empty(0)

    @property
    def bands(self) -> list[str]:
        """Those that the measurements involve."""
        return [band for band, column in zip(BANDS, self.rows.T, strict=True) if column.any()]


def indices(bands: Sequence[str]) -> list[int]:
    return [BANDS.index(band) for band in bands]


def distance_modulus(distance: Array) -> Array:
    """Return it for a distance in kpc."""
    return 5 * np.log10(distance) + 10
