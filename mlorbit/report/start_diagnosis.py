"""Why a start may fit badly: the usual mistakes of sign, unit and date are undone in turn.

A rough start fits badly too, and some change may then help by chance. So advice is given only if
it still holds after the start has been optimised.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.lens.parallax import at_other_epoch, from_system_0
from mlorbit.lens.parameters import PARALLAX, RATES, LensParameters, Values
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.search.starts.given import near_start
from mlorbit.search.starts.perturbed import is_poor

_HELPS = 0.5  # of the excess of chi^2 that is left
_ITERATIONS, _ALIKE = 20, 10.0  # the second is in chi^2
# From the parameters before and after a change to what the user must type for it.
AsTyped = Callable[[Values, Values], str]


def _mistakes(p: LensParameters, problem: Problem) -> Iterator[tuple[str, dict[str, float]]]:
    alpha, other = p["alpha0"], "as in another code"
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
            "the parallax is not north and east, as under parallaxsystem = 0",
            from_system_0(dict(p), coords, t_ref),
        )
        if abs(p["t0"] - t_ref) > 1:
            yield (
                "the start's parallax has t0 for its epoch, as other codes' has by default",
                at_other_epoch(dict(p), coords, p["t0"], t_ref),
            )
    if p.get("gamma_par") or p.get("gamma_perp"):
        rates = [name for name in RATES if name in p]
        yield f"the lens turns the other way, {other}", {"gamma_perp": -p["gamma_perp"]}
        for text, factor in (("day, where years", 365.25), ("year, where days", 1 / 365.25)):
            yield f"the rates are per {text} are expected", {k: factor * p[k] for k in rates}


def _offsets(times: np.ndarray, flux: np.ndarray, t0: float) -> set[float]:
    """Return half a day, as between MJD and JD, and round numbers that bring the peak to t0."""
    gap = t0 - float(times[flux.argmax()])
    whole = {round(gap / unit) * unit for unit in (100, 1000, 10_000)} | {0}
    return {x + half for x in whole for half in (-0.5, 0.0, 0.5)} - {0.0}


def _optimised(problem: Problem, p: Values) -> tuple[float, LensParameters | None]:
    """Return chi^2 and the parameters after a short optimisation; inf if the prior forbids it."""
    model = problem.model
    model = replace(model, fixed={name: p.get(name, x) for name, x in model.fixed.items()})
    start = model.vector({**problem.model.params(problem.model.start), **p})
    target = Target(replace(problem.without_orbit_data(), model=model.centred_on(start)))
    first = optimise.begin(target, near_start(target, True, np.random.default_rng(0)))
    if first.cost == math.inf:
        return math.inf, None
    *_, end = first, *optimise.iterate(target, first, most=_ITERATIONS)
    best = model.curve_parameters(target.coordinates.params_at(end.point))
    return problem.photometry(best), best


def _changes(problem: Problem, p: LensParameters) -> list[tuple[float, str, dict[str, float]]]:
    """Return the two changes of the start that help most, if they halve the excess of chi^2."""
    photometry, changes = problem.photometry, list(_mistakes(p, problem))
    main = max(photometry.datasets, key=lambda x: float(np.ptp(x.flux) / np.median(x.error)))
    peak = float(main.times[main.flux.argmax()])
    for shift in {peak - p["t0"], *(-x for x in _offsets(main.times, main.flux, p["t0"]))}:
        changes.append(
            (
                f"t0 is {abs(shift):.1f} days {'later' if shift > 0 else 'earlier'}",
                {"t0": p["t0"] + shift},
            )
        )
    found = sorted(((photometry(p | x), text, x) for text, x in changes), key=lambda row: row[0])
    limit = photometry.points + _HELPS * (photometry(p) - photometry.points)
    return [row for row in found[:2] if row[0] < limit]


def _date_shifts(problem: Problem, p: LensParameters) -> list[tuple[int, float]]:
    """Return up to three data sets whose excess of chi^2 a shift of dates halves, with that."""
    photometry, out = problem.photometry, []
    residuals = photometry.fit_fluxes(p).residuals
    for index, (data, rows) in enumerate(zip(photometry.datasets, photometry.slices, strict=True)):
        own, count, tried = float(np.square(residuals[rows]).sum()), len(data.times), []
        for shift in _offsets(data.times, data.flux, p["t0"]) if is_poor(own, count) else ():
            with contextlib.suppress(InputError):  # beyond an ephemeris
                moved = photometry.with_data([replace(data, times=data.times + shift)], False)
                tried.append((moved(p), shift))
        if tried and min(tried)[0] - count < _HELPS * (own - count):
            out.append((own - min(tried)[0], index, min(tried)[1]))
    return [(index, shift) for _, index, shift in sorted(out, reverse=True)[:3]]


def _date_advice(
    problem: Problem, p: LensParameters, index: int, shift: float, least: float
) -> list[str]:
    """Advise moving a file's dates if that halves the excess of the optimised chi^2, `least`."""
    photometry, file = problem.photometry, problem.photometry.datasets[index].file
    try:
        sets = [
            replace(x, times=x.times + shift) if x.file == file else x for x in photometry.datasets
        ]
        moved = photometry.with_data(sets)
    except InputError:
        return []
    chi2, best = _optimised(problem.with_photometry(moved), p)
    if (
        best is None
        or not chi2 - photometry.points < _HELPS * (least - photometry.points)
        or chi2 > least - _ALIKE
    ):
        return []
    return [
        f"Once optimised, chi^2 would be {chi2:.0f}, not {least:.0f}, with {file.name}'s dates "
        f"moved by {shift:+g} days: add that to its `time_offset`."
    ]


def likely_causes(problem: Problem, p: LensParameters, as_typed: AsTyped) -> list[str]:
    """Return a sentence for each mistake that would explain a start's misfit; none if it fits."""
    photometry, out = problem.photometry, []
    if not is_poor(photometry(p), photometry.points):
        return []
    changes, shifts = _changes(problem, p), _date_shifts(problem, p)
    least = _optimised(problem, p)[0] if changes or shifts else math.inf
    for chi2, text, change in changes:
        if chi2 < least + _ALIKE or _optimised(problem, p | change)[0] < least + _ALIKE:
            out.append(f"chi^2 would be {chi2:.0f} if {text}: type {as_typed(p, p | change)}.")
    files = {photometry.datasets[index].file: (index, shift) for index, shift in reversed(shifts)}
    for index, shift in files.values():
        out += _date_advice(problem, p, index, shift, min(least, photometry(p)))
    if out:
        return out
    optimised = f" A short optimisation takes chi^2 to {least:.0f}." if least < math.inf else ""
    return [
        f"None of the usual mistakes of sign, unit or date explains it.{optimised} See the plot; "
        "if only the errors are too small, see [errors] rescale."
    ]
