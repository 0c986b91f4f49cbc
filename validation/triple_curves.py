"""Triple lenses' light curves against VBMicrolensing's own, and against an independent solver.

python -m validation.triple_curves FOLDER [--epochs 1000] [--on-caustics 4000]

FOLDER holds triple_lenses/published.csv. The epochs crowd towards the peak. The errors are shares
of mlorbit's bound, and the solver's is for a point source. Where the engine differs by over half of
the bound, ray shooting decides.

With --on-caustics, it puts so many sources on the caustics of random lenses instead, and counts the
magnifications that are wrong by over 1%. Rays are shot only where the methods disagree.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np
import VBMicrolensing

import mlorbit
from mlorbit.curve.triple import caustics_at
from validation import centroids

_NAMES = {"s0": "s2", "q": "q2", "alpha0": "alpha"}
_ORDER = ("s0", "q", "u0", "alpha0", "rho", "t_e", "t0", "s3", "q3", "psi")
_RANGES = {"s0": (0.2, 5), "s3": (0.1, 50), "q": (1e-5, 3), "q3": (1e-6, 3), "rho": (1e-4, 0.02)}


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


def by_engine(lens: dict[str, float], times: np.ndarray, method: str = "Nopoly") -> np.ndarray:
    engine = VBMicrolensing.VBMicrolensing()
    engine.Tol, engine.RelTol = 1e-3, 3e-4
    engine.SetMethod(getattr(engine, method))
    vector = [np.log(lens[k]) if k[0] in "sqr" or k == "t_e" else lens[k] for k in _ORDER]
    return np.array(engine.TripleLightCurve(vector, times.tolist())[0])


def compare(lens: dict[str, float], epochs: int) -> tuple[float, float, float]:
    """Return the errors against the engine and the solver, and the speed-up on the engine."""
    times = lens["t0"] + lens["t_e"] * 0.02 * np.sinh(np.linspace(-4.5, 4.5, epochs))
    curve = mlorbit.LightCurve(times)
    point = curve.magnification(lens | {"rho": 0.0})
    marks, ours = [time.process_time()], curve.magnification(lens)
    marks.append(time.process_time())
    theirs = by_engine(lens, times)
    own_time, engine_time = np.diff([*marks, time.process_time()])
    sources = -np.exp(1j * lens["alpha0"]) * ((times - lens["t0"]) / lens["t_e"] + 1j * lens["u0"])
    for row in np.flatnonzero(np.abs(ours - theirs) > 1e-3 + 1.5e-4 * theirs):
        theirs[row] = by_rays(lens, sources[row])
    solved = point_sources(lens, sources, np.full(epochs, lens["s0"]))
    errors = (np.abs(a - b) / (2e-3 + 3e-4 * b) for a, b in ((ours, theirs), (point, solved)))
    return *(float(x.max()) for x in errors), engine_time / own_time


def errors_on_a_caustic(seed: int) -> dict[str, float]:
    """Return each method's relative error for one random source.

    It is 0 if the methods all agree, and NaN for one that gives no magnification.
    """
    rng, times = np.random.default_rng(seed), np.array([8000.0])
    lens = {name: float(np.exp(rng.uniform(*np.log(x)))) for name, x in _RANGES.items()}
    lens |= {"psi": rng.uniform(0, 2 * np.pi), "alpha0": 0.0, "t_e": 1.0}
    offset = lens["rho"] * rng.random() * np.exp(2j * np.pi * rng.random())
    source = rng.choice(caustics_at(lens, lens["s0"])) + offset
    lens |= {"u0": -source.imag, "t0": times[0] + source.real}
    found = {method: by_engine(lens, times, method)[0] for method in ("Multipoly", "Nopoly")}
    try:
        found["mlorbit"] = mlorbit.LightCurve(times).magnification(lens)[0]
    except mlorbit.InputError:
        found["mlorbit"] = np.nan
    values = np.array(list(found.values()))
    if np.ptp(values) < 0.005 * values.min():
        return dict.fromkeys(found, 0.0)
    truth = by_rays(lens, source)
    return {method: float(abs(x / truth - 1)) for method, x in found.items()}


def on_caustics(count: int) -> None:
    rows = [errors_on_a_caustic(seed) for seed in range(count)]
    for method in rows[0]:
        errors = np.array([row[method] for row in rows])
        wrong = {int(seed): f"{errors[seed]:.2g}" for seed in np.flatnonzero(errors > 0.01)}
        print(f"{method}: {len(wrong)} of {count} are wrong. Their errors, by seed: {wrong}")
        print(f"  no magnification for seeds {np.flatnonzero(np.isnan(errors)).tolist()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--epochs", type=int, default=1000)
    parser.add_argument("--on-caustics", type=int, metavar="SOURCES")
    args = parser.parse_args()
    if args.on_caustics:
        on_caustics(args.on_caustics)
        return
    for name, lens in published(args.folder).items():
        engine, solver, speed = compare(lens, args.epochs)
        print(f"{name}: {engine:.2g} from the engine, {solver:.1g} from the solver; {speed:.1f} x")


if __name__ == "__main__":
    main()
