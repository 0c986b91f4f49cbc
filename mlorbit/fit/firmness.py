"""How firm the orbit is: how far it moves if the moving lens has some other cause too."""

import math

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.fit.result import FitResult, Shift
from mlorbit.model.target import Target
from mlorbit.sampling.optimise import extra_cost
from mlorbit.search.laplace import gaussian_draws, laplace_evidence
from mlorbit.search.mode import Mode

QUANTITIES = ("mass", "period", "e", "inc")
LIKELY, FAR = 0.1, 1.0  # a cause's probability, and a shift in sigmas, that draw a warning
_LOGGED, _DRAWS = ("mass", "period"), 5000
_RANGES = {"e": (0.0, 1.0), "inc": (0.0, math.pi)}


def _comparable(name: str, values: np.ndarray) -> np.ndarray:
    return np.log(values) if name in _LOGGED else values


@quiet
def _medians(modes: list[Mode], names: list[str]) -> np.ndarray:
    """Return the quantities' medians by Laplace's approximation, with the whole prior."""
    rows, log_weights = [], []
    for mode in modes:
        target, rng = Target(mode.problem), np.random.default_rng(0)
        try:
            points = mode.best.point + gaussian_draws(target, mode.best, _DRAWS, rng)
        except InputError:  # the prior leaves it no room
            continue
        own = target.cheap_log_prob(points) + extra_cost(target, points) / 2
        log_weights.append(
            own - np.logaddexp.reduce(own) + laplace_evidence(target, mode.best, points)
        )
        values = mode.model.quantities(target.coordinates.decode(points)[0])
        rows.append(np.column_stack([_comparable(name, values[name]) for name in names]))
    if not rows:
        return np.full(len(names), math.nan)
    logs = np.nan_to_num(np.concatenate(log_weights), nan=-np.inf)
    weights = np.exp(logs - logs.max())
    table = np.vstack(rows)[weights > 0]
    return np.quantile(table, 0.5, axis=0, weights=weights[weights > 0], method="inverted_cdf")


def shifts(result: FitResult, before: list[Mode], after: list[Mode]) -> dict[str, Shift]:
    """Move the likeliest solution's medians by as much as Laplace's approximation moves them."""
    samples = max(result.solutions, key=lambda x: x.probability).samples
    names = [x for x in QUANTITIES if x in samples and np.ptp(samples[x]) > 1e-6]
    if not names:
        return {}
    out = {}
    for name, step in zip(names, _medians(after, names) - _medians(before, names), strict=True):
        low, median, high = np.nanquantile(_comparable(name, samples[name]), [0.16, 0.5, 0.84])
        ends = np.array([median, np.clip(median + step, *_RANGES.get(name, (-np.inf, np.inf)))])
        sigmas = (ends[1] - median) / ((high - low) / 2)
        if math.isfinite(sigmas):
            old, new = (np.exp(ends) if name in _LOGGED else ends).tolist()
            out[name] = Shift(old, new, float(sigmas))
    return out


def firmness_warnings(result: FitResult) -> list[str]:
    """Warn of each likely cause that moves a measured quantity by over a sigma."""
    out = []
    for found in result.detection.on_top if result.detection else ():
        moved = [
            f"{name} by {shift.sigmas:+.1f} sigma"
            for name, shift in found.shifts.items()
            if abs(shift.sigmas) > FAR and name not in result.like_the_prior
        ]
        if moved and found.probability > LIKELY:
            chance = "" if found.probability == 1 else f", of probability {found.probability:.0%},"
            out.append(
                f"The orbit is less firm than its errors say: the moving lens with {found.name}"
                f"{chance} moves {', '.join(moved)}."
            )
    return out
