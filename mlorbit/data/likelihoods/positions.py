"""Resolved positions: the lens from the source, or the secondary from the primary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.data.likelihoods.orbit_data import OrbitData, Panel
from mlorbit.lens.parameters import PARALLAX, Values
from mlorbit.lens.tracks import Passage, bodies, places


@dataclass
class Positions(OrbitData):
    """North and east in mas or, if `polar`, the separation in mas and its angle in degrees.

    With `coords` it is the lens from the source, and `share` is the secondary's part of the lens's
    light; None puts the light at the centre of mass. A mirror image has the same positions.
    """

    kind = "positions"

    polar: bool = False
    correlation: Any = 0.0
    coords: Any = None
    share: float | None = None

    def __post_init__(self) -> None:
        self._passage = None if self.coords is None else Passage(self.coords, self.times)
        moves = self.coords is None or self.share is not None
        passing = () if self.coords is None else ("t0", "u0", "t_e")
        self.needs = ("mass", "theta_e", *PARALLAX, *passing, *(("gamma_z", "q") if moves else ()))

    @property
    def subject(self) -> str:
        return f"positions of the {'lens' if self._passage else 'secondary'}"

    def _model(self, params: Values, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._passage is None:
            primary, secondary = places(bodies(params, dates))
            place = secondary - primary
        else:
            passage = self._passage if dates is self.times else Passage(self.coords, dates)
            place = passage(params)
            if self.share is not None:
                primary, secondary = places(bodies(params, dates))
                place = place + primary + self.share * (secondary - primary)
        if self.polar:
            return np.abs(place), np.angle(place, deg=True)
        return place.real, place.imag

    @quiet
    def residuals(self, params: Values) -> np.ndarray:
        first, second = map(np.subtract, self.values, self._model(params, self.times))
        first = first / self.errors[0]
        second = (_wrap(second) if self.polar else second) / self.errors[1]
        second = (second - self.correlation * first) / np.sqrt(1 - self.correlation**2)
        return np.concatenate([first, second], axis=-1)

    def panels(self, best: Values, dates: np.ndarray) -> list[Panel]:
        labels, whose = ("north [mas]", "east [mas]"), self.subject.rpartition(" ")[2]
        observed, model = self.values.copy(), list(self._model(best, dates))
        if self.polar:  # each angle goes in the turn of the model at its date
            labels = "separation [mas]", "position angle [deg]"
            there, model[1] = self._model(best, self.times)[1] % 360, model[1] % 360
            observed[1] = there + _wrap(observed[1] - there)
        parts = zip(labels, observed, self.errors, model, strict=True)
        return [Panel(f"{whose}, {label}", *rest) for label, *rest in parts]


def _wrap(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180
