"""Whole surveys through `mlorbit batch` and `mlorbit population`, run as a user would run them.

python -m validation.survey curves OUT [--events 60]    # a known distribution of e
python -m validation.survey challenge OUT --data FOLDER [--every 1] [--max-steps 1500]
python -m validation.survey speed OUT [--events 8]      # two workers against one
python -m validation.survey memory OUT                  # the driver's, for 100 and 1,000 events

The configs and fits stay in OUT, and the same command goes on from them. FOLDER is as in
docs/contributing.md.
"""

import argparse
import json
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from distributed import Client
from scipy import stats

import mlorbit
from mlorbit.batch import worker
from mlorbit.batch.job import outcome_of
from validation import challenge, events
from validation.processes import peak_memory

ECCENTRICITIES = stats.beta(1.5, 4.5)
SIZES = "loguniform(1, 4)"  # au
_THETA_E, _D_SOURCE = 1.0, 8.0  # mas and kpc


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(x)}" for key, x in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def write_config(path: Path, config: dict[str, Any]) -> Path:
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in config.items()))
    return path


def command(*words: Any) -> float:
    """Run mlorbit, and return the seconds that it took."""
    started = time.monotonic()
    subprocess.run([sys.executable, "-m", "mlorbit", *map(str, words)], check=False)
    return time.monotonic() - started


def simulated_config(folder: Path, seed: int) -> tuple[Path, float]:
    """Write one event of the population, and return its config and its true eccentricity."""
    rng, home = np.random.default_rng([seed, 60]), folder / f"event_{seed:04d}"
    home.mkdir(parents=True, exist_ok=True)
    scale = mlorbit.LensScale.from_observables(_THETA_E, events.PI_E, _D_SOURCE)
    state = mlorbit.OrbitPrior(a=SIZES, e=ECCENTRICITIES).transform(rng.random(6), scale)
    config = events.simulate(home, state, scale, 60.0, 0.001, rng)
    del config["output"]
    config["event"]["name"] = home.name
    config["fixed"]["t_e"] = config["start"].pop("t_e")
    config |= {"scale": {"theta_e": _THETA_E, "d_source": _D_SOURCE}, "orbit_prior": {"a": SIZES}}
    config["sampler"] = {"min_ess": 400, "max_rhat": 1.1, "max_steps": 1500}
    return write_config(home / "event.toml", config), float(mlorbit.to_elements(state, scale).e)


def curves(folder: Path, count: int, workers: list[Any]) -> None:
    configs, truths = zip(*(simulated_config(folder, seed) for seed in range(count)), strict=True)
    command("batch", *configs, "-o", folder / "fits", "--quiet", *workers)
    table = Table.read(folder / "fits" / "events.ecsv")
    print(Counter(table["status"].tolist()), Counter(table["verdict"].tolist()))
    fitted = table[table["status"] != "failed"]
    fits = [folder / "fits" / name for name in fitted["folder"]]
    command("population", *fits, "--of", "e", "-o", folder / "e.ecsv", "--overwrite")
    found = Table.read(folder / "e.ecsv")
    known = dict(zip(("alpha", "beta"), ECCENTRICITIES.args, strict=True))
    for name, truth in (known | {"mean": ECCENTRICITIES.mean()}).items():
        points = np.percentile(found[name], [2.5, 16, 50, 84, 97.5]).round(3)
        print(f"{name}: truth {truth:.3g}; 2.5, 16, 50, 84 and 97.5% points {points}")
    print(f"The mean of the drawn e is {np.mean(truths):.3f}.")
    print(f"The mean of the fits' medians is {np.mean(fitted['e']):.3f}.")


def speed(folder: Path, count: int) -> None:
    configs = [simulated_config(folder, seed)[0] for seed in range(count)]
    one, two = (
        command("batch", *configs, "-o", folder / f"on_{workers}", "--quiet", "--workers", workers)
        for workers in (1, 2)
    )
    print(f"One worker takes {one:.0f} s and two take {two:.0f} s: {one / two:.2f} times as fast.")


