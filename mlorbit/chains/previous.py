"""What a chain was sampled under: its prior, and any weights that it carries."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.chains.samples import Samples
from mlorbit.kepler.arrays import Array, quiet
from mlorbit.lens.solution import PARALLAX, Values
from mlorbit.prior.distributions import LogDensity, distribution
from mlorbit.prior.orbit import OrbitPrior, log_density
from mlorbit.prior.scale import COUNTED_TWICE, scale_measurements


def input_weights(samples: Samples, name: str | None) -> np.ndarray:
    """The named column, or else one called weight, or else ones."""
    if name is None:
        name = next((n for n in samples.columns if n.lower() in ("weight", "weights")), None)
        if name is not None:
            samples.chain.notes.append(f"Column {name} is taken as the samples' present weights.")
    if name is None or name == "none":
        return np.ones(len(samples))
    weights = samples.column(name, "weight_column")
    bad = ~((weights >= 0) & (weights < np.inf))
    if bad.any():
        raise InputError(f"{samples.locate(bad)}: the weight is negative or not finite")
    return weights


def _recorded(record: dict[str, Any]) -> OrbitPrior | None:
    """A fit's prior on the elements, if it had one that its text describes."""
    with contextlib.suppress(KeyError, TypeError, InputError):
        if record["settings"]["model"]["prior"] == "orbit":
            return OrbitPrior(**record["settings"]["orbit_prior"])
    return None


class OldPrior:
    """`spec` is the `old_prior` of `reweight`."""

    def __init__(self, samples: Samples, spec: Any, circular: bool) -> None:
        self._orbit, self._circular = None, circular
        self.on_elements = spec if isinstance(spec, OrbitPrior) else _recorded(samples.chain.record)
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
    def __call__(self, rows: slice, solution: Values, log_det: Array, has_orbit: bool) -> Array:
        """Its log-density in the orbital parameters of mlorbit, into which `log_det` converts."""
        if not has_orbit:  # a static lens keeps its prior on the separation
            return 0.0 if self._is_own else sum(f(column[rows]) for column, f in self._terms)
        if self._orbit is not None:
            return log_density(self._orbit, solution, self._circular)
        return sum(density(column[rows]) for column, density in self._terms) - log_det


class OldEventPrior:
    """The terms of an mlorbit fit's prior whose place the Galactic prior takes."""

    def __init__(self, samples: Samples, with_rho: bool) -> None:
        path, settings = samples.chain.path, samples.chain.record.get("settings", {})
        scale, priors = dict(settings.get("scale", {})), dict(settings.get("priors", {}))
        if scale.pop("galaxy", False):
            raise InputError(f"{path} was fitted under the Galactic prior already")
        self._logged = ["t_e", *["rho"] * with_rho]
        own = [name for name in priors if name in (*self._logged, *PARALLAX)]
        if twice := [name for name in priors if name in COUNTED_TWICE and name not in own]:
            raise InputError(
                f"{path} was fitted with a prior on {twice[0]}, which the Galactic prior would "
                "count twice: refit with [scale] galaxy = true"
            )
        try:
            stated = {name: distribution(priors[name], name) for name in own}
            distance = scale_measurements(**scale).get("d_source", 0.0)
        except InputError:
            raise InputError(
                f"{path}: its priors were Python objects, which it does not keep"
            ) from None
        stated |= {} if isinstance(distance, float) else {"d_source": distance}
        self._stated = {name: LogDensity(dist) for name, dist in stated.items()}

    def __call__(self, solution: Values) -> Array:
        total = sum(density(solution[name]) for name, density in self._stated.items())
        return total - sum(np.log(solution[x]) for x in self._logged if x not in self._stated)
