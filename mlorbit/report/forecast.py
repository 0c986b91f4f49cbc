"""What a posterior predicts at later dates, for each solution and each of its mirror images."""

import itertools
from typing import NamedTuple

import numpy as np

from mlorbit.chains.stored import Orbits
from mlorbit.kepler.arrays import TWO_PI, quiet
from mlorbit.lens.elements import to_elements
from mlorbit.lens.solution import mirrored, scale_of, state_of
from mlorbit.lens.tracks import Passage, bodies, places
from mlorbit.lens.units import KM_S_PER_AU_YR
from mlorbit.report.summary import Folded, Interval, interval

QUANTITIES = {
    **dict.fromkeys(("rv_primary", "rv_secondary"), "km / s"),
    "separation": "mas",
    "position_angle": "deg",
    **dict.fromkeys(("lens_north", "lens_east"), "mas"),
}
BANDS = {"_low95": 0.025, "_low68": 0.158655, "": 0.5, "_high68": 0.841345, "_high95": 0.975}
_DRAWS, _LEAST_SHARE, _CANDIDATES = 4000, 1e-3, 60


class Branch(NamedTuple):
    """One mirror image of one solution."""

    solution: int
    image: int
    probability: float
    node: Interval
    amplitudes: tuple[Interval, Interval]  # of the primary and the secondary, km/s
    bands: dict[str, np.ndarray]  # [level, date]
    draws: dict[str, np.ndarray]  # [draw, date], at the dates that a plan chooses from


class Plan(NamedTuple):
    """The dates that best tell the branches apart, and their mean gap then, in sigmas."""

    quantity: str
    dates: list[float]
    sigmas: float


def candidates(dates: np.ndarray) -> np.ndarray:
    return np.unique(np.linspace(0, len(dates) - 1, _CANDIDATES).round().astype(int))


@quiet
def branches(orbits: Orbits, dates: np.ndarray) -> list[Branch]:
    out = []
    for number in np.unique(orbits.solution).tolist():
        weights = orbits.weights * (orbits.solution == number)
        marks = (np.arange(_DRAWS) + 0.5) / _DRAWS * weights.sum()
        rows = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
        values = {name: x[rows] for name, x in orbits.values.items()}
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
                    _branch(number, image, float(share * weights.sum()), part, orbits, dates)
                )
    return out


def _branch(
    number: int,
    image: int,
    probability: float,
    values: dict[str, np.ndarray],
    orbits: Orbits,
    dates: np.ndarray,
) -> Branch:
    el = to_elements(state_of(values), scale_of(values))
    both = TWO_PI * el.a / el.period * np.sin(el.inc) / np.sqrt(1 - el.e**2) * KM_S_PER_AU_YR
    amplitudes = (
        interval(both * values["q"] / (1 + values["q"])),
        interval(both / (1 + values["q"])),
    )
    parts = [
        _bands(_tracks(values, orbits, part))
        for part in np.array_split(dates, len(dates) // 200 + 1)
    ]
    bands = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    draws = _tracks(
        {k: x[:: len(x) // 1000 + 1] for k, x in values.items()}, orbits, dates[candidates(dates)]
    )
    node = interval(Folded({"node": el.node}, fold=False)["node"])
    return Branch(number, image, probability, node, amplitudes, bands, draws)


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
        if orbits.coords is not None and {"t0", "u0", "t_e"} <= set(values):
            lens = Passage(orbits.coords, dates)(values)
            out |= {"lens_north": lens.real, "lens_east": lens.imag}
    return out


def _bands(tracks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.quantile(x, list(BANDS.values()), axis=0) for name, x in tracks.items()}


def plans(
    found: list[Branch], dates: np.ndarray, rv_error: float, position_error: float
) -> list[Plan]:
    """For velocities, two dates: the system's own velocity is unknown, so only a change tells."""
    if len(found) < 2:
        return []
    dates, out = dates[candidates(dates)], []
    first, second = np.triu_indices(len(dates), 1)
    for name in ("rv_primary", "rv_secondary") * (len(dates) > 1):
        changes = [x.draws[name][:, second] - x.draws[name][:, first] for x in found]
        sigmas = _gaps(found, [x[None] for x in changes], rv_error * 2**0.5)
        out.append(
            Plan(
                name,
                dates[[first[sigmas.argmax()], second[sigmas.argmax()]]].tolist(),
                sigmas.max(),
            )
        )
    if len({x.solution for x in found}) > 1:  # mirror images are alike on the sky
        for name, sky in (("the secondary's place", _secondary), ("the lens's place", _lens)):
            if all(len(sky(x)) for x in found):
                sigmas = _gaps(found, [sky(x) for x in found], position_error, by_solution=True)
                out.append(Plan(name, [float(dates[sigmas.argmax()])], sigmas.max()))
    return out


def _secondary(branch: Branch) -> np.ndarray:
    if "separation" not in branch.draws:
        return np.empty(0)
    angle = np.radians(branch.draws["position_angle"])
    return branch.draws["separation"] * np.array([np.cos(angle), np.sin(angle)])


def _lens(branch: Branch) -> np.ndarray:
    return np.array([x for name, x in branch.draws.items() if name.startswith("lens_")])


def _gaps(
    found: list[Branch], draws: list[np.ndarray], error: float, by_solution: bool = False
) -> np.ndarray:
    """For each choice in [axis, draw, choice] arrays. The mean over pairs favours the weakest."""
    bands = [np.quantile(x, [0.158655, 0.5, 0.841345], axis=1) for x in draws]
    inverse, total = 0.0, 0.0
    for (a, (a_low, a_mid, a_high)), (b, (b_low, b_mid, b_high)) in itertools.combinations(
        zip(found, bands, strict=True), 2
    ):
        if not (by_solution and a.solution == b.solution):
            variance = ((a_high - a_low) ** 2 + (b_high - b_low) ** 2) / 4 + error**2
            gap = np.sqrt(((a_mid - b_mid) ** 2 / variance).sum(axis=0))
            inverse, total = (
                inverse + a.probability * b.probability / (1 + gap),
                total + a.probability * b.probability,
            )
    return np.asarray(total / inverse - 1)
