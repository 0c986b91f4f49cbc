"""Events that MulensModel simulates: a static lens with some other effect, or a real orbit.

Three sites have 240 epochs each within 110 days of the peak, and 30 in each neighbouring season.
Errors are 1% at the baseline and fall as photon noise does, to a floor of 0.3%.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

COORDS, T_REF, _JD = "17:58:00 -29:00:00", 8660.0, 2450000
LENS = {"s0": 0.55, "q": 0.4, "u0": 0.25, "alpha0": 0.5, "rho": 0.002, "t_e": 60.0, "t0": T_REF}
LENS |= {"pi_e_n": 0.15, "pi_e_e": -0.1}
SOURCE_FLUX, BLEND_FLUX = 0.8, 0.2
_EINSTEIN_RADIUS = 4.0  # theta_E D_S, in au


def magnification(
    times: np.ndarray, lens: dict[str, float], source: dict[str, float] | None = None
) -> np.ndarray:
    """Return MulensModel's light curve. `source` has its own names, or those of a second source."""
    import MulensModel as mm

    source, own = dict(source or {}), {"t_0": lens["t0"] + _JD, "u_0": lens["u0"]}
    own["rho"], ratio = lens["rho"], source.pop("flux_ratio", None)
    if ratio is not None:
        second = lens | {"t0": source["t0_2"], "u0": source["u0_2"], "rho": source["rho_2"]}
        return (magnification(times, lens) + ratio * magnification(times, second)) / (1 + ratio)
    if "q3" in lens:
        return _triple(times, lens, source)
    own |= {"t_E": lens["t_e"], "s": lens["s0"], "q": lens["q"]}
    own |= {"alpha": math.degrees(lens["alpha0"]), "t_0_par": T_REF + _JD}
    own |= {"pi_E_N": lens["pi_e_n"], "pi_E_E": lens["pi_e_e"]}
    if source:
        own |= source | {"t_0_xi": T_REF + _JD}
    if "gamma_par" in lens:  # its orbits turn the other way from its linear model
        own |= {"ds_dt": lens["s0"] * lens["gamma_par"], "t_0_kep": T_REF + _JD}
        own["dalpha_dt"] = math.degrees(lens["gamma_perp"]) * (1 if "a_s" in lens else -1)
    if "a_s" in lens:
        own |= {"s_z": lens["sz"], "ds_z_dt": lens["s0"] * lens["gamma_z"], "a_s": lens["a_s"]}
    model = mm.Model(own, coords=COORDS)
    model.default_magnification_method = "VBBL"
    return np.asarray(model.get_magnification(times + _JD))


def _triple(times: np.ndarray, lens: dict[str, float], source: dict[str, float]) -> np.ndarray:
    """VBMicrolensing magnifies a static triple lens, along MulensModel's trajectory."""
    import MulensModel as mm
    import VBMicrolensing

    own = {"t_0": lens["t0"] + _JD, "u_0": lens["u0"], "t_E": lens["t_e"], "t_0_par": T_REF + _JD}
    own |= {"pi_E_N": lens["pi_e_n"], "pi_E_E": lens["pi_e_e"], "s": lens["s0"], "q": lens["q"]}
    own |= {"alpha": math.degrees(lens["alpha0"])} | (source and source | {"t_0_xi": T_REF + _JD})
    path = mm.Model(own, coords=COORDS).get_trajectory(times + _JD)
    first = -lens["s0"] * lens["q"] / (1 + lens["q"])
    third = first + lens["s3"] * np.exp(1j * lens["psi"])
    engine = VBMicrolensing.VBMicrolensing()
    engine.Tol, engine.RelTol = 1e-3, 3e-4
    engine.SetLensGeometry(
        [first, 0, 1, first + lens["s0"], 0, lens["q"], third.real, third.imag, lens["q3"]]
    )
    return np.array([engine.MultiMag2(*y, lens["rho"]) for y in zip(path.x, path.y, strict=True)])


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def third_body(is_star: bool, rng: np.random.Generator) -> dict[str, float]:
    """A star at 2.5 to 8 Einstein radii, or a planet near the ring."""
    ranges = ((2.5, 8), (0.1, 1)) if is_star else ((0.6, 1.8), (1e-3, 0.02))
    s3, q3 = (log_uniform(*ends, rng) for ends in ranges)
    return {"s3": s3, "q3": q3, "psi": rng.uniform(0, 2 * np.pi)}


