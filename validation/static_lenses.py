"""False detections: fit static lenses with white noise as if they moved, from rough starts.

python -m validation.static_lenses [--events 200] [--first 0] [--max-steps 300] [--cores N]

Every third lens grazes or crosses a caustic. The motions that are fitted take turns. The light
curves come from the engine at every epoch.
"""

import argparse
import functools
import multiprocessing
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.curve.caustics import caustic_points
from validation.events import COORDS, T_REF

_MOTIONS = ("keplerian", "linear", "circular", "keplerian")
_RANGES = {"s0": (0.4, 2.2), "q": (0.01, 1), "rho": (1e-3, 1e-2), "t_e": (20, 80)}
_PRECISION, _ANOMALY, _OFF = 0.01, 20.0, 0.02  # magnitudes; sigmas in all; of the start


def draw(near_caustic: bool, rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    """A lens that departs plainly from a single one, and its epochs."""
    while True:
        p = {name: np.exp(rng.uniform(*np.log(x))) for name, x in _RANGES.items()}
        p |= {"u0": rng.uniform(-0.5, 0.5), "alpha0": rng.uniform(0, 2 * np.pi), "t0": T_REF}
        p |= {"pi_e_n": rng.normal(0, 0.1), "pi_e_e": rng.normal(0, 0.1)}
        times = np.sort(T_REF + p["t_e"] * np.sinh(rng.uniform(-2, 2, 240)) / 1.8).round(5)
        dense = mlorbit.LightCurve(T_REF + p["t_e"] * np.linspace(-2, 2, 2000), COORDS, T_REF)
        y1, y2, _ = dense.trajectory(p)
        gap = np.abs((y1 + 1j * y2)[:, None] - caustic_points(p["s0"], p["q"], 60)).min()
        curve = mlorbit.LightCurve(times, COORDS, T_REF)
        u2 = np.square(curve.trajectory(p)[:2]).sum(axis=0)
        excess = curve.magnification(p) * np.sqrt(u2 * (u2 + 4)) / (u2 + 2) - 1
        if (gap < 0.02) == near_caustic and np.linalg.norm(excess) > _ANOMALY * _PRECISION:
            return {name: float(x) for name, x in p.items()}, times


def event(seed: int, folder: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """The config and the truth of one event, whose photometry goes into the folder."""
    rng = np.random.default_rng([seed, 7])
    truth, times = draw(seed % 3 == 0, rng)
    magnification = mlorbit.LightCurve(times, COORDS, T_REF, exact=True).magnification(truth)
    (folder / "site.dat").write_text(photometry_text(times, magnification, _PRECISION, rng))
    start = {name: x * (1 + _OFF * rng.normal()) for name, x in truth.items()}
    start["alpha0"] = truth["alpha0"] + _OFF * rng.normal()
    start["t0"] = T_REF + _OFF / 4 * truth["t_e"] * rng.normal()
    config = {
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": [{"file": str(folder / "site.dat")}],
        "model": {"motion": _MOTIONS[seed % 4]},
        "start": start,
        "fixed": {"rho": truth["rho"]},
        "output": {"folder": str(folder / "fit")},
    }
    return config, truth


def judge(seed: int, max_steps: int) -> dict[str, Any]:
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config, truth = event(seed, Path(folder))
        config["sampler"] = {"min_ess": 200, "max_rhat": 1.1, "max_steps": max_steps}
        fit = mlorbit.run_fit(config, cores=0, progress=False)
    return {
        "seed": seed,
        "verdict": fit.detection.verdict,
        "log_bayes": round(fit.detection.log_bayes, 1),
        "gain": round(fit.detection.chi2_gain, 1),
        "excess": round(fit.detection.static_chi2 - fit.posterior.likelihood(truth), 1),
        "converged": fit.converged,
        "seconds": round(time.process_time() - started),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--max-steps", type=int, default=300)
    parser.add_argument("--cores", type=int)
    args, rows = parser.parse_args(), []
    draw(False, np.random.default_rng(0))  # compile before forking
    with multiprocessing.Pool(args.cores) as pool:
        seeds = range(args.first, args.first + args.events)
        for row in pool.imap_unordered(functools.partial(judge, max_steps=args.max_steps), seeds):
            rows.append(row)
            print(row, flush=True)
    for title, near in (("near a caustic", True), ("smooth", False)):
        own = [row for row in rows if (row["seed"] % 3 == 0) == near]
        stuck, converged = (sum(x["excess"] > 5 for x in own), sum(x["converged"] for x in own))
        print(f"{title}: {dict(Counter(row['verdict'] for row in own))}; {converged} converged;")
        print(f"  the static lens ended over 5 above the truth's chi^2 in {stuck} of {len(own)}")


if __name__ == "__main__":
    main()
