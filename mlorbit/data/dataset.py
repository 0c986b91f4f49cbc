"""The photometry of one site in one band."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.site import Site

PER_MAG = 0.4 * math.log(10)  # the relative change of flux for a small change of magnitude
ZERO_POINT = 18.0  # the magnitude of a flux of 1


class Trend(NamedTuple):
    """A column against which a data set is detrended; `is_relative` if it scales the flux."""

    name: str
    values: np.ndarray
    is_relative: bool


@dataclass
class DataSet:
    """One light curve. Times are HJD - 2450000, and magnitude 18 is a flux of 1."""

    name: str
    times: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    limb_darkening: float = 0.0  # the linear coefficient u, or the mean of its prior
    satellite: Ephemeris | None = None
    columns: str = ""  # which were read, for the record
    notes: list[str] = field(default_factory=list)
    file: Path = Path()
    file_as_typed: str = ""  # under which a stored fit keeps its digest
    labels: tuple[str, ...] = ()  # the site and band that set it apart within its file
    left_out: dict[str, list[int]] = field(default_factory=dict)  # lines, by cause
    lines: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # of its points
    time_scale: str = "utc"  # of its dates
    factor: float = 1.0  # by which a fit has rescaled its errors
    site: Site | None = None  # for terrestrial parallax
    band: str = ""  # data sets of one band share a second source's flux ratio
    in_magnitudes: bool = False  # whether its file has magnitudes, which give it a zero point
    is_difference: bool = False  # whether its fluxes are from a reference image's
    darkening_sigma: float = 0.0  # of the prior on u: 0 if u is held, and inf if the prior is flat
    trends: tuple[Trend, ...] = ()
    stays_white: bool = False  # whether it is left out of a fit's correlated noise

    @property
    def darkening_group(self) -> tuple[str, float, float]:
        """Data sets that agree in this share one fitted limb-darkening coefficient."""
        return self.band, self.limb_darkening, self.darkening_sigma
