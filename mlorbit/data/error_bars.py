"""Error bars judged by a fit's residuals: a factor for each data set, and its outliers."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mlorbit.data.dataset import DataSet

LEAST_POINTS = 10  # in a set whose scatter can be measured
SIGMA_PER_MEDIAN = 1.4826  # a Gaussian's sigma, over the median size of its values
CLIPPED = "clipped as an outlier"
Adjustment = dict[str, Any]  # one set's "factor", and the "lines" that it loses


def robust_sigma(values: np.ndarray) -> float:
    """Return the scatter of values about zero, in a way that outliers do not disturb."""
    return SIGMA_PER_MEDIAN * float(np.median(np.abs(values)))


def outliers(residuals: np.ndarray, sigmas: float | None = None) -> np.ndarray:
    """Mark the residuals beyond so many of the set's own sigmas, or stated ones if larger.

    By default, so many that a set of Gaussian errors has one with a chance of 1%.
    """
    sigmas = sigmas or -special.ndtri(0.005 / len(residuals))
    scatter = robust_sigma(residuals) if len(residuals) >= LEAST_POINTS else 1.0
    return np.abs(residuals) > sigmas * max(scatter, 1.0)


def find_adjustment(
    data: DataSet, residuals: np.ndarray, used: float, rescale: bool, clip: float | None
) -> Adjustment:
    """Find a data set's error factor and outliers.

    `residuals` are in the set's stated sigmas, and `used` is its share of the free parameters.
    """
    bad = outliers(residuals, clip) if clip else np.zeros(len(residuals), bool)
    bad &= (~bad).sum() >= 3
    kept, factor = residuals[~bad], 1.0
    if rescale and len(kept) >= LEAST_POINTS and kept.any():
        free = max(len(kept) - 2 - len(data.trends) - used, len(kept) / 2)
        factor = float(f"{np.sqrt(kept @ kept / free):.4g}")
    return {"factor": factor, "lines": data.lines[bad].tolist()}


def adjusted(data: DataSet, by: Adjustment) -> DataSet:
    kept, lost = ~np.isin(data.lines, by["lines"]), {CLIPPED: by["lines"]} if by["lines"] else {}
    arrays = {name: getattr(data, name)[kept] for name in ("times", "flux", "lines")}
    error = data.error[kept] * by["factor"]
    arrays["trends"] = tuple(x._replace(values=x.values[kept]) for x in data.trends)
    return replace(data, **arrays, error=error, left_out=data.left_out | lost, factor=by["factor"])
