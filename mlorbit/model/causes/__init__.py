"""What else than orbital motion may shape a light curve.

A module here that defines `CAUSE` is tried as a rival to every detection of motion. If that cause
has a `source`, it is a choice of `[model] source` too.
"""

from mlorbit.base.discovery import discover
from mlorbit.model.causes.base import Cause
from mlorbit.model.components import sources

CAUSES: list[Cause] = sorted(discover(__name__, "CAUSE").values(), key=lambda cause: cause.rank)
SOURCES: dict[str, type[sources.Source]] = sources.PLAIN_SOURCES | {
    cause.word: cause.source for cause in CAUSES if cause.source
}
BOTH_SOURCES = "xallarap+binary"  # the one combination that a config may ask for
