"""How a star's colour sets its surface brightness and its limb darkening in every band.

A star is placed by its class and its dereddened V-I. Its surface brightness in a band is its
magnitude plus 5 log10 of its angular diameter in mas.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from mlorbit.prior.light.bands import in_all_bands

DWARF, GIANT = "dwarf", "giant"
RANGES = {DWARF: (-0.02, 2.77), GIANT: (-0.01, 1.74)}  # of V-I, as the relations were calibrated
# A star's scatter about them in magnitudes: one that all bands share, and one for each. Together
# they give the published 0.026 dex in the radius for V-I, and 0.016 dex for V-H.
SHARED_SCATTER, OWN_SCATTER = 0.07, np.array([0.035, 0.03, 0.025, 0.02, 0.02, 0.02, 0.02, 0.02])
# By V-I, the dwarfs' surface brightness in Ks and their V-Ks, fitted to Pecaut & Mamajek (2013,
# ApJS 208, 9). Published relations for single colours differ by up to 7%, and so cannot be joined.
_DWARFS_IN_KS = (2.5079, 1.2298, -0.7638, 0.4001, -0.072)
_DWARFS_V_KS = (0.0324, 1.6079, 1.4416, -0.987, 0.1805)
# J-H and H-Ks by V-I, fitted to those dwarfs and to PARSEC's giants.
_INFRARED = {
    DWARF: ((-0.0569, 0.5034, 0.0318, -0.0535), (0.027, 0.0307, 0.0598, -0.0139)),
    GIANT: ((-0.0289, 0.4381, 0.2304, -0.1273), (-0.0082, 0.019, 0.0644, 0.0032)),
}
# The linear coefficient u by V-I, fitted to Claret & Bloemen (2011, A&A 529, A75).
_DARKENING = {
    "V": (0.2618, 0.6965, -0.2056),
    "I": (0.1934, 0.5195, -0.1473),
    "J": (0.0654, 0.5505, -0.1744),
    "H": (0.0493, 0.4466, -0.135),
    "Ks": (0.053, 0.3711, -0.115),
}
_LIKE = {"F087": ("I", "I", "I", "J"), "F146": ("J", "H"), "F213": ("Ks",)}  # the mean of these
_DARKENING_RANGE = 0.1, 2.2
DARKENING_SIGMA = 0.08  # the fits scatter by 0.03; atmospheres and fitting methods differ by more


def _within_range(kind: str, colour: np.ndarray) -> np.ndarray:
    j_h, h_k = (polyval(colour, terms) for terms in _INFRARED[kind])
    if kind == DWARF:
        ks = polyval(colour, _DWARFS_IN_KS)
        v, h = ks + polyval(colour, _DWARFS_V_KS), ks + h_k
    else:
        # Adams et al. (2018, MNRAS 473, 3608) for V-I and for V-H.
        v = 5 * polyval(colour, (0.535, 0.490, -0.068)) + colour
        h = (0.532 + 0.076 * v) / (0.2 + 0.076)
    return in_all_bands({"V": v, "I": v - colour, "J": h + j_h, "H": h, "Ks": h - h_k})


def surface_brightness(kind: str, colour: np.ndarray) -> np.ndarray:
    """Return it in all bands, along a last axis. Beyond its range a relation goes on straight."""
    inside = np.clip(colour, *RANGES[kind])
    inwards = np.where(colour > inside, -0.5, 0.5)
    at_end = _within_range(kind, inside)
    slope = (_within_range(kind, inside + inwards) - at_end) / inwards[..., None]
    return at_end + slope * (colour - inside)[..., None]


def limb_darkening(band: str, colour: float) -> float:
    """Return the linear coefficient u of a star with this V-I."""
    colour = float(np.clip(colour, *_DARKENING_RANGE))
    return float(np.mean([polyval(colour, _DARKENING[x]) for x in _LIKE.get(band, (band,))]))


# The absolute magnitudes of the bulge's red clump, from its M_I and V-I (Nataf et al. 2013).
CLUMP_I, _CLUMP_COLOUR = -0.12, 1.06
CLUMP = surface_brightness(GIANT, np.array(_CLUMP_COLOUR))
CLUMP = CLUMP - CLUMP[1] + CLUMP_I
