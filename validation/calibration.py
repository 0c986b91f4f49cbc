"""Are the errors honest? Fit events drawn from the prior, and rank each truth in its posterior.

python -m validation.calibration [--events 200] [--cores N] [--keep FILE] [--figure FILE]

The ranks are uniform if the fit samples the right posterior under the prior that the events came
from. That stays true if events are chosen by their data: here, by a gain of over 60 in chi^2 on a
static lens. VBMicrolensing makes the light curves, and every second one has correlated noise.
FILE keeps each result as a line of JSON, and a later run goes on from it.
"""

import argparse
import itertools
import json
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, stats

import mlorbit
from mlorbit.report.labels import label
from mlorbit.report.style import COLOURS, save, styled
from validation import peers
from validation.events import COORDS, T_REF
from validation.rival_events import BLEND_FLUX, SOURCE_FLUX, random_walk

FITTED = ("s0", "q", "u0", "alpha0", "rho", "t_e", "t0", "pi_e_n", "pi_e_e")
FITTED += ("gamma_par", "gamma_perp", "gamma_z", "sz", "theta_e", "d_source")
DERIVED = ("a", "period", "e", "inc", "node", "mass")
NAMES = (*FITTED, *DERIVED)
GAIN = 60.0  # in chi^2 on the best static lens, as the fit itself finds it
# In au, where the Einstein radius is about 2.4. The engine may hang above an eccentricity of 0.95.
_ORBITS = {"a": stats.loguniform(1.0, 3.0), "e": stats.uniform(0, 0.9)}
_SCALE = {"theta_e": stats.norm(0.6, 0.05), "d_source": stats.norm(8.0, 0.5)}
_PRIORS = {
    "q": stats.loguniform(0.1, 1.0),
    "u0": stats.uniform(0.05, 0.25),
    "rho": stats.loguniform(0.005, 0.03),
    "t_e": stats.uniform(45, 30),
    "t0": stats.uniform(T_REF - 2, 4),
    "pi_e_n": stats.norm(0.16, 0.03),
    "pi_e_e": stats.norm(-0.12, 0.03),
}
_TIMES = (T_REF + 28 * np.sinh(np.linspace(-2.6, 2.6, 160))).round(4)
_PRECISION, _DARKENING = 0.003, 0.5  # the first as a share of the baseline's flux
_WALK = 1.0, 5.0  # its size in errors, and its time scale in days


def draw(rng: np.random.Generator) -> dict[str, float]:
    """Return a lens from the priors, with its elements."""
    p = {name: float(x.rvs(random_state=rng)) for name, x in (_PRIORS | _SCALE).items()}
    pi_e = np.hypot(p["pi_e_n"], p["pi_e_e"])
    scale = mlorbit.LensScale.from_observables(p["theta_e"], pi_e, p["d_source"])
    state = mlorbit.OrbitPrior(**_ORBITS).transform(rng.random(6), scale)
    elements = mlorbit.to_elements(state, scale)
    p |= state._asdict() | scale._asdict() | elements._asdict()
    return {name: float(x) for name, x in p.items()} | {"period": (p["a"] ** 3 / p["mass"]) ** 0.5}


def engine_curve(truth: Mapping[str, float], times: np.ndarray, with_size: bool) -> np.ndarray:
    """Return the magnifications of VBMicrolensing, which takes the orbit at t0."""
    elements = mlorbit.Elements(*(truth[name] for name in mlorbit.Elements._fields))
    turned = 2 * np.pi * (truth["t0"] - T_REF) / (365.25 * truth["period"])
    elements = elements._replace(mean_anomaly=elements.mean_anomaly + turned)
    at_t0 = mlorbit.to_state(elements, mlorbit.LensScale(truth["mass"], truth["r_e"]))
    s0, sz, par, perp, gamma_z, alpha = at_t0
    p = [np.log(s0), np.log(truth["q"]), truth["u0"], alpha]
    p += [np.log(truth["rho"] if with_size else 1e-6), np.log(truth["t_e"]), truth["t0"]]
    p += [truth["pi_e_n"], truth["pi_e_e"], *np.array([par, -perp, gamma_z]) / 365.25]
    p += [sz / s0, truth["a"] / (truth["r_e"] * np.hypot(s0, sz))]
    engine = peers.native_engine("VBMicrolensing", COORDS, T_REF, 1e-4 if with_size else 0.1)
    engine.a1 = _DARKENING * with_size
    return peers.native_curve(engine, p, times)[0]


def crosses_a_caustic(truth: Mapping[str, float]) -> bool:
    """Say whether a point source's magnification jumps, as it does at a fold."""
    curve = engine_curve(truth, np.linspace(*_TIMES[[12, -13]], 3000), with_size=False)
    return bool(np.abs(np.diff(np.log(curve))).max() > 0.5)


