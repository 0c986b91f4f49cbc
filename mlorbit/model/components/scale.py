"""The measurements that give a fit its physical scale: a mass and a distance for each sample."""

from collections.abc import Collection, Mapping

from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import Values, observed_scale
from mlorbit.model.components.base import Component
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.galaxy import GalacticPrior

_ANGLES = 0.01, 100.0  # mas, for a theta_e that only centroids measure


class Scale(Component):
    """A fit's physical scale.

    Args:
        measurements: A float or a distribution by name. It is empty for a fit without a scale.
        free: The value to start from of any angle that the fit is to find: theta_star from the
            source's light, or theta_e from centroids.
    """

    galaxy: GalacticPrior | None = None
    curve_names = ()

    def __init__(self, measurements: dict[str, Array], free: Values | None = None) -> None:
        self._free = {**(free or {})}
        self.names = (*self._free, *measurements)
        self.logged = self.log_uniform = (*self._free,)
        self.fixed = {name: x for name, x in measurements.items() if isinstance(x, float)}
        self.priors = {k: LogDensity(x) for k, x in measurements.items() if k not in self.fixed}

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        usual = self._free | {name: prior.median for name, prior in self.priors.items()}
        return {name: given.get(name, x) for name, x in usual.items()}

    def describe_prior(self, name: str) -> str | None:
        if name == "theta_e" and name in self._free:
            return "log-uniform, from {:g} to {:g}".format(*_ANGLES)
        return "by the source's light" if name in self._free else None

    def limits(self, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        return {"theta_e": _ANGLES} if "theta_e" in self._free else {}

    def widths(self, fast_rate: float) -> dict[str, float]:
        """Return four sigmas of each loose measurement, whatever its unit."""
        ranges = {name: prior.range_68 for name, prior in self.priors.items()}
        return {name: max(2 * (high - low), 1.0) for name, (low, high) in ranges.items()}

    def complete(self, values: dict[str, Array]) -> None:
        if self.names:
            values |= observed_scale(values)
