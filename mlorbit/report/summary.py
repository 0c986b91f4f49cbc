"""Medians and 68% ranges that respect the orbit's mirror image and the wrap of its angles."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlorbit.kepler.arrays import wrap, wrap_signed
from mlorbit.lens.parameters import PERIODIC, XALLARAP_ANGLES
from mlorbit.lens.units import DAYS_PER_YEAR

_WRAPPING = PERIODIC[1:]  # alpha0 has one turn for each solution
LEVELS = (0.158655, 0.5, 0.841345)
MIRROR_NOTE = (
    "Orbits are folded onto one of two mirror images. The other has the opposite sz and gamma_z, "
    "and 180 degrees added to the nodes and to arg_peri (if e is 0, to mean_anomaly)."
)


def unfolded_note(approaching: float) -> str:
    return (
        "The velocities tell the mirror images apart, so nothing is folded. The secondary "
        f"approaches at the reference epoch (gamma_z > 0) in {approaching:.2%} of the posterior."
    )


class Interval(NamedTuple):
    low: float
    median: float
    high: float


def interval(values: np.ndarray, weights: np.ndarray | None = None) -> Interval:
    """Return the median and the 68% range of the values that are finite."""
    values = values.ravel()
    weights = np.ones(len(values)) if weights is None else weights
    keep = np.isfinite(values) & (weights > 0)
    if not keep.any():
        return Interval(math.nan, math.nan, math.nan)
    found = np.quantile(values[keep], LEVELS, weights=weights[keep], method="inverted_cdf")
    return Interval(*found.tolist())


class Folded:
    """Samples moved onto one mirror image, with each angle cut opposite to where it gathers.

    The image is the likelier one if a prior tells them apart, and otherwise the one whose node
    is in the first half turn. `share` is the part of the weight that was on it already.
    Without `fold` each sample stays on its own image.
    """

    def __init__(
        self,
        columns: Mapping[str, np.ndarray],
        weights: np.ndarray | None = None,
        fold: bool = True,
    ) -> None:
        self._columns, self._weights = columns, 1.0 if weights is None else weights
        self.flip, self.share = np.False_, 1.0
        if fold and "node" in columns:
            node = columns["node"]
            self.flip = np.cos(node - wrap(self._centre(2 * node)) / 2) < 0
            weighed = self._weights * np.isfinite(node)
            self.share = 1 - float((weighed * self.flip).sum() / weighed.sum())
            if self.share < 0.2:
                self.flip, self.share = ~self.flip, 1 - self.share

    def _centre(self, angles: np.ndarray) -> float:
        sin, cos = (np.nansum(self._weights * part(angles)) for part in (np.sin, np.cos))
        return math.atan2(sin, cos)

    def __getitem__(self, name: str) -> np.ndarray:
        values = self._columns[name]
        if name in ("sz", "gamma_z"):
            return np.where(self.flip, -values, values)
        if name == "t_peri":  # the same passage for every sample
            turns = np.rint((self["mean_anomaly"] - self._columns["mean_anomaly"]) / math.pi) / 2
            return values - turns * self._columns["period"] * DAYS_PER_YEAR
        if name not in _WRAPPING:
            return values
        flip = self.flip
        if name in XALLARAP_ANGLES:  # the source's orbit has a mirror image of its own
            node = self._columns["xi_node"]
            flip = np.cos(node - wrap(self._centre(2 * node)) / 2) < 0
        if name in ("arg_peri", "mean_anomaly"):
            # A circular orbit keeps arg_peri = 0, so the mirror turns its mean anomaly instead.
            flip = flip & ((self._columns.get("e", 1.0) == 0) == (name == "mean_anomaly"))
        values = values + math.pi * flip
        centre = self._centre(values) if name == "mean_anomaly" else wrap(self._centre(values))
        return centre + wrap_signed(values - centre)


def figures(found: Interval) -> tuple[str, str, str]:
    """The median and the distances up and down, to two digits of the smaller distance."""
    up, down = found.high - found.median, found.median - found.low
    spread = min((x for x in (up, down) if x > 1e-10 * max(abs(found.median), 1e-3)), default=0.0)
    if not spread:
        return f"{round(found.median, 12):.6g}", "0", "0"
    digits = max(0, 1 - math.floor(math.log10(spread)))
    median, upper, lower = (f"{x:z.{digits}f}" for x in (found.median, up, down))
    return median, upper, lower


def show(found: Interval) -> str:
    median, up, down = figures(found)
    return median if up == down == "0" else f"{median} +{up} -{down}"


def text_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def runs(numbers: list[int]) -> str:
    """Write sorted numbers with their runs shortened, as in 3, 7-9."""
    parts = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in parts)


def left_out(name: str, lines: Mapping[str, list[int]]) -> list[str]:
    return [f"{name}: {len(x)} left out, {why}: line {runs(x)}" for why, x in lines.items()]
