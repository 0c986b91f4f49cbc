"""Diagnostics of chains and weights. The one place that calls ArviZ."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np


@contextlib.contextmanager
def _arviz() -> Iterator[Any]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # its notices about itself are not our users' concern
        import arviz

        yield arviz


def rhat_and_ess(chain: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective size of (steps, walkers) values."""
    if len(chain) < 4 or not np.isfinite(chain).all() or np.ptp(chain) == 0:
        return np.nan, np.nan
    with _arviz() as arviz:
        return float(arviz.rhat(chain.T)), float(arviz.ess(chain.T))


def kish(weights: np.ndarray) -> float:
    """The number of equal weights that would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def pareto_smooth(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed weights that sum to 1, and the shape k of their tail.

    k is inf if too few weights are positive to tell, and -inf if the largest ones are all alike.
    """
    positive = weights > 0
    log_weights = np.log(weights[positive])
    if len(log_weights) < 25:
        return weights, np.inf
    if log_weights.max() - np.quantile(log_weights, 0.8) < 1e-6:
        return weights, -np.inf
    with _arviz() as arviz:
        smoothed, k = arviz.psislw(log_weights)
    out = np.zeros(len(weights))
    out[positive] = np.exp(smoothed)
    return out / out.sum(), float(k)
