"""The source models. A module here that defines `SOURCE` is a choice of `[model] source`.

Those that are also rivals to the lens's motion are in `model/causes/`.
"""

from mlorbit.base.discovery import discover
from mlorbit.model.components.sources.single import Source

PLAIN_SOURCES: dict[str, type[Source]] = discover(__name__, "SOURCE")
