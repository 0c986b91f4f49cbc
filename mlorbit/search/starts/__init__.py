"""Starting points for the search. A module here that defines `GENERATOR` is used by every fit."""

from mlorbit.base.discovery import discover
from mlorbit.search.starts.base import StartGenerator

GENERATORS: list[StartGenerator] = sorted(
    discover(__name__, "GENERATOR").values(), key=lambda generator: generator.rank
)
