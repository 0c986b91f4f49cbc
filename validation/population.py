"""The inference of a population, on cheap chains whose true distribution is known.

python -m validation.population ranks [--populations 50] [--events 80]
python -m validation.population size [--events 1000]

Each event's likelihood is a Gaussian in its sky rates, its line-of-sight rate and its depth, about
a noisy measurement. Its chain is flat in the state, as a user's would be, and is reweighted.
"""

import argparse
import contextlib
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import mlorbit

SCALE = mlorbit.LensScale(0.5, 2.0)
SIZES = "loguniform(1, 6)"  # au
_NOISY = ("sz", "gamma_par", "gamma_perp", "gamma_z")


def chain(state: Any, samples: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws that are flat in the state. The errors are 10 to 40% of a typical size and speed."""
    errors = rng.uniform(0.1, 0.4) * np.array([1.0, 0.4, 0.4, 1.0]) / np.array([1, *3 * [state.s0]])
    columns = {name: np.full(samples, x) for name, x in (state._asdict() | SCALE._asdict()).items()}
    for name, error in zip(_NOISY, errors, strict=True):
        columns[name] = columns[name] + error * (rng.normal() + rng.normal(size=samples))
    return columns


def events(
    truth: Any, count: int, samples: int, rng: np.random.Generator, **prior: Any
) -> list[Any]:
    """Draw orbits with this distribution of e, and reweight each one's chain to `prior`."""
    states = mlorbit.OrbitPrior(a=SIZES, e=truth).sample(
        count, SCALE, seed=int(rng.integers(2**31))
    )
    interim, out = mlorbit.OrbitPrior(**{"a": SIZES} | prior), []
    for row in zip(*states, strict=True):
        for _ in range(20):  # a chain that has no allowed orbit is drawn again
            columns = chain(mlorbit.LensState(*row), samples, rng)
            with contextlib.suppress(mlorbit.InputError):
                out.append(mlorbit.reweight(columns, "s11", prior=interim))
                break
    return out


def without_jacobian(event: Any) -> Any:
    """The chain's bound samples at equal weight, as if they had been drawn under a uniform e."""
    weights = 1.0 * np.isfinite(event["e"] * event["a"])
    return replace(event, columns=event.columns | {"weight": weights / weights.sum()})


def ranks(populations: int, count: int) -> None:
    found = []
    for seed in range(populations):
        rng = np.random.default_rng([seed, 21])
        alpha, beta = rng.uniform(1, 3), rng.uniform(2, 6)
        priors = {"alpha": "uniform(1, 3)", "beta": "uniform(2, 6)"}
        truth = {"alpha": alpha, "beta": beta, "mean": alpha / (alpha + beta)}
        own = events(stats.beta(alpha, beta), count, 4000, rng)
        right = mlorbit.infer_population(own, priors=priors, seed=seed)
        wrong = mlorbit.infer_population([*map(without_jacobian, own)], priors=priors, seed=seed)
        row = [np.mean(x.samples[k] < truth[k]) for x in (right, wrong) for k in truth]
        row += [x.samples["mean"].mean() - truth["mean"] for x in (right, wrong)]
        found.append([*row, right.variance])
        print(seed, np.round(found[-1], 3), flush=True)
    table = np.array(found)
    for title, columns, bias in (("with", (0, 1, 2), 6), ("without", (3, 4, 5), 7)):
        chances = [f"{stats.kstest(table[:, k], 'uniform').pvalue:.2g}" for k in columns]
        print(f"{title} the Jacobian: p for uniform ranks of alpha, beta and the mean: {chances}")
        print(f"  mean e is off by {table[:, bias].mean():+.3f} +- {stats.sem(table[:, bias]):.3f}")
    print(f"The variance of ln L is {np.median(table[:, 8]):.2f}, at worst {table[:, 8].max():.2f}")


def size(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rng, files = np.random.default_rng(0), []
        for k in range(count):
            files.append(f"{folder}/{k}.ecsv")
            events(stats.beta(1.5, 4.5), 1, 2000, rng)[0].write(files[-1])
        command = [sys.executable, "-m", "mlorbit", "population", *files]
        started = time.monotonic()
        subprocess.run([*command, "-o", str(Path(folder, "out.ecsv"))], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{count} events of 2,000 samples: {time.monotonic() - started:.0f} s, "
        f"{used.ru_utime + used.ru_stime:.0f} s of CPU, {used.ru_maxrss / 1024:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("ranks", "size"))
    parser.add_argument("--populations", type=int, default=50)
    parser.add_argument("--events", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    if args.study == "ranks":
        ranks(args.populations, args.events or 80)
    else:
        size(args.events or 1000)


if __name__ == "__main__":
    main()
