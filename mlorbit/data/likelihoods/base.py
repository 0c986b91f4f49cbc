"""The likelihood of one kind of data, and the sum of several."""

from collections.abc import Collection

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import Values


class Likelihood:
    """The likelihood of some data: ln L = log_norm - (the sum of the squared residuals) / 2.

    Its methods take `params`, the model's parameters by name in mlorbit's units, with `t_ref`.

    Attributes:
        is_cheap: True if it takes arrays of many samples at once, and needs no light curve. It is
            then computed first, in the main process. Otherwise it takes floats, in a worker.
        breaks_mirror: True if it tells an orbit from its mirror image in the sky plane.
        notes: Warnings about the input.
    """

    is_cheap, breaks_mirror = True, False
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


class LikelihoodSum(tuple):
    """Independent likelihoods, whose logarithms add. An empty one is false, and adds 0."""

    @property
    def breaks_mirror(self) -> bool:
        return any(part.breaks_mirror for part in self)

    @property
    def notes(self) -> list[str]:
        return [note for part in self for note in part.notes]

    def log_likelihood(self, params: Values) -> Array:
        return sum(part.log_likelihood(params) for part in self)

    def least_squares_terms(self, params: Values) -> np.ndarray:
        return np.concatenate([part.least_squares_terms(params) for part in self], axis=-1)
