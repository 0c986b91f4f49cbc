"""Random binary lenses as two ground-based sites see them, with magnifications by VBMicrolensing.

No start or constant of the search was chosen with these events in view. Two in three move on a
bound orbit, and every other one grazes or crosses a caustic.
"""

from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.curve.caustics import caustic_points
from validation.events import COORDS, T_REF

_RANGES = {"s0": (0.4, 2.5), "q": (1e-3, 1), "rho": (5e-4, 1e-2), "t_e": (15, 150)}
_PRECISION, _LEAST_ANOMALY = 0.01, 30.0  # in magnitudes; and in sigmas, over all the points
_NIGHT = 0.3  # days
_ROUGHNESS = 0.03  # of a start


def _lens(moves: bool, rng: np.random.Generator) -> dict[str, float]:
    lens = {name: np.exp(rng.uniform(*np.log(ends))) for name, ends in _RANGES.items()}
    lens |= {"u0": rng.uniform(-0.6, 0.6), "alpha0": rng.uniform(0, 2 * np.pi), "t0": T_REF}
    lens |= {"pi_e_n": rng.normal(0, 0.15), "pi_e_e": rng.normal(0, 0.15)}
    if moves:
        rates = rng.normal(0, 0.7 * lens["s0"] ** -1.5, 3)
        lens |= dict(zip(("gamma_par", "gamma_perp", "gamma_z"), rates, strict=True))
        lens |= {"sz": lens["s0"] * rng.normal(0, 0.7), "a_s": rng.uniform(0.7, 2)}
    return {name: float(x) for name, x in lens.items()}


def _nights(t_e: float, dusk: float, rng: np.random.Generator) -> np.ndarray:
    days = np.round(t_e * np.sinh(rng.uniform(-2.2, 2.2, 200)) / 1.8)
    return np.sort(T_REF + days + dusk + _NIGHT * rng.random(len(days))).round(5)


def _is_wanted(lens: dict[str, float], times: np.ndarray, near_caustic: bool) -> bool:
    curve = mlorbit.LightCurve(times, COORDS, T_REF)
    y1, y2, _ = curve.trajectory(lens)
    gap = np.abs((y1 + 1j * y2)[:, None] - caustic_points(lens["s0"], lens["q"], 60)).min()
    u2 = y1**2 + y2**2
    excess = curve.magnification(lens) * np.sqrt(u2 * (u2 + 4)) / (u2 + 2) - 1
    return (gap < 0.02) == near_caustic and np.linalg.norm(excess) > _LEAST_ANOMALY * _PRECISION


def draw(moves: bool, seed: int, rng: np.random.Generator) -> tuple[dict[str, float], list[Any]]:
    """Return a lens that passes near a caustic if the seed is even, and each site's dates."""
    while True:
        truth = _lens(moves, rng)
        sites = [_nights(truth["t_e"], dusk, rng) for dusk in (0.0, 0.45)]
        if _is_wanted(truth, np.concatenate(sites), seed % 2 == 0):
            return truth, sites


def write_event(seed: int, folder: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """Write one event's photometry. Return a config with a rough, static start, and the truth."""
    rng = np.random.default_rng([seed, 27])
    truth, sites = draw(seed % 3 > 0, seed, rng)
    data = []
    for number, times in enumerate(sites, 1):
        curve = mlorbit.LightCurve(times, COORDS, T_REF, engine="vbm", exact=True)
        path = folder / f"site_{number}.dat"
        path.write_text(photometry_text(times, curve.magnification(truth), _PRECISION, rng))
        data.append({"file": str(path), "limb_darkening": 0.0})
    scaled = (*_RANGES, "u0", "pi_e_n", "pi_e_e")
    start = {name: truth[name] * (1 + _ROUGHNESS * rng.normal()) for name in scaled}
    start["alpha0"] = truth["alpha0"] + _ROUGHNESS * rng.normal()
    start["t0"] = T_REF + _ROUGHNESS / 4 * truth["t_e"] * rng.normal()
    config = {"event": {"coords": COORDS, "t_ref": T_REF}, "data": data, "start": start}
    return config | {"output": {"folder": str(folder / "fit")}}, truth
