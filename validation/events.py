"""Cheap simulated events: a point source, a few dozen epochs, and most parameters known."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.cli.demo_event import photometry_text

COORDS, T_REF = "17:58:00 -29:00:00", 10850.0
KNOWN = {"q": 0.6, "u0": 0.25, "rho": 0.0, "t0": T_REF, "pi_e_n": 0.16, "pi_e_e": -0.12}
PI_E = 0.2


def simulate(
    folder: Path,
    state: mlorbit.LensState,
    scale: mlorbit.LensScale,
    t_e: float,
    precision: float,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Write photometry into the folder, and return a config that starts at the truth."""
    start = {name: float(value) for name, value in state._asdict().items()} | {"t_e": t_e}
    times = T_REF + 16 * np.sinh(np.linspace(-2.5, 2.5, 50)).round(4)
    truth: Mapping[str, float] = KNOWN | start | scale._asdict()
    magnification = mlorbit.LightCurve(times, COORDS, T_REF).magnification(truth)
    (folder / "site.dat").write_text(photometry_text(times, magnification, precision, rng))
    a_s = mlorbit.to_elements(state, scale).a / (scale.r_e * np.hypot(state.s0, state.sz))
    return {
        "model": {"rivals": False},
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": [{"file": str(folder / "site.dat")}],
        "start": start | {"a_s": float(a_s)},
        "fixed": dict(KNOWN),
        "output": {"folder": str(folder / "fit")},
    }
