"""The interface of one part of a model."""

from collections.abc import Collection, Mapping

from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import Values
from mlorbit.prior.distributions import LogDensity


class Component:
    """One part of a model, such as the lens's geometry, its motion or the source.

    It owns some parameters: their defaults, their prior, and the coordinates in which they are
    sampled. The methods below suit parameters that have flat priors and are their own coordinates.
    Values are floats, or arrays of one shape, in mlorbit's units.

    Attributes:
        names: Its parameters, in their order in the model's vector.
        units: The units of those that `lens.parameters.UNITS` does not list.
        logged: Those that are sampled as logarithms.
        log_uniform: Those whose prior is log-uniform unless another is stated.
        replaces: Other components' parameters whose default priors give way to its own.
        mirror_odd: Those that change sign in the orbit's mirror image.
        fixed: Values at which it holds some of its parameters.
        priors: Measurements of some of its parameters.
    """

    names: tuple[str, ...] = ()
    units: Mapping[str, str] = {}
    logged: tuple[str, ...] = ()
    log_uniform: tuple[str, ...] = ()
    replaces: tuple[str, ...] = ()
    mirror_odd: tuple[str, ...] = ()
    fixed: Mapping[str, float] = {}
    priors: Mapping[str, LogDensity] = {}

    @property
    def curve_names(self) -> tuple[str, ...]:
        """The quantities that the light curve takes from it, as far as the model has them."""
        return self.names

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        """Return its parameters at the start, from those that the user gave."""
        return {name: given.get(name, 0.0) for name in self.names}

    def complete(self, values: dict[str, Array]) -> None:
        """Add the quantities that follow from the parameters, in place."""

    def decode(self, values: dict[str, Array]) -> Array:
        """Turn its coordinates into parameters, in place. Logarithms are undone already.

        Returns ln |d(parameters) / d(coordinates)|, which is NaN where they are out of range.
        """
        return 0.0

    def encode(self, params: Values) -> dict[str, Array]:
        """Return the coordinates that are not the parameters themselves."""
        return {}

    def widths(self, fast_rate: float) -> dict[str, float]:
        """Return a generous range for the coordinates for which 1 is none.

        `fast_rate` is one radian in an Einstein time, per year.
        """
        return {}

    def limits(self, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        """Return the ranges in which its parameters must lie, given the free ones' start."""
        return {}

    def log_prior(self, params: Values, stated: Collection[str]) -> Array:
        """Return its term of the log-prior. `stated` are the names that have a user's prior."""
        return 0.0

    def describe_prior(self, name: str) -> str | None:
        """Say what default prior a parameter has, unless that is flat or log-uniform."""
        return None
