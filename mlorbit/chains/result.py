"""A reweighted chain."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import TABLE_SUFFIXES, check_target, write_table
from mlorbit.base.text import FilePath


@dataclass(frozen=True)
class Reweighted:
    """One row for each input sample, in order. `result["a"]` is `result.columns["a"]`.

    `columns` holds `weight` (summing to 1), the elements and what else was derived, then the
    input's columns. `before` is the input's weights. `ess` and `pareto_k` are those of the raw
    weights. `unphysical` is the share of samples that are unbound or imply no positive distance,
    and `excluded` that of the others that have no weight.
    """

    columns: dict[str, np.ndarray]
    units: dict[str, str]
    derived: list[str]  # the names of the columns that are not the input's
    before: np.ndarray
    ess: float
    pareto_k: float
    unphysical: float
    excluded: float
    warnings: list[str]
    record: dict[str, Any]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def resample(self, size: int, seed: int = 0) -> Self:
        """`size` rows of equal weight, by systematic resampling, in random order."""
        if not 0 < size <= 10**8:
            raise InputError(f"resample: the size must lie from 1 to 10^8, not {size}")
        rng, total = np.random.default_rng(seed), np.cumsum(self["weight"])
        marks = (np.arange(size) + rng.random()) / size * total[-1]
        rows = rng.permutation(np.searchsorted(total, marks))
        equal = np.full(size, 1 / size)
        columns = {name: values[rows] for name, values in self.columns.items()} | {"weight": equal}
        record = {**self.record, "resampled": size}
        return replace(self, columns=columns, before=equal, record=record)

    def write(self, path: FilePath, overwrite: bool = False) -> None:
        """Write .ecsv, .fits or .h5, with units, the settings and the warnings."""
        check_target(path, overwrite, TABLE_SUFFIXES)
        write_table(path, self.columns, self.units, self.record)
