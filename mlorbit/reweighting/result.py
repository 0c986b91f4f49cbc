"""A reweighted chain."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import TABLE_SUFFIXES, check_target, write_table
from mlorbit.base.text import FilePath


@dataclass(frozen=True)
class Reweighted:
    """A reweighted chain, with one row for each input sample. `result["a"]` is a column.

    Attributes:
        columns: Arrays of shape (samples,) by name: `weight`, which sums to 1, the elements and
            what else was derived, and then the input's columns.
        units: Those of the columns, by name.
        derived: The names of the columns that are not the input's.
        before: The input's weights.
        ess, pareto_k: The effective size and the tail's shape, of the raw weights.
        unphysical: The share of samples that are unbound or imply no positive distance.
        excluded: The share of the others that have no weight.
        warnings: All that was warned of.
        record: The settings, as a written table stores them.
    """

    columns: dict[str, np.ndarray]
    units: dict[str, str]
    derived: list[str]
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
        """Draw rows of equal weight by systematic resampling, in random order.

        Args:
            size: How many.
            seed: For the draws.

        Returns:
            A `Reweighted` whose columns have shape (size,).

        Raises:
            InputError: If the size is not from 1 to 10^8.
        """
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
        """Write the table, with its units, settings and warnings.

        Args:
            path: A name that ends in .ecsv, .fits or .h5.
            overwrite: Whether to replace a file that exists.

        Raises:
            InputError: If the file exists or cannot be written there.
        """
        check_target(path, overwrite, TABLE_SUFFIXES)
        write_table(path, self.columns, self.units, self.record)
