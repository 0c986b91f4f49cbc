"""A fit of Gaia16aye beside the published orbit, and where the two part.

python -m validation.gaia16aye CONFIG

CONFIG is examples/gaia16aye_all_sites.toml, or the event's own event.toml. Its fit is run, or read
if it has been run. docs/contributing.md says where the data are from.
"""

import argparse
import tempfile
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.fit.result import FitResult
from mlorbit.lens import parameters
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import available_cores, local_pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.search import Search

# Wyrzykowski et al. (2020, A&A 633, A98), in years, solar masses and kpc.
PUBLISHED = {"period": 2.88, "mass_1": 0.57, "mass_2": 0.36, "d_lens": 0.78}
# The centres of the fit's priors, in microarcseconds and kpc.
SOURCE = {"theta_star": 9.2, "d_source": 15.7}
# A lens that has the published period, masses and distance, as `main` shows.
LENS = {"s0": 1.007, "sz": 0.404, "gamma_par": 0.384, "gamma_perp": 0.591, "gamma_z": -1.121}
LENS |= {"alpha0": -2.1974, "q": 0.639, "rho": 10**-2.519, "pi_e_n": -0.373, "pi_e_e": -0.145}


def derived(p: Mapping[str, Any]) -> dict[str, Any]:
    """Return the quantities to compare. `gravity` is G M / r_E^3, per square year."""
    p = {**p, **parameters.observed_scale(p)}
    p |= parameters.derived(p, t_ref=0.0)
    p["gravity"] = 4 * np.pi**2 * p["mass"] / p["r_e"] ** 3
    p["pi_e"] = np.hypot(p["pi_e_n"], p["pi_e_e"])
    return {name: p[name] for name in (*PUBLISHED, "gravity", "pi_e", "rho", "q", *SOURCE)}


def best_with_source_held(path: Path, fit: FitResult) -> dict[str, float]:
    """Optimise with the source's size and distance held, and the error bars as the fit had them."""
    config = tomllib.loads(path.read_text()) | {"scale": SOURCE}
    for entry in config["data"]:
        entry |= {k: str(path.parent / entry[k]) for k in ("file", "satellite") if k in entry}
    free = [name for name in fit.problem.model.names if name not in SOURCE]
    config["start"] = {name: float(fit.best[name]) for name in free}
    config["start"] |= {name: LENS[name] for name in ("sz", "gamma_z")}  # so that it is bound
    problem = mlorbit.Posterior(config).as_stated.with_photometry(fit.problem.photometry)
    with (
        tempfile.TemporaryDirectory() as scratch,
        local_pool(problem.costly.evaluate, available_cores(), 600) as pool,
    ):
        search = Search(problem, pool, Journal(Path(scratch, "search.json"), {}), Progress(False))
        return dict(search.modes()[0].best_params) | SOURCE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    path = parser.parse_args().config.absolute()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    fit = mlorbit.run_fit(path, progress=False)
    held = best_with_source_held(path, fit)
    reference, at_held = derived(LENS | SOURCE), derived(held)
    print("quantity: 2.5, 16, 50, 84 and 97.5%; published; that lens; with the source held")
    for name, values in derived(fit.samples).items():
        found = np.quantile(values, [0.025, 0.16, 0.5, 0.84, 0.975])
        print(
            f"{name}: {' '.join(f'{x:.4g}' for x in found)}; {PUBLISHED.get(name)}; "
            f"{reference[name]:.4g}; {at_held[name]:.4g}"
        )
    chi2 = fit.problem.photometry(fit.problem.model.curve_parameters(held))
    print(f"Holding the source raises chi^2 by {chi2 - fit.chi2:.1f}, from {fit.chi2:.1f}.")


if __name__ == "__main__":
    main()
