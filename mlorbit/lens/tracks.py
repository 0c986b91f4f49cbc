"""A lens's later course on the sky, for arrays of physical parameter sets.

Each result is [sample, date]. Places are north + i east in mas. `t_ref` is one of the values.
"""

from typing import Any

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import PARALLAX, Values, scale_of, state_of
from mlorbit.lens.predict import Body, Prediction, predict
from mlorbit.lens.sky import earth, earth_velocity, sky_axes
from mlorbit.lens.units import DAYS_PER_YEAR


def _columns(params: Values) -> dict[str, np.ndarray]:
    return {name: np.asarray(values)[..., None] for name, values in params.items()}


def frame_on_sky(params: Values) -> np.ndarray:
    """Return the factor that turns x + i y, in the binary's frame at t_ref, into north + i east."""
    heading = np.arctan2(params.get("pi_e_e", 0.0), params.get("pi_e_n", 0.0))
    return np.exp(1j * (heading - params["alpha0"]))


def bodies(params: Values, dates: np.ndarray) -> Prediction:
    """Predict both bodies. Their places are NaN without theta_e or a parallax."""
    p = _columns(params)
    if "gamma_z" not in p:  # a static lens
        apart = p["theta_e"] * p["s0"] * frame_on_sky(p) / (1 + p["q"]) + 0 * dates
        return Prediction(*(Body(x.real, x.imag, 0 * x.real) for x in (-p["q"] * apart, apart)))
    sky = {name: p.get(name, np.nan) for name in ("theta_e", *PARALLAX)}
    return predict(state_of(p), scale_of(p), dates, t_ref=p["t_ref"], q=p["q"], **sky)


def places(found: Prediction) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the primary and the secondary, from their centre of mass."""
    primary, secondary = (body.north + 1j * body.east for body in found)
    return primary, secondary


class Passage:
    """The lens's centre of mass from the unlensed source, seen from the Earth at these dates.

    The fit's t0, u0, t_e and parallax are those of the Earth's frame at t_ref. Over years the lens
    moves with the heliocentric proper motion, and its annual parallax rides on that.
    """

    def __init__(self, coords: Any, dates: np.ndarray) -> None:
        self._to_sky, self._dates = sky_axes(coords)[1], dates
        self._earth = earth(dates, "barycentre") @ self._to_sky

    @quiet
    def __call__(self, params: Values) -> np.ndarray:
        p = _columns(params)
        parallax, years = p["pi_e_n"] + 1j * p["pi_e_e"], (self._dates - p["t_ref"]) / DAYS_PER_YEAR
        size = np.abs(parallax)
        # The ephemeris is slow, and samples mostly share their epoch.
        epochs, rows = np.unique(np.nan_to_num(p["t_ref"]).round(3), return_inverse=True)
        place, velocity = (
            (x @ self._to_sky)[rows].reshape(p["t_ref"].shape)
            for x in (earth(epochs, "barycentre"), earth_velocity(epochs))
        )
        straight = parallax / size * ((self._dates - p["t0"]) / p["t_e"] + 1j * p["u0"])
        return p["theta_e"] * (straight - size * (self._earth - place - velocity * years))


@quiet
def heliocentric_motion(params: Values, coords: Any) -> np.ndarray:
    """Return each lens's proper motion from its source as the Sun sees it, in mas a year."""
    parallax = params["pi_e_n"] + 1j * params["pi_e_e"]
    epochs, rows = np.unique(np.nan_to_num(params["t_ref"]).round(1), return_inverse=True)
    velocity = (earth_velocity(epochs) @ sky_axes(coords)[1])[rows].reshape(
        np.shape(params["t_ref"])
    )
    size = np.abs(parallax)
    return params["theta_e"] * (parallax / size * DAYS_PER_YEAR / params["t_e"] + size * velocity)
