"""The inference of a population, on cheap chains whose true distribution is known.

python -m validation.population ranks [--populations 50] [--events 80]
python -m validation.population selected [--populations 50] [--events 40]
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


def chain(
    state: Any, samples: int, rng: np.random.Generator, scale: Any = SCALE
) -> dict[str, np.ndarray]:
    """Draws that are flat in the state. The errors are 10 to 40% of a typical size and speed."""
    errors = rng.uniform(0.1, 0.4) * np.array([1.0, 0.4, 0.4, 1.0]) / np.array([1, *3 * [state.s0]])
    columns = {name: np.full(samples, x) for name, x in (state._asdict() | scale._asdict()).items()}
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


def selected_events(
    prior: mlorbit.OrbitPrior, count: int, samples: int, rng: np.random.Generator
) -> list[Any]:
    """Draw lenses of many masses and distances, and keep those that a survey would find.

    A companion is found if s0 is from 0.5 to 2, and most easily at 1. Each chain is reweighted to
    the default prior.
    """
    out = list[Any]()
    while len(out) < count:
        mass = np.exp(rng.normal(np.log(0.4), 0.5, 1000))
        scales = mlorbit.LensScale(mass, 3.2 * mass**0.5 * np.exp(rng.normal(0, 0.2, len(mass))))
        states = prior.sample(len(mass), scales, seed=rng)
        is_found = rng.random(len(mass)) < 1 - (np.log2(states.s0)) ** 2
        for row in np.flatnonzero(is_found)[: count - len(out)]:
            state, scale = (type(x)(*(v[row] for v in x)) for x in (states, scales))
            for _ in range(20):
                with contextlib.suppress(mlorbit.InputError):
                    out.append(mlorbit.reweight(chain(state, samples, rng, scale), "s11"))
                    break
    return out


class _PowerLaw(stats.rv_continuous):
    def _pdf(self, x: Any, power: Any) -> Any:
        return power * x ** (power - 1) / (self.b**power - self.a**power)

    def _ppf(self, u: Any, power: Any) -> Any:
        return (self.a**power + u * (self.b**power - self.a**power)) ** (1 / power)

    def _argcheck(self, power: Any) -> Any:
        return power != 0


def power_law(index: float, low: float, high: float) -> Any:
    return _PowerLaw(a=low, b=high)(index + 1)


def selected(populations: int, count: int) -> None:
    """Draw each truth from the prior that is used to infer it, so that its rank is uniform."""
    for of in ("a", "period", "e"):
        found = []
        for seed in range(populations):
            rng = np.random.default_rng([seed, 28])
            index, alpha, beta = rng.uniform(-2, 0), rng.uniform(1, 3), rng.uniform(2, 6)
            size, limits = ("period", (0.3, 300.0)) if of == "period" else ("a", (0.3, 30.0))
            given = {size: power_law(index, *limits)}
            options: dict[str, Any] = {"priors": {"index": "uniform(-2, 0)"}, "limits": limits}
            name, truth = "index", index
            if of == "e":  # the sizes then follow another law than the events' prior assumes
                given["e"], name, truth = stats.beta(alpha, beta), "mean", alpha / (alpha + beta)
                options = {"priors": {"alpha": "uniform(1, 3)", "beta": "uniform(2, 6)"}}
            own = selected_events(mlorbit.OrbitPrior(**given), count, 1500, rng)
            row = []
            for efficiency in (None, np.ones_like):
                result = mlorbit.infer_population(own, of, efficiency=efficiency, **options)
                row += [np.mean(result.samples[name] < truth), result.samples[name].std()]
            found.append(row)
        for title, (rank, sigma) in zip(
            ("conditioned", "as if unselected"), np.array(found).T.reshape(2, 2, -1), strict=True
        ):
            inside = [int(np.sum(np.abs(rank - 0.5) < half)) for half in (0.3413, 0.475)]
            chance = stats.kstest(rank, "uniform").pvalue
            print(
                f"{of}, {title}: {inside} of {populations} are in the 68% and 95% ranges,", end=""
            )
            print(f" p = {chance:.2g} for uniform ranks, sigma {np.median(sigma):.2g}", flush=True)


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
    parser.add_argument("study", choices=("ranks", "selected", "size"))
    parser.add_argument("--populations", type=int, default=50)
    parser.add_argument("--events", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    if args.study == "ranks":
        ranks(args.populations, args.events or 80)
    elif args.study == "selected":
        selected(args.populations, args.events or 40)
    else:
        size(args.events or 1000)


if __name__ == "__main__":
    main()
