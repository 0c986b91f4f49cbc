"""Radial velocities of either body, with each instrument's offset and jitter marginalised."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from mlorbit.base.errors import InputError, unknown
from mlorbit.data import series
from mlorbit.data.groups import split_rows
from mlorbit.data.series import Panel, Reader, Series
from mlorbit.kepler.arrays import quiet
from mlorbit.lens.solution import Values
from mlorbit.lens.tracks import bodies
from mlorbit.prior.distributions import distribution

KEYS = series.KEYS | {"body": str, "jitter": object}
_TITLES = {"rv": "(bary|helio)?(rv|vrad|vr|radialvelocity|radvel|velocity|vel|mnvel)"}
_UNITS = {"kms1?|kmpers|kmsec": 1.0, "cms1?": 1e-5, "ms1?|mpers|msec": 1e-3}
_BODIES, _NODES = ("primary", "secondary"), 48


@dataclass
class Velocities(Series):
    """In km/s, positive receding. `jitters` are equally likely values, added to the errors."""

    kind = "velocities"
    needs = ("mass", "gamma_z", "q")

    body: str = "primary"
    jitters: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def _model(self, solution: Values, dates: np.ndarray) -> np.ndarray:
        return getattr(bodies(solution, dates), self.body).radial_velocity

    def _marginals(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[solution, jitter]: the best offset, its chi^2, and -2 ln of its relative norm."""
        weights = 1 / (self.errors[0, :, None] ** 2 + self.jitters**2)
        centre = gaps.mean(axis=-1, keepdims=True)
        total, gaps = weights.sum(axis=0), gaps - centre
        offset, norm = gaps @ weights / total, np.log(total) - np.log(weights).sum(axis=0)
        return centre + offset, np.maximum(gaps**2 @ weights - total * offset**2, 0), norm - norm[0]

    @quiet
    def residuals(self, solution: Values) -> np.ndarray:
        gaps = self.values[0] - self._model(solution, self.times)
        offset, chi2, norm = self._marginals(gaps)
        plain = (gaps - offset[..., :1]) / np.hypot(self.errors[0], self.jitters[0])
        if len(self.jitters) == 1:
            return plain
        cost = 2 * (
            np.logaddexp.reduce(-norm / 2) - np.logaddexp.reduce(-(chi2 + norm) / 2, axis=-1)
        )
        return plain * np.sqrt(np.maximum(cost, 0) / (chi2[..., 0] + 1e-300))[..., None]

    def figures(self, best: Values) -> dict[str, float]:
        offset, chi2, norm = self._marginals(self.values[0] - self._model(best, self.times))
        k = np.searchsorted(np.cumsum(special.softmax(-(chi2 + norm) / 2)), 0.5)
        return {
            "chi2": float(chi2[k]),
            "offset": float(offset[k]),
            "jitter": float(self.jitters[k]),
        }

    def panels(self, best: Values, dates: np.ndarray) -> list[Panel]:
        found, label = self.figures(best), f"velocity of the {self.body} [km/s]"
        error = np.hypot(self.errors[0], found["jitter"])
        return [Panel(label, self.values[0] - found["offset"], error, self._model(best, dates))]


def read_velocities(entry: Mapping[str, Any]) -> list[Series]:
    """One set for each instrument in the file of a [[velocities]] table."""
    file, body = Path(entry["file"]), entry.get("body", "primary")
    if body not in _BODIES:
        raise unknown(f"{file}: body", body, _BODIES)
    reader = Reader(entry, _TITLES, _UNITS, ("time", "rv", "rv_err"))
    if not reader.has("rv"):
        raise reader.ask("the velocity and its error", '["time", "rv", "rv_err"]')
    times, rows = reader.read(["rv"]), reader.rows
    values, errors = (reader.column(role, _UNITS) for role in ("rv", "rv_err"))
    rows.refuse((np.abs(values) > 3000) | (errors > 300), 'too fast for km/s; is `unit` "m/s"?')
    groups = split_rows(rows, [], None)
    for members in groups.values():
        if rows.kept[members].sum() == 1:
            rows.drop(np.isin(np.arange(len(times)), members), "its instrument has no other")
    if not rows.kept.any():
        why = "an instrument needs 2 velocities or more, as its offset is fitted."
        raise InputError(" ".join([f"{file}: {why}", *rows.notes()]))
    jitters, out = _jitters(entry.get("jitter", 0.0), file), list[Series]()
    read = f"{reader.described(['rv'])}; of the {body}"
    for labels, members in groups.items():
        if len(kept := members[rows.kept[members]]):
            name = " ".join([entry.get("name", file.stem), *filter(None, labels)])
            arrays = times[kept], values[None, kept], errors[None, kept]
            out.append(Velocities(name, file, *arrays, read, body=body, jitters=jitters))
    out[0].left_out, out[0].notes = rows.lines_left_out(), rows.notes()
    if "body" not in entry:
        out[0].notes.append(
            f"{file}: the velocities are taken to be the primary's; say so with `body`."
        )
    return out


def _jitters(given: Any, file: Path) -> np.ndarray:
    if isinstance(given, bool):
        given = "loguniform(0.001, 10)" if given else 0.0
    if isinstance(given, int | float):
        values = np.array([given], dtype=float)
    else:
        values = distribution(given, f"{file}: jitter").ppf((np.arange(_NODES) + 0.5) / _NODES)
    if not 0 <= values[0] <= values[-1] < 1e6:
        raise InputError(f"{file}: jitter must be in km/s and not negative, but is {given}")
    return values