def rough(truth: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
    """Return a start as a first fit might give it: several sigmas off, with no depth or scale."""
    relative = {"s0": 0.01, "q": 0.05, "u0": 0.02, "t_e": 0.02, "rho": 0.2}
    absolute = {"alpha0": 0.02, "t0": 0.005 * truth["t_e"], "gamma_par": 0.3, "gamma_perp": 0.3}
    start = {name: truth[name] * np.exp(rng.normal(0, x)) for name, x in relative.items()}
    start |= {
        name: 0.8 ** (name[0] == "g") * truth[name] + rng.normal(0, x)
        for name, x in absolute.items()
    }
    start |= {name: _PRIORS[name].median() for name in ("pi_e_n", "pi_e_e")}
    return {
        name: float(np.clip(x, *_PRIORS[name].ppf([0.001, 0.999])) if name in _PRIORS else x)
        for name, x in start.items()
    }


def event(
    is_correlated: bool, folder: Path, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, float]]:
    """Return the config and the truth of one event, whose photometry goes into the folder."""
    truth = draw(rng)
    flux = SOURCE_FLUX * engine_curve(truth, _TIMES, with_size=True) + BLEND_FLUX
    error, noise = _PRECISION * np.sqrt(flux), rng.standard_normal(len(flux))
    noise += is_correlated * _WALK[0] * random_walk(_TIMES, _WALK[1], rng)
    table = np.column_stack([_TIMES, flux + error * noise, error])
    np.savetxt(folder / "site.dat", table, "%.6f", header="HJD flux flux_err")
    config = {
        "model": {"rivals": False},
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": [{"file": str(folder / "site.dat"), "limb_darkening": _DARKENING}],
        "errors": {"correlated": is_correlated},
        "start": rough(truth, rng),
        "scale": _SCALE,
        "priors": _PRIORS,
        "orbit_prior": _ORBITS,
        "output": {"folder": str(folder / "fit")},
    }
    return config, truth


def lens_of(truth: Mapping[str, float]) -> dict[str, float]:
    return {name: truth[name] for name in (*FITTED[:-2], "mass", "r_e")}


def could_be_chosen(config: dict[str, Any], truth: Mapping[str, float]) -> bool:
    """Say False if some static lens is so good that the fit cannot gain enough on the best one.

    This only saves fits, and chooses nothing: no fit ends 35 under the truth's chi^2.
    """
    names, still = FITTED[:9], config | {"model": {"motion": "static"}}
    plain = {key: x for key, x in still.items() if key not in ("scale", "orbit_prior")}
    white = mlorbit.Posterior(plain | {"errors": {}, "start": {k: truth[k] for k in names}})
    bounds = np.transpose(
        [_PRIORS[k].ppf([1e-3, 0.999]) if k in _PRIORS else (-9, 9) for k in names]
    )
    bounds[0, 0], start = 1e-3, np.clip([truth[name] for name in names], *bounds)

    def residuals(x: np.ndarray) -> np.ndarray:
        return white.likelihood(dict(zip(names, x, strict=True)), residuals=True)

    end = optimize.least_squares(residuals, start, bounds=bounds, x_scale="jac", max_nfev=20).x
    chi2 = mlorbit.Posterior(config).likelihood
    return chi2(dict(zip(names, end, strict=True))) - chi2(lens_of(truth)) > GAIN - 35


def _comparable(values: Mapping[str, Any], alpha0: float) -> np.ndarray:
    """Return the `NAMES` on one mirror image, which would make some ranks uniform by itself."""
    folded = {"sz": np.abs(values["sz"]), "gamma_z": values["gamma_z"] * np.sign(values["sz"])}
    folded |= {"node": values["node"] % np.pi}
    folded |= {"alpha0": (values["alpha0"] - alpha0 + np.pi) % (2 * np.pi)}
    return np.array([np.ravel(folded.get(name, values[name])) for name in NAMES])


