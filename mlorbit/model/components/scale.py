"""The measurements that give a fit its physical scale: a mass and a distance for each sample."""

from collections.abc import Collection

from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import Values, observed_scale
from mlorbit.model.components.base import Component
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.galaxy import GalacticPrior


class Scale(Component):
    """A fit's physical scale.

    Args:
        measurements: A float or a distribution by name. It is empty for a fit without a scale.
        radius: If the source's light is to give theta_star, the value to start from.
    """

    galaxy: GalacticPrior | None = None
    curve_names = ()

    def __init__(self, measurements: dict[str, Array], radius: float | None = None) -> None:
        self._radius = {} if radius is None else {"theta_star": radius}
        self.names = (*self._radius, *measurements)
        self.logged = self.log_uniform = (*self._radius,)
        self.fixed = {name: x for name, x in measurements.items() if isinstance(x, float)}
        self.priors = {k: LogDensity(x) for k, x in measurements.items() if k not in self.fixed}

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        usual = self._radius | {name: prior.median for name, prior in self.priors.items()}
        return {name: given.get(name, x) for name, x in usual.items()}

    def describe_prior(self, name: str) -> str | None:
        return "by the source's light" if name in self._radius else None

    def widths(self, fast_rate: float) -> dict[str, float]:
        """Return four sigmas of each loose measurement, whatever its unit."""
        ranges = {name: prior.range_68 for name, prior in self.priors.items()}
        return {name: max(2 * (high - low), 1.0) for name, (low, high) in ranges.items()}

    def complete(self, values: dict[str, Array]) -> None:
        if self.names:
            values |= observed_scale(values)
