"""What a posterior predicts at later dates, for each solution and each of its mirror images."""

import itertools
from typing import NamedTuple

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import TWO_PI
from mlorbit.lens.elements import to_elements
from mlorbit.lens.parameters import mirrored, scale_of, state_of
from mlorbit.lens.tracks import Passage, bodies, places
from mlorbit.lens.units import KM_S_PER_AU_YR
from mlorbit.report.summary import LEVELS, Folded, Interval, interval
from mlorbit.reweighting.stored_orbits import Orbits

QUANTITIES = {
    **dict.fromkeys(("rv_primary", "rv_secondary"), "km / s"),
    "separation": "mas",
    "position_angle": "deg",
    **dict.fromkeys(("lens_north", "lens_east", "lens_separation"), "mas"),
    **dict.fromkeys(("shift_north", "shift_east", "centroid_north", "centroid_east"), "mas"),
}
BANDS = dict(
    zip(("_low95", "_low68", "", "_high68", "_high95"), (0.025, *LEVELS, 0.975), strict=True)
)
_DRAWS, _LEAST_SHARE, _CANDIDATES = 4000, 1e-3, 60


class ImageForecast(NamedTuple):
    """The forecast for one mirror image of one solution."""

    solution: int
    image: int
    probability: float
    node: Interval | None  # None if the lens has no orbit
    amplitudes: tuple[Interval, ...]  # of the primary and the secondary, km/s
    bands: dict[str, np.ndarray]  # [level, date]
    draws: dict[str, np.ndarray]  # [draw, date], at the dates that a plan chooses from


class Plan(NamedTuple):
    """The dates that best tell the forecasts apart, and their mean gap then, in sigmas."""

    quantity: str
    dates: list[float]
    sigmas: float


def evenly(dates: np.ndarray, count: int = _CANDIDATES) -> np.ndarray:
    """Return the indices of at most so many of the dates, evenly spread."""
    return np.unique(np.linspace(0, len(dates) - 1, count).round().astype(int))


@quiet
def image_forecasts(orbits: Orbits, dates: np.ndarray) -> list[ImageForecast]:
    out = []
    for number in np.unique(orbits.solution).tolist():
        weights = orbits.weights * (orbits.solution == number)
        marks = (np.arange(_DRAWS) + 0.5) / _DRAWS * weights.sum()
        rows = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
        values = {name: x[rows] for name, x in orbits.values.items()}
        if "gamma_z" not in values:  # with no orbit, only the lens's passage can be told
            bands = _bands(_passage(values, orbits, dates))
            out.append(ImageForecast(number, 1, float(weights.sum()), None, (), bands, {}))
            continue
        other = Folded({"node": to_elements(state_of(values), scale_of(values)).node}).flip
        for image, own in enumerate((~other, other), 1):
            share = 0.5 if orbits.symmetric else own.mean()
            if share * weights.sum() > _LEAST_SHARE:
                part = (
                    mirrored(values, ~own)
                    if orbits.symmetric
                    else {k: x[own] for k, x in values.items()}
                )
                out.append(
                    _forecast(number, image, float(share * weights.sum()), part, orbits, dates)
                )
    return out


