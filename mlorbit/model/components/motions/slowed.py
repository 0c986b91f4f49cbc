"""A fitted orbit, held fixed and slowed down: a step on the way from a moving to a static lens."""

from mlorbit.kepler.arrays import Array
from mlorbit.kepler.motion import shape
from mlorbit.lens.parameters import RATES, LensParameters, scale_of, state_of
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.model.components.motions.static import Static


class Slowed(Static):
    """The motion of `params` at this share of its rates. It has no parameters of its own."""

    def __init__(self, params: LensParameters, share: float) -> None:
        super().__init__()
        self.kind = params.motion
        rates = RATES[:2] if self.kind == "linear" else RATES
        self._held = {name: share * params[name] for name in rates}
        if self.kind == "keplerian":
            orbit = shape(*vectors(state_of(params)), mu_einstein(scale_of(params)))
            self._held |= {"sz": params["sz"], "a_s": orbit.a / orbit.r}

    @property
    def curve_names(self) -> tuple[str, ...]:
        return tuple(self._held)

    def complete(self, values: dict[str, Array]) -> None:
        values |= {name: x + 0 * values["s0"] for name, x in self._held.items()}

    def log_prior(self, params: Array, stated: Array) -> Array:
        return 0 * params["s0"]
