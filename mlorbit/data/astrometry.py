"""Resolved positions: the lens from the source, or the secondary from the primary."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.data import series
from mlorbit.data.series import Panel, Reader, Series
from mlorbit.kepler.arrays import quiet
from mlorbit.lens.solution import PARALLAX, Values
from mlorbit.lens.tracks import Passage, bodies, places

KEYS = series.KEYS | {"of": str, "light": object}
_TITLES = {
    "north": "(d|delta)?(north|n)|(d|delta)dec|decoff(set)?",
    "east": "(d|delta)?east|(d|delta)ra(cosdec)?|raoff(set)?",
    "sep": "sep|separation|rho",
    "pa": "pa|positionangle|theta",
    "corr": "(radec|ne|seppa)?corr(elation)?",
}
_SIZES, _TURNS = (
    {"uas": 1e-3, "mas": 1.0, "arcsec(onds?)?": 1e3},
    {"deg(rees?)?": 1.0, "rad(ians?)?": 180 / np.pi},
)
_FORMS = ("north", "east"), ("sep", "pa")
_LIGHTS = {"primary": 0.0, "secondary": 1.0, "centre of mass": None}


@dataclass
class Astrometry(Series):
    """North and east in mas or, if `polar`, the separation in mas and its angle in degrees.

    With `coords` it is the lens from the source, and `share` is the secondary's part of the lens's
    light; None puts the light at the centre of mass.
    """

    kind = "positions"

    polar: bool = False
    correlation: Any = 0.0
    coords: Any = None
    share: float | None = None

    def __post_init__(self) -> None:
        self._passage = None if self.coords is None else Passage(self.coords, self.times)
        moves = self.coords is None or self.share is not None
        passes = ("t0", "u0", "t_e") * (self.coords is not None)
        self.needs = ("mass", "theta_e", *PARALLAX, *passes, *("gamma_z", "q") * moves)

    def _model(self, solution: Values, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._passage is None:
            primary, secondary = places(bodies(solution, dates))
            place = secondary - primary
        else:
            place = (self._passage if dates is self.times else Passage(self.coords, dates))(
                solution
            )
            if self.share is not None:
                primary, secondary = places(bodies(solution, dates))
                place = place + primary + self.share * (secondary - primary)
        return (
            (np.abs(place), np.angle(place, deg=True)) if self.polar else (place.real, place.imag)
        )

    @quiet
    def residuals(self, solution: Values) -> np.ndarray:
        first, second = (
            x - model
            for x, model in zip(self.values, self._model(solution, self.times), strict=True)
        )
        first, second = (
            first / self.errors[0],
            (_wrap(second) if self.polar else second) / self.errors[1],
        )
        second = (second - self.correlation * first) / np.sqrt(1 - self.correlation**2)
        return np.concatenate([first, second], axis=-1)

    def panels(self, best: Values, dates: np.ndarray) -> list[Panel]:
        labels = (
            ("separation [mas]", "position angle [deg]")
            if self.polar
            else ("north [mas]", "east [mas]")
        )
        whose, observed, model = (
            "secondary" if self.coords is None else "lens",
            self.values.copy(),
            list(self._model(best, dates)),
        )
        if self.polar:  # each in the turn of the model at its date
            there, model[1] = self._model(best, self.times)[1] % 360, model[1] % 360
            observed[1] = there + _wrap(observed[1] - there)
        parts = zip(labels, observed, self.errors, model, strict=True)
        return [Panel(f"{whose}, {label}", *rest) for label, *rest in parts]


def _wrap(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


def read_astrometry(entry: Mapping[str, Any], coords: Any) -> list[Series]:
    """The set in the file of an [[astrometry]] table."""
    file, of = Path(entry["file"]), entry.get("of")
    if of not in ("lens", "secondary"):
        raise InputError(
            f'{file}: `of` must be "lens" (from the source) or "secondary" (from the primary)'
        )
    if of == "lens" and coords is None:
        raise InputError(f"{file}: the lens's place needs the event's coords")
    share = _share(entry, file)
    reader = Reader(entry, _TITLES, _SIZES | _TURNS)
    names = next((form for form in _FORMS if reader.has(*form)), None)
    if names is None:
        example = '["time", "north", "north_err", "east", "east_err"], or with sep and pa'
        raise reader.ask("the two coordinates and their errors", example)
    times, rows, polar = reader.read(names), reader.rows, names == _FORMS[1]
    values, errors = (
        np.array(
            [
                reader.column(name + end, _TURNS if name == "pa" else _SIZES, name != "pa")
                for name in names
            ]
        )
        for end in ("", "_err")
    )
    rows.refuse(polar & (values[0] < 0), "the separation is negative")
    rows.refuse(np.abs(values[: 2 - polar]).max(axis=0) > 1e4, "over 10 arcseconds; see `unit`")
    correlation = reader.table.values[:, reader.at["corr"]] if "corr" in reader.at else 0 * times
    rows.refuse(~(np.abs(correlation) < 1), "the correlation must lie between -1 and 1")
    if not (kept := rows.kept).any():
        raise InputError(" ".join([f"{file}: no row is left.", *rows.notes()]))
    read = f"{reader.described([*names, 'corr'])}; of the {of}"
    arrays, notes = (times[kept], values[:, kept], errors[:, kept]), rows.notes()
    if np.abs(arrays[1][: 2 - polar]).max() < 0.3:
        notes.append(f'{file}: its offsets are all under 0.3 mas. Is `unit` "arcsec"?')
    own: dict[str, Any] = {"polar": polar, "correlation": correlation[kept], "share": share}
    own |= {"coords": coords if of == "lens" else None, "left_out": rows.lines_left_out()}
    return [Astrometry(entry.get("name", file.stem), file, *arrays, read, notes=notes, **own)]


def _share(entry: Mapping[str, Any], file: Path) -> float | None:
    light = entry.get("light")
    if (light is None) == (entry["of"] == "lens"):
        raise InputError(
            f'{file}: of = "lens", and no other, needs `light`: "primary", "secondary", "centre of '
            "mass\", or the secondary's flux over the primary's"
        )
    if isinstance(light, int | float) and not isinstance(light, bool) and 0 <= light < 1e300:
        return light / (1 + light)
    if light is not None and light not in list(_LIGHTS):
        raise unknown(f"{file}: light", light, _LIGHTS)
    return _LIGHTS.get(str(light))
