"""Binary lenses with centroids at Roman's dates, made by the independent solver in `centroids.py`.

The orbit is integrated numerically. The source is a point.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import mlorbit
from validation import centroids as reference

COORDS, KAPPA, YEAR = reference.COORDS, 8.14398, reference.YEAR
D_SOURCE = 8.0, 1.0
# The truths are drawn from the fit's own priors, as only then must 68% ranges hold 68%.
ORBITS = {"a": stats.loguniform(0.8, 4), "e": stats.uniform(0, 0.7)}
PRIORS = {"theta_e": stats.loguniform(0.7, 3), "t_e": stats.uniform(40, 60)}
PRIORS |= {"q": stats.uniform(0.1, 0.9), "u0": stats.uniform(-0.6, 1.2)}
PRIORS |= dict.fromkeys(("pi_e_n", "pi_e_e"), stats.norm(0, 0.2))


class Event(NamedTuple):
    """A lens by mlorbit's names, with its scale; and what is blended with its source."""

    truth: dict[str, float]
    blend: float  # over the source's flux
    lens_share: float
    secondary_share: float
    other: tuple[complex, complex]  # an unrelated star's place from the source, and their motion


def roman(data: Path) -> np.ndarray:
    """Return Roman's dates less 2450000, and its x, y and z from the Earth, as rows."""
    return np.loadtxt(data / "roman_ephemeris" / "ephemeris.dat.gz") - [2450000, 0, 0, 0]


def draw(t0: float, is_luminous: bool, rng: np.random.Generator) -> Event:
    """Draw a lens of 0.15 to 2 solar masses whose caustics the source may come near."""
    while True:
        p = {name: float(x.rvs(random_state=rng)) for name, x in PRIORS.items()}
        p |= {"t0": t0, "rho": 0.0, "d_source": rng.normal(*D_SOURCE)}
        pi_e = math.hypot(p["pi_e_n"], p["pi_e_e"])
        mass, d_lens = p["theta_e"] / KAPPA / pi_e, 1 / (p["theta_e"] * pi_e + 1 / p["d_source"])
        a, e = (float(x.rvs(random_state=rng)) for x in ORBITS.values())
        angles = math.acos(rng.uniform(-1, 1)), *rng.uniform(0, 2 * np.pi, 3)
        scale = mlorbit.LensScale(mass, p["theta_e"] * d_lens)
        state = mlorbit.to_state(mlorbit.Elements(a, e, *angles), scale)
        if 0.15 < mass < 2 and state.s0 > 0.35:
            break
    p |= {name: float(x) for name, x in state._asdict().items()}
    p |= {"mass": mass, "r_e": scale.r_e, "a": a, "e": e, "period": math.sqrt(a**3 / mass)}
    p |= dict(zip(("mu_source_n", "mu_source_e"), rng.normal([-5, -3], 3), strict=True))
    other = complex(*rng.normal(0, 25, 2)), complex(*rng.normal(0, 4, 2))
    lens_share = (1.0 if rng.random() < 0.5 else rng.uniform(0.3, 1)) * is_luminous
    return Event(p, rng.uniform(0.1, 1), lens_share, 1 - 1 / (1 + p["q"] ** 4), other)


def observe(
    event: Event, times: np.ndarray, satellite: Any = 0.0, coords: str = COORDS
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flux over the source's, and the centroid as north + i east in mas."""
    p = event.truth
    vector = [np.log(p["s0"]), np.log(p["q"]), p["u0"], p["alpha0"], -20, np.log(p["t_e"]), p["t0"]]
    vector += [p["pi_e_n"], p["pi_e_e"]]
    if "sz" in p:
        vector += [p["gamma_par"] / YEAR, -p["gamma_perp"] / YEAR, p["gamma_z"] / YEAR]
        vector += [p["sz"] / p["s0"], p["a"] / p["r_e"] / math.hypot(p["s0"], p["sz"])]
    vector += [p["mu_source_n"], p["mu_source_e"], 1 / p["d_source"], p["theta_e"]]
    sky = reference.sky(np.array(vector), times, satellite=satellite, coords=coords)
    lens = sky["centre"] + sky["axis"] * (event.secondary_share - p["q"] / (1 + p["q"]))
    other = sky["source"] + event.other[0] + event.other[1] * (times - p["t0"]) / YEAR
    blend = event.lens_share * lens + (1 - event.lens_share) * other
    flux = sky["mag"] + event.blend
    return flux, (sky["mag"] * sky["image"] + event.blend * blend) / flux


def write(
    folder: Path,
    event: Event,
    times: np.ndarray,
    seen: tuple[np.ndarray, np.ndarray],
    errors: tuple[float, float],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Add noise and write the files. Return a config that starts near the truth.

    `errors` are the photometry's relative one and the centroids' in mas, both at the baseline.
    They fall as photon noise does, to a third.
    """
    (flux, place), truth = seen, event.truth
    factor = np.maximum(np.sqrt((1 + event.blend) / flux), 1 / 3)
    error, sigma, noise = (
        errors[0] * factor * flux,
        errors[1] * factor,
        rng.standard_normal((3, len(times))),
    )
    table = np.column_stack([times, flux + error * noise[0], error])
    np.savetxt(folder / "light.dat", table, "%.7f", header="HJD flux flux_err")
    table = np.column_stack(
        [times, place.real + sigma * noise[1], sigma, place.imag + sigma * noise[2], sigma]
    )
    np.savetxt(folder / "places.dat", table, "%.7f", header="time north north_err east east_err")
    names = "s0 q u0 alpha0 t_e t0 pi_e_n pi_e_e gamma_par gamma_perp gamma_z sz".split()
    blend = {"blend": "lens"} if event.lens_share == 1 else {}
    return {
        "event": {"coords": COORDS, "t_ref": truth["t0"]},
        "data": [{"file": str(folder / "light.dat"), "name": "survey", "limb_darkening": 0.0}],
        "centroids": [{"file": str(folder / "places.dat"), "data": "survey", **blend}],
        "model": {"motion": "keplerian" if "sz" in truth else "static"},
        "start": {name: truth[name] for name in names if name in truth},
        "fixed": {"rho": truth["rho"]},
        "scale": {"d_source": list(D_SOURCE)},
        "output": {"folder": str(folder / "fit")},
    }
