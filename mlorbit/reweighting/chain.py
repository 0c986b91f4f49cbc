"""A chain as its file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.prior.orbit import OrbitPrior


class FitSettings(NamedTuple):
    """What reweighting must know of the mlorbit fit that made a chain; empty for any other."""

    coords: Any = None
    orbit_prior: OrbitPrior | None = None
    galaxy: bool = False
    scale: Mapping[str, Any] = {}  # the arguments of `scale_measurements`
    priors: Mapping[str, Any] = {}  # the texts of the distributions, by quantity
    has_velocities: bool = False


@dataclass
class Chain:
    """A chain's columns, each of shape (samples,), (steps, walkers) or the reverse."""

    path: Any
    columns: list[np.ndarray]
    names: list[str] | None = None
    units: list[str] | None = None
    walkers_first: bool | None = None  # None where the format does not say
    lines: np.ndarray | None = None  # of a text file's rows
    text: dict[int, str] = field(default_factory=dict)  # by column, why it is not all numbers
    record: dict[str, Any] = field(default_factory=dict)  # if mlorbit wrote the file
    fit: FitSettings = FitSettings()
    fixed: dict[str, float] = field(default_factory=dict)
    convention: str | None = None  # if the file settles it
    gaussian: bool = False  # draws about a best fit, not a sampler's output
    notes: list[str] = field(default_factory=list)  # warnings
    assumptions: list[str] = field(default_factory=list)  # what the file does not settle

    def __post_init__(self) -> None:
        shapes = {column.shape for column in self.columns}
        if len(shapes) != 1 or self.columns[0].ndim not in (1, 2) or not self.columns[0].size:
            raise InputError(f"{self.path}: holds no samples, or columns of unequal shape")

    @classmethod
    def from_array(cls, path: Any, values: np.ndarray, **details: Any) -> Self:
        """Make one from an array with named fields, or whose last axis is the columns."""
        if values.dtype.names:
            return cls.from_columns(path, {n: values[n] for n in values.dtype.names}, **details)
        if values.dtype.kind not in "fiu" or values.ndim not in (2, 3):
            raise InputError(
                f"{path}: expected numbers of shape (samples, n) or (steps, walkers, n), not "
                f"{values.dtype} of shape {values.shape}"
            )
        if values.shape[-1] > 1000:
            raise InputError(f"{path}: {values.shape[-1]} columns; the parameters must come last")
        return cls(path, list(np.moveaxis(values, -1, 0)), **details)

    @classmethod
    def from_columns(cls, path: Any, columns: Any, **details: Any) -> Self:
        """Make one from named arrays, which may carry units. Only numbers are kept."""
        names, arrays, units = [], [], []
        for name, column in columns.items():
            if np.asarray(column).dtype.kind in "fiu":
                names.append(str(name))
                units.append(str(getattr(column, "unit", None) or ""))
                masked = np.ma.is_masked(column)
                arrays.append(np.asarray(column.astype(float).filled(np.nan) if masked else column))
        return cls(path, arrays, names, **{"units": units, **details})
