"""Random binary lenses that are near a single lens, or near a binary that fits already."""

import math

import numpy as np

from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind.residuals import Anomaly
from mlorbit.search.blind.templates import caustic_size
from mlorbit.search.starts.degeneracies import close_or_wide, inner_or_outer


def _from_singles(bases: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw rows of `bases`, on either side of the lens, at any angle to the binary's axis."""
    x = bases[rng.integers(len(bases), size=count)]
    x = np.where(rng.random((count, 1)) < 0.5, c.reflected(x), x)
    x[:, c.ALPHA] = rng.uniform(0, 2 * math.pi, count)
    return x


def _dates(anomalies: list[Anomaly], count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw anomalies, the stronger more often, and return their columns with the dates jittered."""
    table = np.array(anomalies)
    odds = table[:, 3] ** 1.5 / np.arange(1, len(table) + 1)
    drawn = table[rng.choice(len(table), count, p=odds / odds.sum())]
    drawn[:, 0] += drawn[:, 1] * rng.normal(0, 0.5, count)
    return drawn.T


def any_binaries(bases: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return binaries whose first caustic takes the place of a single lens."""
    x = _from_singles(bases, count, rng)
    x[:, c.LOG_S] = rng.normal(0, 0.9, count).clip(-2.5, 2.7)
    x[:, c.LOG_Q] = np.log(10) * rng.uniform(-2.5, np.where(x[:, c.LOG_S] > 0.5, 1, 0))
    size = caustic_size(*np.exp(x[:, [c.LOG_S, c.LOG_Q]].T))
    x[:, c.LOG_RHO] = np.log(0.01 * size)
    # A single lens that stands in for a binary has too small a u0 and too long a t_E.
    is_moved = rng.random(count) < 0.5
    stretch = np.where(is_moved, rng.normal(0.5, 0.8, count), 0.0)
    stretch = np.minimum(stretch, -np.log(np.abs(x[:, c.U0]) / 2 + 1e-9))
    x[:, c.U0] *= np.exp(stretch)
    x[:, c.LOG_T_E] -= stretch * 0.8
    return x.clip(c.LOW, c.HIGH)


def companions(
    bases: np.ndarray, anomalies: list[Anomaly], t_ref: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return single lenses with a companion near one of their images at an anomaly's date.

    One on the major image makes a bump, and one on the minor image a dip between two bumps (Gould &
    Loeb 1992, ApJ 396, 104). The anomaly's length suggests the mass ratio and the source's size.
    """
    x = _from_singles(bases, count, rng)
    date, half_width, sign, _ = _dates(anomalies, count, rng)
    t_e = np.exp(x[:, c.LOG_T_E])
    place = (date - t_ref - x[:, c.T0]) / t_e + 1j * x[:, c.U0]
    length = half_width / t_e
    q = length**2 * 10 ** rng.uniform(-2, 1.2, count)
    q = np.where(rng.random(count) < 0.3, 10 ** rng.uniform(-5.5, -1, count), q).clip(1e-6, 1)
    u = np.abs(place)
    is_major = rng.random(count) < np.where(sign > 0, 0.65, 0.25)
    # The caustic is at s - 1 / s on the axis. A minor image's two lie off it.
    along = u * np.where(is_major, 1, -1)
    along += np.sqrt(q) * rng.normal(size=count) * 10 ** rng.uniform(-0.7, 0.9, count)
    s = (along + np.hypot(along, 2)) / 2
    off_axis = 2 * np.sqrt(q * np.maximum(s**-2 - 1, 0)) * rng.choice([-1, 0, 1], count)
    off_axis += 0.3 * length * rng.normal(size=count)
    seen = np.where(is_major, 1, -1) * np.sqrt(np.maximum(u**2 - off_axis**2, 0)) + 1j * off_axis
    x[:, c.ALPHA] = np.angle(-seen / place)
    x[:, c.LOG_S], x[:, c.LOG_Q] = np.log(s), np.log(q)
    rho = np.minimum(
        length * 10 ** rng.uniform(-1.5, 0.1, count), 10 ** rng.uniform(-3, -0.7, count)
    )
    x[:, c.LOG_RHO] = np.log(rho)
    return x.clip(c.LOW, c.HIGH)


def jostled(best: np.ndarray, count: int, has_motion: bool, rng: np.random.Generator) -> np.ndarray:
    """Return lenses scattered about the rows of `best`, from a little to a lot."""
    x = best[rng.integers(len(best), size=count)]
    x = np.where(rng.random((count, 1)) < 0.3, c.reflected(x), x)
    widths = np.tile(c.LONGEST, (count, 1)) * 10 ** rng.uniform(-1.5, 0.2, (count, 1))
    near = np.abs(x[:, c.U0]) + caustic_size(*np.exp(x[:, [c.LOG_S, c.LOG_Q]].T))
    widths[:, c.T0] *= 0.4 * near * np.exp(x[:, c.LOG_T_E])
    widths[:, c.U0] *= 0.4 * near
    widths[:, c.PARALLAX + c.ORBIT] = 0
    widths[:, c.MOTION] *= has_motion * np.exp(-1.5 * x[:, [c.LOG_S]])
    x[:, c.PARALLAX + c.MOTION] *= rng.random((count, 1)) < 0.5
    x = x + widths * rng.normal(size=x.shape) * (rng.random(x.shape) < 0.7)
    x[:, c.LOG_RHO] = np.log(near * 10 ** rng.uniform(-3, -1.5, count))
    return x.clip(c.LOW, c.HIGH)


def degenerate(x: np.ndarray, free: list[int]) -> list[np.ndarray]:
    """Return the lenses that are known to have nearly the same light curve."""
    p = c.params_of(x, [k for k in free if k not in c.ORBIT], 0.0)
    twins = [twin for twin in (close_or_wide(p), inner_or_outer(p)) if twin is not None]
    out = [c.vectors_of(twin, 0.0) for twin in twins]
    if p["s0"] > 1.5 and p["q"] > 0.03:  # the source may be passing the other body's caustic
        out.append(x.copy())
        out[-1][c.LOG_Q] *= -1
    for other in out:
        other[c.MOTION] = 0
    for factor in (0.2, 4.0):
        out.append(x + math.log(factor) * (np.arange(c.SIZE) == c.LOG_RHO))
    if c.PI_N in free:
        out += [c.reflected(x), c.reflected(x) * np.where(np.arange(c.SIZE) == c.PI_N, -1, 1)]
    return out
