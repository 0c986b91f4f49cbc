"""Velocities and positions against an integrator, and against a real lens's velocities.

python -m validation.follow_up [--data FOLDER] [--draws 2000000]

FOLDER holds ob09020/, as docs/contributing.md describes.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy import constants, units
from astropy.coordinates import SkyCoord, get_body_barycentric_posvel
from astropy.time import Time
from scipy.integrate import solve_ivp

import mlorbit
from mlorbit.report.summary import interval, show
from validation import events

THETA_E, T_E = 1.0, 40.0
SCALE = mlorbit.LensScale.from_observables(THETA_E, events.PI_E, 8.0)
# OGLE-2009-BLG-020L as Yee et al. (2016, ApJ 821, 121) find it, and the widths that stand in for
# its light curve.
OB09020 = {
    "s0": (0.4263, 0.01),
    "sz": (0.0714, 0.05),
    "gamma_par": (0.161, 0.3),
    "gamma_perp": (-3.357, 0.3),
    "gamma_z": (-4.019, 0.5),
    "mass": (1.132, 0.1),
    "r_e": (2.499, 0.1),
    "q": (0.275, 0.02),
}
OB09020_EPOCH, OB09020_ALPHA = 4917.252, np.radians(189.08)


def truth(image: int) -> mlorbit.LensState:
    """One of two mirror images, 1 or -1."""
    state = mlorbit.to_state(mlorbit.Elements(1.0, 0.3, 0.9, 1.6, 2.6, -1.2), SCALE)
    return state._replace(sz=image * state.sz, gamma_z=image * state.gamma_z)


def integrate(state: mlorbit.LensState, dates: np.ndarray) -> dict[str, np.ndarray]:
    """Both bodies under Newton's law, in au along north, east and away, with nothing of mlorbit.

    It gives their velocities in km/s, their places from the source in mas, as north + i east.
    """
    known, gravity = events.KNOWN, constants.GM_sun.to_value("au3 / yr2") * SCALE.mass
    heading = np.arctan2(known["pi_e_e"], known["pi_e_n"])
    x_axis, y_axis = (
        np.array([np.cos(angle), np.sin(angle), 0.0])
        for angle in heading - state.alpha0 + np.array([0, np.pi / 2])
    )
    z_axis, shares = np.array([0, 0, -1.0]), np.array([[-known["q"]], [1]]) / (1 + known["q"])
    apart = state.s0 * x_axis + state.sz * z_axis
    speed = state.s0 * (
        state.gamma_par * x_axis + state.gamma_perp * y_axis + state.gamma_z * z_axis
    )

    def slope(_: float, y: np.ndarray) -> np.ndarray:
        r = y[3:6] - y[:3]
        return np.append(y[6:], -gravity * shares * r / np.linalg.norm(r) ** 3)

    years, start = (
        (dates - events.T_REF) / 365.25,
        SCALE.r_e * np.append(shares * apart, shares * speed),
    )
    y = solve_ivp(slope, (0, years[-1]), start, "DOP853", years, rtol=1e-11, atol=1e-12).y

    # The centre of mass moves in a straight line, and the Earth goes round.
    sky = SkyCoord(events.COORDS, unit=("hourangle", "deg"))
    axes = [sky.directional_offset_by(angle * units.deg, 90 * units.deg) for angle in (0, 90)]
    to_sky = axes[0].cartesian.xyz.value + 1j * axes[1].cartesian.xyz.value
    when = Time(2450000, np.append(events.T_REF, dates), format="jd", scale="tdb")
    earth, velocity = get_body_barycentric_posvel("earth", when)
    earth, pi_rel = to_sky @ earth.xyz.to_value("au"), THETA_E * events.PI_E
    helio = THETA_E * 365.25 / T_E * np.exp(1j * heading)
    helio += pi_rel * to_sky @ velocity[0].xyz.to_value("au / yr")
    centre = THETA_E * known["u0"] * np.exp(1j * (heading + np.pi / 2)) + helio * years
    centre -= pi_rel * (earth[1:] - earth[0])
    out = {"centre": centre}
    for name, row in (("primary", 0), ("secondary", 3)):
        out[name] = centre + (y[row] + 1j * y[row + 1]) * THETA_E / SCALE.r_e
        out[f"rv_{name}"] = (y[row + 8] * units.au / units.yr).to_value("km / s")
    return out


def write(path: Path, header: str, *columns: np.ndarray) -> str:
    np.savetxt(path, np.column_stack(np.broadcast_arrays(*columns)), "%.6f", header=header)
    return str(path)


def simulate(
    folder: Path, image: int, seasons: tuple[float, ...] = (2.0, 2.3, 2.7, 3.1)
) -> dict[str, Any]:
    """A config with photometry, two instruments' velocities in these years, and positions."""
    rng, state = np.random.default_rng(0), truth(image)
    config = events.simulate(folder, state, SCALE, T_E, 0.001, rng)
    config["start"] = {
        k: x for k, x in config["start"].items() if k not in ("sz", "gamma_z", "a_s")
    }
    dates = np.sort(
        events.T_REF + 365.25 * np.repeat(seasons, 3) + rng.uniform(0, 30, 3 * len(seasons))
    )
    velocities = integrate(state, dates)["rv_primary"] + rng.normal(0, 0.3, len(dates))
    config["velocities"] = [
        {
            "file": write(
                folder / f"{k}.rv", "BJD rv rv_err", dates[k::2], velocities[k::2] + zero, 0.3
            ),
            "body": "primary",
        }
        for k, zero in enumerate((-40.0, 12.0))
    ]
    dates = events.T_REF + np.array([1800.0, 2900.0])
    place = integrate(state, dates)["primary"] + rng.normal(0, 0.3, (2, 2)) @ [1, 1j]
    file = write(
        folder / "images.dat",
        "HJD north north_err east east_err",
        dates,
        place.real,
        0.3,
        place.imag,
        0.3,
    )
    config["astrometry"] = [{"file": file, "of": "lens", "light": "primary"}]
    return config | {"scale": {"theta_e": (THETA_E, 0.1), "d_source": (8.0, 1.0)}}


