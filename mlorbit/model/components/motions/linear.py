"""A separation and an angle that change at constant rates."""

from mlorbit.lens.parameters import SKY_RATES
from mlorbit.model.components.motions.keplerian import Keplerian


class Linear(Keplerian):
    """Linear motion. With a scale, sz and gamma_z are sampled too, under the prior alone."""

    kind = "linear"
    curve_names = SKY_RATES

    @classmethod
    def has_orbit(cls, physical: bool) -> bool:
        return physical

    def parameters(self) -> tuple[str, ...]:
        return SKY_RATES if self.prior is None else super().parameters()


MOTION = Linear
