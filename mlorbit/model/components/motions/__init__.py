"""The lens's motions. A module here that defines `MOTION` is a choice of `[model] motion`."""

from mlorbit.base.discovery import discover
from mlorbit.model.components.motions.base import Motion

MOTIONS: dict[str, type[Motion]] = discover(__name__, "MOTION")
