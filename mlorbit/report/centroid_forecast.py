"""Where a posterior puts the centroid at later dates, and when that is best measured."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.view import View
from mlorbit.data.likelihoods.centroid_model import tracks
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, LensParameters, curve_part
from mlorbit.report.forecast import BANDS, ImageForecast, evenly
from mlorbit.report.forecast_output import calendar
from mlorbit.reweighting.stored_orbits import Orbits

_DRAWS, _TELLING = 400, 3  # the last is the most dates that are advised
_NEEDED = {*GEOMETRY, *PARALLAX, "theta_e"} - {"rho"}
_LINE = 4  # the least number of dates, from which a straight motion is taken off


class Advice(NamedTuple):
    """When the images' shift is greatest, and its size in mas; and the most `telling` dates.

    Those are where the samples disagree most, each with that spread in mas.
    """

    date: float
    shift: float
    telling: list[tuple[float, float]]


def was_fitted(orbits: Orbits) -> bool:
    return "origin_n" in orbits.values


@quiet
def add_centroid(found: list[ImageForecast], orbits: Orbits, dates: np.ndarray) -> Advice:
    """Add the bands of the images' shift to each forecast, and those of any fitted centroid."""
    if orbits.coords is None or not {*orbits.values} >= _NEEDED:
        raise InputError("the centroid needs the whole light curve, the parallax and --coords")
    pooled, rng = [], np.random.default_rng(0)
    for number in dict.fromkeys(x.solution for x in found):  # mirror images are alike on the sky
        weights = orbits.weights * (orbits.solution == number)
        rows = rng.choice(len(weights), _DRAWS, p=weights / weights.sum())
        drawn = _drawn(orbits, rows, dates)
        pooled.append(drawn[:, : round(_DRAWS * weights.sum())])
        for name, places in zip(
            ("shift", "centroid")[: 1 + was_fitted(orbits)], drawn, strict=False
        ):
            for axis, values in (("north", places.real), ("east", places.imag)):
                bands = np.quantile(values, list(BANDS.values()), axis=0)
                for forecast in (x for x in found if x.solution == number):
                    forecast.bands[f"{name}_{axis}"] = bands
    shift, centroid = np.concatenate(pooled, axis=1)
    sizes, kept = np.median(np.abs(shift), axis=0), evenly(dates, 200)
    telling = _telling((centroid if was_fitted(orbits) else shift)[:, kept], dates[kept])
    return Advice(float(dates[sizes.argmax()]), float(sizes.max()), telling)


def _drawn(orbits: Orbits, rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Return the images' shift and the whole centroid, as (2, draws, dates)."""
    view, out = View(dates, [0.0], None, orbits.coords, None, 1e-3, "vbbl", False), []
    for row in rows:
        values = {"rho": 0.0, "d_source": np.inf} | {k: x[row] for k, x in orbits.values.items()}
        motion, view.t_ref = "keplerian" if "gamma_z" in values else "static", values["t_ref"]
        lens = LensParameters(curve_part(values, motion), motion)
        with contextlib.suppress(InputError):
            bare = {name: values[name] for name in ("t_ref", "theta_e", "d_source")}
            shift = tracks(view, lens, bare, "")[1]
            out.append(
                [shift, sum(tracks(view, lens, values, "")) if was_fitted(orbits) else shift]
            )
    if not out:
        raise InputError("none of the samples gives a centroid")
    return np.array(out).swapaxes(0, 1)


def _telling(draws: np.ndarray, dates: np.ndarray) -> list[tuple[float, float]]:
    """Choose dates in turn, each where the draws disagree most once the last is known.

    A straight motion is left aside, as that measures only the source's own.
    """
    if len(dates) < _LINE:
        return []
    draws, line = draws - draws.mean(axis=0), np.vander(dates - dates.mean(), 2)
    draws, out = draws - (line @ np.linalg.lstsq(line, draws.T)[0]).T, []
    for _ in range(_TELLING):
        spread = np.sqrt(np.mean(np.abs(draws) ** 2, axis=0))
        out.append((float(dates[best := spread.argmax()]), float(spread[best])))
        known = np.column_stack([draws[:, best].real, draws[:, best].imag])
        draws = draws - known @ np.linalg.lstsq(known, draws)[0]
    return out


def text(advice: Advice, orbits: Orbits, error: float) -> list[str]:
    """`error` is that of a planned measurement, in mas."""

    def when(date: Any) -> str:
        return f"{date:.2f} ({calendar(date)})"

    lines = ["", "The shift is that of the images alone from the unlensed source, from the Earth."]
    if was_fitted(orbits):
        lines[-1] += " The centroid has the blend too, in the frame of the first [[centroids]]."
    lines.append(
        f"The shift is greatest on {when(advice.date)}: {advice.shift:.2g} mas, or "
        f"{advice.shift / error:.1f} sigma for an error of {error:g} mas."
    )
    if useful := [
        f"{when(x)}, by {spread:.2g} mas" for x, spread in advice.telling if spread > error / 2
    ]:
        lines.append(
            f"A centroid would tell most where the samples disagree most: {'; '.join(useful)}."
        )
    elif advice.telling:
        date, spread = advice.telling[0]
        lines.append(
            f"The samples disagree most on {when(date)}, but only by {spread:.2g} mas, so one "
            "centroid with that error would add little."
        )
    return lines
