"""The verdict on events that MulensModel simulates: false detections, real orbits, and coverage.

python -m validation.rivals {false,orbits,coverage,rescaled} [--events N] [--first 0] [--cores N]

false:    static lenses with xallarap, a second source, random walks or a drifting blend, in turn.
orbits:   real orbits with white noise that gain over 100 in chi^2 on a static lens.
coverage: moving lenses with a random walk at each site, fitted with correlated noise. Half of them
          cross a caustic between sparse points.
rescaled: the same events, fitted with white noise and rescaled errors.
"""

import argparse
import functools
import itertools
import multiprocessing
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize, stats

import mlorbit
from mlorbit.fit import run
from validation import calibration, rival_events
from validation.rival_events import LENS

_KINDS = ("xallarap", "second source", "xallarap", "random walk", "drifting blend")
_COVERED = ("s0", "q", "u0", "alpha0", "t_e", "t0", "pi_e_n", "pi_e_e", "gamma_par", "gamma_perp")
_PRIORS = {"s0": stats.uniform(0.45, 0.35), "q": stats.uniform(0.2, 0.8)}
_PRIORS |= {"u0": stats.uniform(0.1, 0.3), "t_e": stats.uniform(40, 40)}
_PRIORS |= dict.fromkeys(("pi_e_n", "pi_e_e"), stats.norm(0, 0.2))
_PRIORS |= {"gamma_par": stats.norm(0, 0.7), "gamma_perp": stats.norm(0, 1.5)}


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _lens(rng: np.random.Generator) -> dict[str, float]:
    """A close binary near that of `rival_events`, which some paths graze."""
    drawn = {"s0": rng.uniform(0.45, 0.7), "q": rng.uniform(0.2, 0.9), "t_e": rng.uniform(45, 75)}
    return LENS | drawn | {"u0": rng.uniform(0.15, 0.35), "alpha0": rng.uniform(0, 2 * np.pi)}


def _orbit(rng: np.random.Generator) -> dict[str, float]:
    """That lens on an orbit of 1.5 to 6 years, with an eccentricity under 0.6."""
    lens, period = _lens(rng), _log_uniform(1.5, 6, rng)
    angles = [np.arccos(rng.uniform(-1, 1)), *rng.uniform(0, 2 * np.pi, 3)]
    angles[-1] = min(angles[-1], 2 * np.pi - angles[-1])  # MulensModel misplaces approaching bodies
    elements = mlorbit.Elements(1.0, rng.uniform(0, 0.6), *angles)
    state = mlorbit.to_state(elements, mlorbit.LensScale(period**-2, 1.0))
    rates = {name: getattr(state, name) for name in ("gamma_par", "gamma_perp", "gamma_z")}
    depth = {"sz": state.sz / state.s0 * lens["s0"], "a_s": 1 / np.hypot(state.s0, state.sz)}
    return lens | {name: float(x) for name, x in (rates | depth).items()}


def _fit(config: dict[str, Any], max_steps: int) -> tuple[Any, dict[str, Any]]:
    """Fit on one core, and return the result with its verdict and the rivals' share of the time."""
    config["sampler"] = {"min_ess": 200, "max_rhat": 1.1, "max_steps": max_steps}
    marks, plain = [time.process_time()], run.try_rivals

    def timed(*arguments: Any) -> None:
        marks.append(time.process_time())
        plain(*arguments)

    run.try_rivals = timed
    try:
        fit = mlorbit.run_fit(config, cores=0, progress=False)
    finally:
        run.try_rivals = plain
    found = fit.detection
    row = {"verdict": found.verdict, "ln B": round(found.log_bayes, 1)}
    row |= {"gain": round(found.chi2_gain), "converged": fit.converged, "doubt": bool(found.doubt)}
    row["rivals"] = {x.name: (round(x.chi2_gain, 1), round(x.log_bayes, 1)) for x in found.rivals}
    row["warned"] = any("residuals are correlated" in text for text in fit.warnings)
    row["seconds"] = np.diff([*marks, time.process_time()]).round(1).tolist()
    return fit, row


def false(seed: int, folder: Path, max_steps: int) -> dict[str, Any]:
    rng, kind = np.random.default_rng([seed, 1]), _KINDS[seed % len(_KINDS)]
    lens, cause = _lens(rng), dict[str, Any]()
    if kind == "xallarap":
        cause["source"] = rival_events.xallarap(size := _log_uniform(5, 200, rng), rng)
    elif kind == "second source":
        size, apart = _log_uniform(0.02, 0.3, rng), _log_uniform(0.2, 1, rng)
        cause["source"] = rival_events.second_source(lens, size, apart, rng)
    elif kind == "random walk":
        cause["walk"] = rng.uniform(0.5, 1.5), (size := _log_uniform(2, 30, rng))
    else:
        cause["drift"] = size = rng.choice([-1, 1]) * rng.uniform(0.01, 0.03)
    config = rival_events.write_event(folder, rng, lens, **cause)
    config["errors"] = {"rescale": True}  # so that a high chi^2 does not give the cause away
    config["model"]["motion"] = ("keplerian", "linear")[seed % 2]
    fit, row = _fit(config, max_steps)
    for rival in (x for x in fit.detection.rivals if x.name == kind):
        truth = lens | rival_events.in_our_names(cause["source"])
        row["over the truth"] = round(rival.chi2 - fit.problem.photometry(truth), 1)
    return {"kind": kind, "size": round(float(size), 3)} | row


