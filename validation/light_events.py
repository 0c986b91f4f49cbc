"""Events whose stars follow PARSEC's isochrones, and not mlorbit's relations.

The lens and the distances are drawn from the Galactic model. The source is a star of the bar, and
the lens one of the bar or of the disk, each of a random metallicity. The reddening law and the
dust's height differ from one event to the next. VBMicrolensing gives the magnifications.
"""

import functools
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from validation import galaxy, stellar_fits

COORDS, T_REF = "17:58:00 -29:00:00", 8660.0  # l = 1.33, b = -2.4 degrees
SHAPE = {"s0": 1.0, "q": 0.02, "u0": 0.04, "alpha0": 1.1, "t0": T_REF}
_CLUMP = 7.94  # kpc, on that sight line
_UAS_KPC = 4.6505  # the Sun's angular radius at one kpc


@functools.cache
def _population(folder: Path) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, np.ndarray]]:
    lenses, weights = galaxy.events(mlorbit.GalacticPrior(COORDS, T_REF), "a", 2**16)
    weights = weights * np.abs(lenses["d_source"]) ** 1.5  # their brightness is now drawn too
    weights *= (lenses["t_e"] > 10) & (lenses["t_e"] < 150)
    return lenses, weights / weights.sum(), stellar_fits.bulge_stars(folder, 50_000, _rng(0))


def _rng(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 31])


def stars(folder: Path, rng: np.random.Generator) -> dict[str, float]:
    """Draw an event with a source of I = 15 to 20.5. Return its parameters and its magnitudes."""
    lenses, weights, sources = _population(folder)
    a_i = rng.uniform(1, 2.5)
    dust = {"I": a_i, "V": a_i / rng.normal(0.55, 0.03), "Ks": a_i * rng.normal(0.138, 0.02)}
    rows = rng.choice(len(weights), 4000, p=weights)
    others = rng.choice(len(sources["I"]), 4000, p=sources["number"] / sources["number"].sum())
    seen = sources["I"][others] + 5 * np.log10(lenses["d_source"][rows]) + 10 + a_i
    first = np.flatnonzero((seen > 15) & (seen < 20.5))[0]
    p, source = {k: x[rows[first]] for k, x in lenses.items()}, others[first]
    out = {name: p[name] for name in ("t_e", "theta_e", "d_source", "d_lens", "mass")} | SHAPE
    out |= {"pi_e_n": p["pi_e"] * np.cos(p["angle"]), "pi_e_e": p["pi_e"] * np.sin(p["angle"])}
    out["theta_star"] = _UAS_KPC * sources["radius"][source] / p["d_source"]
    out["rho"] = out["theta_star"] * 1e-3 / p["theta_e"]
    age = "bar" if p["d_lens"] > 6 else "thin5"
    metals = rng.choice([*stellar_fits.METALS], p=[*stellar_fits.METALS.values()])
    own, length = stellar_fits.isochrone(folder, f"{age}_{metals}"), rng.uniform(3, 5)
    living, share = own["logg"] > 3.9, np.expm1(-p["d_lens"] / length) / np.expm1(-_CLUMP / length)
    for band, a in dust.items():
        out[f"source_{band}"] = sources[band][source] + 5 * np.log10(p["d_source"]) + 10 + a
        absolute = np.interp(p["mass"] / 1.02, own["mass"][living], own[band][living], left=25)
        out[f"lens_{band}"] = absolute + 5 * np.log10(p["d_lens"]) + 10 + share * a
    own = sources["number"] * (np.abs(sources["I"] + 0.1) < 0.4)  # the clump of these same stars
    for band in ("V", "I"):
        absolute = np.average(sources[band], weights=own)
        out[f"clump_{band}"] = absolute + 5 * np.log10(_CLUMP) + 10 + dust[band]
    return {name: float(x) for name, x in out.items()}


def _times(lens: dict[str, float], rng: np.random.Generator) -> np.ndarray:
    """Return dates over the whole event, and more on its two strongest caustic crossings."""
    days = lens["t0"] + lens["t_e"] * np.linspace(-0.3, 0.3, 6000)
    steps = np.abs(np.diff(np.log(mlorbit.LightCurve(days, COORDS, T_REF).magnification(lens))))
    first = days[steps.argmax()]
    second = days[(steps * (np.abs(days[1:] - first) > 0.02 * lens["t_e"])).argmax()]
    near = [x + lens["rho"] * lens["t_e"] * rng.uniform(-3, 3, 12) for x in (first, second)]
    whole = lens["t0"] + lens["t_e"] * np.sinh(rng.uniform(-3.5, 3.5, 160)) / 5
    return np.sort(np.concatenate([whole, *near])).round(5)


def write_event(
    folder: Path, truth: dict[str, float], rng: np.random.Generator, other_stars: float
) -> dict[str, Any]:
    """Write photometry in I and V. Return a config that starts at the truth.

    `other_stars` is the light in the blend beside the lens's, over the source's.
    """
    lens = {name: truth[name] for name in (*SHAPE, "t_e", "rho", "pi_e_n", "pi_e_e")}
    times, data = _times(lens, rng), []
    for band, own, u in (("I", times, 0.53), ("V", times[::5], 0.68)):
        options = {"engine": "vbm", "exact": True, "limb_darkening": u}
        curve = mlorbit.LightCurve(own, COORDS, T_REF, **options).magnification(lens)
        source, light = (10 ** (-0.4 * (truth[f"{x}_{band}"] - 18)) for x in ("source", "lens"))
        flux = source * (curve + other_stars) + light
        error = np.hypot(0.003, 0.01 * np.sqrt(flux + 0.3) / flux).clip(0, 0.3)
        magnitudes = 18 - 2.5 * np.log10(flux) + error * rng.standard_normal(len(own))
        table = np.column_stack([own, magnitudes, error])
        np.savetxt(path := folder / f"{band}.dat", table, "%.6f", header="HJD mag mag_err")
        data.append({"file": str(path), "name": band, "band": band})
    clump = {"I": truth["clump_I"], "V-I": truth["clump_V"] - truth["clump_I"]}
    clump = {name: [float(rng.normal(x, 0.04)), 0.04] for name, x in clump.items()}
    return {
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": data,
        "model": {"motion": "static"},
        "start": lens,
        "scale": {"galaxy": True},
        "light": {"bands": {"I": "I", "V": "V"}, "clump": clump},
        "output": {"folder": str(folder / "fit")},
    }
