"""Triple lenses' light curves against VBMicrolensing's own, and against an independent solver.

python -m validation.triple_curves FOLDER [--epochs 1000]

FOLDER holds triple_lenses/published.csv. The epochs crowd towards the peak. The errors are shares
of mlorbit's bound, and the solver's is for a point source. Where the engine differs by over half of
the bound, ray shooting decides.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np
import VBMicrolensing

import mlorbit
from validation import centroids

_NAMES = {"s0": "s2", "q": "q2", "alpha0": "alpha"}
_ORDER = ("s0", "q", "u0", "alpha0", "rho", "t_e", "t0", "s3", "q3", "psi")


def published(folder: Path) -> dict[str, dict[str, float]]:
    with (folder / "triple_lenses" / "published.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    lenses = {x["event"]: {k: float(x[_NAMES.get(k, k)]) for k in _ORDER} for x in rows}
    return {name: lens | {"t0": 8000.0} for name, lens in lenses.items()}


def point_sources(lens: dict[str, float], sources: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Return the solver's magnifications. `pair` is the secondary's offset from the primary."""
    q, masses = lens["q"], np.array([1, lens["q"], lens["q3"]]) / (1 + lens["q"] + lens["q3"])
    third = lens["s3"] * np.exp(1j * lens["psi"]) - lens["s0"] * q / (1 + q)
    places = [np.array([-x * q / (1 + q), x / (1 + q), third]) for x in pair]
    return np.array([centroids.images(*x, masses)[0] for x in zip(sources, places, strict=True)])


def by_rays(lens: dict[str, float], source: complex, rays: float = 1e6) -> float:
    """Return a uniform disc's magnification, from the squares of the lens plane that land on it."""
    q, rho = lens["q"], lens["rho"]
    masses = np.array([1, q, lens["q3"]]) / (1 + q + lens["q3"])
    places = np.array([0, lens["s0"], lens["s3"] * np.exp(1j * lens["psi"])]) - lens["s0"] * q / (
        1 + q
    )
    squares, half, area = np.array([0.0123 + 0.0321j]), abs(source) + np.abs(places).max() + 2, 0.0
    while True:
        offsets = squares[:, None] - places
        miss = np.abs(squares - (masses / offsets.conj()).sum(axis=1) - source) - rho
        if len(squares) > rays:
            return (area + np.sum(miss < 0) * 4 * half**2) / (np.pi * rho**2)
        stretch = 1 + (masses / np.maximum(np.abs(offsets) - 1.42 * half, 1e-100) ** 2).sum(axis=1)
        area += np.sum(miss < -1.42 * half * stretch) * 4 * half**2
        squares, half = squares[np.abs(miss) <= 1.42 * half * stretch], half / 2
        squares = np.add.outer(squares, half * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])).ravel()


def compare(lens: dict[str, float], epochs: int) -> tuple[float, float, float]:
    """Return the errors against the engine and the solver, and the speed-up on the engine."""
    times = lens["t0"] + lens["t_e"] * 0.02 * np.sinh(np.linspace(-4.5, 4.5, epochs))
    curve, engine = mlorbit.LightCurve(times), VBMicrolensing.VBMicrolensing()
    point, engine.Tol, engine.RelTol = curve.magnification(lens | {"rho": 0.0}), 1e-3, 3e-4
    engine.SetMethod(engine.Nopoly)
    vector = [np.log(lens[k]) if k[0] in "sqr" or k == "t_e" else lens[k] for k in _ORDER]
    marks, ours = [time.process_time()], curve.magnification(lens)
    marks.append(time.process_time())
    theirs = np.array(engine.TripleLightCurve(vector, times.tolist())[0])
    own_time, engine_time = np.diff([*marks, time.process_time()])
    sources = -np.exp(1j * lens["alpha0"]) * ((times - lens["t0"]) / lens["t_e"] + 1j * lens["u0"])
    for row in np.flatnonzero(np.abs(ours - theirs) > 1e-3 + 1.5e-4 * theirs):
        theirs[row] = by_rays(lens, sources[row])
    solved = point_sources(lens, sources, np.full(epochs, lens["s0"]))
    errors = (np.abs(a - b) / (2e-3 + 3e-4 * b) for a, b in ((ours, theirs), (point, solved)))
    return *(float(x.max()) for x in errors), engine_time / own_time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--epochs", type=int, default=1000)
    args = parser.parse_args()
    for name, lens in published(args.folder).items():
        engine, solver, speed = compare(lens, args.epochs)
        print(f"{name}: {engine:.2g} from the engine, {solver:.1g} from the solver; {speed:.1f} x")


if __name__ == "__main__":
    main()