def memory(folder: Path) -> None:
    """The driver sees only each fit's outcome, so the workers return that of one real fit."""
    config = simulated_config(folder, 0)[0]
    command("batch", config, "-o", folder / "one", "--quiet")
    outcome = outcome_of(folder / "one" / "event", 1.0)
    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None) as client:
        client.run(lambda: setattr(worker, "_fit", lambda *_: outcome))
        for count in (100, 1000):
            files = [config.with_name(f"copy_{k}.toml") for k in range(count)]
            for file in files:
                file.write_text(config.read_text())
            words = [*files, "-o", folder / f"of_{count}", "--scheduler", client.scheduler.address]
            driver = subprocess.Popen([sys.executable, "-m", "mlorbit", "batch", "--quiet", *words])
            peak = 0.0
            while driver.poll() is None:
                peak = peak_memory(driver.pid) or peak
                time.sleep(0.05)
            print(f"{count} events: the driver's memory is at most {peak:.0f} MB.")


def challenge_config(data: Path, folder: Path, row: Any, max_steps: int) -> Path:
    """Write a config with no start. The source's size is taken as measured to 10%."""
    config = challenge.config(data, row, folder)
    config["event"]["name"] = name = f"{row['kind']}_{row['event']:03d}"
    theta_star = 1000 * float(row["rho"] * row["theta_e"])
    config["scale"] = {"theta_star": [theta_star, 0.1 * theta_star], "galaxy": True}
    config["sampler"] = {"min_ess": 200, "max_rhat": 1.1, "max_steps": max_steps}
    return write_config(folder / f"{name}.toml", config)


def challenge_lenses(
    data: Path, folder: Path, every: int, max_steps: int, workers: list[Any]
) -> None:
    key = Table.read(data / "truth.csv")
    key = key[(key["has_data"] == 1) & (key["kind"] != "cv")][::every]
    configs = [challenge_config(data, folder, row, max_steps) for row in key]
    command("batch", *configs, "-o", folder / "fits", "--quiet", *workers)
    table, ranks = Table.read(folder / "fits" / "events.ecsv"), []
    for row, fit in zip(key, table, strict=True):
        if fit["status"] == "failed":
            continue
        samples = Table.read(folder / "fits" / fit["folder"] / "samples.ecsv")
        truth = {"period": row["period"], "mass": row["mass_1"] + row["mass_2"]}
        truth |= {name: row[name] for name in ("a", "d_lens", "theta_e")}
        ranks.append([np.mean(samples[name] < x) for name, x in truth.items()])
        print(
            f"{fit['name']}: {fit['status']}, {fit['verdict']}, {fit['solutions']} solutions, "
            f"chi^2 {fit['chi2'] - row['chi2_orbit_parallax']:+.1f} from the truth's, "
            f"ranks {np.round(ranks[-1], 3)}, {fit['seconds']:.0f} s"
        )
    print(Counter(table["status"].tolist()), Counter(table["verdict"].tolist()))
    for name, offsets in zip(truth, np.abs(np.transpose(ranks) - 0.5), strict=True):
        inside = [int(np.sum(offsets < half)) for half in (0.3413, 0.475)]
        print(f"The true {name} is in the 68% and 95% ranges for {inside} of {len(offsets)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("curves", "challenge", "speed", "memory"))
    parser.add_argument("output", type=Path)
    parser.add_argument("--events", type=int)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every so-manieth event")
    parser.add_argument("--max-steps", type=int, default=1500)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    folder, workers = args.output.absolute(), ["--workers", args.workers] if args.workers else []
    folder.mkdir(parents=True, exist_ok=True)
    if args.study == "curves":
        curves(folder, args.events or 60, workers)
    elif args.study == "speed":
        speed(folder, args.events or 8)
    elif args.study == "memory":
        memory(folder)
    elif args.data is None:
        parser.error("the challenge needs --data")
    else:
        data = args.data.absolute() / "challenge"
        challenge_lenses(data, folder, args.every, args.max_steps, workers)


if __name__ == "__main__":
    main()
