"""Where the Galactic model puts the lens, and whether a distance has two peaks."""

import math
from typing import Any

import numpy as np
from scipy import ndimage, signal

from mlorbit.base.diagnostics import kish
from mlorbit.lens.parameters import Values
from mlorbit.prior.galaxy import GalacticPrior, bulge_shares

_ROWS, _BINS = 3000, 200
_UNMIXED = 20  # samples for an effective one, in a chain that is too short to tell
_SMOOTHING = 0.15  # the kernel's width, in the samples' standard deviations
# For a second peak: its least share, the most that the valley may have of its height, and the
# sigmas by which it must stand above that.
_MINOR, _VALLEY, _SURE = 0.08, 0.7, 3.0
_STARS = {"d_lens": "lens", "d_source": "source"}


def two_peaks(values: np.ndarray, weights: np.ndarray, ess: float) -> list[dict[str, float]]:
    """Return the place and the share of two peaks that are plainly apart; or else nothing."""
    mean = np.average(values, weights=weights)
    if (
        not (width := _SMOOTHING * math.sqrt(np.average((values - mean) ** 2, weights=weights)))
        > 1e-9
    ):
        return []
    ends = values.min() - 3 * width, values.max() + 3 * width
    shares, edges = np.histogram(values, _BINS, ends, weights=weights / weights.sum())
    bins = width / (edges[1] - edges[0])
    density = ndimage.gaussian_filter1d(shares, bins, mode="constant")
    counts = density * ess * 2 * math.sqrt(math.pi) * bins  # of samples that each value rests on
    peaks, shapes = signal.find_peaks(counts, prominence=0)
    if len(peaks) < 2:
        return []
    first, second = np.sort(peaks[np.argsort(-shapes["prominences"])[:2]])
    valley, lower = first + counts[first:second].argmin(), counts[[first, second]].min()
    near, depth = float(density[:valley].sum()), lower - counts[valley]
    is_apart = depth > max((1 - _VALLEY) * lower, _SURE * math.sqrt(lower + counts[valley]))
    if not (is_apart and _MINOR < near < 1 - _MINOR):
        return []
    places = (edges[[first, second]] + edges[[first + 1, second + 1]]) / 2
    return [
        {"distance": x, "share": y} for x, y in zip(places.tolist(), (near, 1 - near), strict=True)
    ]


def bulge_probability(galaxy: GalacticPrior, samples: Values) -> float:
    """Return the probability that the lens of a fit's samples is in the bulge."""
    step = samples["d_lens"].size // _ROWS + 1
    return float(bulge_shares(galaxy, {k: x.ravel()[::step] for k, x in samples.items()}).mean())


def describe(
    bulge: float, samples: Values, weights: np.ndarray | None, ess: float
) -> dict[str, Any]:
    """Return the probabilities of a bulge and a disk lens, and each distance's `two_peaks`."""
    weights = np.ones(samples["d_lens"].size) if weights is None else weights
    rows, ess = weights > 0, ess if ess > 0 else kish(weights) / _UNMIXED
    peaks = {
        x: two_peaks(samples[x].ravel()[rows], weights[rows], ess) for x in _STARS if x in samples
    }
    return {"bulge": bulge, "disk": 1 - bulge, "peaks": {k: x for k, x in peaks.items() if x}}


def text(found: dict[str, Any]) -> list[str]:
    lines = [
        f"The lens is in the disk with a probability of {found['disk']:.0%}, and in the bulge with "
        f"{found['bulge']:.0%}."
    ]
    for name, peaks in found["peaks"].items():
        places = " and ".join(f"{x['distance']:.1f} kpc ({x['share']:.0%})" for x in peaks)
        lines.append(
            f"Note: the {_STARS[name]}'s distance, {name}, has two peaks, at {places}. Its median "
            "and range describe neither."
        )
    return lines
