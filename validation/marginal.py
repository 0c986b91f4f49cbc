"""Marginal motion: a fit must find the prior's slow orbits in their right share.

python -m validation.marginal [--seeds 2] [--gains 0 5 10 15 20 30]

The answer is known another way, from draws of the prior that are weighted by the likelihood. The
lens has both sky rates at 0.25 a year, and all but its motion is known. A gain is the chi^2 by
which a static lens is worse.
"""

import argparse
import functools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.lens.parameters import derived

COORDS, T_REF, LONG = "18:08:38.26 -30:03:38.70", 8689.0, 300.0
KNOWN = {"s0": 0.6, "q": 0.6, "u0": 0.3, "alpha0": 1.5, "rho": 5e-4, "t_e": 30.0, "t0": T_REF}
KNOWN |= {"pi_e_n": 0.2, "pi_e_e": 0.1}
RATES = {"gamma_par": 0.25, "gamma_perp": 0.25}
CASES = [(m, s) for m in ("keplerian", "circular") for s in (False, True)] + [("linear", True)]
_TIMES, _SCALE = np.linspace(8649, 8729, 20), {"theta_e": 1.0, "d_source": 8.0}


def event(folder: Path, motion: str, scaled: bool, gain: float, seed: int = 0) -> dict[str, Any]:
    """Write its noiseless photometry, and return its config."""
    curve = mlorbit.LightCurve(_TIMES, COORDS, T_REF)
    still, moving = curve.magnification(KNOWN), curve.magnification(KNOWN | RATES)
    misfit = np.polyfit(still, moving, 1, full=True)[1][0]
    flux, error = (moving, np.sqrt(misfit / gain)) if gain else (still, np.sqrt(misfit / 10))
    rows = np.column_stack([_TIMES, flux, np.full(len(flux), error)])
    np.savetxt(folder / "site.dat", rows, header="HJD flux flux_err")
    return {
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": [{"file": str(folder / "site.dat")}],
        "model": {"motion": motion, "rivals": False},
        "start": dict(RATES),
        "fixed": dict(KNOWN),
        "scale": _SCALE if scaled else {},
        "sampler": {"seed": seed},
        "output": {"folder": str(folder / "fit")},
    }


def _prior_draws(motion: str, scaled: bool, count: int) -> dict[str, np.ndarray]:
    """Orbits that are seen near the known s0, each then enlarged or shrunk to exactly that.

    The priors are log-uniform, so that changes no orbit's weight.
    """
    u = np.random.default_rng(0).random((7, 12 * count))
    a, e = 0.01 * 1e5 ** u[0], 0.0 if motion == "circular" else u[1]
    angles = np.arccos(1 - 2 * u[2]), *(2 * np.pi * u[3:6])

    def seen(a: np.ndarray) -> dict[str, np.ndarray]:
        scale = mlorbit.LensScale.from_observables(np.ones(len(a)), np.hypot(0.2, 0.1), 8.0)
        if not scaled:  # a is in Einstein radii, and the period is free
            scale = mlorbit.LensScale(a**3 / (1e-3 * 1e8 ** u[6]) ** 2, np.ones(len(a)))
        return mlorbit.to_state(mlorbit.Elements(a, e, *angles), scale)._asdict() | scale._asdict()

    stretch = KNOWN["s0"] / seen(a)["s0"]
    return {name: x[np.abs(np.log(stretch)) < 0.5] for name, x in seen(a * stretch).items()}


@functools.cache
def _gains(motion: str, scaled: bool, moving: bool, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each draw of the prior: its period, and the chi^2 that it gains on a static lens."""
    with tempfile.TemporaryDirectory() as folder:
        likelihood = mlorbit.Posterior(event(Path(folder), motion, scaled, 10 * moving)).likelihood
    draws = _prior_draws(motion, scaled, count)
    period, chi2 = derived(draws, T_REF)["period"], np.full(len(draws["s0"]), np.inf)
    names = [*RATES, *("gamma_z", "sz", "mass", "r_e") * (motion != "linear")]
    for row in np.flatnonzero(np.hypot(draws["gamma_par"], draws["gamma_perp"]) < 30):
        chi2[row] = likelihood(KNOWN | {name: float(draws[name][row]) for name in names})
    return period, likelihood(KNOWN) - chi2


def known_answer(motion: str, scaled: bool, gain: float, count: int) -> dict[str, float]:
    """From about `count` draws of the prior."""
    period, gains = _gains(motion, scaled, gain > 0, count)
    ratio = np.exp(gains * (gain / 10 or 1) / 2)
    return {
        "long": float(ratio[period > LONG].sum() / ratio.sum()),
        "median": float(np.quantile(period, 0.5, weights=ratio, method="inverted_cdf")),
        "log_bayes": float(np.log(ratio.mean())),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--gains", type=float, nargs="+", default=[0, 5, 10, 15, 20, 30])
    args, gaps = parser.parse_args(), []
    for motion, scaled in CASES:
        for gain, seed in ((g, s) for g in args.gains for s in range(args.seeds)):
            with tempfile.TemporaryDirectory() as folder:
                config = event(Path(folder), motion, scaled, gain, seed)
                fit = mlorbit.run_fit(config, cores=0, progress=False)
            known = known_answer(motion, scaled, gain, 250_000)
            periods, found = fit.samples["period"], fit.detection.log_bayes
            long, below = np.mean(periods > LONG), np.mean(periods < known["median"])
            gaps.append(
                [100 * (long - known["long"]), 100 * below - 50, found - known["log_bayes"]]
            )
            print(
                f"{motion}, {'with' if scaled else 'no'} scale, gain {gain:g}, seed {seed}: "
                f"{long:.1%} over {LONG:g} yr, for {known['long']:.1%}; {below:.0%} under the "
                f"known median; ln(Z / Z_static) {found:.2f}, for {known['log_bayes']:.2f}; "
                f"{fit.steps} steps{'' if fit.converged else ', NOT converged'}",
                flush=True,
            )
    titles = "long periods, points", "share under the median, points", "ln(Z / Z_static)"
    for title, gap in zip(titles, np.transpose(gaps), strict=True):
        print(
            f"{title}: off by {np.sqrt(np.mean(gap**2)):.2f} rms, {np.abs(gap).max():.2f} at worst"
        )


if __name__ == "__main__":
    main()
