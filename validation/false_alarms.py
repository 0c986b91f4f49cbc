"""What the search calls events that are no binary lens, and binary lenses that look like none.

python -m validation.false_alarms singles [--events 200] [--first 1000]
python -m validation.false_alarms variables [--events 40] [--first 1000]
python -m validation.false_alarms peaks [--events 40] [--first 1000]

A single lens is seen by two to five sites. Each site's errors may be misstated by up to ten times,
either way, and it may have outliers and correlated noise. The variables are dips, novae, periodic
stars and random walks in turn, in forms that are not the search's own. The peaks are random binary
lenses with no baseline: they are seen only within half an Einstein time of t0.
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
from validation import random_events
from validation.events import COORDS, T_REF
from validation.rival_events import log_uniform

VARIABLES = ("dip", "nova", "periodic", "random walk")


def _correlated(times: np.ndarray, days: float, rng: np.random.Generator) -> np.ndarray:
    """Draw noise of unit size that is a damped random walk, is smooth, or changes each night."""
    lags = np.abs(times[:, None] - times) / days
    nightly = 1.0 * (np.round(times)[:, None] == np.round(times))
    covariance = (np.exp(-lags), (1 + lags) * np.exp(-lags), nightly)[rng.integers(3)]
    return np.linalg.cholesky(covariance + 1e-8 * np.eye(len(times))) @ rng.normal(size=len(times))


def _dates(count: int, reach: float, rng: np.random.Generator) -> np.ndarray:
    nights = np.round(T_REF + reach * rng.uniform(-1, 1, count))
    return np.unique((nights + 0.3 * rng.uniform(-1, 1, count)).round(5))


def _write(folder: Path, name: str, *columns: np.ndarray) -> dict[str, Any]:
    np.savetxt(folder / name, np.column_stack(columns), header="HJD flux flux_err")
    return {"file": str(folder / name)}


def single_lens(seed: int, folder: Path) -> dict[str, Any]:
    """Write a survey's photometry of a single lens and that of some follow-up; return a config."""
    rng, data = np.random.default_rng([seed, 28]), []
    t_e, u0 = log_uniform(8, 80, rng), log_uniform(0.02, 0.8, rng)
    for site in range(rng.integers(2, 6)):
        count = int(log_uniform(*((8, 120) if site else (120, 400)), rng))
        times = _dates(count, t_e * (log_uniform(0.15, 2, rng) if site else 5), rng)
        u2 = u0**2 + ((times - T_REF) / t_e) ** 2
        flux = (u2 + 2) / np.sqrt(u2 * (u2 + 4)) + rng.uniform(0, 1.5)
        error, noise = log_uniform(0.004, 0.03, rng) * np.sqrt(flux), rng.normal(size=len(times))
        if rng.random() < 0.5:
            noise += log_uniform(0.3, 2, rng) * _correlated(times, log_uniform(0.3, 20, rng), rng)
        if rng.random() < 0.6:
            is_outlier = rng.random(len(times)) < rng.uniform(0.005, 0.04)
            noise += is_outlier * rng.choice([-1, 1], len(times)) * rng.uniform(4, 20, len(times))
        understated = log_uniform(1, 10, rng) ** rng.choice([1, 1, 1, 0, -1])
        data.append(_write(folder, f"{site}.dat", times, flux + error * noise, error / understated))
    return {"event": {"coords": COORDS}, "data": data}


def variable(seed: int, folder: Path) -> dict[str, Any]:
    """Write the photometry of a star that is no lens, from one or two sites; return a config."""
    rng, kind, data = np.random.default_rng([seed, 29]), VARIABLES[seed % len(VARIABLES)], []
    times = _dates(int(log_uniform(150, 600, rng)), 120, rng)
    days, width, size = times - T_REF, log_uniform(4, 40, rng), log_uniform(0.15, 3, rng)
    if kind == "dip":
        shapes = 1 / np.cosh(days / width), np.clip(2 - 2 * np.abs(days) / width, 0, 1)
        flux = 1 - min(size, 0.8) * shapes[rng.integers(2)]
    elif kind == "nova":
        fading = np.exp(-days.clip(0) / width), (1 + days.clip(0) / width) ** -2.0
        rise = 1 + np.tanh(days / (width * log_uniform(0.02, 0.15, rng)))
        flux = 1 + 2 * size * rise * fading[rng.integers(2)]
    elif kind == "periodic":
        flux = 10 ** (0.15 * size * np.sin(2 * np.pi * days / (3.5 * width) + rng.uniform(0, 7)))
    else:
        flux = np.exp(0.15 * size * _correlated(times, 2 * width, rng))
    error, count = log_uniform(0.005, 0.03, rng) * np.sqrt(flux), rng.integers(1, 3)
    columns = times, flux + error * rng.normal(size=len(times)), error
    for site in range(count):
        data.append(_write(folder, f"{site}.dat", *(x[site::count] for x in columns)))
    return {"event": {"coords": COORDS}, "data": data}


def peak(seed: int, folder: Path) -> dict[str, Any]:
    """Write the photometry of the middle of a binary lens's event; return a config."""
    config, truth = random_events.write_event(seed, folder)
    for data in config["data"]:
        rows = np.loadtxt(data["file"])
        kept = np.abs(rows[:, 0] - truth["t0"]) < truth["t_e"] / 2
        np.savetxt(data["file"], rows[kept], header="HJD mag mag_err")
    return {"event": {"coords": COORDS}, "data": config["data"]}


KINDS = {"singles": single_lens, "variables": variable, "peaks": peak}


def study(kind: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config = KINDS[kind](seed, Path(folder))
        started = time.process_time()
        result = mlorbit.run_search(config, cores=0, progress=False)
    single = min(x.score for x in result.candidates if x.model == "single lens")
    other = min(x.score for x in result.candidates if x.model != "single lens")
    row = {"seed": seed, "verdict": result.verdict, "margin": round(other - single, 1)}
    row |= {"reason": result.reason[:50]}
    return row | {"rounds": result.rounds, "seconds": round(time.process_time() - started)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--events", type=int)
    parser.add_argument("--first", type=int, default=1000, help="the first event's seed")
    parser.add_argument("--cores", type=int)
    args, verdicts = parser.parse_args(), Counter[str]()
    count = args.events or (200 if args.kind == "singles" else 40)
    with multiprocessing.Pool(args.cores) as pool:
        seeds = range(args.first, args.first + count)
        for row in pool.imap(functools.partial(study, args.kind), seeds):
            verdicts[row["verdict"]] += 1
            print(row, flush=True)
    print(dict(verdicts))


if __name__ == "__main__":
    main()
