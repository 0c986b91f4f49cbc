"""Data that measure the orbit itself, such as radial velocities and resolved positions."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.likelihoods.base import Likelihood
from mlorbit.lens.parameters import Values


class Panel(NamedTuple):
    """One measured quantity of a set beside a model's, for a plot."""

    label: str
    observed: np.ndarray
    error: np.ndarray
    model: np.ndarray  # at the dates asked for


@dataclass
class OrbitData(Likelihood):
    """One instrument's measurements of the orbit: a few quantities at each date."""

    kind: ClassVar[str]  # its name in messages, and that of its plot
    needs = tuple[str, ...]()  # the quantities that a model must have to predict it
    else_to_check = "the body that they are of"  # if they fit poorly

    name: str
    file: Path
    times: np.ndarray  # HJD - 2450000
    values: np.ndarray  # (quantities, dates)
    errors: np.ndarray
    columns: str  # what was read, and as what
    left_out: dict[str, list[int]] = field(default_factory=dict)  # lines, by cause
    notes: list[str] = field(default_factory=list)

    @property
    def subject(self) -> str:
        """What it measures. Two sets with the same subject and date hold the same measurement."""
        return self.kind

    @property
    def points(self) -> int:
        """The number of values that its chi^2 is of."""
        return self.values.size

    @property
    def dates(self) -> np.ndarray:
        """The dates by which a fit's record knows it."""
        return self.times

    def panels(self, best: Values, dates: np.ndarray) -> list[Panel]:
        """Return what to plot: each quantity, with the model of one sample at these dates."""
        raise NotImplementedError

    def statistics(self, best: Values) -> dict[str, float]:
        """Return chi^2 of one sample, and the values there of what is marginalised."""
        return {"chi2": float(np.square(self.residuals(best)).sum())}

    def contents(self) -> list[tuple[str, bytes]]:
        table = np.vstack([self.times, self.values, self.errors])
        return [(self.file.name, table.round(6).tobytes())]

    def check(self, names: Collection[str]) -> None:
        if missing := [name for name in self.needs if name not in names]:
            lacks = "an orbit" if "gamma_z" in missing and "mass" in names else ""
            lacks = lacks or ("a physical scale" if "mass" in missing else ", ".join(missing))
            raise InputError(f"{self.file}: {self.kind} need {lacks}")


def dates_of(sets: Iterable[OrbitData]) -> dict[str, list[float]]:
    """Return the dates of the measurements by their subject, as a fit's record keeps them."""
    out: dict[str, list[float]] = {}
    for data in sets:
        out.setdefault(data.subject, []).extend(data.dates.round(5).tolist())
    return out
