"""What the optimiser and the samplers ask of a posterior.

`u` is always an array of shape (points, coordinates). The log-posterior is split in two by its
cost: the likelihoods that workers compute are costly, and the prior and the others are cheap.
"""

from typing import Any, Protocol

import numpy as np


class Transform(Protocol):
    """A one-to-one map to coordinates `z` in which the posterior is easier to sample."""

    def forward(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the new coordinates of each point, and ln |dz / du|."""

    def inverse(self, z: np.ndarray) -> np.ndarray: ...


class LogProbability(Protocol):
    def cheap_log_prob(self, u: np.ndarray) -> np.ndarray:
        """Return ln of the prior times the cheap likelihoods; -inf where a point is ruled out."""

    def costly_log_likelihood(self, u: np.ndarray) -> np.ndarray:
        """Return a row of ln L, chi^2 and any `recorded` values. Only allowed points are asked."""


def recorded(target: LogProbability) -> list[str]:
    """Return the names of the further values that a target computes with ln L, if it has any."""
    return getattr(target, "recorded", [])


class SamplingTarget(LogProbability, Protocol):
    transform: Transform

    def cheap_log_prob_and_features(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also return columns of which the costly residuals are a smooth and simple function."""

    def residual_form(self, point: np.ndarray) -> Any:
        """Return what `costly_residuals` is to hold, as it is at this point."""

    def costly_residuals(self, u: np.ndarray, form: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the costly ln L, and a row of residuals for each point at which that is finite."""

    def diagnostic_series(self, z: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Return functions of `z`, whose last axis is the coordinates, that must converge too.

        Each comes with the multiple of the usual effective sample size that it needs.
        """

    def columns(self, u: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return the values that are stored for each point, by name."""

    def dependency_order(self) -> np.ndarray:
        """Return the coordinates' indices, with those first on which the others depend."""


class LeastSquaresTarget(LogProbability, Protocol):
    widths: np.ndarray  # a generous range for each coordinate
    # A Gaussian that resembles each coordinate's prior: its centre and its inverse width.
    prior_centre: np.ndarray
    prior_weight: np.ndarray
    is_slow: bool  # whether a light curve takes so long that none should be computed in vain

    def penalty(self, u: np.ndarray) -> np.ndarray:
        """Return the cheap part of the cost that is no sum of squares."""

    def cheap_residuals(self, u: np.ndarray) -> np.ndarray:
        """Return the residuals of the cheap likelihoods, in shape (points, terms)."""

    def costly_normal_equations(
        self, point: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the curvature and the gradient of the costly -ln L at one point.

        Any part without exact derivatives takes differences of these `steps`.
        """

    def fallbacks(self, u: np.ndarray) -> np.ndarray:
        """Return the points, then others to try if they are ruled out: (tries, *u.shape)."""


def evaluate(target: LogProbability, u: np.ndarray, cheap: np.ndarray | None = None) -> np.ndarray:
    """Return the log-posterior, the costly ln L, its chi^2 and any `recorded` values, in rows.

    `cheap` is `target.cheap_log_prob(u)`, if that is known. Where it is -inf, no light curve is
    computed.
    """
    cheap = target.cheap_log_prob(u) if cheap is None else cheap
    ruled_out = [-np.inf, -np.inf, np.inf, *[np.nan] * len(recorded(target))]
    scores, allowed = np.tile(ruled_out, (len(u), 1)), cheap > -np.inf
    if allowed.any():
        scores[allowed, 1:] = target.costly_log_likelihood(u[allowed])
    scores[:, 0] = cheap + scores[:, 1]
    return scores
