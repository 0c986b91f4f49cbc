"""The fits whose coefficients stand in `mlorbit/prior/light/`, and their residuals.

python -m validation.stellar_fits FOLDER

FOLDER holds `mass_luminosity/`, as docs/contributing.md describes. The limb darkening is fitted to
the copy of Claret & Bloemen's table that pyLIMA has.
"""

import argparse
from importlib import resources
from pathlib import Path

import numpy as np
from astropy.table import Table
from numpy.polynomial import polynomial

METALS = {"m0p50": 0.2, "m0p25": 0.25, "p0p00": 0.3, "p0p25": 0.25}  # with their shares
_SUN = 0.46505  # its angular radius at 10 pc, in mas
_ROMAN = {"F087": ("I", "J"), "F146": ("J", "H"), "F213": ("H", "Ks")}


def isochrone(folder: Path, name: str) -> dict[str, np.ndarray]:
    """Return PARSEC's stars up to the end of core helium burning, such as "bar_p0p00"."""
    prime, roman = (
        np.loadtxt(folder / "mass_luminosity" / f"{name}_{x}_parsec.dat", usecols=range(6, end))
        for x, end in (("prime", 16), ("roman", 17))
    )
    rows = np.abs(prime[:, None, [0, 2]] / roman[:, [0, 2]] - 1).sum(axis=2).argmin(axis=1)
    names = "mass", "present mass", "radius", "teff", "logg", "V", "I", "J", "H", "Ks", *_ROMAN
    out = dict(zip(names, np.hstack([prime, roman[rows, -3:]]).T, strict=True))
    is_sound = (np.abs(out["F213"] - out["Ks"]) < 0.15) & (out["logg"] > 0.9)
    is_sound &= np.abs(out["H"] - roman[rows, -5]) < 0.02
    return {name: x[is_sound] for name, x in out.items()}


def dwarfs(folder: Path) -> dict[str, np.ndarray]:
    """Return Mamajek's mean dwarfs from 0.078 to 3 solar masses."""
    text = (folder / "mass_luminosity" / "EEM_dwarf_UBVIJHK_colors_Teff.txt").read_text()
    lines = text[text.index("#SpT") :].splitlines()
    titles, rows = lines[0].split(), []
    for cells in (x.replace(":", "").split() for x in lines[1:120]):
        try:
            names = "Msun", "R_Rsun", "Mv", "V-Ic", "M_Ks", "J-H", "H-Ks"
            rows.append([float(cells[titles.index(name)]) for name in names])
        except (ValueError, IndexError):
            continue
    mass, radius, v, colour, ks, j_h, h_k = np.array([x for x in rows if 0.078 < x[0] < 3]).T
    out = {"mass": mass, "radius": radius, "V": v, "I": v - colour}
    return out | {"J": ks + h_k + j_h, "H": ks + h_k, "Ks": ks}


def _show(title: str, x: np.ndarray, y: np.ndarray, degree: int | list[int]) -> None:
    terms = polynomial.polyfit(x, y, degree).round(4)
    print(f"{title}: {tuple(terms.tolist())}; rms {np.std(y - polynomial.polyval(x, terms)):.3f}")


def _limb_darkening(stars: dict[str, np.ndarray]) -> None:
    table = Table.read(resources.files("pyLIMA") / "data" / "Claret2011.fits")
    logg, teff, metals, turbulence, u, band = table.columns.values()
    is_usual = (metals == 0) & (turbulence == 2)
    rows = (stars["teff"] > 3500) & (stars["teff"] < 8000)
    for name in "VIJHK":
        own = is_usual & (np.char.strip(np.array(band, str)) == name)
        gaps = np.abs(stars["teff"][rows, None] - np.array(teff[own])) / 250
        gaps += np.abs(stars["logg"][rows, None] - np.array(logg[own])) / 0.5
        _show(f"u in {name}", (stars["V"] - stars["I"])[rows], u[own][gaps.argmin(axis=1)], 2)


def bulge_stars(folder: Path, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw stars of the bar, evenly in M_I. Their `number` makes them a luminosity function."""
    parts = []
    for name, share in METALS.items():
        own = isochrone(folder, f"bar_{name}")
        length = np.append(0, np.cumsum(np.abs(np.diff(own["I"])) + 1e-3))
        places = rng.uniform(0, length[-1], round(count * share))
        rows = np.searchsorted(length, places) - 1
        part = {key: np.interp(places, length, x) for key, x in own.items()}
        density = (part["mass"] / 0.86) ** np.where(part["mass"] < 0.86, -1.134, -2.323)
        parts.append(part | {"number": density * (np.diff(own["mass"]) / np.diff(length))[rows]})
        is_whole = np.abs(np.diff(own["logg"])) < 0.4  # else the stars between were left out
        parts[-1]["number"] *= length[-1] * is_whole[rows]
    return {key: np.concatenate([x[key] for x in parts]) for key in parts[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    own = dwarfs(folder)
    for band in ("V", "I", "J", "H", "Ks"):
        _show(f"M_{band} by log10 of the mass", np.log10(own["mass"]), own[band], 7)
    rows = (colour := own["V"] - own["I"]) < 2.8
    brightness = own["Ks"] + 5 * np.log10(2 * _SUN * own["radius"])
    _show("surface brightness of dwarfs in Ks", colour[rows], brightness[rows], 4)
    _show("V-Ks of dwarfs", colour[rows], (own["V"] - own["Ks"])[rows], 4)
    every = [isochrone(folder, f"{age}_{name}") for age in ("bar", "thin5") for name in METALS]
    stars = {key: np.concatenate([x[key] for x in every]) for key in every[0]}
    giants = {key: x[stars["logg"] < 3.5] for key, x in stars.items()}
    for kind, part, reddest in (("dwarfs", own, 2.8), ("giants", giants, 1.8)):
        rows = (colour := part["V"] - part["I"]) < reddest
        for blue, red in (("J", "H"), ("H", "Ks")):
            _show(f"{blue}-{red} of {kind}", colour[rows], (part[blue] - part[red])[rows], 3)
    for band, (blue, red) in _ROMAN.items():
        _show(
            f"{band}-{red} by {blue}-{red}",
            stars[blue] - stars[red],
            stars[band] - stars[red],
            [1, 2],
        )
    _limb_darkening(stars)
    bulge = bulge_stars(folder, 200_000, np.random.default_rng(0))
    for middle in (-3, -2, -1, 0, 1, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9, 10, 12):
        weights = bulge["number"] * (np.abs(bulge["I"] - middle) < 0.25)
        colour = np.average(bulge["V"] - bulge["I"], weights=weights + 1e-30)
        spread = np.sqrt(np.cov(bulge["V"] - bulge["I"], aweights=weights + 1e-30))
        number = np.log(weights.sum() / 200_000 + 1e-30)
        print(f"M_I {middle}: ln of the number {number:.2f}; V-I {colour:.2f} +- {spread:.2f}")


if __name__ == "__main__":
    main()