def xallarap(period: float, rng: np.random.Generator) -> dict[str, float]:
    """A source of one solar mass that circles a dark companion of half that, seen from anywhere."""
    size = 0.5 / 1.5 * (1.5 * (period / 365.25) ** 2) ** (1 / 3) / _EINSTEIN_RADIUS
    return {
        "xi_period": period,
        "xi_semimajor_axis": size,
        "xi_inclination": math.degrees(math.acos(rng.uniform(-1, 1))),
        "xi_Omega_node": rng.uniform(0, 360),
        "xi_argument_of_latitude_reference": rng.uniform(0, 360),
    }


def in_our_names(theirs: dict[str, float]) -> dict[str, float]:
    """MulensModel's angles are degrees, and its phase is the true argument of latitude."""
    if "xi_period" not in theirs:
        return theirs
    e, peri = theirs.get("xi_eccentricity", 0.0), math.radians(theirs.get("xi_omega_periapsis", 0))
    true = math.radians(theirs["xi_argument_of_latitude_reference"]) - peri
    anomaly = 2 * math.atan(math.sqrt((1 - e) / (1 + e)) * math.tan(true / 2))
    return {
        "xi_period": theirs["xi_period"],
        "xi_a": theirs["xi_semimajor_axis"],
        "xi_inc": math.radians(theirs["xi_inclination"]),
        "xi_node": math.radians(theirs["xi_Omega_node"]),
        "xi_phase": peri + anomaly - e * math.sin(anomaly),
        "xi_e": e,
        "xi_arg_peri": peri,
    }


def second_source(
    lens: dict[str, float], share: float, apart: float, rng: np.random.Generator
) -> dict[str, float]:
    """One with this share of the light, so many Einstein radii away in any direction."""
    offset = apart * np.exp(2j * np.pi * rng.random())
    place = {"t0_2": lens["t0"] + offset.real * lens["t_e"], "u0_2": lens["u0"] + offset.imag}
    return place | {"rho_2": lens["rho"] / 2, "flux_ratio": share / (1 - share)}


def random_walk(times: np.ndarray, days: float, rng: np.random.Generator) -> np.ndarray:
    """A damped random walk of unit variance at sorted times."""
    values = rng.standard_normal(len(times))
    for k, kept in enumerate(np.exp(-np.diff(times) / days), 1):
        values[k] = kept * values[k - 1] + math.sqrt(1 - kept**2) * values[k]
    return values


def epochs(rng: np.random.Generator, count: int = 240) -> np.ndarray:
    seasons = [rng.uniform(-110, 110, count)]
    seasons += [year + rng.uniform(-110, 110, count // 8) for year in (-365.25, 365.25)]
    return np.sort(T_REF + np.concatenate(seasons)).round(5)


def write_event(
    folder: Path,
    rng: np.random.Generator,
    lens: dict[str, float] = LENS,
    source: dict[str, float] | None = None,
    walk: tuple[float, float] = (0.0, 5.0),
    drift: float = 0.0,
    count: int = 240,
) -> dict[str, Any]:
    """Write three sites' fluxes, and return a config that starts at the lens held still.

    `walk` is the size in errors and the time scale in days of each site's random walk, and `drift`
    the blend's change in a year, as a share of the baseline.
    """
    data = []
    for site in range(3):
        times = epochs(rng, count)
        flux = SOURCE_FLUX * magnification(times, lens, source) + BLEND_FLUX
        error = np.maximum(0.01 * np.sqrt(flux), 0.003 * flux)
        noise = rng.standard_normal(len(times)) + walk[0] * random_walk(times, walk[1], rng)
        flux = flux + error * noise + drift * (times - T_REF) / 365.25
        path = folder / f"site_{site + 1}.dat"
        np.savetxt(path, np.column_stack([times, flux, error]), "%.6f", header="HJD flux flux_err")
        data.append({"file": str(path), "band": "I"})
    return {
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": data,
        "model": {"motion": "keplerian"},
        "start": {name: lens[name] for name in LENS if name != "rho"},
        "fixed": {"rho": lens["rho"]},
        "output": {"folder": str(folder / "fit")},
    }
