"""Medians and 68% ranges that respect the orbit's mirror image and the wrap of its angles."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlorbit.kepler.arrays import nearest_turn, wrap, wrap_signed
from mlorbit.lens.parameters import PERIODIC, XALLARAP_ANGLES
from mlorbit.lens.units import DAYS_PER_YEAR

_SMALL = 0.01  # below which a number is written with a power of ten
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
        if name == "alpha0" and np.nanmax(values) - np.nanmin(values) > math.pi:
            # Each solution has its own turn, and all are brought to that of the most samples.
            return nearest_turn(values, nearest_turn(self._centre(values), np.nanmedian(values)))
        if name not in PERIODIC[1:]:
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
        return f"{round(found.median, 12):.{6 + 3 * (abs(found.median) > 1e3)}g}", "0", "0"
    digits = max(0, 1 - math.floor(math.log10(spread)))
    median, upper, lower = (f"{x:z.{digits}f}" for x in (found.median, up, down))
    return median, upper, lower


def power_of_ten(*ranges: Interval) -> int:
    """Return the exponent with which small numbers are written, or 0."""
    size = max((max(abs(x.median), x.high - x.median, x.median - x.low) for x in ranges), default=0)
    return math.floor(math.log10(size)) if 1e-12 < size < _SMALL else 0


def in_units_of(found: Interval, unit: float) -> Interval:
    return Interval(*(x / unit for x in found))


def show(found: Interval) -> str:
    power = power_of_ten(found)
    median, up, down = figures(in_units_of(found, 10.0**power))
    if up == down == "0":
        return f"{median}e{power}" if power else median
    return f"({median} +{up} -{down})e{power}" if power else f"{median} +{up} -{down}"


def verdict_note(verdict: str) -> str:
    """Return the sentence that goes with any display of an orbit; nothing, without a verdict."""
    if verdict in ("", "detected"):
        return verdict and "Orbital motion is detected."
    return f"Orbital motion is {verdict}: the orbit holds only if the lens moves."


def text_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def runs(numbers: list[int]) -> str:
    """Write sorted numbers with their runs shortened, as in 3, 7-9."""
    parts = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in parts)


def left_out(name: str, lines: Mapping[str, list[int]]) -> list[str]:
    return [f"{name}: {len(x)} left out, {why}: line {runs(x)}" for why, x in lines.items()]