def real_lens(folder: Path, draws: int, narrower: float = 1.0) -> Any:
    """OGLE-2009-BLG-020L's velocities on Gaussian draws, of which half are on each mirror image."""
    rng = np.random.default_rng(0)
    chain = {name: rng.normal(x, width / narrower, draws) for name, (x, width) in OB09020.items()}
    sign = rng.choice([-1, 1], draws)
    chain |= {name: sign * chain[name] for name in ("sz", "gamma_z")}
    files = [{"file": folder / "ob09020" / x, "body": "primary"} for x in ("hires.rv", "mike.rv")]
    fixed = {"alpha0": OB09020_ALPHA, "t_ref": OB09020_EPOCH}
    return mlorbit.reweight(chain, "s11", fixed=fixed, velocities=files)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--draws", type=int, default=2_000_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    print(f"The true period is {mlorbit.to_elements(truth(1), SCALE).period:.4f} years.")
    for image in (1, -1):
        with tempfile.TemporaryDirectory() as folder:
            samples = mlorbit.run_fit(simulate(Path(folder), image), progress=False).samples
        right = np.mean(samples["gamma_z"] * truth(image).gamma_z > 0)
        print(f"Image {image}: {right:.2%} on it; period {show(interval(samples['period']))}")
    if args.data:
        found = real_lens(args.data, args.draws)
        for when, weights in (("before", found.before), ("after", found["weight"])):
            shown = (
                f"{k} {show(interval(x * found[k], weights))}"
                for k, x in (("period", 365.25), ("e", 1))
            )
            print(f"OGLE-2009-BLG-020L {when}:", *shown)
        share = found["weight"] @ (found["gamma_z"] < 0)
        print(f"  {share:.4%} on the published image; effective size {found.ess:.0f}")


if __name__ == "__main__":
    main()
