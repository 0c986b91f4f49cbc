"""Solutions' names as papers give them: close or wide, inner or outer, the sign of u0."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mlorbit.lens.parameters import Values, heavier_body
from mlorbit.model.problem import Problem

_PLANETARY = 0.1  # the mass ratio under which a path may pass inside or outside a planet's caustic
_TELLING = ("period", "q", "s0", "t_e", "rho", "pi_e", "xi_period", "flux_ratio", "s3", "q3", "t0")


def solution_labels(
    problem: Problem, bests: Sequence[Values], samples: Sequence[Values]
) -> list[str]:
    """Label each solution by the sign of its u0, and by whatever else tells it from the others."""
    parts: list[list[str]] = [[] for _ in bests]

    def add(words: list[str], among: list[tuple[str, ...]]) -> None:
        """Add the words, in each group of solutions where they differ."""
        for own, word, group in zip(parts, words, among, strict=True):
            if (
                len({x for x, other in zip(words, among, strict=True) if other == group}) > 1
                and word
            ):
                own.append(word)

    def groups() -> list[tuple[str, ...]]:
        return [tuple(x) for x in parts]

    add(["close" if x["s0"] < 1 else "wide" for x in bests], groups())
    add([_side_of_caustic(x) for x in bests], groups())
    for own, best in zip(parts, bests, strict=True):
        own.append("u0 < 0" if best["u0"] < 0 else "u0 > 0")
    add([_satellite_side(problem, x) for x in bests], groups())
    if problem.orbit_data.breaks_mirror and "gamma_z" in bests[0]:
        add(["approaching" if x["gamma_z"] > 0 else "receding" for x in bests], groups())
    for group in (x for x, count in Counter(groups()).items() if count > 1):
        members = [k for k, x in enumerate(groups()) if x == group]
        for k, word in zip(members, _by_a_value([samples[k] for k in members]), strict=True):
            parts[k].append(word)
    return [", ".join(x) for x in parts]


def _side_of_caustic(p: Values) -> str:
    """An inner path crosses the axis between the host and the planetary caustic."""
    s, q, sin = p["s0"], p["q"], math.sin(p["alpha0"])
    if _PLANETARY < q < 1 / _PLANETARY or not sin:
        return ""
    crossing = (p["u0"] / sin - heavier_body(s, q)) * np.sign(1 - q)
    return "inner" if crossing * np.sign(s - 1) < abs(s - 1 / s) else "outer"


def _satellite_side(problem: Problem, p: Values) -> str:
    """Return the sign of u0 as the farthest satellite sees it."""
    lens, offsets = problem.model.curve_parameters(p), []
    for data in (x for x in problem.photometry.datasets if x.satellite is not None):
        view = problem.photometry.signal.view_at(np.unique(data.times), data, 0.0)
        path = -view.places(lens)[0] * np.exp(-1j * lens.alpha0)  # tau + i u
        offsets.append(path.imag[np.abs(path).argmin()])
    farthest = max(offsets, key=lambda u: abs(u - p["u0"]), default=None)
    return "" if farthest is None else f"satellite's u0 {'<' if farthest < 0 else '>'} 0"


def _by_a_value(samples: list[Values]) -> list[str]:
    """Give each solution's median of the quantity that best tells them all apart."""

    def gap(name: str) -> float:
        low, median, high = np.array([np.quantile(x[name], [0.16, 0.5, 0.84]) for x in samples]).T
        order = median.argsort()
        widths = (high - low)[order]
        return float(np.min(np.diff(median[order]) / (widths[1:] + widths[:-1] + 1e-300)))

    name = max((x for x in _TELLING if x in samples[0]), key=gap)
    medians = [float(np.median(x[name])) for x in samples]
    for digits in range(2, 10):
        if len({*(texts := [f"{name} = {float(f'{x:.{digits}g}'):.10g}" for x in medians])}) == len(
            texts
        ):
            break
    return texts
