"""How bright the lens is, and when a telescope could tell it from the source."""

from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.floating_point import quiet
from mlorbit.lens.tracks import heliocentric_motion
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.prior.light.bands import BANDS
from mlorbit.prior.light.stars import StarLight
from mlorbit.report.summary import Interval, interval, show, text_table
from mlorbit.reweighting.stored_orbits import Orbits

# The full width at half maximum in mas: in K with adaptive optics, and in F814W, F146 and F200W.
TELESCOPES = {"Keck": 55.0, "VLT": 60.0, "ELT": 12.0, "Hubble": 75.0, "Roman": 105.0, "JWST": 66.0}
_USUAL = ("Keck", "Hubble", "Roman")
_DRAWS, _YEAR_OF_ZERO = 4000, 1995.772  # of the date 2450000


def resolutions(given: list[str] | None) -> dict[str, float]:
    """Return the width in mas of each telescope, which is given by its name or by that width."""
    names, out = {name.lower(): name for name in TELESCOPES} | {"hst": "Hubble"}, {}
    for word in given or _USUAL:
        if name := names.get(word.lower()):
            out[name] = TELESCOPES[name]
            continue
        try:
            out[f"{float(word):g} mas"] = float(word)
        except ValueError:
            raise unknown("--telescope", word, TELESCOPES) from None
        if not 0.5 <= float(word) <= 5000:
            raise InputError(f"--telescope {word} is no resolution in mas")
    return out


@quiet
def describe(orbits: Orbits, stars: StarLight, widths: dict[str, float]) -> dict[str, Any]:
    """Return the ranges of the lens's magnitudes and proper motion, and each telescope's year."""
    rng = np.random.default_rng(0)
    rows = rng.choice(len(orbits.weights), _DRAWS, p=orbits.weights)
    values, out = {name: x[rows] for name, x in orbits.values.items()}, dict[str, Any]()
    if "d_lens" in values:
        found = stars.lens_magnitudes(values, [*BANDS], rng)
        out["magnitudes"] = {band: interval(x)._asdict() for band, x in found.items()}
        out["system"] = "AB" if stars.options.offsets.any() else "Vega"
        out["has_dust"] = stars.options.dust is not None
        out["dark_host"] = float(np.mean(values.get("dark_host", 0.0)))
    if orbits.coords is not None and {"t0", "t_e", "theta_e", "pi_e_n"} <= {*values}:
        speed = np.abs(heliocentric_motion(values, orbits.coords))
        out["mu_rel_helio"], passed = interval(speed)._asdict(), values["t0"] / DAYS_PER_YEAR
        out["resolved"] = {
            name: {"width": width} | interval(_YEAR_OF_ZERO + passed + width / speed)._asdict()
            for name, width in widths.items()
        }
    return out


def _shown(record: dict[str, float]) -> str:
    return show(Interval(*(record[key] for key in Interval._fields)))


def text(found: dict[str, Any]) -> list[str]:
    lines = []
    if "magnitudes" in found:
        dust = "" if found["has_dust"] else ", without any dust (give a [light] table for that)"
        rows = [[*found["magnitudes"]], [*map(_shown, found["magnitudes"].values())]]
        lines += ["", f"The lens's magnitudes ({found['system']}){dust}:", text_table(rows)]
        if found["dark_host"] >= 0.005:
            lines.append(f"In {found['dark_host']:.0%} of these the host is a dark remnant.")
    if "resolved" in found:
        rows = [[k, f"{x['width']:g}", _shown(x)] for k, x in found["resolved"].items()]
        lines += [
            "",
            f"The lens leaves the source at {_shown(found['mu_rel_helio'])} mas/yr (heliocentric).",
            text_table(
                [["telescope", "resolution, mas", "year in which they are so far apart"], *rows]
            ),
            "A lens that is much fainter than the source needs longer.",
        ]
    return lines
