"""A lens whose bodies stay where they are."""

from mlorbit.fit.motions.base import Motion


class Static(Motion):
    name = "static"

    @classmethod
    def has_orbit(cls, physical: bool) -> bool:
        return False

    def parameters(self) -> tuple[str, ...]:
        return ()
