"""The likelihood of one kind of data, and the sum of several."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import LensParameters, Values


class Likelihood:
    """The likelihood of some data: ln L = log_norm - (the sum of the squared residuals) / 2.

    Its methods take `params`, the model's parameters by name in mlorbit's units, with `t_ref`.

    Attributes:
        is_cheap: True if it takes arrays of many samples at once, and needs no light curve. It is
            then computed first, in the main process. Otherwise it takes floats, in a worker.
        reads: The parameters on which a costly one depends, or None if it may depend on any. It is
            given no others, so a name that is missing here is an error and not a wrong answer.
        breaks_mirror: True if it tells an orbit from its mirror image in the sky plane.
        notes: Warnings about the input.
    """

    is_cheap, breaks_mirror = True, False
    reads: Collection[str] | None = None
    notes: list[str]

    def residuals(self, params: Values) -> np.ndarray:
        """Return the residuals in sigmas, along a last axis."""
        raise NotImplementedError

    def log_norm(self, params: Values) -> Array:
        """Return ln of the normalisation, less its greatest value. It is 0 if errors are known."""
        return 0.0

    def contents(self) -> list[tuple[str, bytes]]:
        """Return the data as named bytes, whose digests tell a resumed fit if they changed."""
        raise NotImplementedError

    def check(self, names: Collection[str]) -> None:
        """Raise `InputError` if a model with these quantities cannot predict the data."""

    def depends_on(self, names: Collection[str]) -> bool:
        """Say whether a change of these parameters may change it."""
        return self.reads is None or any(name in self.reads for name in names)

    @quiet
    def log_likelihood(self, params: Values) -> Array:
        """Return ln L, less a constant; -inf where the parameters predict nothing."""
        chi2 = np.square(self.residuals(params)).sum(axis=-1)
        return log_zero_if_nan(self.log_norm(params) - chi2 / 2)

    def least_squares_terms(self, params: Values) -> np.ndarray:
        """Return the residuals with one more term, so that their squares add up to -2 ln L."""
        residuals = self.residuals(params)
        term = np.broadcast_to(np.sqrt(-2 * self.log_norm(params)), residuals.shape[:-1])
        return np.concatenate([residuals, term[..., None]], axis=-1)

    def least_squares_form(self, params: LensParameters) -> Any:
        """Return what `evaluate` takes as `least_squares`, for slopes about these parameters."""
        return True

    def evaluate(self, params: LensParameters, least_squares: Any) -> Any:
        """Compute a costly likelihood, at what `Model.curve_parameters` returns for one sample.

        Returns ln L and chi^2; or with `least_squares`, the optimiser's terms, or inf for none.
        """
        own = params.everything()
        if self.reads is not None:
            own = {name: own[name] for name in (*self.reads, "t_ref") if name in own}
        try:
            if least_squares:
                terms = self.least_squares_terms(own)
                return terms if np.isfinite(terms).all() else math.inf
            value = float(self.log_likelihood(own))
            return value, -2 * value
        except InputError:
            return math.inf if least_squares else (-math.inf, math.inf)


class LikelihoodSum(tuple):
    """Independent likelihoods, whose logarithms add. An empty one is false, and adds 0."""

    @property
    def breaks_mirror(self) -> bool:
        return any(part.breaks_mirror for part in self)

    @property
    def notes(self) -> list[str]:
        return [note for part in self for note in part.notes]

    def depends_on(self, names: Collection[str]) -> bool:
        return any(part.depends_on(names) for part in self)

    def log_likelihood(self, params: Values) -> Array:
        return sum(part.log_likelihood(params) for part in self)

    def least_squares_terms(self, params: Values) -> np.ndarray:
        return np.concatenate([part.least_squares_terms(params) for part in self], axis=-1)

    def least_squares_form(self, params: LensParameters) -> list[Any]:
        return [part.least_squares_form(params) for part in self]

    def evaluate(self, params: LensParameters, least_squares: Any) -> Any:
        """Do a worker's task: as `Likelihood.evaluate`, but chi^2 is the first part's alone."""
        if not least_squares:
            found = [part.evaluate(params, False) for part in self]
            return sum(value for value, _ in found), found[0][1]
        terms = [x.evaluate(params, form) for x, form in zip(self, least_squares, strict=True)]
        return np.concatenate(terms) if all(map(np.ndim, terms)) else math.inf
