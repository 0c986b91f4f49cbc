"""The place of an event's blended light on the sky, as columns of a linear model.

With `fading` the baseline's flux over the present one, and b = `blend_share` times that, the light
is seen at

    source + (1 - b) images + b (l1 primary + l2 secondary) + fading other

`source` is the unlensed source's place, from which the rest are counted. l1 and l2 are the bodies'
shares of the blend. `other` is the displacement by all unrelated light at the baseline. Like the
source's place it has an offset, a proper motion and a parallax. Places are north + i east in mas.
"""

import copy
import math
from typing import Any

import numpy as np

from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.second_source import centroid_in_band, plain_path
from mlorbit.curve.view import View
from mlorbit.data.centroid_bins import Bins
from mlorbit.lens.parameters import LensParameters, Values, has_third_body
from mlorbit.lens.tracks import frame_on_sky
from mlorbit.lens.units import DAYS_PER_YEAR

SOURCE = ("origin_n", "origin_e", "mu_source_n", "mu_source_e")
OTHER = ("other_shift_n", "other_shift_e", "other_drift_n", "other_drift_e", "other_parallax")
SHARES = ("blend_share", "lens_share", "secondary_share")
# The priors of an unrelated star, from the source: mas, mas a year, and its parallax in mas.
_OTHER_SIGMAS = np.array([200.0, 200.0, 10.0, 10.0, 1.0])
_LEAST_BLEND = 0.01  # of the baseline: so much unrelated light is always allowed for
_CROWDED = 10  # epochs in a typical bin, over which the limb darkening's effect averages out
_ACCURACY = 5e-4  # of the magnification on a caustic; the centroid is then good to about that too


class Sky:
    """What one observer sees of the bins.

    Args:
        bins: The centroids.
        coords, t_ref: The event's.
        satellite: The observer's ephemeris, or None for the Earth.
        darkening: The source's linear limb-darkening coefficient. It makes a light curve ten times
            as slow on a caustic, so crowded bins and a triple lens take it as 0.
        band: That of any second source's flux ratio.

    Attributes:
        years: Each bin's time since t_ref.
        source: The columns for the `SOURCE`, as (4, bins).
        parallax: Each bin's change for a parallax of 1 mas.
        by_ephemeris: The same, even if the file has factors of its own.
    """

    def __init__(
        self,
        bins: Bins,
        coords: Any,
        t_ref: float,
        satellite: Ephemeris | None,
        darkening: float,
        band: str,
    ) -> None:
        self.bins, self.t_ref, self.band = bins, t_ref, band
        self._frame: float | None = t_ref
        self._coords, self._satellite, self._darkening = coords, satellite, darkening
        self._is_crowded = len(bins.epochs) > _CROWDED * len({*bins.times})
        self._times, self._rows = np.unique(bins.times, return_inverse=True)
        self._views = dict[tuple[bool, bool], View]()
        self.years = (bins.times - t_ref) / DAYS_PER_YEAR
        self.source = _in_two_directions(
            bins.unit, bins.unit * self.years + bins.lag / DAYS_PER_YEAR
        )
        self.by_ephemeris = -bins.mean(self._view(False, False).observer_places()).real
        self.parallax = (
            self.by_ephemeris if bins.parallax_factors is None else bins.parallax_factors
        )

    def with_bins(self, bins: Bins) -> "Sky":
        return Sky(bins, self._coords, self.t_ref, self._satellite, self._darkening, self.band)

    def at_each_t0(self) -> "Sky":
        """Return it for lenses whose orbit and parallax are each given at their own t0."""
        other = copy.copy(self)
        other._frame, other._views = None, {}
        return other

    def view_at(self, times: np.ndarray, is_uniform: bool) -> View:
        laws = [0.0 if is_uniform or self._is_crowded else self._darkening]
        settings = self._coords, self._frame, 1e-3, "vbbl", False
        return View(times, laws, self._satellite, *settings, accuracy=_ACCURACY)

    def _view(self, is_rough: bool, is_triple: bool) -> View:
        if (key := (is_rough, is_rough or is_triple)) not in self._views:
            self._views[key] = self.view_at(self._times if is_rough else self.bins.epochs, key[1])
        return self._views[key]

    def lensing(
        self, lens: LensParameters, blend_share: float, is_rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns that the light curve shapes. If `is_rough`, each bin has one epoch.

        Returns:
            First the images' term and each body's, if it is all of the blend; and the change of the
            three together with `blend_share`, as (4, bins). They are complex, in Einstein radii,
            and are yet to be turned by `frame_on_sky`. Then those for the `OTHER`, as (5, bins).
        """
        bins, rows, is_triple = self.bins, self._rows, has_third_body(lens)
        magnification, shift = centroid_in_band(self._view(is_rough, is_triple), lens, self.band)
        if is_rough:
            fading = 1 / (magnification[rows] * (1 - blend_share) + blend_share)
            dimmed, late = bins.unit * fading, bins.lag * fading
            images = bins.unit * (1 - blend_share * fading) * shift[rows]
        else:
            images, dimmed, late = bins.lensed_means(magnification, shift, blend_share)
            fading = (dimmed / bins.unit).real
        source, pair = (x[rows] for x in self._view(True, is_triple).places(plain_path(lens)))
        centre = late * (np.exp(1j * lens.alpha0) / lens.t_e) - dimmed * source
        apart = dimmed * pair / (1 + lens.q)
        bodies = blend_share * (centre - lens.q * apart), blend_share * (centre + apart)
        by_blend = (centre * (1 - blend_share * fading) - images * fading) / (1 - blend_share)
        other = _in_two_directions(dimmed, dimmed * self.years + late / DAYS_PER_YEAR)
        return np.array([images, *bodies, by_blend]), np.vstack([other, fading * self.parallax])


def other_sigmas(blend_share: float) -> np.ndarray:
    """Return the widths of the Gaussian priors on the `OTHER`."""
    return _OTHER_SIGMAS * math.hypot(blend_share, _LEAST_BLEND)


def _in_two_directions(place: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Return the real parts of two complex columns, for steps to the north and to the east."""
    return np.array([place.real, -place.imag, motion.real, -motion.imag])


def tracks(view: View, lens: LensParameters, values: Values, band: str) -> tuple[np.ndarray, ...]:
    """Return one sample's unlensed source at the view's dates, and the light's offset from it.

    `values` has t_ref, theta_e and d_source, and any of the `SOURCE`, the `OTHER` and the `SHARES`.
    """
    v = dict.fromkeys((*SOURCE, *OTHER, *SHARES), 0.0) | {**values}
    years, observer = (view.times - v["t_ref"]) / DAYS_PER_YEAR, view.observer_places()

    def star(names: tuple[str, ...], parallax: float) -> np.ndarray:
        north, east, *motion = (v[name] for name in names[:4])
        return complex(north, east) + complex(*motion) * years - parallax * observer

    magnification, shift = centroid_in_band(view, lens, band)
    source, pair = view.places(plain_path(lens))
    fading = 1 / (magnification * (1 - v["blend_share"]) + v["blend_share"])
    light = (v["secondary_share"] - lens.q / (1 + lens.q)) * pair - source
    offset = shift + v["blend_share"] * fading * (v["lens_share"] * light - shift)
    offset = v["theta_e"] * frame_on_sky(lens) * offset + fading * star(OTHER, v["other_parallax"])
    return star(SOURCE, 1 / v["d_source"]), offset
