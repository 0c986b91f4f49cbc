"""What the optimiser and the sampler ask of a posterior. Points are the rows of an array."""

from typing import Any, Protocol

import numpy as np


class Chart(Protocol):
    """A one-to-one map to coordinates in which the posterior is easier to sample."""

    def forward(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new coordinates, and ln |d(new) / d(old)|."""

    def inverse(self, z: np.ndarray) -> np.ndarray: ...


class Target(Protocol):
    chart: Chart

    def log_prior(self, u: np.ndarray) -> np.ndarray:
        """It is cheap, and -inf where a point is ruled out."""

    def chi2(self, u: np.ndarray) -> np.ndarray:
        """-2 ln of the likelihood. It is costly, and is asked only where the prior allows."""

    def watched(self, z: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Functions of the chart's coordinates, along the last axis, that must converge too; each
        with the multiple of the usual effective size that it needs."""

    def columns(self, u: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """What is stored of each point, by name."""


class LeastSquares(Protocol):
    widths: np.ndarray  # a generous range for each coordinate
    centre: np.ndarray  # with `pull`, an inverse width: a Gaussian like each coordinate's prior
    pull: np.ndarray

    def log_prior(self, u: np.ndarray) -> np.ndarray: ...

    def chi2(self, u: np.ndarray) -> np.ndarray: ...

    def penalty(self, u: np.ndarray) -> np.ndarray:
        """A cheap part of the cost that is no sum of squares. `widths` stand for its curvature."""

    def cheap_residuals(self, u: np.ndarray) -> np.ndarray:
        """[point, term]: of data that chi^2 leaves out."""

    def residuals(self, u: np.ndarray) -> list[Any]:
        """An array for each point, or inf where it has none."""

    def retreats(self, u: np.ndarray) -> np.ndarray:
        """[copy, point, coordinate]: the points, then others to try if they are ruled out."""


def evaluate(target: Target | LeastSquares, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-prior and chi^2 of each point; the latter is inf where the prior rules it out."""
    log_prior, chi2 = target.log_prior(u), np.full(len(u), np.inf)
    allowed = log_prior > -np.inf
    if allowed.any():
        chi2[allowed] = target.chi2(u[allowed])
    return log_prior, chi2
