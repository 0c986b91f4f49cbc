"""The verdict on events that MulensModel simulates: false detections, real orbits, and coverage.

python -m validation.rivals STUDY [--events N] [--first 0] [--cores N]

one:      static lenses with xallarap, a second source, a third body, random walks or a drifting
          blend, in turn. Only the true cause is a rival, unless the motion beats that.
two:      static lenses with two of those.
triples:  static triple lenses, whose fit as a binary gains 30 or more in chi^2 by linear motion.
orbits:   real orbits with white noise that gain over 50 in chi^2 on a static lens.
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
from mlorbit.fit.hypotheses import Hypotheses
from mlorbit.model.causes import CAUSES
from mlorbit.model.components.triple_lens import pair_frame
from validation import calibration, rival_events
from validation.rival_events import LENS, log_uniform

_KINDS = ("xallarap", "second source", "third body", "random walk", "drifting blend")
_PAIRS = [x for x in itertools.combinations(_KINDS, 2) if x[0] != "random walk"]
_TRIPLES = ("a planet and a planet", "two stars and a planet", "two stars and a distant star")
_TRIPLES += ("a planet and a distant star",)
_COVERED = ("s0", "q", "u0", "alpha0", "t_e", "t0", "pi_e_n", "pi_e_e", "gamma_par", "gamma_perp")
_PRIORS = {"s0": stats.uniform(0.45, 0.35), "q": stats.uniform(0.2, 0.8)}
_PRIORS |= {"u0": stats.uniform(0.1, 0.3), "t_e": stats.uniform(40, 40)}
_PRIORS |= dict.fromkeys(("pi_e_n", "pi_e_e"), stats.norm(0, 0.2))
_PRIORS |= {"gamma_par": stats.norm(0, 0.7), "gamma_perp": stats.norm(0, 1.5)}


def _lens(rng: np.random.Generator) -> dict[str, float]:
    """A close binary near that of `rival_events`, which some paths graze."""
    drawn = {"s0": rng.uniform(0.45, 0.7), "q": rng.uniform(0.2, 0.9), "t_e": rng.uniform(45, 75)}
    return LENS | drawn | {"u0": rng.uniform(0.15, 0.35), "alpha0": rng.uniform(0, 2 * np.pi)}


def _orbit(rng: np.random.Generator) -> dict[str, float]:
    """That lens on an orbit of 1.5 to 6 years, with an eccentricity under 0.6."""
    lens, period = _lens(rng), log_uniform(1.5, 6, rng)
    angles = [np.arccos(rng.uniform(-1, 1)), *rng.uniform(0, 2 * np.pi, 3)]
    angles[-1] = min(angles[-1], 2 * np.pi - angles[-1])  # MulensModel misplaces approaching bodies
    elements = mlorbit.Elements(1.0, rng.uniform(0, 0.6), *angles)
    state = mlorbit.to_state(elements, mlorbit.LensScale(period**-2, 1.0))
    rates = {name: getattr(state, name) for name in ("gamma_par", "gamma_perp", "gamma_z")}
    depth = {"sz": state.sz / state.s0 * lens["s0"], "a_s": 1 / np.hypot(state.s0, state.sz)}
    return lens | {name: float(x) for name, x in (rates | depth).items()}


def _fit(config: dict[str, Any], max_steps: int) -> tuple[Any, dict[str, Any]]:
    """Fit on one core, and return the result with its verdict and the third body's CPU time."""
    config["sampler"] = {"min_ess": 200, "max_rhat": 1.1, "max_steps": max_steps}
    config["data"] = [x | {"limb_darkening": 0.0} for x in config["data"]]  # as it was simulated
    started, spent, plain = time.process_time(), Counter[bool](), Hypotheses._add

    def timed(self: Hypotheses, causes: list[Any], *rest: Any) -> Any:
        before, found = time.process_time(), plain(self, causes, *rest)
        spent[any(x.name == "third body" for x in causes)] += time.process_time() - before
        return found

    with mock.patch.object(Hypotheses, "_add", timed):
        fit = mlorbit.run_fit(config, cores=0, progress=False)
    found = fit.detection
    row = {"verdict": found.verdict, "named": [*found.not_beaten[:1]], "doubt": bool(found.doubt)}
    row |= {"ln B": round(found.log_bayes, 1), "gain": round(found.chi2_gain)}
    row["rivals"] = {x.name: (round(x.chi2_gain, 1), round(x.log_odds, 1)) for x in found.rivals}
    row["less firm"] = any("less firm" in text for text in fit.warnings)
    seconds = [time.process_time() - started, spent[True]]
    return fit, row | {"converged": fit.converged, "seconds": np.round(seconds, 1).tolist()}


def with_causes(kinds: tuple[str, ...], rng: np.random.Generator) -> tuple[dict, dict[str, Any]]:
    """Return a static lens, and the other arguments of `write_event` for these causes."""
    lens, rest = _lens(rng), dict[str, Any](source={})
    if "xallarap" in kinds:
        rest["source"] |= rival_events.xallarap(log_uniform(5, 200, rng), rng)
    if "second source" in kinds:
        share, apart = log_uniform(0.02, 0.3, rng), log_uniform(0.2, 1, rng)
        rest["source"] |= rival_events.second_source(lens, share, apart, rng)
    if "third body" in kinds:
        lens |= rival_events.third_body(rng.random() < 0.5, rng)
    if "random walk" in kinds:
        rest["walk"] = rng.uniform(0.5, 1.5), log_uniform(2, 30, rng)
    if "drifting blend" in kinds:
        rest["drift"] = rng.choice([-1, 1]) * rng.uniform(0.01, 0.03)
    return lens, rest