def _forecast(
    number: int,
    image: int,
    probability: float,
    values: dict[str, np.ndarray],
    orbits: Orbits,
    dates: np.ndarray,
) -> ImageForecast:
    el = to_elements(state_of(values), scale_of(values))
    both = TWO_PI * el.a / el.period * np.sin(el.inc) / np.sqrt(1 - el.e**2) * KM_S_PER_AU_YR
    secondary = both / (1 + values["q"])
    amplitudes = interval(secondary * values["q"]), interval(secondary)
    batches = np.array_split(dates, len(dates) // 200 + 1)
    parts = [_bands(_tracks(values, orbits, batch)) for batch in batches]
    bands = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    draws = _tracks(
        {k: x[:: len(x) // 1000 + 1] for k, x in values.items()}, orbits, dates[evenly(dates)]
    )
    node = interval(Folded({"node": el.node}, fold=False)["node"])
    return ImageForecast(number, image, probability, node, amplitudes, bands, draws)


def _tracks(
    values: dict[str, np.ndarray], orbits: Orbits, dates: np.ndarray
) -> dict[str, np.ndarray]:
    found = bodies(values, dates)
    out = {
        "rv_primary": found.primary.radial_velocity,
        "rv_secondary": found.secondary.radial_velocity,
    }
    primary, secondary = places(found)
    if np.isfinite(apart := secondary - primary).all():
        centre = np.angle((apart / np.abs(apart)).mean(axis=0)) % TWO_PI  # the cut is opposite
        turn = np.angle(apart * np.exp(-1j * centre))
        out |= {"separation": np.abs(apart), "position_angle": np.degrees(centre + turn)}
        out |= _passage(values, orbits, dates)
    return out


def _passage(
    values: dict[str, np.ndarray], orbits: Orbits, dates: np.ndarray
) -> dict[str, np.ndarray]:
    if orbits.coords is None or not {"t0", "u0", "t_e", "pi_e_n"} <= set(values):
        return {}
    lens = Passage(orbits.coords, dates)(values)
    return {"lens_north": lens.real, "lens_east": lens.imag, "lens_separation": np.abs(lens)}


def _bands(tracks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.quantile(x, list(BANDS.values()), axis=0) for name, x in tracks.items()}


def plans(
    found: list[ImageForecast], dates: np.ndarray, rv_error: float, position_error: float
) -> list[Plan]:
    """Find the dates that best tell the orbits apart.

    Velocities need two dates: the system's own velocity is unknown, so only a change tells.
    """
    if len(found) < 2 or found[0].node is None:
        return []
    dates, out = dates[evenly(dates)], []
    first, second = np.triu_indices(len(dates), 1)
    for name in ("rv_primary", "rv_secondary") if len(dates) > 1 else ():
        changes = [x.draws[name][:, second] - x.draws[name][:, first] for x in found]
        sigmas = _gaps(found, [x[None] for x in changes], rv_error * 2**0.5)
        best = sigmas.argmax()
        out.append(Plan(name, dates[[first[best], second[best]]].tolist(), sigmas[best]))
    if len({x.solution for x in found}) > 1:  # mirror images are alike on the sky
        for name, sky in (("the secondary's place", _secondary), ("the lens's place", _lens)):
            if all(len(sky(x)) for x in found):
                sigmas = _gaps(found, [sky(x) for x in found], position_error, by_solution=True)
                out.append(Plan(name, [float(dates[sigmas.argmax()])], sigmas.max()))
    return out


def _secondary(forecast: ImageForecast) -> np.ndarray:
    if "separation" not in forecast.draws:
        return np.empty(0)
    angle = np.radians(forecast.draws["position_angle"])
    return forecast.draws["separation"] * np.array([np.cos(angle), np.sin(angle)])


def _lens(forecast: ImageForecast) -> np.ndarray:
    return np.array(
        [x for name, x in forecast.draws.items() if name in ("lens_north", "lens_east")]
    )


def _gaps(
    found: list[ImageForecast], draws: list[np.ndarray], error: float, by_solution: bool = False
) -> np.ndarray:
    """Return the forecasts' mean gap in sigmas, for each choice in (axes, draws, choices) arrays.

    The mean over pairs of forecasts favours the weakest.
    """
    bands = [np.quantile(x, LEVELS, axis=1) for x in draws]
    inverse, total = 0.0, 0.0
    for (a, (a_low, a_mid, a_high)), (b, (b_low, b_mid, b_high)) in itertools.combinations(
        zip(found, bands, strict=True), 2
    ):
        if not (by_solution and a.solution == b.solution):
            variance = ((a_high - a_low) ** 2 + (b_high - b_low) ** 2) / 4 + error**2
            gap = np.sqrt(((a_mid - b_mid) ** 2 / variance).sum(axis=0))
            inverse += a.probability * b.probability / (1 + gap)
            total += a.probability * b.probability
    return np.asarray(total / inverse - 1)
