"""Simulated photometry, and the demonstration event."""

import math
from pathlib import Path

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import write_text
from mlorbit.curve.lightcurve import LightCurve
from mlorbit.lens.elements import Elements, to_state
from mlorbit.lens.parameters import PHYSICAL, Values, derived, observed_scale, scale_of

_COORDS, _T_REF = "17:58:00.0 -29:00:00", 10850.0
_CONFIG = f"""\
# A template for `mlorbit fit`. Every key is described in docs/config.md.
version = 1

[event]
name = "Simulated event"
coords = "{_COORDS}"
t_ref = {_T_REF}              # the date at which the orbit is given; HJD - 2450000 or in full

[[data]]                     # one such table for each data set
file = "survey.dat"          # its header names the columns; otherwise set `format` or `columns`
error_scale = 1.0
error_floor = 0.0            # magnitudes
# limb_darkening = 0.55      # fixed; or [0.55, 0.1], a Gaussian prior. By default it is fitted

[[data]]
file = "follow_up.dat"

[model]
motion = "keplerian"         # or "circular", "linear"

[start]                      # a rough solution
convention = "s11"           # or "vbbl", "rtmodel", "pylima", "mulensmodel", with their names
s0 = 0.57
q = 0.55
u0 = 0.19
alpha0 = 1.55                # radians
t_e = 68.0
t0 = 10850.2
pi_e_n = 0.35
pi_e_e = -0.25
gamma_par = 0.0              # per year
gamma_perp = 1.5

[fixed]
rho = 0.0005

[scale]                      # leave this table out for a scale-free fit
theta_e = [1.0, 0.05]        # mas, and its sigma; or theta_star, in microarcseconds
d_source = [8.0, 1.0]        # kpc

[orbit_prior]
a = "loguniform(0.01, 1000)" # au
e = "uniform"                # or "thermal", "beta"

[sampler]
seed = 1
min_ess = 300                # effective samples to reach; the default is 1000

[output]
folder = "fit"
"""


def photometry_text(
    times: np.ndarray, magnification: np.ndarray, precision: float, rng: np.random.Generator
) -> str:
    """A file of magnitudes for a blended source, with `precision` (mag) at the baseline."""
    flux = 0.8 * magnification + 0.2
    error = precision * np.sqrt(0.1 + 0.9 / flux)
    mag = 17 - 2.5 * np.log10(flux) + error * rng.standard_normal(len(times))
    rows = (f"{t:.5f} {m:.6f} {e:.6f}\n" for t, m, e in zip(times, mag, error, strict=True))
    return "# HJD mag mag_err\n" + "".join(rows)


def _demo_solution() -> Values:
    event = {"q": 0.6, "u0": 0.2, "rho": 5e-4, "t_e": 70.0, "t0": _T_REF}
    event |= {"pi_e_n": 0.4, "pi_e_e": -0.3, "theta_e": 1.0, "d_source": 8.0}
    event |= observed_scale(event)
    orbit = Elements(a=0.8, e=0.35, inc=0.75, node=1.75, arg_peri=2.2, mean_anomaly=-1.9)
    return event | to_state(orbit, scale_of(event))._asdict()


def _gist(text: str) -> list[str]:
    """Return a file's lines but for the limb darkening, which an earlier demo's config fixes."""
    return [line for line in text.splitlines() if "limb_darkening" not in line]


def write_demo(folder: Path, has_start: bool = True) -> tuple[Path, dict[str, float]]:
    """Write the event's data and config, unless they are there; return the config and the truth."""
    truth, rng = _demo_solution(), np.random.default_rng(2)
    lens = {k: v for k, v in truth.items() if k in ("mass", "r_e") or k not in PHYSICAL}
    start = _CONFIG[_CONFIG.index("[start]") : _CONFIG.index("[fixed]")]
    files = {"config.toml": _CONFIG if has_start else _CONFIG.replace(start, "")}
    for name, days, count, precision in (
        ("survey", 140, 110, 0.005),
        ("follow_up", 25, 45, 0.003),
    ):
        times = np.sort(_T_REF + rng.uniform(-days, days, count)).round(5)
        magnification = LightCurve(times, _COORDS, _T_REF, exact=True).magnification(lens)
        files[f"{name}.dat"] = photometry_text(times, magnification, precision, rng)
    for name, text in files.items():
        if (folder / name).exists() and _gist((folder / name).read_text(errors="replace")) != _gist(
            text
        ):
            raise InputError(
                f"{folder / name} exists and is not the demo's own. Name another folder, or run "
                f"`mlorbit fit {folder / 'config.toml'}`"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        if not (folder / name).exists():
            write_text(folder / name, text)
    values = {**truth, **derived(truth, _T_REF)}
    return folder / "config.toml", {k: float(v) for k, v in values.items() if math.isfinite(v)}
