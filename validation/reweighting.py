"""Reweighting a flat-prior chain must agree with a direct fit under the new prior.

python -m validation.reweighting [--min-ess 4000] [--galaxy]

The flat chain is passed on as another code's would be: bare columns in that code's convention.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.report.distances import bulge_probability
from validation import events

NAMES = ("a", "period", "e", "inc")
CASES = {"keplerian": (False, True), "circular": (False, True), "linear": (True,)}  # with a scale?
_SCALE = {"theta_e": (1.0, 0.1), "d_source": (8.0, 1.0)}
_GALACTIC = [{"galaxy": True}, {"galaxy": True, "theta_e": (1.0, 0.1)}]
_PRIOR = {"a": "loguniform(0.2, 5)", "e": "beta(3, 3)"}


def _fit(config: dict[str, Any], folder: Path, **changes: Any) -> dict[str, np.ndarray]:
    changes["model"]["rivals"] = False
    changes["output"] = {"folder": tempfile.mkdtemp(dir=folder)}
    return mlorbit.run_fit(config | changes, cores=0, progress=False).samples


def _columns(samples: dict[str, np.ndarray], motion: str) -> tuple[dict[str, np.ndarray], str]:
    """The columns in which the fit was flat, and their convention."""
    names = [*events.KNOWN, "t_e", "a_s", *mlorbit.LensState._fields]
    values = {name: samples[name] for name in names if name in samples and name != "rho"}
    if motion == "linear":
        out = mlorbit.convert(values, "s11", "pylima")
        out = {f"log_{name}": np.log10(out.pop(name)) for name in ("separation", "tE")} | out
        return out, "pylima"
    return mlorbit.convert(values, "s11", "vbbl"), "vbbl"


def _sigmas(values: np.ndarray, weights: np.ndarray, direct: np.ndarray) -> float:
    """The largest gap at the direct fit's 16, 50 and 84% points, in Monte Carlo errors.

    The errors come from the scatter between walkers, which run along the last axis.
    """
    marks, shares, variance = np.quantile(direct, [0.16, 0.5, 0.84])[:, None, None], [], 0.0
    for x, w in ((values, weights), (direct, np.ones(direct.shape))):
        below, total = ((x < marks) * w).sum(axis=1), w.sum(axis=0)
        others = (below.sum(axis=1, keepdims=True) - below) / (total.sum() - total)
        shares.append(below.sum(axis=1) / total.sum())
        variance = variance + (len(total) - 1) * others.var(axis=1)
    return float(np.max(np.abs(shares[0] - shares[1]) / np.sqrt(variance)))


def compare(
    motion: str, folder: Path, min_ess: float, galaxy: bool = False
) -> list[dict[str, Any]]:
    """For each case of this motion, how far the chain is from the direct fit before and after."""
    scale = mlorbit.LensScale.from_observables(1.0, events.PI_E, 8.0)
    state = mlorbit.to_state(mlorbit.Elements(1.3, 0.3, 0.9, 1.6, 2.6, -1.2), scale)
    if motion == "static":
        state, scale = (
            state._replace(gamma_par=0, gamma_perp=1e-3, gamma_z=0),
            scale._replace(mass=1e-6),
        )
    t_e, precision = (45.0, 0.003) if galaxy else (30.0, 0.0008)
    config = events.simulate(folder, state, scale, t_e, precision, np.random.default_rng(0))
    config["sampler"] = {"min_ess": min_ess, "max_rhat": 1.1}
    if galaxy:  # which weighs the Einstein time and the parallax too
        config["start"] |= {name: config["fixed"].pop(name) for name in ("pi_e_n", "pi_e_e")}
    else:
        config["fixed"]["t_e"] = t_e
    limits = {"a_s": [0.5, 5.0], "sz": [-2.0, 2.0]} if motion == "keplerian" else {}
    flat = _fit(config, folder, model={"motion": motion, "prior": "flat"}, bounds=limits)
    names = [x for x in NAMES if motion != "static" and (motion, x) != ("circular", "e")]
    rows = []
    for given in (
        _GALACTIC if galaxy else [_SCALE if physical else {} for physical in CASES[motion]]
    ):
        own = {"scale": given, "bounds": {} if given else limits}
        own |= {"orbit_prior": _PRIOR} if motion != "static" else {}
        direct = _fit(config, folder, model={"motion": motion}, **own)
        frame = {"coords": events.COORDS, "t_ref": events.T_REF, "parallaxsystem": 1}
        found = mlorbit.reweight(
            *_columns(flat, motion), prior=mlorbit.OrbitPrior(**_PRIOR), **given, **frame
        )
        columns = found.columns | {name: flat[name] for name in ("t_e", "pi_e_n", "pi_e_e")}
        shape, row = flat["s0"].shape, {"motion": motion, "scale": list(given), "ess": found.ess}
        if galaxy:
            model = mlorbit.GalacticPrior(events.COORDS, events.T_REF)
            row["bulge"] = bulge_probability(model, direct), found.record["bulge"]
        for when, weights in (("before", found.before), ("after", found["weight"])):
            row[when] = {
                name: _sigmas(
                    columns[name].reshape(shape),
                    weights.reshape(shape) * np.isfinite(columns[name]).reshape(shape),
                    direct[name],
                )
                for name in names + ["mass", "d_lens", "d_source", "t_e", "pi_e_n"] * galaxy
            }
        rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--min-ess", type=float, default=4000)
    parser.add_argument("--galaxy", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    print("The largest gap from the direct fit, in Monte Carlo errors")
    for motion in [*CASES, *["static"] * args.galaxy]:
        with tempfile.TemporaryDirectory() as folder:
            for row in compare(motion, Path(folder), args.min_ess, args.galaxy):
                print(f"{motion}, scale from {row['scale']}, ESS {row['ess']:.0f}")
                if args.galaxy:
                    print("  in the bulge: {:.0%} fitted, {:.0%} reweighted".format(*row["bulge"]))
                for when in ("before", "after"):
                    print(
                        f"  {when:7}", *(f"{k} {z:.1f} " for k, z in row[when].items()), flush=True
                    )


if __name__ == "__main__":
    main()
