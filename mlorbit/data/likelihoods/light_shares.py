"""The integral of the centroids' likelihood over how the lens's two bodies share the blend.

The lens has `lens_share` of the blend's light, and the secondary `secondary_share` of the lens's.
chi^2 is quadratic in the two bodies' own shares of the blend. So the integral over the lens's share
is an error function, and that over the secondary's is a sum on a grid which closes in on the peak.
"""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import jit, leaf

FLAT = np.array([[1.0, 0.5, np.inf]])  # a prior on the secondary's share; see `integrate_shares`
_NODES, _MOST_PASSES = 64, 8
_DEPTH = 12.0  # in ln L below the peak, down to which the grid must resolve it
_WIDTHS = 6.0  # of a Gaussian prior, over which the first grid reaches
_HALVINGS = 30


class Shares(NamedTuple):
    """For each sample: ln of the integral, typical shares, and a draw from their posterior."""

    log_likelihood: np.ndarray
    lens: np.ndarray
    secondary: np.ndarray
    drawn_lens: np.ndarray
    drawn_secondary: np.ndarray


@leaf
def _log_below(z: float) -> float:
    """Return ln of the standard normal's probability below z."""
    if z > -30:
        return math.log(math.erfc(-z / math.sqrt(2)) / 2)
    return -z * z / 2 - math.log(-z * math.sqrt(2 * math.pi)) + math.log1p((3 / z**2 - 1) / z**2)


@leaf
def _log_gaussian_integral(slope: float, curvature: float, end: float) -> float:
    """Return ln of the integral of exp(slope x - curvature x^2 / 2), from 0 to `end`."""
    root = math.sqrt(curvature)
    low, high = -slope / root, root * end - slope / root
    if low + high > 0:  # the lower tail keeps its digits
        low, high = -high, -low
    between = _log_below(high) + math.log(-math.expm1(_log_below(low) - _log_below(high)))
    return slope * slope / (2 * curvature) + math.log(math.sqrt(2 * math.pi) / root) + between


@leaf
def _along(form: np.ndarray, secondary: float) -> tuple[float, float]:
    """Return the slope and the curvature of ln L in the lens's share, where that is 0."""
    primary = 1 - secondary
    curvature = primary**2 * form[1, 1] + 2 * primary * secondary * form[1, 2]
    curvature += secondary**2 * form[2, 2]
    return primary * form[0, 1] + secondary * form[0, 2], max(curvature, 1e-8)


@leaf
def _log_given(form: np.ndarray, secondary: float, is_all: bool) -> float:
    slope, curvature = _along(form, secondary)
    return slope - curvature / 2 if is_all else _log_gaussian_integral(slope, curvature, 1.0)


@leaf
def _over_secondary(
    logs: np.ndarray, form: np.ndarray, mean: float, sigma: float, is_all: bool, uniform: float
) -> tuple[float, float, float]:
    """Return ln of the integral under one prior, and the secondary's mean share and a draw."""
    if sigma == 0:
        return _log_given(form, mean, is_all), mean, mean
    low, high = max(mean - _WIDTHS * sigma, 0.0), min(mean + _WIDTHS * sigma, 1.0)
    for attempt in range(_MOST_PASSES):
        step, peak, first, last = (high - low) / _NODES, -math.inf, _NODES, 0
        for k in range(_NODES):
            share = low + (k + 0.5) * step
            logs[k] = _log_given(form, share, is_all) - ((share - mean) / sigma) ** 2 / 2
            peak = max(peak, logs[k])
        for k in range(_NODES):
            if logs[k] > peak - _DEPTH:
                first, last = min(first, k), k
        if not 0 <= last - first < _NODES // 3 or attempt == _MOST_PASSES - 1:
            break
        low, high = max(low + (first - 1) * step, low), min(low + (last + 2) * step, high)
    total, moment, drawn = 0.0, 0.0, high
    for k in range(_NODES):
        logs[k] = math.exp(logs[k] - peak)
        total, moment = total + logs[k], moment + logs[k] * (low + (k + 0.5) * step)
    left = uniform * total
    for k in range(_NODES):
        if 0 <= left < logs[k]:
            drawn = low + (k + left / logs[k]) * step
        left -= logs[k]
    norm = 0.0
    if sigma < math.inf:
        norm = _log_gaussian_integral(mean / sigma**2, sigma**-2, 1.0) - (mean / sigma) ** 2 / 2
    return peak + math.log(total * step) - norm, moment / total, drawn


@leaf
def _drawn_lens_share(form: np.ndarray, secondary: float, uniform: float) -> float:
    slope, curvature = _along(form, secondary)
    wanted, low, high = _log_gaussian_integral(slope, curvature, 1.0) + math.log(uniform), 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = _log_gaussian_integral(slope, curvature, middle) < wanted
        low, high = (middle, high) if is_short else (low, middle)
    return low


@jit
def _integrate(
    forms: np.ndarray, priors: np.ndarray, is_all: bool, uniforms: np.ndarray
) -> np.ndarray:
    out, logs = np.empty((5, len(forms))), np.empty(_NODES)
    for row in range(len(forms)):
        form, total, typical, drawn = forms[row], -math.inf, 0.0, 0.0
        for k in range(priors.shape[1]):
            weight, mean, sigma = priors[row, k, 0], priors[row, k, 1], priors[row, k, 2]
            if weight > 0:
                value, middle, own = _over_secondary(
                    logs, form, mean, sigma, is_all, uniforms[row, 1]
                )
                total = np.logaddexp(total, value + math.log(weight))
                share = math.exp(value + math.log(weight) - total)  # among the parts so far
                typical += share * (middle - typical)
                drawn = own if uniforms[row, 2 + k] <= share else drawn
        slope, curvature = _along(form, typical)
        out[0, row], out[2, row], out[4, row] = total - form[0, 0] / 2, typical, drawn
        out[1, row] = 1.0 if is_all else min(max(slope / curvature, 0.0), 1.0)
        out[3, row] = 1.0 if is_all else _drawn_lens_share(form, drawn, uniforms[row, 0])
    return out


def integrate_shares(
    forms: np.ndarray, priors: np.ndarray, is_all: bool, rng: np.random.Generator
) -> Shares:
    """Integrate over the shares, for many samples.

    Args:
        forms: The products of three columns in sigmas, as (samples, 3, 3): the residuals of a dark
            lens, and the model's change if the primary, or the secondary, is all of the blend.
        priors: The secondary's share as a mixture of Gaussians cut to 0 to 1: each one's weight,
            mean and sigma, in shape (parts, 3) or (samples, parts, 3). A sigma may be 0 or inf.
        is_all: Whether the lens is all of the blend. If not, its share is uniform from 0 to 1.
        rng: For the draws.
    """
    priors = np.array(np.broadcast_to(priors, (len(forms), *priors.shape[-2:])), order="C")
    uniforms = rng.random((len(forms), 2 + priors.shape[1]))
    return Shares(*_integrate(np.ascontiguousarray(forms), priors, is_all, uniforms))