def _static_gain(config: dict[str, Any], lens: dict[str, float]) -> float:
    """The truth's gain in chi^2 on the static lens that is nearest to it."""
    still = mlorbit.Posterior(config | {"model": {"motion": "static"}})

    def residuals(x: np.ndarray) -> np.ndarray:
        return still.likelihood(lens_of(x), residuals=True)

    def lens_of(x: np.ndarray) -> dict[str, float]:
        return dict(zip(still.names, x, strict=True)) | {"rho": lens["rho"]}

    low = [1e-3 if name in ("s0", "q", "t_e") else -np.inf for name in still.names]
    fit = optimize.least_squares(
        residuals, still.start, bounds=(low, np.inf), x_scale="jac", max_nfev=40
    )
    return 2 * fit.cost - still.likelihood(lens)


def _start(config: dict[str, Any], lens: dict[str, float]) -> None:
    config["start"] |= {name: 0.9 * lens[name] for name in ("gamma_par", "gamma_perp")}


def orbits(seed: int, folder: Path, max_steps: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 2])
    while True:
        config = rival_events.write_event(folder, rng, lens := _orbit(rng))
        if _static_gain(config, lens) > 110:
            _start(config, lens)
            fit, row = _fit(config, max_steps)
            excess = round(fit.chi2 - fit.problem.photometry(lens), 1)
            return {"kind": "orbit"} | row | {"the fit over the truth": excess}


def coverage(seed: int, folder: Path, max_steps: int, noise: str = "correlated") -> dict[str, Any]:
    """The truth is drawn from the fit's own priors, as only then must 68% ranges hold 68%."""
    rng, row = np.random.default_rng([seed, 3]), dict[str, Any]()
    lens = _lens(rng) | {name: float(x.rvs(random_state=rng)) for name, x in _PRIORS.items()}
    config = rival_events.write_event(folder, rng, lens, walk=(1.0, 5.0), count=120)
    _start(config, lens)
    config |= {"model": {"motion": "linear", "rivals": False}, "priors": _PRIORS}
    dense = mlorbit.LightCurve(np.linspace(8550, 8770, 5000), rival_events.COORDS, LENS["t0"])
    row["crossing"] = bool(np.ptp(np.diff(np.log(dense.magnification(lens | {"rho": 0})))) > 1)
    with mock.patch("mlorbit.fit.motion_evidence._WORTH_SAMPLING", -np.inf):  # no static chains
        fit = _fit(config | {"errors": {noise: True}}, max_steps)[0]
    row["ranks"] = [round(float(np.mean(fit.samples[key] < lens[key])), 3) for key in _COVERED]
    excess = round(fit.chi2 - fit.problem.photometry(lens), 1)
    return row | {"converged": fit.converged, "the fit over the truth": excess}


def _one(study: str, max_steps: int, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"seed": seed} | STUDIES[study](seed, Path(folder), max_steps)


def _summarise(rows: list[dict[str, Any]]) -> None:
    if "ranks" in rows[0]:
        for key in itertools.product((False, True), repeat=2):
            if own := [x["ranks"] for x in rows if (x["crossing"], x["converged"]) == key]:
                kind = f"{'crossing' if key[0] else 'smooth'}, {'' if key[1] else 'not '}converged"
                print(f"{kind}, {len(own)} events: {calibration.coverage(np.array(own))}")
        return
    for kind in dict.fromkeys(row["kind"] for row in rows):
        own = [row for row in rows if row["kind"] == kind]
        print(
            f"{kind}: {dict(Counter(row['verdict'] for row in own))}; "
            f"{sum(row['ln B'] > 5 for row in own)} beat the static lens by ln B = 5; "
            f"{sum(row['warned'] for row in own)} warn of their binned scatter"
        )
    if excess := [row["over the truth"] for row in rows if "over the truth" in row]:
        found = sum(x < 10 for x in excess)
        print(f"The true rival came within 10 of the truth's chi^2 in {found} of {len(excess)}")
    shares = [row["seconds"][1] / row["seconds"][0] for row in rows if row["rivals"]] or [0]
    print(f"The rivals' time over the fit's: {np.median(shares):.2f}, at worst {max(shares):.2f}")


STUDIES = {"false": false, "orbits": orbits, "coverage": coverage}
STUDIES["rescaled"] = functools.partial(coverage, noise="rescale")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--events", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--max-steps", type=int, default=150)
    parser.add_argument("--cores", type=int)
    args, rows = parser.parse_args(), []
    mlorbit.LightCurve([8660.0]).magnification(LENS | {"pi_e_n": 0, "pi_e_e": 0})  # compile first
    with multiprocessing.Pool(args.cores) as pool:
        seeds = range(args.first, args.first + args.events)
        for row in pool.imap_unordered(functools.partial(_one, args.study, args.max_steps), seeds):
            rows.append(row)
            print(row, flush=True)
    _summarise(rows)


if __name__ == "__main__":
    main()
