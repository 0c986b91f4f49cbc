"""The derivatives of photometry's residuals, when its linear parameters adapt to the lens.

The fluxes and the limb darkening are solved anew for each light curve. So of any change to the
light curve, only the part that they cannot take up shows in the residuals (Kaufman 1975, BIT 15,
49). That gives the gradient of chi^2 exactly, and the curvature with them marginalised.
"""

from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import jit
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.view import central_differences
from mlorbit.data.likelihoods.base import Linearisation
from mlorbit.data.likelihoods.darkening import Band
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.likelihoods.fluxes import Fluxes, FluxFit
from mlorbit.lens.parameters import LensParameters

# The columns, all in sigmas: the residuals; the model's changes with a set's source flux, with its
# mean flux, and with its limb darkening; and then its changes along each direction.
RESIDUAL, SOURCE, MEAN, DARKENING, DIRECTIONS = range(5)
_RIDGE = 1e-9  # for a set that sees no change of magnification


class Ties(NamedTuple):
    """The terms of the priors on the fluxes.

    Attributes:
        values: The terms.
        by_flux: Their derivatives by each set's two fluxes, in the units of the columns.
        by_direction: Those along the directions, with the fluxes held.
    """

    values: np.ndarray
    by_flux: np.ndarray
    by_direction: np.ndarray


def flux_ties(
    priors: FluxPriors, fluxes: Fluxes, fit: FluxFit, params: LensParameters, changes: Changes
) -> Ties | None:
    """Return the terms of any priors on the fluxes, and of any bounds that the `fit` is at."""
    if not fluxes.priors:
        return None
    moments, best = fluxes.moments, np.column_stack([fit.source, fit.blend]).ravel()
    error = np.repeat(moments.total**-0.5, 2)
    is_at = np.abs(best[:, None] - fluxes.priors.bounds) < 1e-6 * error[:, None]

    def terms(lens: LensParameters) -> np.ndarray:
        matrix, target = priors.given(lens.everything()).ties(moments, is_at)
        return matrix @ best - target

    matrix, target = fluxes.priors.ties(moments, is_at)
    by_direction = np.zeros((len(target), len(next(iter(changes.values())))))
    if priors.reads:
        by_direction = central_differences(terms, params, changes)[1]
    by_flux = np.empty_like(matrix)
    by_flux[:, ::2] = (matrix[:, ::2] - matrix[:, 1::2] * moments.mean) / np.sqrt(moments.spread)
    by_flux[:, 1::2] = matrix[:, 1::2] / np.sqrt(moments.total)
    return Ties(matrix @ best - target, by_flux, by_direction)


@jit
def _set_products(columns: np.ndarray, owner: np.ndarray, sets: int) -> np.ndarray:
    """Sum the products of the three linear columns with all, as (sets, 3, columns)."""
    out = np.zeros((sets, 3, columns.shape[1]))
    for row in range(len(columns)):
        values = columns[row]
        for i in range(3):
            sums, factor = out[owner[row], i], values[SOURCE + i]
            for j in range(len(values)):
                sums[j] += factor * values[j]
    return out


@jit
def _left_over(out: np.ndarray, columns: np.ndarray, owner: np.ndarray, taken: np.ndarray) -> None:
    """Fill in the residuals' derivatives, given what each set's linear parameters have `taken`."""
    for row in range(len(columns)):
        values, own = columns[row], taken[owner[row]]
        for k in range(out.shape[1]):
            fluxes = values[SOURCE] * own[0, k] + values[MEAN] * own[1, k]
            out[row, k] = fluxes + values[DARKENING] * own[2, k] - values[DIRECTIONS + k]


def projected(
    columns: np.ndarray, owner: np.ndarray, sets: int, ties: Ties | None, bands: list[Band]
) -> tuple[Linearisation, np.ndarray]:
    """Return the residuals and then the priors' terms, with their derivatives.

    With them comes how far each set's two fluxes move along the directions, in the units of their
    columns, as (sets, 2, directions).

    Args:
        columns: Independent rows, with the columns that are listed above.
        owner, sets: Each row's data set, and the number of those.
        ties: The terms of any priors on the fluxes.
        bands: Those whose limb darkening adapts.
    """
    # The unknowns are each set's two fluxes, each band's darkening, and a spare for the other sets.
    fluxes, size, count = 2 * sets, 2 * sets + len(bands) + 1, columns.shape[1] - DIRECTIONS
    at = np.full((sets, 3), size - 1)
    at[:, :2] = np.arange(fluxes).reshape(-1, 2)
    for index, band in enumerate(bands):
        at[band.sets, 2] = fluxes + index
    products = _set_products(columns, owner, sets)
    normal, right = np.eye(size) * _RIDGE, np.zeros((size, columns.shape[1]))
    np.add.at(normal, (at[:, :, None], at[:, None, :]), products[:, :, SOURCE:DIRECTIONS])
    np.add.at(right, at, products)
    values, by_linear, by_direction = np.empty(0), np.empty((0, size)), np.empty((0, count))
    if ties is not None:
        values, by_direction = ties.values, ties.by_direction
        by_linear = np.pad(ties.by_flux, ((0, 0), (0, size - fluxes)))
    if bands:  # a darkening's prior pulls on its mean just as hard as the data do, the other way
        weights = np.sqrt([band.precision for band in bands])
        values = np.append(values, right[fluxes:-1, RESIDUAL] / weights)
        by_linear = np.vstack([by_linear, np.eye(size)[fluxes:-1] * weights[:, None]])
        by_direction = np.vstack([by_direction, np.zeros((len(bands), count))])
    taken = np.linalg.solve(
        normal + by_linear.T @ by_linear, right[:, DIRECTIONS:] + by_linear.T @ by_direction
    )
    slopes = np.empty((len(columns) + len(values), count))
    _left_over(slopes, columns, owner, taken[at])
    slopes[len(columns) :] = by_direction - by_linear @ taken
    return Linearisation(np.append(columns[:, RESIDUAL], values), slopes), -taken[at[:, :2]]
