"""mlorbit's speed, each figure as a ratio to the plain way in the same run.

python -m validation.benchmark FOLDER [--only curves map sampling] [--plain-steps 1000]

FOLDER holds the files of events/OB190033.zip in github.com/valboz/RTModel. Use an idle machine.
"""

import argparse
import cProfile
import itertools
import math
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import emcee
import numpy as np

import mlorbit
from mlorbit.base.diagnostics import rhat_and_ess
from mlorbit.fit.pool import local_pool
from validation import peers

COORDS, T_REF = "18:08:38.26 -30:03:38.70", 8689.0
REAL = [-1.104, -1.153, -0.0643, 1.0265, -4.45, 4.655, 8689.78, 0.293, -0.193]
REAL += [-0.003, 0.0001, 0.0023, 1.2, 1.1]
# tE is 30 days, and each source crosses a caustic: ln s, ln q, u0, alpha and then the rest.
_LENSES = {"binary": [0.0, -1.0, 0.1, 1.0], "planet": [0.1, -6.9, 0.05, 0.6]}
_REST = [3.4, T_REF, 0.1, 0.1, 1e-3, 2e-3, 1e-3, 0.3, 1.1]
_EXAMPLE = Path(__file__).parents[1] / "examples" / "ob190033_keplerian.toml"


def seconds(*jobs: Callable[[], Any], rounds: int = 9) -> list[float]:
    """The median time of each job. They take turns, so that a drifting machine treats all alike."""
    table = []
    for job in jobs * (rounds + 1):
        started = time.perf_counter()
        job()
        table.append(time.perf_counter() - started)
    return np.median(np.reshape(table, (-1, len(jobs)))[1:], axis=0).tolist()


def real_config(folder: Path, output: str = "") -> dict[str, Any]:
    text = _EXAMPLE.read_text().replace('"ob190033/', f'"{folder.absolute().as_posix()}/')
    return tomllib.loads(text) | {"output": {"folder": output}}


def ground_times(folder: Path) -> np.ndarray:
    datasets = mlorbit.Posterior(real_config(folder)).likelihood.datasets
    return np.concatenate([data.times for data in datasets if not data.satellite])


def against_native(times: np.ndarray, p: list[float], rounds: int = 9) -> list[float]:
    engine, dates = peers.native_engine("VBBinaryLensing", COORDS, T_REF), times.tolist()
    curve = mlorbit.LightCurve(times, COORDS, T_REF)
    jobs = lambda: engine.BinaryLightCurveKepler(p, dates), lambda: curve.magnification(p)
    return seconds(*jobs, rounds=rounds)


def profile(times: np.ndarray, p: list[float]) -> str:
    """The shares of the time in the geometry, and in the engine's two kinds of call."""
    curve = mlorbit.LightCurve(times, COORDS, T_REF)
    with cProfile.Profile() as profiler:
        for _ in range(5):
            curve.magnification(p)
    spent = {getattr(x.code, "co_name", ""): x.totaltime for x in profiler.getstats()}
    parts = {"survey": "survey", "point source": "point", "finite source": "finite"}
    return ", ".join(
        f"{k} {spent.get(v, 0) / spent['magnification']:.0%}" for k, v in parts.items()
    )


