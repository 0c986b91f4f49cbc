"""The prior that a chain was sampled under."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import PARALLAX, Values
from mlorbit.prior.distributions import LogDensity, distribution
from mlorbit.prior.orbit import OrbitPrior, log_density
from mlorbit.prior.scale import COUNTED_TWICE, scale_measurements
from mlorbit.reweighting.samples import Samples

OWN_PRIOR = "the fit's own"  # how a reweighted table names the old prior of an mlorbit fit


class OldPrior:
    """The prior that a chain was sampled under. `spec` is the `old_prior` of `reweight`."""

    def __init__(self, samples: Samples, spec: Any, circular: bool) -> None:
        self._orbit, self._circular = None, circular
        self.on_elements = spec if isinstance(spec, OrbitPrior) else samples.chain.fit.orbit_prior
        self._terms: list[tuple[np.ndarray, Any]] = []
        self._is_own = bool(samples.chain.record)
        if self._is_own:
            if spec is not None:
                raise InputError(f"{samples.chain.path} records its own prior: give no old prior")
            spec = "log_orbit_prior"
        if isinstance(spec, OrbitPrior):
            if not any(column.target in ("gamma_z", "sz") for column in samples.parameters):
                raise InputError("a linear chain cannot have been run under a prior on elements")
            self._orbit = spec
        elif isinstance(spec, str):
            self._terms = [(samples.column(spec, "old_prior"), np.asarray)]
        elif isinstance(spec, Mapping):
            self._terms = [
                (samples.column(name, "old_prior"), LogDensity(distribution(dist, name)))
                for name, dist in spec.items()
            ]
        elif spec is not None:
            raise InputError("old_prior must be an OrbitPrior, a column's name or a mapping")

    @quiet
    def __call__(self, rows: slice, params: Values, log_det: Array, has_orbit: bool) -> Array:
        """Return its log-density in mlorbit's orbital parameters, into which `log_det` converts."""
        if not has_orbit:  # a static lens keeps its prior on the separation
            return 0.0 if self._is_own else sum(f(column[rows]) for column, f in self._terms)
        if self._orbit is not None:
            return log_density(self._orbit, params, self._circular)
        return sum(density(column[rows]) for column, density in self._terms) - log_det


class OldEventPrior:
    """The terms of an mlorbit fit's prior whose place the Galactic prior takes."""

    def __init__(self, samples: Samples, with_rho: bool) -> None:
        path, scale, priors = samples.chain.path, samples.chain.fit.scale, samples.chain.fit.priors
        if samples.chain.fit.galaxy:
            raise InputError(f"{path} was fitted under the Galactic prior already")
        self._logged = ["t_e", "rho"] if with_rho else ["t_e"]
        own = [name for name in priors if name in (*self._logged, *PARALLAX)]
        if [*scale] == ["d_source"] and not with_rho:  # its centroids gave theta_e
            self._logged.append("theta_e")
        if twice := [name for name in priors if name in COUNTED_TWICE and name not in own]:
            raise InputError(
                f"{path} was fitted with a prior on {twice[0]}, which the Galactic prior would "
                "count twice: refit with [scale] galaxy = true"
            )
        try:
            stated = {name: distribution(priors[name], name) for name in own}
            distance = scale_measurements(**scale, has_angle=len(scale) == 1).get("d_source", 0.0)
        except InputError:
            raise InputError(
                f"{path}: its priors were Python objects, which it does not keep"
            ) from None
        stated |= {} if isinstance(distance, float) else {"d_source": distance}
        self._stated = {name: LogDensity(dist) for name, dist in stated.items()}

    def __call__(self, params: Values) -> Array:
        total = sum(density(params[name]) for name, density in self._stated.items())
        return total - sum(np.log(params[x]) for x in self._logged if x not in self._stated)
