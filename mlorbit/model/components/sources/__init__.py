"""The source models. A module here that defines `SOURCE` is a choice of `[model] source`."""

from mlorbit.base.discovery import discover
from mlorbit.model.components.sources.single import Source

SOURCES: dict[str, type[Source]] = discover(__name__, "SOURCE")
