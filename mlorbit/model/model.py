"""A model: a list of components, with the user's fixed values, bounds and priors."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.view import Magnify
from mlorbit.kepler.arrays import TWO_PI, Array, log_zero_if_nan, nearest_turn
from mlorbit.lens.parameters import PERIODIC, THIRD_BODY, LensParameters, Values, derived
from mlorbit.model.components.base import Component
from mlorbit.model.components.geometry import Geometry
from mlorbit.model.components.motions.base import Motion
from mlorbit.model.components.motions.static import Static
from mlorbit.model.components.scale import Scale
from mlorbit.model.components.sources.single import Source
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.scale import COUNTED_TWICE

LogPrior = Callable[[dict[str, float]], float]
_TAIL = 1e-3  # of a prior on the source or a third body, whose arbitrary defaults give way to it


@dataclass(frozen=True, eq=False)
class Model:
    """The parameters of a fit, what follows from them, and their prior. It knows no data.

    A vector `x` holds the free parameters, `names`, along its last axis, in mlorbit's units.

    Attributes:
        components: Its parts, which include one `Geometry`, one `Motion`, one `Scale`, and one
            `Source` or more.
        t_ref: The epoch of the orbit and of the parallax, in HJD - 2450000.
        fixed: The values of the parameters that are not free.
        bounds: The user's (low, high) for any parameters or derived quantities. Those on an
            angle, and its priors, hold modulo a turn.
        priors: Densities of any parameters or derived quantities, the scale's among them.
        user_prior: A function that adds a log-density of its own, or None.
        start: The vector about which alpha0 ranges by half a turn, and whose t_e sets the sizes
            of the first steps.
    """

    components: tuple[Component, ...]
    t_ref: float
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    priors: Mapping[str, LogDensity] = field(default_factory=dict)
    user_prior: LogPrior | None = None
    start: np.ndarray = field(default_factory=lambda: np.empty(0))

    @cached_property
    def geometry(self) -> Geometry:
        return next(part for part in self.components if isinstance(part, Geometry))

    @property
    def has_third_body(self) -> bool:
        return "q3" in self.geometry.names

    @cached_property
    def motion(self) -> Motion:
        return next(part for part in self.components if isinstance(part, Motion))

    @cached_property
    def scale(self) -> Scale:
        return next(part for part in self.components if isinstance(part, Scale))

    @cached_property
    def sources(self) -> list[Source]:
        return [part for part in self.components if isinstance(part, Source)]

    @cached_property
    def source_names(self) -> tuple[str, ...]:
        return tuple(name for part in self.sources for name in part.names)

    @property
    def magnifiers(self) -> tuple[Magnify, ...]:
        """The lens's `magnify`, and then that of each model of the source, which builds on it.

        Those that only pass on the binary lens's are left out, so that its exact derivatives serve.
        """
        parts: list[Any] = [self.geometry, *self.sources]
        plain = Geometry.magnify, Source.magnify
        return tuple(part.magnify for part in parts if type(part).magnify not in plain)

    @cached_property
    def others(self) -> list[Component]:
        """The components other than the motion, which may depend on them all."""
        return [part for part in self.components if part is not self.motion]

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self.collect("names") if name not in self.fixed]

    @cached_property
    def log_uniform(self) -> list[str]:
        """The free parameters that keep a default prior that is log-uniform."""
        stated = (*self.fixed, *self.priors, *self.collect("replaces"))
        return [name for name in self.collect("log_uniform") if name not in stated]

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The components' own ranges for the free parameters."""
        start = dict(zip(self.names, self.start, strict=True))
        return {
            k: x for part in self.components for k, x in part.limits(start).items() if k in start
        }

    @property
    def physical(self) -> bool:
        return bool(self.scale.names)

    def collect(self, attribute: str) -> list[Any]:
        """Join one of the components' tuples of names, such as `logged`, over all of them."""
        return [name for part in self.components for name in getattr(part, attribute)]

    @property
    def own_units(self) -> dict[str, str]:
        """The units that the components give for parameters of their own."""
        return {name: unit for part in self.components for name, unit in part.units.items()}

    def centred_on(self, x: np.ndarray) -> "Model":
        """Return the same model with another `start`."""
        return replace(self, start=x)

    def without_motion(self, start: Values, keep_scale: bool) -> "Model":
        """Return the model of the static lens, centred on these parameters.

        It keeps the priors on the parameters that it shares. A measured scale has no effect on
        its light curve, and is dropped unless `keep_scale`.
        """
        shared = [part for part in self.others if part is not self.scale]
        scale = self.scale if self.scale.galaxy or keep_scale else Scale({})
        kept = [name for part in (*shared, scale) for name in part.names]
        kept += COUNTED_TWICE if scale.galaxy else ()
        tables: list[Any] = [self.fixed, self.bounds, self.priors]
        fixed, bounds, priors = ({k: x for k, x in table.items() if k in kept} for table in tables)
        static = Model(
            (*shared, Static(bool(scale.names)), scale), self.t_ref, fixed, bounds, priors
        )
        return static.centred_on(static.vector(start))

    def with_component(self, new: Component, old: Collection[Component], start: Values) -> "Model":
        """Return the model with a new component in place of any `old` ones, centred on `start`."""
        lost = [name for part in old for name in part.names if name not in new.names]
        tables: list[Any] = [self.fixed, self.bounds, self.priors]
        fixed, bounds, priors = ({k: x for k, x in t.items() if k not in lost} for t in tables)
        parts = [part for part in self.components if part not in old]
        parts.insert(0 if isinstance(new, Geometry) else len(parts), new)
        model = Model(tuple(parts), self.t_ref, {**fixed, **new.fixed}, bounds, priors)
        if not lost:  # a user's function may need the parameters that were lost
            model = replace(model, user_prior=self.user_prior)
        return model.centred_on(model.vector(start))

    def in_stated_turn(self, x: np.ndarray) -> np.ndarray:
        """Return a vector with alpha0 moved by whole turns, if that brings it inside its bounds."""
        prior = self.priors.get("alpha0")
        low, high = self.bounds.get("alpha0", (prior.low, prior.high) if prior else (0, math.inf))
        if "alpha0" not in self.names or not math.isfinite(high - low):
            return x
        x, index = x.copy(), self.names.index("alpha0")
        moved = nearest_turn(x[index], (low + high) / 2)
        if not low <= x[index] <= high and low <= moved <= high:
            x[index] = moved
        return x

    def vector(self, start: Values) -> np.ndarray:
        """Return the vector of a starting point, with defaults for the parameters that it lacks."""
        values = {**self.fixed, **start}
        for part in self.components:
            values |= part.start(values, self.fixed)
        return np.array([values[name] for name in self.names])

    def within_priors(self, start: Values) -> dict[str, float]:
        """Add to a start a value for each parameter that it lacks, whose default is ruled out."""
        out = dict(start)
        for index, name in enumerate(self.names):
            if name in start or not (name in self.bounds or name in self.priors):
                continue
            low, high = self.bounds.get(name, (-math.inf, math.inf))
            if prior := self.priors.get(name):
                is_arbitrary = name in (*self.source_names, *THIRD_BODY)
                ends = prior.dist.ppf([_TAIL, 1 - _TAIL] if is_arbitrary else [0, 1])
                low, high = np.clip(ends, low, high)
            if not is_within(name, self.vector(out)[index], low, high):
                out[name] = _inside(low, high)
        return out

    def named(self, x: Array) -> dict[str, Array]:
        """Split vectors into their parameters by name, and add the fixed ones."""
        values = dict(zip(self.names, np.moveaxis(x, -1, 0), strict=True))
        return values | {name: np.full(x.shape[:-1], v)[()] for name, v in self.fixed.items()}

    @quiet
    def params(self, x: Array) -> LensParameters:
        """Return all the parameters of vectors, with the scale if there is one."""
        values = self.named(x)
        for part in (*self.others, self.motion):
            part.complete(values)
        return LensParameters(values, self.motion.kind)

    def quantities(self, params: Values) -> dict[str, Array]:
        """Return the parameters with the elements, masses and all else that follows from them."""
        return {**params, **derived(params, self.t_ref)}

    def curve_parameters(self, params: Values) -> LensParameters:
        """Return the parameters of the light curve, with all the rest as their `others`."""
        own = {name: params[name] for name in self.collect("curve_names") if name in params}
        rest = params.everything() if isinstance(params, LensParameters) else params
        others = {name: x for name, x in rest.items() if name not in own}
        others["t_ref"] = np.full(np.shape(params["s0"]), self.t_ref)[()]
        return LensParameters(own, self.motion.kind, others)

    def with_epoch(self, params: Values) -> Values:
        """Add `t_ref`, which the likelihoods need beside the parameters."""
        return {**params, "t_ref": self.t_ref}

    @quiet
    def log_orbit_prior(self, params: Values) -> Array:
        """Return the prior's term for s0 and the motion, which reweighting replaces."""
        return self.motion.log_prior(params, self.priors)

    @quiet
    def log_prior(self, params: Values) -> Array:
        """Return the prior's log-density in the free parameters, up to a constant."""
        total = sum(part.log_prior(params, self.priors) for part in self.components)
        for name in self.log_uniform:
            total = total - np.log(params[name])
        is_plain = self.user_prior is None and all(
            x in params for x in (*self.bounds, *self.priors)
        )
        values = params if is_plain else self.quantities(params)
        inside = np.isfinite(total)
        for name, (low, high) in self.limits.items():
            inside = inside & (values[name] >= low) & (values[name] <= high)
        for name, ends in self.bounds.items():
            inside = inside & is_within(name, values[name], *ends)
        for name, prior in self.priors.items():
            value = nearest_turn(values[name], prior.median) if name in PERIODIC else values[name]
            total = total + prior(value)
        log_prior = np.where(inside, total, -np.inf)
        if self.user_prior is not None:
            for index in map(tuple, np.argwhere(log_prior > -np.inf)):
                sample = {name: float(x[index]) for name, x in values.items()}
                log_prior[index] += _checked_call(self.user_prior, sample)
        return log_zero_if_nan(log_prior)


def _inside(low: float, high: float) -> float:
    """Return a value well within a range, which may be open at one end."""
    if math.isinf(high - low):
        end = low if math.isinf(high) else high
        return end + math.copysign(abs(end) / 2 or 0.1, high + low)
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


def is_within(name: str, value: Array, low: float, high: float) -> Array:
    """Say where a quantity is within a user's bounds. An angle may be so in any turn."""
    if name in PERIODIC:
        if high - low >= TWO_PI:
            return np.isfinite(value)
        value = nearest_turn(value, (low + high) / 2)
    return (value >= low) & (value <= high)


def _checked_call(user_prior: LogPrior, values: dict[str, float]) -> float:
    try:
        value = float(user_prior(values))
    except Exception as error:
        raise InputError(f"log_prior raised {error!r} for {values}") from error
    if not value < math.inf:
        raise InputError(f"log_prior returned {value} for {values}")
    return value
