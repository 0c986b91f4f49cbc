"""Fitting the limb darkening: whether rho's ranges hold the truth, and what that costs.

python -m validation.limb_darkening coverage [--events 40] [--uniform]
python -m validation.limb_darkening cost

Each event is a static binary lens whose caustic crossings are well sampled, simulated by
VBMicrolensing with a coefficient u between 0.2 and 0.8. The config does not state it. With
`--uniform` it states 0 instead.
"""

import argparse
import functools
import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.config.build import build_problem
from mlorbit.config.schema import load_config
from mlorbit.curve.caustics import caustic_points
from mlorbit.fit.error_rescaling import as_fitted
from validation.events import T_REF

_RANGES = {"s0": (0.8, 1.5), "q": (0.1, 1), "rho": (2e-3, 2e-2), "t_e": (20, 80)}
_PRECISIONS = 0.005, 0.02  # in magnitudes
_SURVEY, _FOLLOW_UP = 150, 24  # points: over the event, and with the limb on a caustic


def _crossing(rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    """Return a lens whose source crosses a caustic, and the dates at which it is near one."""
    while True:
        lens = {name: float(np.exp(rng.uniform(*np.log(x)))) for name, x in _RANGES.items()}
        lens |= {"u0": rng.uniform(-0.3, 0.3), "alpha0": rng.uniform(0, 2 * np.pi), "t0": T_REF}
        dates = T_REF + lens["t_e"] * np.linspace(-1, 1, 3000)
        y1, y2, _ = mlorbit.LightCurve(dates, t_ref=T_REF).trajectory(lens)
        gaps = np.abs((y1 + 1j * y2)[:, None] - caustic_points(lens["s0"], lens["q"], 400))
        if gaps.min() < lens["rho"] / 2:
            return lens, dates[gaps.min(axis=1) < 2 * lens["rho"]]


def write_event(seed: int, folder: Path) -> tuple[dict[str, Any], dict[str, float], float]:
    """Write one event's photometry. Return a config that starts at the truth, that, and u."""
    rng = np.random.default_rng([seed, 5])
    (lens, near), u = _crossing(rng), rng.uniform(0.2, 0.8)
    close = rng.choice(near, _FOLLOW_UP) + lens["t_e"] / 1500 * rng.uniform(-0.5, 0.5, _FOLLOW_UP)
    wide = T_REF + lens["t_e"] * rng.uniform(-2.5, 2.5, _SURVEY)
    times = np.sort(np.append(close, wide)).round(5)
    curve = mlorbit.LightCurve(
        times, t_ref=T_REF, tol=1e-4, limb_darkening=u, engine="vbm", exact=True
    )
    precision = np.exp(rng.uniform(*np.log(_PRECISIONS)))
    (path := folder / "site.dat").write_text(
        photometry_text(times, curve.magnification(lens), precision, rng)
    )
    config = {"event": {"t_ref": T_REF}, "data": [{"file": str(path)}], "start": lens}
    config |= {
        "model": {"motion": "static"},
        "sampler": {"min_ess": 200, "walkers": 16, "seed": seed},
    }
    return config | {"output": {"folder": str(folder / "fit")}}, lens, u


def ranks(is_uniform: bool, seed: int) -> dict[str, Any]:
    """Fit one event, and return the share of the posterior below the true rho and the true u."""
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config, lens, u = write_event(seed, Path(folder))
        if is_uniform:
            config["data"][0]["limb_darkening"] = 0.0
        result = mlorbit.run_fit(config, cores=0, progress=False)
    rho, photometry = result.samples["rho"].ravel(), result.problem.photometry
    row = {"seed": seed, "converged": result.converged, "rho": float(np.mean(rho < lens["rho"]))}
    row["seconds"] = round(time.process_time() - started)
    row["sigmas"] = float((np.median(rho) - lens["rho"]) / rho.std())
    if not is_uniform:
        picks = np.linspace(0, len(rho) - 1, 60).astype(int)
        lenses = [{name: result.samples[name].ravel()[k] for name in lens} for k in picks]
        found = [photometry.darkening_posteriors(x)[0] for x in lenses]
        below = [np.interp(u, x.nodes, x.shares.cumsum() - x.shares / 2) for x in found]
        row["u"] = float(np.mean(below))
    return row


def coverage(events: int, is_uniform: bool, cores: int | None) -> None:
    rows = []
    with multiprocessing.Pool(cores) as pool:
        for row in pool.imap(functools.partial(ranks, is_uniform), range(events)):
            rows.append(row)
            print(row, flush=True)
    for name in ("rho",) if is_uniform else ("rho", "u"):
        off = np.abs([row[name] - 0.5 for row in rows])
        print(f"{name}: {np.sum(off < 0.3413)} of {events} 68% ranges hold the truth,", end=" ")
        print(f"and {np.sum(off < 0.475)} 95% ranges")
    sigmas = np.array([row["sigmas"] for row in rows])
    print(
        f"rho is off by {sigmas.mean():+.2f} sigma on average, and {abs(sigmas).max():.1f} at most"
    )
    print(f"{sum(row['converged'] for row in rows)} converged")


def _cost_ratio(config: dict[str, Any], lens: dict[str, float], fixed: float) -> float:
    """Time a fit's likelihood without the key and with it, in turns, at the fit's own accuracy."""
    stated = config | {"data": [config["data"][0] | {"limb_darkening": fixed}]}
    problems = [build_problem(load_config(x)) for x in (config, stated)]
    problems = [x.with_photometry(x.photometry.at_matched_accuracy()) for x in problems]
    calls = [as_fitted(x, None).photometry.evaluate for x in problems]
    params, seconds = problems[0].model.curve_parameters(lens), np.zeros((8, 2))
    for turn, index in np.ndindex(seconds.shape):
        started = time.process_time()
        for _ in range(5):
            calls[index](params)
        seconds[turn, index] = time.process_time() - started
    return float(np.median(seconds[1:, 0] / seconds[1:, 1]))


def cost(events: int) -> None:
    found: dict[str, list[float]] = {}
    for seed in range(events):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
            config, lens, u = write_event(seed, Path(folder))
            correlated, far = config | {"errors": {"correlated": True}}, {"u0": 1.5, "rho": 1e-3}
            for name, case in {
                "resolved, against the true u": (config, lens, u),
                "the same with correlated noise": (correlated, lens, u),
                "resolved, against a uniform source": (config, lens, 0.0),
                "unresolved, against a uniform source": (config, lens | far, 0.0),
            }.items():
                found.setdefault(name, []).append(_cost_ratio(*case))
    for name, ratios in found.items():
        print(
            f"{name}: {np.median(ratios):.2f} times at the median, and {max(ratios):.2f} at worst"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("coverage", "cost"))
    parser.add_argument("--events", type=int, default=40)
    parser.add_argument("--uniform", action="store_true", help="state a uniform source")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    if args.study == "cost":
        cost(args.events)
    else:
        coverage(args.events, args.uniform, args.cores)


if __name__ == "__main__":
    main()
