"""Are the errors honest? Fit events drawn from the prior, and rank each truth in its posterior.

python -m validation.calibration [--events 200] [--cores N] [--keep FILE] [--figure FILE]

The ranks are uniform if the fit samples the right posterior under the prior that the events came
from. Events are chosen only for what their data show plainly: an anomaly, and a caustic crossing or
none. FILE keeps each result as a line of JSON, and a later run goes on from it.
"""

import argparse
import json
import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.report.labels import label
from mlorbit.report.style import COLOURS, save, styled
from validation.events import COORDS, T_REF

NAMES = ("a", "period", "e", "inc", "node", "mass")
PRIORS = {"orbit": "the prior on the elements", "flat": "reweighted to flat priors"}
# For each kind: the range of t_e in days, and the photometry's precision in magnitudes.
KINDS = {"smooth": ((25, 40), 0.003), "crossing": ((15, 25), 0.01), "marginal": ((6, 10), 0.02)}
_ORBITS = {"a": stats.loguniform(1.0, 5.0), "e": "uniform"}  # au; the Einstein radius is about 3
_SCALE = {"theta_e": stats.norm(1.0, 0.08), "d_source": stats.norm(8.0, 0.5)}
_PRIORS = {
    "q": stats.loguniform(0.1, 1.0),
    "u0": stats.uniform(0.05, 0.35),
    "rho": stats.loguniform(0.005, 0.03),
    "t0": stats.uniform(T_REF - 2, 4),
    "pi_e_n": stats.norm(0.16, 0.03),
    "pi_e_e": stats.norm(-0.12, 0.03),
}
_TAUS = 0.5 * np.sinh(np.linspace(-2.6, 2.6, 120))  # the epochs, in typical Einstein times
_ANOMALY = 50.0  # sigmas, in all, from a single lens on the same path


