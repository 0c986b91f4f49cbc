"""A fit's parameters: which are free, what follows from them, and their prior."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.keys import typed
from mlorbit.data.follow_up import NO_FOLLOW_UP, FollowUp
from mlorbit.fit.config import Config
from mlorbit.fit.motions import MOTIONS
from mlorbit.fit.scales import scale_of_fit
from mlorbit.kepler.arrays import Array, log_zero_if_nan, quiet
from mlorbit.lens.solution import (
    GEOMETRY,
    LIMITS,
    PARALLAX,
    Solution,
    Values,
    derived,
    observed_scale,
)
from mlorbit.lens.units import short_date
from mlorbit.prior.distributions import LogDensity, distribution
from mlorbit.prior.orbit import OrbitPrior

LogPrior = Callable[[dict[str, float]], float]
POSITIVE = ("s0", "q", "rho", "t_e")
_DATES = ("t0", "t_peri")


class Model:
    """Turns vectors of the free parameters `names` into solutions, and weighs them."""

    def __init__(
        self,
        config: Config,
        start: Values,
        extra: LogPrior | None = None,
        follow_up: FollowUp = NO_FOLLOW_UP,
    ) -> None:
        self.follow_up = follow_up
        self.motion, self.extra = config["model"]["motion"], extra
        self.t_ref = float(short_date(config["event"]["t_ref"], "[event] t_ref"))
        self.scale = scale_of_fit(config, self.t_ref)
        scale = self.scale.names
        self.physical = bool(scale)
        prior = None if config["model"]["prior"] == "flat" else OrbitPrior(**config["orbit_prior"])
        self.kind = MOTIONS[self.motion](
            self.physical, prior, config["fixed"], not follow_up.breaks_mirror
        )
        self.orbit_prior = self.kind.prior
        if self.orbit_prior is None and config["orbit_prior"]:
            raise InputError(
                "[orbit_prior] has no effect with prior = 'flat', on a static lens, or on linear "
                "motion without a [scale]"
            )
        has_parallax = "coords" in config["event"]
        if not has_parallax and (scale or any(start.get(name) for name in PARALLAX)):
            raise InputError("parallax, and so a [scale], needs coords in [event]")
        every = [*GEOMETRY, *PARALLAX * has_parallax, *self.kind.names, *scale]

        self.fixed = dict(self.scale.fixed)
        for name, value in config["fixed"].items():
            if name not in every or name in scale:
                raise unknown("[fixed] parameter", name, [n for n in every if n not in scale])
            value = typed(value, float, f"[fixed] {name}")
            self.fixed[name] = float(short_date(value, name)) if name == "t0" else value
        self.names = [name for name in every if name not in self.fixed]

        self.priors = dict(self.scale.priors)
        self.start = self.vector(start)
        known = list(self.quantities(self.solution(self.start)))
        for data in follow_up.sets:
            data.check(known)
        self.bounds = {}
        for section in ("bounds", "priors"):
            for name, spec in config[section].items():
                if name in self.fixed:
                    raise InputError(f"[{section}] parameter {name!r} has a fixed value")
                if name not in known:
                    free = [n for n in known if n not in self.fixed]
                    raise unknown(f"[{section}] parameter", name, free)
                if section == "bounds":
                    self.bounds[name] = _bounds(name, spec)
                elif name in self.priors:
                    raise InputError(f"[priors] {name} has its prior from [scale] already")
                else:
                    self.priors[name] = _prior(name, spec)
        self._needs_derived = extra is not None or bool({*self.bounds, *self.priors} - {*every})

    def vector(self, start: Values) -> np.ndarray:
        """The free parameters of a starting point, with defaults for those that it lacks."""
        values = {**self.fixed, **start}
        values |= self.kind.start(values)
        values |= self.scale.start(values, self.fixed)
        return np.array([values.get(name, 0.0) for name in self.names])

    @quiet
    def values(self, x: Array) -> dict[str, Array]:
        """Vectors along the last axis by name, with the fixed parameters and the scale."""
        out = dict(zip(self.names, np.moveaxis(x, -1, 0), strict=True))
        out |= {name: np.full(x.shape[:-1], value)[()] for name, value in self.fixed.items()}
        return out | observed_scale(out) if self.physical else out

    @quiet
    def solution(self, x: Array) -> Solution:
        values = self.values(x)
        self.kind.complete(values)
        return Solution(values, self.motion)

    def quantities(self, solution: Values) -> dict[str, Array]:
        """The solution with all that follows from it."""
        return {**solution, **derived(solution, self.t_ref)}

    def curve_parameters(self, solution: Values) -> Solution:
        """The part of a solution on which the light curve depends."""
        names = (*GEOMETRY, *PARALLAX, *self.kind.seen)
        return Solution({name: solution[name] for name in names if name in solution}, self.motion)

    @quiet
    def log_orbit_prior(self, solution: Values) -> Array:
        """The prior's term for s0 and the motion: the one that reweighting replaces."""
        return self.kind.log_prior(solution, "s0" not in self.priors)

    @quiet
    def log_prior(self, solution: Values) -> Array:
        """The log-density in the free parameters, up to a constant."""
        total = self.log_orbit_prior(solution) + self.scale.log_prior(solution)
        for name in POSITIVE[1:]:
            if name in self.names and name not in (*self.priors, *self.scale.replaces):
                total = total - np.log(solution[name])
        values = self.quantities(solution) if self._needs_derived else solution
        inside = np.isfinite(total)
        for name, (low, high) in self.limits():
            inside = inside & (values[name] >= low) & (values[name] <= high)
        for name, prior in self.priors.items():
            total = total + prior(values[name])
        total = np.where(inside, total, -np.inf)
        if self.extra is not None:
            for index in map(tuple, np.argwhere(total > -np.inf)):
                total[index] += self._user_term({k: float(v[index]) for k, v in values.items()})
        return log_zero_if_nan(total)

    def dated(self, solution: Values) -> Values:
        """As the later data take it."""
        return {**solution, "t_ref": self.t_ref}

    def log_cheap(self, solution: Values) -> Array:
        """The log-posterior but for the light curve: the prior, and any later data."""
        value = self.log_prior(solution)
        return (
            value + self.follow_up.log_likelihood(self.dated(solution)) if self.follow_up else value
        )

    def light_curve_alone(self) -> "Model":
        other = copy.copy(self)
        other.follow_up = NO_FOLLOW_UP
        return other

    def about(self, x: np.ndarray) -> "Model":
        """The same model with another start, which centres its one turn of alpha0."""
        other = copy.copy(self)
        other.start = x
        return other

    def limits(self) -> list[tuple[str, tuple[float, float]]]:
        """The ranges that quantities must lie in: mlorbit's own, then the user's bounds."""
        limits = {**LIMITS, "rho": (1e-7, 1.0)}
        if "alpha0" in self.names:  # one turn, so that the posterior has one copy
            middle = self.start[self.names.index("alpha0")]
            limits["alpha0"] = middle - math.pi, middle + math.pi
        return [item for item in limits.items() if item[0] in self.names] + [*self.bounds.items()]

    def _user_term(self, values: dict[str, float]) -> float:
        try:
            value = float(self.extra(values))  # type: ignore[misc]
        except Exception as error:
            raise InputError(f"log_prior raised {error!r} for {values}") from error
        if not value < math.inf:
            raise InputError(f"log_prior returned {value} for {values}")
        return value


def _prior(name: str, spec: Any) -> LogDensity:
    prior = LogDensity(distribution(spec, f"[priors] {name}"))
    if name not in _DATES:
        return prior
    middle = prior.dist.median()
    shift = round(float(short_date(middle, f"[priors] {name}")) - middle)
    return LogDensity(prior.dist.dist(**prior.given | {"loc": prior.given["loc"] + shift}))


def _bounds(name: str, spec: Any) -> tuple[float, float]:
    try:
        low, high = map(float, spec if not isinstance(spec, str) else ())
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"[bounds] {name} must be [low, high], not {spec!r}")
    if name in _DATES:
        low, high = (x if math.isinf(x) else float(short_date(x, name)) for x in (low, high))
    return low, high
