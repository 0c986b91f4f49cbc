"""Events, orbits and shortcuts that several test modules use."""

import contextlib
import io
from pathlib import Path

import numpy as np
import pytest

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.cli.main import main
from validation import events
from validation.reference import random_orbits

ROOT = Path(__file__).parents[1]
COORDS, T_REF = "18:08:38.26 -30:03:38.70", 8689.0
# Near OGLE-2019-BLG-0033, in VBBinaryLensing's order.
VBBL = np.array(
    [-1.1, -1.15, -0.064, 1.03, -4.45, 4.65, 8689.0, 0.29, -0.19, -3e-3, 1e-3, 2e-3, 0.8, 1.3]
)
EVENT = {"s0": 0.8, "q": 0.4, "u0": 0.3, "alpha0": 1.1, "rho": 1e-3, "t_e": 60.0, "t0": T_REF}
PARALLAX = {"pi_e_n": 0.3, "pi_e_e": -0.2}
LINEAR = EVENT | PARALLAX | {"gamma_par": -0.7, "gamma_perp": 1.3}
CIRCULAR = LINEAR | {"gamma_z": 0.9}
KEPLERIAN = CIRCULAR | {"sz": 0.9, "a_s": 1.4}
MOTIONS = {"linear": LINEAR, "circular": CIRCULAR, "keplerian": KEPLERIAN}


def orbits(count, seed=0):
    """Random elements, with their scale and state."""
    *elements, mass, r_e = random_orbits(count, seed).T
    elements, scale = mlorbit.Elements(*elements), mlorbit.LensScale(mass, r_e)
    return elements, scale, mlorbit.to_state(elements, scale)


def vbbl_chain(shape, size=14, seed=0):
    """A cloud about `VBBL`."""
    spread = np.array([0.01] * 9 + [3e-4] * 3 + [0.3, 0.15])
    return (VBBL + spread * np.random.default_rng(seed).standard_normal((*shape, 14)))[..., :size]


def turn(a, b):
    """The size of the difference between angles."""
    return np.abs(np.angle(np.exp(1j * (np.asarray(a) - b))))


def determinant(function, point, step=1e-6):
    """Of a function's Jacobian matrix, by central differences."""
    shifts = step * np.diag(np.maximum(np.abs(point), 1e-3))
    return np.linalg.det(
        [(np.subtract(function(point + d), function(point - d))) / (2 * d.sum()) for d in shifts]
    )


def weighted_ks(values, weights, cdf):
    """The largest gap between a weighted sample's distribution function and `cdf`."""
    keep = weights > 0
    order = np.argsort(values[keep])
    found = np.cumsum(weights[keep][order]) / weights.sum()
    return np.abs(found - cdf(values[keep][order])).max()


def run(*arguments):
    """The exit status, output and messages of the command line."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
    return status, out.getvalue(), err.getvalue()


def horizons_text(step, last=T_REF + 30):
    """The table of a made-up satellite."""
    rows = (
        f"{t + 2450000:.3f} {100 + (t - T_REF):.7f} {20 + (t - T_REF) / 9:.7f} 1.5 0.1\n"
        for t in np.arange(T_REF - 30, last + 0.01, step)
    )
    return "$$SOE\n" + "".join(rows) + "$$EOE\n"


CONFIG = f"""\
[event]
coords = "{events.COORDS}"
t_ref = {events.T_REF}
[[data]]
file = "site.dat"
[model]
motion = "keplerian"
rivals = false
[start]
s0 = 0.35
alpha0 = 0.95
t_e = 31
gamma_par = -2
gamma_perp = 3
[fixed]
{"".join(f"{name} = {value}{chr(10)}" for name, value in events.KNOWN.items())}\
[scale]
theta_e = [1.0, 0.1]
d_source = 8
[sampler]
max_steps = 40
walkers = 16
"""
SCALE = mlorbit.LensScale.from_observables(1.0, events.PI_E, 8.0)
TRUTH = mlorbit.to_state(mlorbit.Elements(1.3, 0.3, 0.9, 1.6, 2.6, -1.2), SCALE)


def write_event(folder):
    events.simulate(folder, TRUTH, SCALE, 30.0, 0.002, np.random.default_rng(0))
    (folder / "event.toml").write_text(CONFIG)
    return folder / "event.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


PLANET = {"s0": 1.4, "q": 1e-3, "u0": 0.01, "alpha0": 1.2, "rho": 0.0, "t_e": 30.0, "t0": T_REF}
BINARY = PLANET | {"s0": 0.5, "q": 0.5, "u0": 0.25, "pi_e_n": 0.1, "pi_e_e": 0.12}


def write_static(folder, truth, days, precision, extra="", count=120):
    """A static event whose config starts at the truth and asks for all solutions."""
    times, coords = T_REF + days * np.sinh(np.linspace(-4, 4, count)) / 27, COORDS
    curve = mlorbit.LightCurve(times.round(5), coords, T_REF)
    text = photometry_text(times, curve.magnification(truth), precision, np.random.default_rng(0))
    (folder / "site.dat").write_text(text)
    start = "".join(f"{name} = {x}\n" for name, x in truth.items() if name != "rho")
    (folder / "event.toml").write_text(
        f"[event]\nt_ref = {T_REF}\n"
        + f'coords = "{coords}"\n' * ("pi_e_n" in truth)
        + f'[[data]]\nfile = "site.dat"\n{extra}[model]\nmotion = "static"\nsolutions = "all"\n'
        f"[start]\n{start}[fixed]\nrho = 0\n[sampler]\nmin_ess = 200\nmax_rhat = 1.1\n"
    )
    return folder / "event.toml"


def slow(*values, **options):
    """A case of a parametrised test that runs only with `pytest -m slow`."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)