def curves(folder: Path) -> None:
    real, roman = ground_times(folder), T_REF + (np.arange(40_000) - 20_000) / 120
    cases = {"real event": (real, REAL)}
    for (name, lens), rho in itertools.product(_LENSES.items(), (0.001, 0.003, 0.01)):
        cases[f"Roman, {name}, rho = {rho}"] = roman, [*lens, math.log(rho), *_REST]
    for count in (30, 100, 300, 1000):
        cases[f"real event, {count} epochs"] = np.sort(real)[:: len(real) // count][:count], REAL
    for count in (30, 100, 300, 1000):
        times = T_REF + np.linspace(-99, 99, count)
        cases[f"binary, rho = 0.001, {count} epochs"] = times, [*_LENSES["binary"], -6.9, *_REST]
    for name, (times, p) in cases.items():
        native, fast = against_native(times, p, 9 if len(times) > 1000 else 101)
        print(f"{name}: {native * 1e3:.2f} ms to {fast * 1e3:.2f} ms, {native / fast:.2f} x")
        print(f"  {profile(times, p)}")


def orbit_map(folder: Path) -> None:
    from pyLIMA.orbitalmotion.orbital_motion_3D import (
        orbital_parameters_from_position_and_velocities as theirs,
    )

    prior, scale = mlorbit.OrbitPrior(), mlorbit.LensScale(0.5, 2.0)
    state = prior.sample(10**6, scale, seed=0)
    rows = np.random.default_rng(0).uniform(0.6, 1.4, (500, 6)).tolist()
    ours, loop = seconds(
        lambda: mlorbit.to_elements(state, scale), lambda: [theirs(*row, T_REF) for row in rows]
    )
    loop *= 1e6 / len(rows)
    print(f"to_elements: {ours:.3f} us a sample, pyLIMA {loop:.0f} us: {loop / ours:.0f} x")

    posterior, p = mlorbit.Posterior(real_config(folder)), np.array(REAL)
    solution, one = (
        mlorbit.convert(_named(p), "vbbl", "s11"),
        mlorbit.LensState(1, 1, 0.1, 0.2, 0.1, 1),
    )
    likelihood, *priors = seconds(
        lambda: posterior.likelihood(solution),
        lambda: prior.log_prob(one, scale),
        lambda: prior.log_prob_vbbl(p),
        rounds=101,
    )
    for name, cost in zip(("log_prob", "log_prob_vbbl"), priors, strict=True):
        print(f"{name}: {cost * 1e6:.0f} us, {cost / likelihood:.1%} of the fast likelihood")


def _named(p: np.ndarray) -> dict[str, float]:
    names = "ln_s ln_q u0 alpha ln_rho ln_tE t0 piN piE gamma1 gamma2 gamma3 r_s a_s"
    return dict(zip(names.split(), p, strict=True))


def _worst_ess(samples: dict[str, np.ndarray], names: list[str]) -> tuple[float, str]:
    """The mirror images are folded, which spares the plain script from crossing between them."""
    folded = samples | {
        "sz": np.abs(samples["sz"]),
        "gamma_z": samples["gamma_z"] * np.sign(samples["sz"]),
    }
    return min((rhat_and_ess(folded[name])[1], name) for name in names)


def _plain_chain(fit: Any, steps: int) -> tuple[dict[str, np.ndarray], int]:
    """The stretch move on the same posterior, from converged walkers; and its light curves."""
    posterior, calls = fit.posterior, []
    model = posterior.model

    def log_prob(x: np.ndarray) -> np.ndarray:
        out = model.log_prior(model.solution(x))
        allowed = out > -np.inf
        tasks = [(model.curve_parameters(model.solution(row)),) for row in x[allowed]]
        out[allowed] -= np.array(pool.map(tasks)) / 2
        calls.append(len(tasks))
        return out

    last = {name: values[-1] for name, values in fit.samples.items()}
    last |= {name: last[name] * np.sign(last["sz"]) for name in ("sz", "gamma_z")}
    start = np.column_stack([last[name] for name in posterior.names])
    with local_pool(posterior.likelihood, 2, 300) as pool:
        sampler = emcee.EnsembleSampler(*start.shape, log_prob, vectorize=True)
        sampler.run_mcmc(
            emcee.State(start, random_state=np.random.RandomState(1).get_state()), steps
        )
    return posterior.quantities(sampler.get_chain()), sum(calls)


def sampling(folder: Path, plain_steps: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        config, started = real_config(folder, f"{scratch}/fit"), time.perf_counter()
        fit = mlorbit.run_fit(config, cores=2, progress=False)
        elapsed, names = time.perf_counter() - started, fit.posterior.names
        ess, worst = _worst_ess(fit.samples, names)
        print(f"converged: {fit.converged}, R-hat {fit.rhat:.3f}, chi^2 {fit.chi2:.1f}")
        print(f"mlorbit: {fit.steps} steps in {elapsed:.0f} s, ESS {ess:.0f} ({worst})", flush=True)

        times = []
        for cores in (1, 2, 1, 2):  # the same fit, taken further
            fit_steps = fit.steps + 40 * (len(times) + 1)
            config["sampler"] |= {"max_steps": fit_steps, "min_ess": 1e9}
            started = time.perf_counter()
            mlorbit.run_fit(config, cores=cores, progress=False)
            times.append(time.perf_counter() - started)
        print(f"Two cores against one: {sum(times[::2]) / sum(times[1::2]):.2f} x", flush=True)

    exact = mlorbit.Posterior(config | {"model": {"exact": True}})
    draws = np.column_stack([fit.samples[name][-1] for name in names])
    error = [fit.posterior.chi2(x) - exact.chi2(x) for x in draws]
    print(
        f"chi^2, fast less exact: mean {np.mean(error):.3f}, rms of differences between draws "
        f"{np.std(error) * 2**0.5:.3f}",
        flush=True,
    )

    native = against_native(ground_times(folder), REAL)[0]
    samples, calls = _plain_chain(fit, plain_steps)
    plain_ess, worst = _worst_ess(samples, names)
    gain = (ess / elapsed) / (plain_ess / (calls * native / 2))
    print(f"plain: {calls} curves at {native * 1e3:.0f} ms, ESS {plain_ess:.0f} ({worst})")
    print(f"Effective samples a second: {gain:.0f} x")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=["curves", "map", "sampling"])
    parser.add_argument("--plain-steps", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    if "curves" in args.only:
        curves(args.folder)
    if "map" in args.only:
        orbit_map(args.folder)
    if "sampling" in args.only:
        sampling(args.folder, args.plain_steps)


if __name__ == "__main__":
    main()