def false(seed: int, folder: Path, max_steps: int, every: list[tuple[str, ...]]) -> dict[str, Any]:
    rng, kinds = np.random.default_rng([seed, len(every)]), every[seed % len(every)]
    lens, rest = with_causes(kinds, rng)
    config = rival_events.write_event(folder, rng, lens, **rest)
    config["errors"] = {"rescale": True}  # so that a high chi^2 does not give the cause away
    config["model"]["motion"] = ("keplerian", "linear")[seed // len(every) % 2]
    # Further rivals can only take a detection away, so they are tried only if there is one.
    others = {x.key: 0 for x in CAUSES if not x.is_shared and x.name not in kinds}
    few = {"model": config["model"] | {"prior_odds": others}, "output": {"folder": f"{folder}/few"}}
    row = _fit(config | few, max_steps)[1] | {"needs other rivals": False}
    if row["verdict"] in ("detected", "marginal"):
        row = _fit(config, max_steps)[1] | {"needs other rivals": True}
    return {"kind": " and ".join(kinds)} | row


def least_squares(config: dict[str, Any], motion: str) -> tuple[float, dict[str, float]]:
    """Return chi^2 and the parameters of the binary lens that is nearest to the start."""
    fit = mlorbit.Posterior(config | {"model": {"motion": motion}})

    def residuals(x: np.ndarray) -> np.ndarray:
        return fit.likelihood(dict(zip(fit.names, x, strict=True)) | config["fixed"], True)

    low = [1e-5 if name in ("s0", "q", "t_e") else -np.inf for name in fit.names]
    end = optimize.least_squares(
        residuals, fit.start, bounds=(low, np.inf), x_scale="jac", max_nfev=40
    )
    return 2 * end.cost, dict(zip(fit.names, end.x.tolist(), strict=True))


def triple_event(seed: int, folder: Path) -> tuple[dict[str, Any], dict[str, float], str]:
    """Draw one kind of triple until motion gains 30, and takes up over half of the misfit."""
    rng, kind = np.random.default_rng([seed, 4]), _TRIPLES[seed % len(_TRIPLES)]
    while True:
        lens = _lens(rng) | rival_events.third_body(kind.endswith("distant star"), rng)
        if kind.startswith("a planet"):
            lens |= {"s0": log_uniform(0.7, 1.5, rng), "q": log_uniform(1e-3, 0.02, rng)}
            lens["u0"] = log_uniform(0.03, 0.2, rng)
        config = rival_events.write_event(folder, rng, lens, count=120)
        config["start"] = pair_alone(lens)
        static, config["start"] = least_squares(config, "static")
        if static > 450 + 30:
            moving, config["start"] = least_squares(config, "linear")
            if static - moving > max(30, (static - 450) / 2):
                return config, lens, kind


def pair_alone(lens: dict[str, float]) -> dict[str, float]:
    """Return the binary lens that is most like one with a third body, or with none; without rho."""
    lens = {"s3": 1.0, "q3": 0.0, "psi": 0.0} | lens
    unit, shift = pair_frame(lens["s3"], lens["q3"] / (1 + lens["q"]), lens["psi"] - lens["alpha0"])
    out = {name: lens[name] for name in ("q", "alpha0")} | {"t_e": lens["t_e"] / unit}
    out |= {name: lens[name] * unit for name in ("s0", "pi_e_n", "pi_e_e")}
    return out | {
        "u0": (lens["u0"] + shift.imag) * unit,
        "t0": lens["t0"] - shift.real * lens["t_e"],
    }


def triples(seed: int, folder: Path, max_steps: int) -> dict[str, Any]:
    config, lens, kind = triple_event(seed, folder)
    fit, row = _fit(config, max_steps)
    for rival in (x for x in fit.detection.rivals if x.name == "third body"):
        if "errors" not in rival.keys:
            row["over the truth"] = round(rival.chi2 - fit.problem.photometry(lens), 1)
    return {"kind": kind} | row


def _start(config: dict[str, Any], lens: dict[str, float]) -> None:
    config["start"] |= {name: 0.9 * lens[name] for name in ("gamma_par", "gamma_perp")}


def orbits(seed: int, folder: Path, max_steps: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 2])
    while True:
        config = rival_events.write_event(folder, rng, lens := _orbit(rng))
        static = least_squares(config, "static")[0]
        if static - mlorbit.Posterior(config).likelihood(lens) > 50:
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
            f"named: {dict(Counter(name for row in own for name in row['named']))}; "
            f"{sum(row['less firm'] for row in own)} warn that the orbit is less firm"
        )
    if "needs other rivals" in rows[0]:
        print(f"{sum(row['needs other rivals'] for row in rows)} needed the other rivals")
        return
    whole, third = np.array([row["seconds"] for row in rows if row["rivals"]] or [[1, 0]]).T
    middle, worst = np.quantile(whole / (whole - third), [0.5, 1])
    print(f"The third body multiplies the time by {middle:.2f}, and by {worst:.2f} at worst")


STUDIES: dict[str, Any] = {"triples": triples, "orbits": orbits, "coverage": coverage}
STUDIES["one"] = functools.partial(false, every=[(kind,) for kind in _KINDS])
STUDIES["two"] = functools.partial(false, every=_PAIRS)
STUDIES["rescaled"] = functools.partial(coverage, noise="rescale")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--events", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--max-steps", type=int, default=60)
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