def chosen_fit(seed: int, min_ess: float, max_steps: int) -> dict[str, Any]:
    """Fit events until one gains enough. Rank its truth, also in a posterior of half the width."""
    started, refused, is_correlated = time.process_time(), 0, seed % 2 == 1
    for tries in itertools.count(1):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
            config, truth = event(is_correlated, Path(folder), np.random.default_rng([seed, tries]))
            config["sampler"] = {"min_ess": min_ess, "max_rhat": 1.1, "max_steps": max_steps}
            try:
                if could_be_chosen(config, truth):
                    fit = mlorbit.run_fit(config, cores=0, progress=False)
                    if fit.detection.chi2_gain > GAIN:
                        break
            except mlorbit.InputError:  # the prior rules out the start
                refused += 1
    samples, true = (_comparable(x, truth["alpha0"]) for x in (fit.samples, truth))
    halved = (samples + np.median(samples, axis=1, keepdims=True)) / 2
    flat = (np.exp(-fit.samples["log_orbit_prior"]) / fit.samples["s0"] ** 2).ravel()
    return {
        "seed": seed,
        "tries": tries,
        "refused": refused,
        "correlated": is_correlated,
        "crossing": crosses_a_caustic(truth),
        "converged": fit.converged,
        "steps": fit.steps,
        "seconds": round(time.process_time() - started),
        "excess": round(fit.chi2 - fit.posterior.likelihood(lens_of(truth)), 1),
        "gain": round(fit.detection.chi2_gain),
        "ranks": (samples < true).mean(axis=1).round(4).tolist(),
        "half as wide": (halved < true).mean(axis=1).round(4).tolist(),
        "flat priors": ((samples < true) @ flat / flat.sum()).round(4).tolist(),
    }


def error_ratio(ranks: np.ndarray) -> float:
    """Return the rms distance of the truths from the medians, in the posteriors' own sigmas."""
    return float(np.sqrt(np.mean(stats.norm.ppf(np.clip(ranks, 1e-3, 1 - 1e-3)) ** 2)))


@styled
def plot(rows: list[dict[str, Any]]) -> Figure:
    """The ranks' distribution functions, in the band that holds 95% of uniform ones whole."""
    figure, ends = Figure(figsize=(11, 5.6), layout="constrained"), np.array([0, 1])
    band = stats.kstwo.ppf(0.95, len(rows))
    kinds = {"ranks": "the fit", "half as wide": "half as wide", "flat priors": "with flat priors"}
    for column, axes in enumerate(figure.subplots(3, 7, sharex=True, sharey=True).flat):
        axes.fill_between(ends, ends - band, ends + band, color="0.88", label="uniform, 95%")
        for colour, (key, text) in zip(COLOURS, kinds.items(), strict=False):
            axes.ecdf([row[key][column] for row in rows], color=colour, label=text)
        symbol = label(NAMES[column], True).partition(" [")[0]
        axes.set(xlim=ends, ylim=ends, aspect=1, title=symbol)
    figure.supxlabel("rank of the truth")
    figure.supylabel(f"share of {len(rows)} events")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def coverage(ranks: np.ndarray) -> str:
    inside, wide = (np.abs(ranks - 0.5) < half for half in (0.3413, 0.4772))
    error = inside.mean(axis=1).std() / len(ranks) ** 0.5
    return f"68% ranges hold {inside.mean():.1%} +- {error:.1%}, and 95% ranges {wide.mean():.1%}"


def report(rows: list[dict[str, Any]]) -> None:
    tries, refused = (sum(row[key] for row in rows) for key in ("tries", "refused"))
    print(f"{len(rows)} events were chosen of {tries}; {refused} starts were refused")
    for key in itertools.product((False, True), repeat=2):
        if own := [row for row in rows if (row["correlated"], row["crossing"]) == key]:
            print(
                f"{'correlated' if key[0] else 'white'}, {'crossing' if key[1] else 'smooth'}: "
                f"{sum(row['converged'] for row in own)} of {len(own)} converged, "
                f"{sum(row['excess'] > 5 for row in own)} ended above the truth's chi^2; "
                f"median gain {np.median([row['gain'] for row in own]):.0f}; "
                + coverage(np.array([row["ranks"] for row in own]))
            )
    for key in ("ranks", "half as wide", "flat priors"):
        table = np.array([row[key] for row in rows])
        print(f"{key}: {coverage(table)}; the truth is {error_ratio(table):.2f} sigma off")
        found = zip(NAMES, stats.kstest(table, "uniform").pvalue, strict=True)
        print("  p-values for uniform ranks:", ", ".join(f"{name} {p:.2g}" for name, p in found))


def _one(seed: int) -> dict[str, Any]:
    return chosen_fit(seed, min_ess=200, max_steps=1500)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=200)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--keep", type=Path, metavar="FILE")
    parser.add_argument("--figure", type=Path, metavar="FILE")
    args = parser.parse_args()
    kept = args.keep.read_text().splitlines() if args.keep and args.keep.exists() else []
    rows = [row for row in map(json.loads, kept) if row["seed"] < args.events]
    with multiprocessing.Pool(args.cores) as pool:
        left = sorted(set(range(args.events)) - {row["seed"] for row in rows})
        for row in pool.imap_unordered(_one, left):
            rows.append(row)
            print(json.dumps(row), flush=True)
            if args.keep:
                with args.keep.open("a") as stream:
                    stream.write(json.dumps(row) + "\n")
    report(rows)
    if args.figure:
        save(plot(rows), args.figure)


if __name__ == "__main__":
    main()
