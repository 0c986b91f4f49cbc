"""A lens whose bodies stay where they are."""

from mlorbit.model.components.motions.base import Motion


class Static(Motion):
    kind = "static"

    @classmethod
    def has_orbit(cls, physical: bool) -> bool:
        return False

    def parameters(self) -> tuple[str, ...]:
        return ()


MOTION = Static
