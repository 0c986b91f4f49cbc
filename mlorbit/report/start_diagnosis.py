"""Why a start may fit badly: each of the usual slips is undone in turn, to see which helps."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.lens.parallax import from_system_0
from mlorbit.lens.parameters import PARALLAX, LensParameters
from mlorbit.model.problem import Problem
from mlorbit.search.starts.perturbed import is_poor

_HELPS = 0.5  # of the excess of chi^2 that is left
_RATES = ("gamma_par", "gamma_perp", "gamma_z")


def _slips(p: LensParameters, problem: Problem) -> Iterator[tuple[str, dict[str, float]]]:
    alpha, other = p["alpha0"], "as in another code: see [start] convention"
    yield f"alpha has the opposite sign, {other}", {"alpha0": -alpha}
    yield f"alpha is half a turn off, {other}", {"alpha0": alpha + math.pi}
    yield f"alpha is 180 degrees less its value, {other}", {"alpha0": math.pi - alpha}
    yield "alpha is in degrees, where radians are expected", {"alpha0": math.radians(alpha)}
    yield "alpha is in radians, where degrees are expected", {"alpha0": math.degrees(alpha)}
    yield "u0 has the opposite sign", {"u0": -p["u0"]}
    yield "s is to be inverted: the close solution for the wide one", {"s0": 1 / p["s0"]}
    yield "q is to be inverted", {"q": 1 / p["q"]}
    if any(p.get(name) for name in PARALLAX):
        coords, t_ref = problem.coords, problem.model.t_ref
        yield "the parallax has the opposite sign", {name: -p[name] for name in PARALLAX}
        yield (
            "the parallax's components are swapped",
            {"pi_e_n": p["pi_e_e"], "pi_e_e": p["pi_e_n"]},
        )
        yield (
            "the parallax is not north and east: set parallaxsystem = 0",
            from_system_0(dict(p), coords, t_ref),
        )
    if p.get("gamma_par") or p.get("gamma_perp"):
        rates = [name for name in _RATES if name in p]
        yield f"the lens turns the other way, {other}", {"gamma_perp": -p["gamma_perp"]}
        for text, factor in (("day, where years", 365.25), ("year, where days", 1 / 365.25)):
            yield f"the rates are per {text} are expected", {k: factor * p[k] for k in rates}


def _offsets(times: np.ndarray, flux: np.ndarray, t0: float) -> set[float]:
    """Half a day, as between MJD and JD; and round numbers that bring the brightest point to t0."""
    gap = t0 - float(times[flux.argmax()])
    whole = {round(gap / unit) * unit for unit in (100, 1000, 10_000)} | {0}
    return {x + half for x in whole for half in (-0.5, 0.0, 0.5)} - {0.0}


def likely_causes(problem: Problem, p: LensParameters) -> list[str]:
    """Nothing, if the start fits well."""
    likelihood = problem.photometry
    fit, points = likelihood.fit_fluxes(p), sum(len(data.times) for data in likelihood.datasets)
    chi2, found = likelihood(p), list[tuple[float, str]]()
    if not is_poor(chi2, points):
        return []
    for text, change in _slips(p, problem):
        found.append((likelihood(p | change), text))
    main = max(
        likelihood.datasets, key=lambda data: float(np.ptp(data.flux) / np.median(data.error))
    )
    peak = float(main.times[main.flux.argmax()])
    for shift in {peak - p["t0"], *(-x for x in _offsets(main.times, main.flux, p["t0"]))}:
        text = f"t0 is {p['t0'] + shift:.2f}, or all the dates are off by {-shift:+.1f} days"
        found.append((likelihood(p | {"t0": p["t0"] + shift}), text))
    out = [
        f"chi^2 would be {better:.0f} if {text}."
        for better, text in sorted(found)[:2]
        if better - points < _HELPS * (chi2 - points)
    ]
    for data, rows, source in zip(likelihood.datasets, likelihood.slices, fit.source, strict=True):
        own, count, tried = float(np.square(fit.residuals[rows]).sum()), len(data.times), []
        for shift in _offsets(data.times, data.flux, p["t0"]) if is_poor(own, count) else ():
            with contextlib.suppress(InputError):  # beyond an ephemeris
                moved = likelihood.with_data([replace(data, times=data.times + shift)], False)
                tried.append((moved(p), shift))
        if tried and min(tried)[0] - count < _HELPS * (own - count):
            out.append(
                f"{data.name}'s chi^2 would be {min(tried)[0]:.0f}, not {own:.0f}, with its dates "
                f"moved by {min(tried)[1]:+g} days: see `time_offset`."
            )
        elif source < 0 and not out:
            out.append(
                f"{data.name} fades as the source brightens: are its magnitudes read as fluxes?"
            )
    return out or [
        "None of the usual slips of sign, unit or date explains it. See the plot; if only "
        "the errors are too small, see [errors] rescale."
    ]
