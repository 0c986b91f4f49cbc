"""All that defines a fit: the event, the model, the data and the options."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.likelihoods.base import Likelihood, LikelihoodSum
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.data.likelihoods.light import Light
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, SCALE, SKY_RATES, LensParameters, Values
from mlorbit.model.model import Model

_USUAL_SECONDS = 1e-3  # for one light curve


@dataclass(frozen=True)
class SearchOptions:
    degeneracies: bool  # whether to start from the known degenerate solutions too
    rivals: bool | None = None  # whether to test a detection against other causes; None if unsaid
    was_searched: bool = False  # whether the search without a start supplied starts
    prior_odds: Mapping[str, float] = field(default_factory=dict)  # the user's, by a cause's key


@dataclass(frozen=True)
class SamplerOptions:
    method: str
    seed: int
    walkers: int
    max_steps: int
    min_ess: float
    max_rhat: float
    engine_timeout: float  # seconds
    cores: int | None = None  # None is all of them


@dataclass(frozen=True)
class ErrorOptions:
    rescale: bool = False
    clip: float | None = None  # sigmas
    correlated: bool = False  # in any data set; those that are left out are marked themselves

    def __post_init__(self) -> None:
        object.__setattr__(self, "correlated", bool(self.correlated))


@dataclass(frozen=True)
class PlotOptions:
    windows: tuple[tuple[float, float], ...] = ()  # the first and last dates of further close-ups
    magnitudes: bool | str = False  # whether to plot magnitudes, or on which data set's scale
    compare: tuple[str, ...] = ()  # two models whose running chi^2 is plotted, by name or number


@dataclass(frozen=True, eq=False)
class Problem:
    """One event, with a model for it and the likelihoods of its data. It pickles.

    Attributes:
        name: The event's name.
        coords: Its place on the sky, or None.
        model: The parameters and their prior.
        likelihoods: Those of all the data, whose logarithms add. One is the `Photometry`.
        starts: The user's starting vectors by name. The first is the model's `start`.
        search, sampler, errors: The options of those stages of the fit.
        notes: Warnings about the input.
        plots: How its light curve is drawn.
    """

    name: str
    coords: Any
    model: Model
    likelihoods: tuple[Likelihood, ...]
    starts: dict[str, np.ndarray]
    search: SearchOptions
    sampler: SamplerOptions
    errors: ErrorOptions
    notes: list[str] = field(default_factory=list)
    plots: PlotOptions = PlotOptions()

    @cached_property
    def photometry(self) -> Photometry:
        return next(x for x in self.likelihoods if isinstance(x, Photometry))

    @cached_property
    def other_data(self) -> LikelihoodSum:
        """The likelihoods of all other files than the photometry's."""
        return LikelihoodSum(x for x in self.likelihoods if not isinstance(x, Photometry | Light))

    @cached_property
    def light(self) -> Light | None:
        return next((x for x in self.likelihoods if isinstance(x, Light)), None)

    @cached_property
    def centroids(self) -> list[Centroids]:
        return [x for x in self.likelihoods if isinstance(x, Centroids)]

    @cached_property
    def orbit_data(self) -> LikelihoodSum:
        """The cheap likelihoods: radial velocities, resolved positions and the like."""
        return LikelihoodSum(x for x in self.other_data if x.is_cheap)

    @cached_property
    def costly(self) -> LikelihoodSum:
        """The likelihoods that workers compute, by its `evaluate`. The photometry comes first."""
        return LikelihoodSum([self.photometry, *(x for x in self._others if not x.is_cheap)])

    @property
    def _others(self) -> list[Likelihood]:
        return [x for x in self.likelihoods if x is not self.photometry]

    @property
    def is_slow(self) -> bool:
        """Whether its light curves may be so slow that a search has to ration them."""
        return self.model.has_third_body

    @cached_property
    def curve_seconds(self) -> float:
        """About how long the start's light curve takes. It is no measurement, so fits repeat."""
        with contextlib.suppress(InputError):
            if self.is_slow:
                start = self.model.curve_parameters(self.model.params(self.model.start))
                return self.photometry.signal.triple_seconds(start) + _USUAL_SECONDS
        return _USUAL_SECONDS

    def compile(self, say: Callable[[str], None]) -> None:
        """Compile the model's code, or load it from the cache, for the workers to inherit."""
        self.photometry.compile(say, self.model.has_third_body)
        if self.centroids:
            self.centroids[0].compile()

    def with_photometry(self, photometry: Photometry) -> "Problem":
        return replace(self, likelihoods=(photometry, *self._others))

    def without_orbit_data(self) -> "Problem":
        return replace(self, likelihoods=tuple(self.costly))

    def with_model(self, model: Model) -> "Problem":
        """Return the problem of another model, whose lens and source make the photometry's signal.

        Workers that were given the old likelihoods serve only if those magnify as the old did.
        """
        photometry = self.photometry.with_magnifiers(*model.magnifiers)
        return replace(self.with_photometry(photometry), model=model)

    def centred_on(self, x: np.ndarray) -> "Problem":
        """Return the same problem, with its model centred on another vector."""
        return replace(self, model=self.model.centred_on(x))

    def without_motion(self, start: Values) -> "Problem":
        """Return the problem of the static lens, centred on these parameters."""
        keep_scale = bool(self.orbit_data) or self.costly.depends_on(SCALE)
        return replace(self, model=self.model.without_motion(start, keep_scale))

    def cheap_log_prob(self, params: Values) -> Array:
        """Return the log-prior plus ln L of the orbit data: all that needs no light curve."""
        log_likelihood = self.orbit_data.log_likelihood(self.model.with_epoch(params))
        return self.model.log_prior(params) + log_likelihood

    def with_fluxes(self, lens: LensParameters) -> LensParameters:
        """Add to a light curve's parameters the fluxes that the other costly likelihoods read."""
        sets = self.costly.flux_sets
        return lens.with_others(self.photometry.flux_values(lens, sets)) if sets else lens

    def given_to(self, data: Likelihood, params: Values) -> Any:
        """Return one sample in the form that the `residuals` of some `other_data` take."""
        if not data.sees_the_curve:
            return self.model.with_epoch(params)
        return self.with_fluxes(self.model.curve_parameters(params))

    def other_log_likelihood(self, params: Values) -> float:
        """Return ln L of the `other_data` for one sample."""
        total = float(self.orbit_data.log_likelihood(self.model.with_epoch(params)))
        try:
            for data in (x for x in self.other_data if not x.is_cheap):
                total += data.evaluate(self.with_fluxes(self.model.curve_parameters(params)))[0]
            return total
        except InputError:
            return -math.inf

    def starting_curve(self) -> LensParameters:
        """Return the start's parameters; with linear motion, if they make no bound orbit."""
        params = self.model.params(self.model.start)
        start = self.model.curve_parameters(params)
        if self.photometry(start) < math.inf:
            return start
        names = {*start} - {*self.model.motion.curve_names} | {*GEOMETRY, *PARALLAX, *SKY_RATES}
        # A circular orbit with a scale derives gamma_par, which has no value if there is no orbit.
        linear = {k: np.nan_to_num(x) for k, x in params.items() if k in names}
        return LensParameters(linear, None, start.everything())

    def describe_start(self) -> str:
        start = self.starting_curve()
        how = "" if start.motion == self.model.motion.kind else ", with linear motion"
        return f"chi^2 at the start{how}: {self.photometry(start):.1f}"
