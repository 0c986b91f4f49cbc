"""Diagnostics of chains and weights. The one place that calls ArviZ."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

_STEPS_FOR_RHAT, _STEPS_FOR_ESS, _RHAT_FOR_ESS = 20, 50, 1.2


@contextlib.contextmanager
def _arviz() -> Iterator[Any]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # its notices about itself are not our users' concern
        from arviz_stats.base import array_stats

        yield array_stats


def rhat_and_ess(chain: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective size of (steps, walkers) values.

    Each is NaN where the chain cannot support it. The effective size rests on autocorrelations,
    which mean nothing unless the walkers are long and cover the same ground.
    """
    if len(chain) < _STEPS_FOR_RHAT or not np.isfinite(chain).all() or np.ptp(chain) == 0:
        return np.nan, np.nan
    with _arviz() as arviz:
        rhat = float(arviz.rhat(chain.T))
        if len(chain) < _STEPS_FOR_ESS or not rhat < _RHAT_FOR_ESS:
            return rhat, np.nan
        return rhat, min(float(arviz.ess(chain.T)), float(chain.size))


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
        smoothed, k = arviz.psislw(-log_weights)  # it takes log-likelihoods, to invert them
    out = np.zeros(len(weights))
    out[positive] = np.exp(smoothed)
    return out / out.sum(), float(k)
