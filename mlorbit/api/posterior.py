"""The log-probability of a configured fit, for any sampler."""

import contextlib
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.api.search import with_found_starts
from mlorbit.base.errors import InputError
from mlorbit.config.build import build_problem
from mlorbit.config.fingerprint import fingerprint, identify
from mlorbit.config.schema import load_config
from mlorbit.data.error_bars import Adjustment
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.fit.error_rescaling import as_fitted, find_adjustments
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import LensParameters, mirrored
from mlorbit.model.model import LogPrior
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import local_pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.starts.given import near_start
from mlorbit.storage.fit_folder import FitFolder


class Posterior:
    """A picklable function from a vector of a fit's free parameters to its log-probability.

    It is the fit's own, so [errors] applies. Unless the fit's folder holds the error factors
    already, the first use finds them, which takes as long as the fit's search.

    Args:
        config: The path of a TOML file, or a mapping of the same shape; see docs/config.md.
        log_prior: A term of your own. It gets a dict of the parameters, elements, masses and
            distances, as floats, and returns a log-density.

    Attributes:
        names: The free parameters, in the vector's order. They are in mlorbit's own units
            (days, radians, rates per year), with nothing logged.
        start: The config's starting vector, of shape (len(names),). If the prior rules that out,
            it is one nearby that is allowed, as a fit would take.

    Raises:
        InputError: If the config or one of its files cannot be used.
    """

    def __init__(self, config: Any, log_prior: LogPrior | None = None) -> None:
        self.config = with_found_starts(load_config(config))
        self.as_stated = problem = build_problem(self.config, log_prior)  # without [errors]
        self.model, self.starts, self.notes = problem.model, problem.starts, problem.notes
        self.names, self.stated = problem.model.names, problem.photometry.as_read
        self.starting_curve = problem.starting_curve

    @functools.cached_property
    def start(self) -> np.ndarray:
        problem, x = self.as_stated, self.model.start
        if problem.cheap_log_prob(self.model.params(x)) > -math.inf:
            return x
        target = Target(problem)
        points = near_start(target, True, np.random.default_rng(0))
        if (values := target.cheap_log_prob(points)).max() == -math.inf:
            return x
        params = target.likelier_image(points[[values.argmax()]])
        images = [np.array([p[name][0] for name in self.names]) for p in (params, mirrored(params))]
        return max(images, key=self.log_prior)

    @functools.cached_property
    def problem(self) -> Problem:
        """What a fit would sample: with the errors of the stored fit, or else found as it would."""
        problem, found = self.as_stated, None
        if not (problem.errors.rescale or problem.errors.clip):
            return as_fitted(problem, None)
        with contextlib.suppress(InputError):  # the folder holds another fit
            found = FitFolder(problem, identify(self.config, problem), read_only=True).adjustments
        if found is None:
            journal = Journal(Path(), {}, read_only=True)
            in_process = functools.partial(local_pool, cores=0, timeout=math.inf)
            found = find_adjustments(problem, in_process, journal, Progress(False))[0]
        return as_fitted(problem, found)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problem": self.problem}  # so that no worker judges the errors again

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
        costly, lens = self.problem.costly, self.model.curve_parameters(params)
        row = np.array(costly.evaluate(lens))
        return cheap + float(row[0] + costly.following(lens, row))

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
        self.problem = as_fitted(self.as_stated, found)

    def settings(self) -> dict[str, Any]:
        """Return the config, with its defaults, as plain JSON values."""
        return self.config.as_json()

    def fingerprint(self) -> dict[str, str]:
        """Return a digest of each thing that shapes the chain, by name."""
        return fingerprint(self.config, self.as_stated)

    def _params(self, x: Array) -> LensParameters:
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (len(self.names),):
            raise InputError(f"x must hold {', '.join(self.names)}, not shape {x.shape}")
        return self.model.params(x)