def draw(kind: str, priors: dict[str, Any], rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    """An event of this kind, and its epochs."""
    times = (T_REF + np.mean(KINDS[kind][0]) * _TAUS).round(4)
    curve, dense = (
        mlorbit.LightCurve(x, COORDS, T_REF) for x in (times, np.linspace(*times[[12, -13]], 3000))
    )
    while True:
        p = {name: float(x.rvs(random_state=rng)) for name, x in (priors | _SCALE).items()}
        pi_e = np.hypot(p["pi_e_n"], p["pi_e_e"])
        scale = mlorbit.LensScale.from_observables(p.pop("theta_e"), pi_e, p.pop("d_source"))
        state = mlorbit.OrbitPrior(**_ORBITS).transform(rng.random(6), scale)
        p |= {name: float(x) for name, x in (state._asdict() | scale._asdict()).items()}
        # A point source's magnification jumps at a fold.
        crosses = np.abs(np.diff(np.log(dense.magnification(p | {"rho": 0.0})))).max() > 0.5
        u2 = np.square(curve.trajectory(p)[:2]).sum(axis=0)
        excess = curve.magnification(p) * np.sqrt(u2 * (u2 + 4)) / (u2 + 2) - 1
        if crosses == (kind == "crossing") and np.linalg.norm(excess) > _ANOMALY * KINDS[kind][1]:
            return p, times


def rough(truth: dict[str, float], priors: dict[str, Any], rng: np.random.Generator) -> dict:
    """A start as a first fit might give it: several sigmas off, and with no depth or scale."""
    relative = {"s0": 0.01, "q": 0.05, "u0": 0.02, "t_e": 0.02, "rho": 0.2}
    absolute = {"alpha0": 0.02, "t0": 0.005 * truth["t_e"], "gamma_par": 0.3, "gamma_perp": 0.3}
    start = {name: truth[name] * np.exp(rng.normal(0, x)) for name, x in relative.items()}
    start |= {
        name: 0.8 ** (name[0] == "g") * truth[name] + rng.normal(0, x)
        for name, x in absolute.items()
    }
    start |= {name: priors[name].median() for name in ("pi_e_n", "pi_e_e")}
    return {
        name: float(np.clip(x, *priors[name].ppf([0.001, 0.999])) if name in priors else x)
        for name, x in start.items()
    }


def event(seed: int, folder: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """The config and the truth of one event, whose photometry goes into the folder."""
    rng, kind = np.random.default_rng([seed, 1]), list(KINDS)[seed % len(KINDS)]
    (shortest, longest), precision = KINDS[kind]
    priors = _PRIORS | {"t_e": stats.uniform(shortest, longest - shortest)}
    truth, times = draw(kind, priors, rng)
    magnification = mlorbit.LightCurve(times, COORDS, T_REF, 1e-4, exact=True).magnification(truth)
    (folder / "site.dat").write_text(photometry_text(times, magnification, precision, rng))
    config = {
        "model": {"rivals": False},
        "event": {"name": kind, "coords": COORDS, "t_ref": T_REF},
        "data": [{"file": str(folder / "site.dat")}],
        "start": rough(truth, priors, rng),
        "scale": _SCALE,
        "priors": priors,
        "orbit_prior": _ORBITS,
        "output": {"folder": str(folder / "fit")},
    }
    return config, truth


def ranks(seed: int, min_ess: float = 200, max_steps: int = 10_000) -> dict[str, Any]:
    """For each prior, the share of the posterior below each truth; and how the fit went."""
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config, truth = event(seed, Path(folder))
        config["sampler"] = {"min_ess": min_ess, "max_rhat": 1.1, "max_steps": max_steps}
        out = {"seed": seed, "kind": config["event"]["name"], "converged": False}
        try:
            fit = mlorbit.run_fit(config, cores=0, progress=False)
        except mlorbit.InputError as error:
            return out | {"error": str(error)}
    state = mlorbit.LensState(*(truth[name] for name in mlorbit.LensState._fields))
    values = (
        truth | mlorbit.to_elements(state, mlorbit.LensScale(truth["mass"], truth["r_e"]))._asdict()
    )
    below = np.array([(fit.samples[name] < values[name]).ravel() for name in NAMES])
    # The node's rank is within half a turn, or the mirror image would make it uniform by itself.
    below[NAMES.index("node")] = (fit.samples["node"] % np.pi < values["node"] % np.pi).ravel()
    flat = (np.exp(-fit.samples["log_orbit_prior"]) / fit.samples["s0"] ** 2).ravel()
    return out | {
        "converged": fit.converged,
        "steps": fit.steps,
        "seconds": round(time.process_time() - started),
        "excess": fit.chi2 - fit.posterior.likelihood(truth),
        "gain": fit.detection.static_chi2 - fit.chi2,
        "orbit": below.mean(axis=1).tolist(),
        "flat": (below @ flat / flat.sum()).tolist(),
    }


@styled
def plot(rows: list[dict[str, Any]]) -> Figure:
    """The ranks' distribution functions, in the band that holds 95% of uniform ones whole."""
    figure, ends = Figure(figsize=(11, 2.6), layout="constrained"), np.array([0, 1])
    band = stats.kstwo.ppf(0.95, len(rows))
    for column, axes in enumerate(figure.subplots(1, len(NAMES), sharey=True)):
        axes.fill_between(ends, ends - band, ends + band, color="0.88", label="uniform, 95%")
        for colour, (prior, text) in zip(COLOURS, PRIORS.items(), strict=False):
            axes.ecdf([row[prior][column] for row in rows], color=colour, label=text)
        symbol = label(NAMES[column], True).partition(" [")[0]
        axes.set(xlim=ends, ylim=ends, aspect=1, xlabel=f"rank of the true {symbol}")
    figure.axes[0].set_ylabel(f"share of {len(rows)} events")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def report(rows: list[dict[str, Any]]) -> None:
    for kind in KINDS:
        own = [row for row in rows if row["kind"] == kind]
        ran = [row for row in own if "error" not in row]
        print(
            f"{kind}: {sum(row['converged'] for row in own)} of {len(own)} converged, "
            f"{len(own) - len(ran)} refused, {sum(row['excess'] > 5 for row in ran)} ended above "
            f"the truth's chi^2; {sum(row['gain'] < 30 for row in ran)} gain under 30 on a static "
            f"lens; median {np.median([row['seconds'] for row in ran]):.0f} s"
        )
    for prior, text in PRIORS.items():
        table = np.array([row[prior] for row in rows if prior in row])
        print(f"{text}, {len(table)} events:")
        for name, values in zip(NAMES, table.T, strict=True):
            inside = np.mean(np.abs(values - 0.5) < 0.3413)
            p = stats.kstest(values, "uniform").pvalue
            print(f"  {name}: Kolmogorov-Smirnov p = {p:.2g}; in the 68% range {inside:.0%}")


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
        for row in pool.imap_unordered(ranks, left):
            rows.append(row)
            print(json.dumps(row), flush=True)
            if args.keep:
                with args.keep.open("a") as stream:
                    stream.write(json.dumps(row) + "\n")
    report(rows)
    if args.figure:
        save(plot([row for row in rows if "orbit" in row]), args.figure)


if __name__ == "__main__":
    main()
