"""Random binary lenses that are near a single lens, or near a binary that fits already."""

import math

import numpy as np

from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind.residuals import Anomaly
from mlorbit.search.blind.templates import RHO_OF_CAUSTIC, caustic_size
from mlorbit.search.starts.degeneracies import close_or_wide, inner_or_outer

# The starts' distributions are broad, as the fits that follow do the rest.
_LOG_S_SCATTER, _LOG_S_RANGE = 0.9, (-2.5, 2.7)
_LEAST_LOG10_Q = -2.5  # of a binary anywhere. Lighter companions are placed by the anomalies
_STRETCH = 0.5, 0.8  # the mean and the scatter of ln(a binary's u0 over its single lens's)
_FROM_LENGTH, _ANY_Q = 0.7, (-5.5, -1)  # the share whose q suits the anomaly; log10 q of the rest
_MAJOR_FOR_BUMP, _MAJOR_FOR_DIP = 0.65, 0.25  # the chance that a companion is on the major image
_JOSTLED = 0.7  # the share of a good lens's coordinates that are moved
_LARGER_SOURCE = 4.0  # a source that spans a caustic is another optimum than one that resolves it


def _power_of_ten(low: float, high: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw numbers between these two powers of ten."""
    return 10 ** rng.uniform(low, high, count)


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
    x[:, c.LOG_S] = rng.normal(0, _LOG_S_SCATTER, count).clip(*_LOG_S_RANGE)
    most = np.where(x[:, c.LOG_S] > 0.5, 1, 0)  # in a wide binary the first body may be the lighter
    x[:, c.LOG_Q] = np.log(10) * rng.uniform(_LEAST_LOG10_Q, most)
    size = caustic_size(*np.exp(x[:, [c.LOG_S, c.LOG_Q]].T))
    x[:, c.LOG_RHO] = np.log(RHO_OF_CAUSTIC * size)
    # A single lens that stands in for a binary has too small a u0 and too long a t_E.
    is_moved = rng.random(count) < 0.5
    stretch = np.where(is_moved, rng.normal(*_STRETCH, count), 0.0)
    stretch = np.minimum(stretch, -np.log(np.abs(x[:, c.U0]) / 2 + 1e-9))  # u0 stays under 2
    x[:, c.U0] *= np.exp(stretch)
    x[:, c.LOG_T_E] -= stretch * 0.8  # which keeps the peak about as wide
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
    q = length**2 * _power_of_ten(-2, 1.2, count, rng)  # an anomaly lasts about sqrt(q) t_E
    is_any = rng.random(count) < 1 - _FROM_LENGTH
    q = np.where(is_any, _power_of_ten(*_ANY_Q, count, rng), q).clip(1e-6, 1)
    u = np.abs(place)
    is_major = rng.random(count) < np.where(sign > 0, _MAJOR_FOR_BUMP, _MAJOR_FOR_DIP)
    # The caustic is at s - 1 / s on the axis. A minor image's two lie off it. The source may
    # miss it by up to several of the companion's own Einstein radii, sqrt(q).
    along = u * np.where(is_major, 1, -1)
    along += np.sqrt(q) * rng.normal(size=count) * _power_of_ten(-0.7, 0.9, count, rng)
    s = (along + np.hypot(along, 2)) / 2
    off_axis = 2 * np.sqrt(q * np.maximum(s**-2 - 1, 0)) * rng.choice([-1, 0, 1], count)
    off_axis += 0.3 * length * rng.normal(size=count)
    seen = np.where(is_major, 1, -1) * np.sqrt(np.maximum(u**2 - off_axis**2, 0)) + 1j * off_axis
    x[:, c.ALPHA] = np.angle(-seen / place)
    x[:, c.LOG_S], x[:, c.LOG_Q] = np.log(s), np.log(q)
    # The source is no larger than the anomaly is long, nor than a giant star.
    rho = np.minimum(
        length * _power_of_ten(-1.5, 0.1, count, rng), _power_of_ten(-3, -0.7, count, rng)
    )
    x[:, c.LOG_RHO] = np.log(rho)
    return x.clip(c.LOW, c.HIGH)


def jostled(best: np.ndarray, count: int, has_motion: bool, rng: np.random.Generator) -> np.ndarray:
    """Return lenses scattered about the rows of `best`, from a little to a lot."""
    x = best[rng.integers(len(best), size=count)]
    x = np.where(rng.random((count, 1)) < 0.3, c.reflected(x), x)
    # The scatter is from a thirtieth of the optimiser's longest step to a little over one. In t0
    # and u0 it also scales with the size of the region that the source passes through.
    widths = np.tile(c.LONGEST, (count, 1)) * 10 ** rng.uniform(-1.5, 0.2, (count, 1))
    near = np.abs(x[:, c.U0]) + caustic_size(*np.exp(x[:, [c.LOG_S, c.LOG_Q]].T))
    widths[:, c.T0] *= 0.4 * near * np.exp(x[:, c.LOG_T_E])
    widths[:, c.U0] *= 0.4 * near
    widths[:, [*c.PARALLAX, c.MEAN_MOTION, *c.ORBIT]] = 0
    widths[:, [k for k in c.SECOND + c.THIRD if k not in c.further_in(best[0])]] = 0
    widths[:, [c.TAU_2, c.U_2]] *= 0.6 * near[:, None]
    widths[:, c.MOTION] *= has_motion * np.exp(-1.5 * x[:, [c.LOG_S]])
    # Half of them lose a parallax and a motion that may only make up for a wrong lens.
    x[:, c.PARALLAX + c.MOTION] *= rng.random((count, 1)) < 0.5
    x = x + widths * rng.normal(size=x.shape) * (rng.random(x.shape) < _JOSTLED)
    x[:, c.LOG_RHO] = np.log(near * _power_of_ten(-3, -1.5, count, rng))
    return x.clip(c.LOW, c.HIGH)


def degenerate(x: np.ndarray, free: list[int]) -> dict[str, np.ndarray]:
    """Return the lenses that are known to have nearly the same light curve, by their kind."""
    further = c.further_in(x)
    p = c.params_of(x, [k for k in free if k not in c.ORBIT + further], 0.0)
    twins = {"close/wide": close_or_wide(p), "inner/outer": inner_or_outer(p)}
    out = {kind: c.vectors_of(twin, 0.0) for kind, twin in twins.items() if twin is not None}
    for other in out.values():
        other[c.MOTION], other[further] = 0, x[further]
    if further == c.SECOND:
        for kind, sign in (("larger", 0.5), ("smaller", -0.5)):
            step = sign * math.log(_LARGER_SOURCE) * (np.arange(c.SIZE) == c.LOG_RHO_2)
            out[f"{kind} second source"] = x + step
    elif further:
        out["the third body's close/wide"] = x * np.where(np.arange(c.SIZE) == c.LOG_S3, -1, 1)
    out["larger source"] = x.copy()
    out["larger source"][c.LOG_RHO] += math.log(_LARGER_SOURCE)
    if c.PI_N in free:
        out["-u0"] = c.reflected(x)
        out["-u0, same parallax"] = c.reflected(x) * np.where(np.arange(c.SIZE) == c.PI_N, -1, 1)
    return out
