"""A problem's posterior in its coordinates, as the optimiser and the samplers see it."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.curve.chain_rule import Changes, changes_between
from mlorbit.kepler.arrays import log_zero_if_nan, nearest_turn
from mlorbit.lens.parameters import SCALE, SKY_RATES, LensParameters, Values, mirrored
from mlorbit.model.problem import Problem
from mlorbit.model.transforms.coordinates import Coordinates
from mlorbit.model.transforms.galactic_tails import GalacticTails
from mlorbit.model.transforms.slow_rates import RateScales, SlowRates
from mlorbit.sampling.pool import InProcess, Pool
from mlorbit.sampling.target import Transform

Region = Callable[[np.ndarray], np.ndarray]  # marks the rows of coordinates that lie in it
_DIFFERENCE = 1e-6  # of a coordinate's width, by which its map to the parameters is differenced


class Target:
    """The posterior at arrays `u` of shape (points, coordinates); see `sampling.target`.

    Args:
        problem: The model and the data.
        pool: Workers that call `problem.costly.evaluate`. By default, this process does.
        rate_scales: The scales of `SlowRates`, if a nearly static lens may fit.
        region: The part of the coordinates that belongs to one mode, if there are several.
        parallax_drift: The drift of `GalacticTails`, if the model has the Galaxy.
    """

    def __init__(
        self,
        problem: Problem,
        pool: Pool | None = None,
        rate_scales: RateScales | None = None,
        region: Region | None = None,
        parallax_drift: np.ndarray | None = None,
    ) -> None:
        self.problem, self.model, self.region = problem, problem.model, region
        self.recorded = problem.costly.recorded
        self.pool = pool or InProcess(problem.costly.evaluate)
        self.coordinates, self.is_slow = Coordinates(self.model), problem.is_slow
        self.transform: Transform = SlowRates(self.coordinates, rate_scales)
        if self.model.scale.galaxy:
            self.transform = GalacticTails(self.coordinates, parallax_drift)
        self._has_slow_rates, self.widths = rate_scales is not None, self.coordinates.widths()
        self.prior_centre, self.prior_weight = self._gaussian_priors()

    def cheap_log_prob(self, u: np.ndarray) -> np.ndarray:
        return self._cheap_log_prob(u, *self.coordinates.decode(u))

    @quiet
    def cheap_log_prob_and_features(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features are the coordinates, but with the orbit as the light curve feels it."""
        (params, log_det), motion = self.coordinates.decode(u), self.model.motion
        path = motion.path_terms(params, self.coordinates.fast_rate())
        return self._cheap_log_prob(u, params, log_det), np.column_stack([u[:, self._felt], *path])

    @functools.cached_property
    def _felt(self) -> list[int]:
        """The coordinates that the costly likelihoods feel, apart from the secondary's path."""
        costly, model = self.problem.costly, self.model
        unfelt = [] if costly.depends_on(SCALE) else [*model.scale.names]
        if all(x.sees_the_curve or not x.depends_on(model.motion.names) for x in costly[1:]):
            unfelt += model.motion.names
        return [k for k, name in enumerate(model.names) if name not in unfelt]

    def _cheap_log_prob(self, u: np.ndarray, params: Values, log_det: np.ndarray) -> np.ndarray:
        if self.model.motion.folded:  # a point stands for both mirror images
            value = np.logaddexp(*self.problem.cheap_log_prob(_with_mirrors(params)).reshape(2, -1))
        else:
            value = self.problem.cheap_log_prob(params)
        value = value + log_det
        return value if self.region is None else np.where(self.region(u), value, -np.inf)

    def allows(self, u: np.ndarray) -> np.ndarray:
        return self.cheap_log_prob(u) > -np.inf

    def _curve_parameters(self, u: np.ndarray) -> LensParameters:
        return self.model.curve_parameters(self.coordinates.decode(u)[0])

    def costly_log_likelihood(self, u: np.ndarray) -> np.ndarray:
        params = self._curve_parameters(u)
        return self._scores(params, self.pool.map([(sample,) for sample in params.each()]))

    def _scores(self, params: LensParameters, found: list[Any]) -> np.ndarray:
        rows = np.array(found, dtype=float).reshape(-1, 2 + len(self.recorded))
        rows[:, 0] += self.problem.costly.following(params, rows)
        return rows

    def residual_form(self, point: np.ndarray) -> Any:
        return self.problem.costly.least_squares_form(self._curve_parameters(point[None]).each()[0])

    def costly_residuals(self, u: np.ndarray, form: Any) -> tuple[np.ndarray, np.ndarray]:
        params = self._curve_parameters(u)
        found = self.pool.map([(sample, form) for sample in params.each()])
        values = self._scores(params, [row[:-1] for row in found])[:, 0]
        return values, np.array([row[-1] for row in itertools.compress(found, values > -np.inf)])

    @quiet
    def changes(self, point: np.ndarray, steps: np.ndarray) -> tuple[LensParameters, Changes]:
        """Return a point's parameters, and how they change with such a step of each coordinate."""
        shifts = np.diag(np.minimum(steps, _DIFFERENCE * self.widths))
        rows = np.vstack([point, point + shifts, point - shifts])
        params, count = self._curve_parameters(rows), len(point)
        distances = np.diagonal(rows[1 : count + 1] - rows[count + 1 :]) / steps
        nearby = {name: x[1:] for name, x in params.everything().items()}
        return params.take(slice(1)).each()[0], changes_between(nearby, distances)

    def costly_normal_equations(
        self, point: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        params, changes = self.changes(point, steps)
        [(curvature, gradient)] = self.pool.map([(params, None, changes)])
        return curvature / np.outer(steps, steps), gradient / steps

    def chi2(self, u: np.ndarray) -> np.ndarray:
        """Return chi^2 of the photometry."""
        return self.costly_log_likelihood(u)[:, 1]

    @quiet
    def likelier_image(self, u: np.ndarray) -> Values:
        """Return the parameters, each on the mirror image that the orbit data prefer."""
        params, data = self.coordinates.decode(u)[0], self.problem.orbit_data
        if not (self.model.motion.folded and data.breaks_mirror):
            return params
        both = self.model.with_epoch(_with_mirrors(params))
        own, other = data.log_likelihood(both).reshape(2, -1)
        return mirrored(params, other > own)

    @quiet
    def cheap_residuals(self, u: np.ndarray) -> np.ndarray:
        """Return the orbit data's residuals, and those that stand for the source's prior."""
        data, model, terms = self.problem.orbit_data, self.model, [np.zeros((len(u), 0))]
        if data or model.source_names:
            params = model.with_epoch(self.likelier_image(u))
            for source in model.sources:
                terms += [x[:, None] for x in source.prior_residuals(params, model.priors)]
            if data:
                terms.append(data.least_squares_terms(params))
        return np.hstack(terms)

    @quiet
    def _gaussian_priors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and inverse width of a Gaussian like each coordinate's prior, or 0."""
        coordinates, (centre, weight) = self.coordinates, np.zeros((2, len(self.widths)))
        for name, prior in self.model.priors.items():
            index = coordinates.at.get(name)
            if index is not None and index not in coordinates.line_of_sight:
                low, high = (
                    np.log(prior.range_68) if index in coordinates.logged else prior.range_68
                )
                if low < high:
                    centre[index], weight[index] = (low + high) / 2, 2 / (high - low)
                if name == "alpha0":
                    centre[index] = nearest_turn(centre[index], self.model.start[index])
        return centre, weight

    @quiet
    def penalty(self, u: np.ndarray) -> np.ndarray:
        """Return -2 ln of the Galactic prior in these coordinates: near 0 for a typical lens."""
        if self.model.scale.galaxy is None:
            return np.zeros(len(u))
        params, scale = self.coordinates.decode(u)[0], self.model.scale
        names = (x for x in (*scale.logged, *scale.replaces) if x not in scale.log_uniform)
        logs = sum(np.log(params[name]) for name in names)
        return -2 * log_zero_if_nan(scale.log_prior(params, ()) + logs)

    def fallbacks(self, u: np.ndarray) -> np.ndarray:
        """Return the rows, then copies ever nearer the sky plane, where faster orbits are bound."""
        if "sz" not in self.coordinates.at:
            return u[None]
        out = np.tile(u, (5, 1, 1))
        out[..., self.coordinates.at["sz"]] *= np.array([[1.0], [0.9], [0.7], [0.4], [0.0]])
        return out

    def diagnostic_series(self, z: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Return the size of the sky rate, which tells nearly static lenses from the rest.

        Their share is to be good to about 1%, which takes four times the usual samples.
        """
        rates = [k for name, k in self.coordinates.at.items() if name in SKY_RATES]
        size = np.square(z[..., rates]).sum(axis=-1)
        slow = [(1.0 * (size < np.median(size)), 4.0)] if self._has_slow_rates else []
        return [(size, 1.0), *slow] if rates else []

    @quiet
    def columns(self, u: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return the parameters, each on a mirror image drawn in proportion to its posterior."""
        params: Values = self.coordinates.decode(u)[0]
        if self.model.motion.folded:
            own, other = self.problem.cheap_log_prob(_with_mirrors(params)).reshape(2, -1)
            params = mirrored(params, rng.logistic(size=len(u)) < other - own)
        return {**params, "log_orbit_prior": self.model.log_orbit_prior(params)}

    def dependency_order(self) -> np.ndarray:
        """The motion's and the scale's coordinates come first, as the others adapt to those."""
        leading = (*self.model.motion.names, *self.model.scale.names, *self.model.scale.widths(1.0))
        return np.argsort([name not in leading for name in self.model.names], kind="stable")


def _with_mirrors(params: Values) -> Values:
    """Return the samples followed by their mirror images."""
    return {name: np.concatenate([params[name], x]) for name, x in mirrored(params).items()}
