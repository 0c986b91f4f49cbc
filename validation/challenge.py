"""Events of the 2018 WFIRST data challenge: its own light curves, or ones simulated from its key.

`folder` holds truth.csv, ephemeris.txt and lc/, as docs/contributing.md describes.
"""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

import mlorbit
from mlorbit.curve.ephemeris import read_ephemeris

_VARIANCE = (8.9e-7, 1.975e-4, 9.3e-5)  # of a W149 flux f, as a polynomial in f


def events(folder: Path, kind: str) -> Table:
    table = Table.read(folder / "truth.csv")
    return table[table["kind"] == kind]


def truth(row: Any) -> dict[str, float]:
    """The lens in the geocentric frame at t_ref = t0. A single one has a negligible companion."""
    if row["kind"] == "single":
        lens = {name: float(row[name]) for name in ("u0", "rho", "t_e", "t0", "pi_e_n", "pi_e_e")}
        return lens | {"s0": 0.01, "q": 1e-3, "alpha0": 1.0}
    lens = {name: float(row[name]) for name in ("s0", "q", "rho")}
    lens |= {name: float(row[name]) for name in ("gamma_par", "gamma_perp", "gamma_z")}
    moved = ("t0", "u0", "t_e", "pi_e_n", "pi_e_e", "alpha0")
    return lens | {name: float(row[f"geo_{name}"]) for name in moved}


def config(folder: Path, row: Any, scratch: Path, seed: int = 0) -> dict[str, Any]:
    """Return a config with no start or t_ref. The `seed` is that of a simulation's noise."""
    coords = SkyCoord(row["ra"], row["dec"], unit="deg").to_string("hmsdms", sep=":")
    files = sorted((folder / "lc").glob(f"{row['event']:03d}_*"))
    if not files:
        files = [scratch / "W149_flux.txt"]
        np.savetxt(files[0], _simulated(folder, row, coords, seed), "%.8f")
    observer = {"satellite": str(folder / "ephemeris.txt"), "satellite_origin": "barycentre"}
    observer |= {"satellite_frame": "equatorial"}
    data = [
        {"file": str(file), "format": "moa" if "flux" in file.name else "ogle"} | observer
        for file in files
    ]
    return {"event": {"coords": coords}, "data": data}


def _simulated(folder: Path, row: Any, coords: str, seed: int) -> np.ndarray:
    times = np.loadtxt(next((folder / "lc").glob("*_W149_flux*")))[:, 0]
    roman = read_ephemeris(folder / "ephemeris.txt", "barycentre", "equatorial")
    curve = mlorbit.LightCurve(times, coords, float(row["t0"]), satellite=roman)
    source = 10 ** (0.4 * (22 - row["w149_source"]))
    flux = source * (curve.magnification(truth(row)) + 1 / row["fs_w149"] - 1)
    error = np.sqrt(np.polyval(_VARIANCE, flux))
    noise = np.random.default_rng([seed, row["event"]]).standard_normal(len(times))
    return np.column_stack([times, flux + error * noise, error])
