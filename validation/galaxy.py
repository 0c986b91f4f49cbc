"""The Galactic prior against the event rates that genulens simulates.

python -m validation.galaxy [--draws 2000000]

`GalacticPrior.log_prob` weighs draws in the fit's own variables, so its Jacobian is under test too.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from scipy import stats

import mlorbit
from mlorbit.lens.units import KAPPA

TABLE = Path(__file__).parents[1] / "tests" / "fixtures" / "galactic.csv"
T_REF = 2458689.0
MEASURED = {
    "a": {},
    "b": {"t_e": stats.norm(30, 1), "theta_e": stats.norm(0.5, 0.05)},
    "c": {"t_e": stats.norm(105, 2), "pi_e": stats.norm(0.35, 0.02)},
}
_WIDE = {
    "t_e": stats.fisk(1.6, scale=17),
    "theta_e": stats.fisk(1.7, scale=0.35),
    "pi_e": stats.fisk(1.9, scale=0.12),
    "d_source": stats.logistic(8.5, 0.8),
}
Run = tuple[float, float, str, str]  # l, b, the variant and the case


def reference() -> dict[Run, dict[tuple[str, str], float]]:
    out: dict[Run, dict[tuple[str, str], float]] = {}
    for row in csv.DictReader(x for x in TABLE.read_text().splitlines() if x[0] != "#"):
        run = float(row["l"]), float(row["b"]), row["variant"], row["case"]
        out.setdefault(run, {})[row["quantity"], row["statistic"]] = float(row["value"])
    return out


def prior_of(run: Run) -> mlorbit.GalacticPrior:
    coords = SkyCoord(*run[:2], unit="deg", frame="galactic")
    return mlorbit.GalacticPrior(
        coords, T_REF if run[2] == "geo" else None, remnants=run[2] == "rem"
    )


def events(galaxy: mlorbit.GalacticPrior, case: str, draws: int) -> tuple[dict, np.ndarray]:
    """Draws and their weights, whose mean is the probability of the case's measurements."""
    u, sources = (
        stats.qmc.Sobol(5, seed=0).random_base2(int(np.log2(draws))).T,
        _WIDE | MEASURED[case],
    )
    p = {name: x.ppf(row) for (name, x), row in zip(sources.items(), u, strict=False)}
    p["angle"] = 2 * np.pi * u[4]
    north, east = p["pi_e"] * np.cos(p["angle"]), p["pi_e"] * np.sin(p["angle"])
    given = {name: p[name] for name in ("t_e", "theta_e", "d_source")}
    weights = np.exp(galaxy.log_prob(pi_e_n=north, pi_e_e=east, **given)) * 2 * np.pi * p["pi_e"]
    for name in _WIDE.keys() - MEASURED[case].keys():
        weights /= _WIDE[name].pdf(p[name])
    p["mass"], p["mu_rel"] = p["theta_e"] / (KAPPA * p["pi_e"]), 365.25 * p["theta_e"] / p["t_e"]
    p["d_lens"] = 1 / (p["theta_e"] * p["pi_e"] + 1 / p["d_source"])
    return p, weights


def gaps(galaxy: mlorbit.GalacticPrior, case: str, expected: dict, draws: int) -> tuple[float, ...]:
    """The worst relative gap of a median and of a 16 or 84% point; the direction's, in degrees."""
    p, weights = events(galaxy, case, draws)
    worst = {True: 0.0, False: 0.0}
    for (name, statistic), value in expected.items():
        if statistic[0] == "q":
            level = int(statistic[1:]) / 100
            found = np.quantile(p[name], level, weights=weights, method="inverted_cdf")
            worst[level == 0.5] = max(worst[level == 0.5], abs(found / value - 1))
    turn = weights @ np.exp(1j * (p["angle"] - np.radians(expected["dir_deg", "mean"])))
    return worst[True], worst[False], abs(np.angle(turn, deg=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2**21)
    draws = parser.parse_args().draws
    print("l, b, variant, case: worst median, worst 16 or 84% point, mean direction")
    for run, expected in reference().items():
        median, point, turn = gaps(prior_of(run), run[3], expected, draws)
        print(*run, f"{median:.1%} {point:.1%} {turn:.1f} deg", flush=True)


if __name__ == "__main__":
    main()
