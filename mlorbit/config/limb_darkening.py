"""The `limb_darkening` key of a [[data]] table: a fixed value, a Gaussian prior, or nothing."""

import math
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.config.checking import typed
from mlorbit.data.dataset import DataSet

Stated = float | list[float] | None
_FLAT = 0.5, math.inf  # the mean and sigma that stand for a prior that is flat from 0 to 1
_LEAST_SIGMA = 1e-5  # a narrower prior is a fixed value, to the light curve's accuracy


def checked(value: Any, where: str) -> float | list[float]:
    """Return a coefficient, or the mean and sigma of its prior."""
    is_pair = isinstance(value, list | tuple | np.ndarray) and np.shape(value) != ()
    if (is_pair and len(value) != 2) or isinstance(value, str | dict):
        raise InputError(f"{where} must be a number or [mean, sigma], not {value!r}")
    mean, sigma = (typed(x, float, where) for x in (value if is_pair else (value, 0.0)))
    if not 0 <= mean <= 1:
        raise InputError(f"{where} is {mean:g}, but must lie between 0 and 1")
    if sigma < 0:
        raise InputError(f"{where} has a sigma of {sigma:g}, which must not be negative")
    return [mean, sigma] if is_pair else mean


def assign(datasets: list[DataSet], stated: list[Stated], is_point_source: bool) -> None:
    """Give each data set its coefficient and the width of the prior on it.

    A set that states nothing shares its band's Gaussian prior, if that band has just one.
    """
    gaussians: dict[str, set[tuple[float, ...]]] = {data.band: set() for data in datasets}
    for data, own in zip(datasets, stated, strict=True):
        if isinstance(own, list) and own[1] >= _LEAST_SIGMA:
            gaussians[data.band].add(tuple(own))
    for data, own in zip(datasets, stated, strict=True):
        if own is None:
            of_band = gaussians[data.band]
            mean, sigma = min(of_band) if len(of_band) == 1 else _FLAT
        else:
            mean, sigma = own if isinstance(own, list) else (own, 0.0)
        if is_point_source or sigma < _LEAST_SIGMA:
            mean, sigma = 0.0 if own is None else mean, 0.0
        data.limb_darkening, data.darkening_sigma = mean, sigma
