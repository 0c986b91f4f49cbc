"""The likelihood of one kind of data, and the sum of several."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.view import central_differences
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import LensParameters, Values, flux_names


class Linearisation(NamedTuple):
    """Terms whose squares change as -2 ln L does, and their derivatives as (terms, directions)."""

    terms: np.ndarray
    slopes: np.ndarray


class Likelihood:
    """The likelihood of some data: ln L = log_norm - (the sum of the squared residuals) / 2.

    Its methods take `params`, the model's parameters by name in mlorbit's units, with `t_ref`.

    Attributes:
        is_cheap: True if it takes arrays of many samples at once, and needs no light curve. It is
            then computed first, in the main process. Otherwise it takes floats, in a worker.
        reads: The parameters on which a costly one depends, or None if it may depend on any. It is
            given no others, so a name that is missing here is an error and not a wrong answer.
        flux_sets: The data sets whose fluxes a costly one reads, as indices by a label of its own.
            The photometry finds those first, and adds them to `params` under their `flux_names`.
        follows: True if a costly one needs only those fluxes, and takes arrays of samples. The
            workers then leave its ln L to `LikelihoodSum.following`, which is far quicker.
        records: The names of values that a costly one's `evaluate_recording` finds for each sample,
            for a chain to store.
        sees_the_curve: True if a costly one feels the orbit only as the light curve does, by the
            secondary's path on the sky.
        breaks_mirror: True if it tells an orbit from its mirror image in the sky plane.
        notes: Warnings about the input.
    """

    is_cheap, follows, sees_the_curve, breaks_mirror = True, False, False, False
    records: Sequence[str] = ()
    reads: Collection[str] | None = None
    flux_sets: Mapping[str, int] = {}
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

    # A costly likelihood's methods take what `Model.curve_parameters` returns for one sample.
    # They may raise `InputError` where the parameters predict nothing.

    def _own(self, params: LensParameters) -> Values:
        own = params.everything()
        if self.reads is None:
            return own
        return {name: own[name] for name in (*self.reads, "t_ref") if name in own}

    def evaluate(self, params: LensParameters) -> tuple[float, float]:
        """Return ln L and chi^2."""
        value = float(self.log_likelihood(self._own(params)))
        return value, -2 * value

    def least_squares_form(self, params: LensParameters) -> Any:
        """Return what must be held, for the terms of nearby parameters to be comparable."""
        return None

    def evaluate_with_terms(
        self, params: LensParameters, form: Any
    ) -> tuple[float, float, np.ndarray]:
        """Return ln L, chi^2, and terms whose squares change about as -2 ln L does."""
        terms = self.least_squares_terms(self._own(params))
        return -float(terms @ terms) / 2, float(terms @ terms), terms

    def evaluate_recording(self, params: LensParameters, with_terms: bool) -> tuple[Any, Values]:
        """Return what `evaluate` or `evaluate_with_terms` does, and the `records` by name."""
        raise NotImplementedError

    def linearise(self, params: LensParameters, changes: Changes) -> Linearisation:
        """Return the optimiser's terms and their derivatives; by default, from differences."""

        def terms(moved: LensParameters) -> np.ndarray:
            if not np.isfinite(found := self.least_squares_terms(self._own(moved))).all():
                raise InputError("the parameters predict nothing")
            return found

        return Linearisation(*central_differences(terms, params, changes))


class LikelihoodSum(tuple):
    """Independent likelihoods, whose logarithms add. An empty one is false, and adds 0."""

    @property
    def breaks_mirror(self) -> bool:
        return any(part.breaks_mirror for part in self)

    @property
    def notes(self) -> list[str]:
        return [note for part in self for note in part.notes]

    @cached_property
    def flux_sets(self) -> dict[str, int]:
        return {label: index for part in self for label, index in part.flux_sets.items()}

    @cached_property
    def recorded_fluxes(self) -> list[str]:
        return [name for label in self.flux_sets for name in flux_names(label)]

    @cached_property
    def recorded(self) -> list[str]:
        """The names of the values that `evaluate` returns too, for a chain to store."""
        return [*self.recorded_fluxes, *(name for part in self for name in part.records)]

    def depends_on(self, names: Collection[str]) -> bool:
        return any(part.depends_on(names) for part in self)

    def log_likelihood(self, params: Values) -> Array:
        return sum(part.log_likelihood(params) for part in self)

    def least_squares_terms(self, params: Values) -> np.ndarray:
        return np.concatenate([part.least_squares_terms(params) for part in self], axis=-1)

    def least_squares_form(self, params: LensParameters) -> list[Any]:
        return [part.least_squares_form(params) for part in self]

    def evaluate(self, params: LensParameters, forms: Any = None, changes: Any = None) -> Any:
        """Do a worker's task.

        Returns:
            ln L of the parts that do not follow, the first one's chi^2, and the `recorded` values.
            With the parts' `forms`, their terms come last, or None if there are none. With
            `changes`, it is instead the curvature and the gradient of -ln L along their
            directions, which are 0 where the parameters predict nothing.
        """
        if changes is not None:
            return self._normal_equations(params, changes)
        found, values = [], dict[str, float]()
        try:
            if self.flux_sets:
                first, values = self[0].evaluate_sharing(params, self.flux_sets, forms)
                found, params = [first], params.with_others(values)
            for k, part in [x for x in enumerate(self) if not x[1].follows][len(found) :]:
                if part.records:
                    own, more = part.evaluate_recording(params, forms is not None)
                    values |= more
                elif forms is None:
                    own = part.evaluate(params)
                else:
                    own = part.evaluate_with_terms(params, forms[k])
                found.append(own)
        except InputError:
            found = [(-math.inf, math.inf)]
        value = sum(x[0] for x in found)
        scores = (value, found[0][1]) if value > -math.inf else (-math.inf, math.inf)
        row = *scores, *(values.get(name, math.nan) for name in self.recorded)
        if forms is None:
            return row
        if not value > -math.inf:
            return *row, None
        return *row, np.concatenate([x[2] for x in found], dtype=np.float32)

    def following(self, params: LensParameters, rows: np.ndarray) -> Array:
        """Return ln L of the parts that follow, for samples whose `evaluate` gave these rows."""
        if not (parts := [part for part in self if part.follows]) or not rows.size:
            return 0.0
        values = params.everything() | dict(zip(self.recorded, rows.T[2:], strict=True))
        return sum(part.log_likelihood(values) for part in parts)

    @quiet
    def _normal_equations(self, params: LensParameters, changes: Changes) -> Any:
        count = len(next(iter(changes.values())))
        curvature, gradient = np.zeros((count, count)), np.zeros(count)
        for part in self:
            with contextlib.suppress(InputError, np.linalg.LinAlgError):
                if self.flux_sets and part is self[0]:
                    found, fluxes, moves = part.linearise_sharing(params, changes, self.flux_sets)
                    params, changes = params.with_others(fluxes), {**changes, **moves}
                else:
                    found = part.linearise(params, changes)
                own = found.slopes.T @ found.slopes, found.terms @ found.slopes
                if np.isfinite(own[0].sum() + own[1].sum()):
                    curvature, gradient = curvature + own[0], gradient + own[1]
        return curvature, gradient
