"""The samplers. A module here that defines `SAMPLER` is a choice of `[sampler] method`."""

from mlorbit.base.discovery import discover
from mlorbit.sampling.samplers.base import Sampler

SAMPLERS: dict[str, type[Sampler]] = discover(__name__, "SAMPLER")
