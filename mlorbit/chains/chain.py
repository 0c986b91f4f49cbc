"""A chain as its file holds it."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mlorbit.base.errors import InputError


@dataclass
class Chain:
    """Each column has the shape (samples,) or (steps, walkers), or else (walkers, steps)."""

    path: Any
    columns: list[np.ndarray]
    names: list[str] | None = None
    units: list[str] | None = None
    walkers_first: bool | None = None  # None where the format does not say
    lines: np.ndarray | None = None  # of a text file's rows
    text: dict[int, str] = field(default_factory=dict)  # by column, why it is not all numbers
    record: dict[str, Any] = field(default_factory=dict)  # if mlorbit wrote the file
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
        """From an array whose last axis runs over the columns, or one with named fields."""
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
        """From named arrays, which may carry units. Those that are not numbers are left out."""
        names, arrays, units = [], [], []
        for name, column in columns.items():
            if np.asarray(column).dtype.kind in "fiu":
                names.append(str(name))
                units.append(str(getattr(column, "unit", None) or ""))
                masked = np.ma.is_masked(column)
                arrays.append(np.asarray(column.astype(float).filled(np.nan) if masked else column))
        return cls(path, arrays, names, **{"units": units, **details})
