"""The log-probability of a configured fit, for any sampler."""

import math
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.config.build import build_problem
from mlorbit.config.fingerprint import fingerprint
from mlorbit.config.schema import load_config
from mlorbit.data.error_bars import Adjustment
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import LensParameters, mirrored
from mlorbit.model.model import LogPrior


class Posterior:
    """A picklable function from a vector of a fit's free parameters to its log-probability.

    Args:
        config: The path of a TOML file, or a mapping of the same shape; see docs/fitting.md.
        log_prior: A term of your own. It gets a dict of the parameters, elements, masses and
            distances, as floats, and returns a log-density.

    Attributes:
        names: The free parameters, in the vector's order. They are in mlorbit's own units
            (days, radians, rates per year), with nothing logged.
        start: The config's starting vector, of shape (len(names),).

    Raises:
        InputError: If the config or one of its files cannot be used.
    """

    def __init__(self, config: Any, log_prior: LogPrior | None = None) -> None:
        self.config = load_config(config)
        self.problem = problem = build_problem(self.config, log_prior)
        self.model, self.starts, self.notes = problem.model, problem.starts, problem.notes
        self.names, self.start = problem.model.names, problem.model.start
        self.stated, self.starting_curve = problem.photometry.as_read, problem.starting_curve

    @property
    def likelihood(self) -> Photometry:
        """The photometry: a function from parameters by name to chi^2, with its `datasets`."""
        return self.problem.photometry

    def __call__(self, x: Array) -> float:
        """Return the log-posterior of one vector, up to a constant; -inf if it is ruled out."""
        params = self._params(x)
        cheap = float(self.problem.cheap_log_prob(params))
        if self.model.motion.folded and self.problem.orbit_data.breaks_mirror:
            # The vector stands for both mirror images.
            cheap = float(np.logaddexp(cheap, self.problem.cheap_log_prob(mirrored(params))))
        if cheap == -math.inf:
            return cheap
        return cheap + self.likelihood.evaluate(self.model.curve_parameters(params), False)[0]

    def log_prior(self, x: Array) -> float:
        """Evaluate the prior alone.

        Args:
            x: One vector of the free parameters, of shape (len(names),).

        Returns:
            The log-density in those parameters, up to a constant; -inf if it is ruled out.

        Raises:
            InputError: If the vector has another length.
        """
        return float(self.model.log_prior(self._params(x)))

    def chi2(self, x: Array) -> float:
        """Compute chi^2 of the photometry, with the best source and blend fluxes.

        Args:
            x: One vector of the free parameters, of shape (len(names),).

        Returns:
            chi^2, or inf if the parameters make no orbit.

        Raises:
            InputError: If the vector has another length.
        """
        return self.likelihood(self.model.curve_parameters(self._params(x)))

    def quantities(self, x: Array) -> dict[str, Array]:
        """Derive the elements, masses and distances.

        Args:
            x: Vectors of the free parameters, of shape (..., len(names)).

        Returns:
            Those and the parameters by name, each of shape (...), in mlorbit's units.

        Raises:
            InputError: If the last axis has another length.
        """
        return self.model.quantities(self._params(x))

    def adjust(self, found: list[Adjustment]) -> None:
        """Rescale the errors and leave out points, starting from the data as they were read.

        Args:
            found: For each data set, a dict of its error "factor" and the "lines" to leave out.
        """
        self.problem = self.problem.with_photometry(self.likelihood.with_adjustments(found))

    def settings(self) -> dict[str, Any]:
        """Return the config, with its defaults, as plain JSON values."""
        return self.config.as_json()

    def fingerprint(self) -> dict[str, str]:
        """Return a digest of each thing that shapes the chain, by name."""
        return fingerprint(self.config, self.problem)

    def _params(self, x: Array) -> LensParameters:
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (len(self.names),):
            raise InputError(f"x must hold {', '.join(self.names)}, not shape {x.shape}")
        return self.model.params(x)
