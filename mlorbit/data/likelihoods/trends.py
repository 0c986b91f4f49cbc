"""Detrending photometry against columns of its own, such as the seeing or the airmass.

Each coefficient is one more linear parameter. Fitting it with the fluxes is the same as taking the
columns' part out of the data and of every light curve, and then fitting the fluxes alone. Under
correlated noise that part is still the one that independent errors give.
"""

from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.dataset import DataSet

_INDEPENDENT = 1e-9  # the least share of a column that the others must leave


class _Set(NamedTuple):
    rows: slice
    errors: np.ndarray
    basis: np.ndarray  # orthonormal columns in sigmas, as (points, trends)
    inverse: np.ndarray  # turns their multiples into the coefficients


def regressors(data: DataSet) -> np.ndarray:
    """Return the change of each flux for a unit of each coefficient, as (points, trends).

    Each counts from its column's mean, and so leaves the set's mean flux as it is.
    """
    out = []
    for trend in data.trends:
        size = data.flux if trend.is_relative else np.ones(len(data.flux))
        weights = size / data.error**2
        out.append(size * (trend.values - weights @ trend.values / weights.sum()))
    return np.column_stack(out)


class Trends:
    """The trends of data sets with these rows among all the points. It is false if none has."""

    def __init__(self, datasets: list[DataSet], slices: list[slice]) -> None:
        self._sets = dict[int, _Set]()
        for index, (data, rows) in enumerate(zip(datasets, slices, strict=True)):
            if data.trends:
                columns = regressors(data) / data.error[:, None]
                basis, triangle = np.linalg.qr(columns)
                sizes = [
                    np.linalg.norm(x.values * data.flux**x.is_relative / data.error)
                    for x in data.trends
                ]
                is_few = len(data.times) < len(data.trends) + 4
                if is_few or not np.all(np.abs(np.diag(triangle)) > _INDEPENDENT * np.array(sizes)):
                    raise InputError(
                        f"{data.name} cannot be detrended: it has too few points, or a column is "
                        "constant or follows from the others"
                    )
                self._sets[index] = _Set(rows, data.error, basis, np.linalg.inv(triangle))

    def __bool__(self) -> bool:
        return bool(self._sets)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Return values at all the points, less the trends that fit them."""
        out = values.copy() if self._sets and len(values) else values
        for rows, errors, basis, _ in self._sets.values() if len(values) else ():
            out[rows] -= errors * (basis @ (out[rows] / errors @ basis))
        return out

    def remove_from_columns(self, columns: np.ndarray) -> None:
        """Do the same in place, to columns in sigmas."""
        for rows, _, basis, _ in self._sets.values():
            columns[rows] -= basis @ (basis.T @ columns[rows])

    def coefficients(self, index: int, excess: np.ndarray, curve: np.ndarray) -> np.ndarray:
        """Return one set's coefficients and their errors, as (trends, 2).

        `excess` is its flux less the lens's model, and `curve` its magnification.
        """
        _, errors, basis, inverse = self._sets[index]
        design = np.column_stack([basis, curve / errors, 1 / errors])
        covariance = np.linalg.pinv(design.T @ design)[:-2, :-2]
        sigmas = np.sqrt(np.diag(inverse @ covariance @ inverse.T))
        return np.column_stack([inverse @ (excess / errors @ basis), sigmas])
