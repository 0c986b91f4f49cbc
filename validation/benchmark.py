"""mlorbit's speed, each figure as a ratio to the plain way in the same run.

python -m validation.benchmark FOLDER [--only curves scaling engines chi2 correlated velocities map]

FOLDER holds ob190033/ and chains/, as docs/contributing.md describes. Use an idle machine.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.curve.engine import MODULES, engine_curve
from validation import follow_up, peers

COORDS, T_REF = "18:08:38.26 -30:03:38.70", 8689.0
TOLERANCES = 1e-3, 3e-4  # the engine's Tol and RelTol that match mlorbit's bound
EXAMPLE = Path(__file__).parents[1] / "examples" / "ob190033_keplerian.toml"
Case = tuple[np.ndarray, list[float], float]  # epochs, the engine's vector, limb darkening


def seconds(*jobs: Callable[[], Any], rounds: int = 9) -> list[float]:
    """The median CPU time of each job. They take turns, in case the machine drifts."""
    table = []
    for job in jobs * (rounds + 1):
        started = time.process_time()
        job()
        table.append(time.process_time() - started)
    return np.median(np.reshape(table, (-1, len(jobs)))[1:], axis=0).tolist()


def real_config(folder: Path, output: str = "") -> dict[str, Any]:
    text = EXAMPLE.read_text().replace('"ob190033/', f'"{folder.absolute().as_posix()}/ob190033/')
    return tomllib.loads(text) | {"output": {"folder": output}}


def ground_times(folder: Path) -> np.ndarray:
    datasets = mlorbit.Posterior(real_config(folder)).likelihood.datasets
    return np.concatenate([data.times for data in datasets if not data.satellite])


def _vector(
    s: float, q: float, u0: float, alpha: float, rho: float, t_e: float, *pi: float
) -> list[float]:
    logs = map(math.log, (s, q)), map(math.log, (rho, t_e))
    return [*logs[0], u0, alpha, *logs[1], T_REF, *(pi or (0.1, 0.1)), -1e-3, 2e-3, 1e-3, 0.4, 1.1]


def _nights(minutes: float) -> np.ndarray:
    return T_REF + np.add.outer(np.arange(-100, 100), np.arange(0, 8 / 24, minutes / 1440)).ravel()


def _seasons(minutes: float) -> np.ndarray:
    middles = np.array([-365, -182, 0, 1096, 1278, 1461])
    return T_REF + np.add.outer(middles, np.arange(-36, 36, minutes / 1440)).ravel()


_PLANET = _vector(1.2, 1e-3, 0.2, 0.577, 0.002, 20)


def cases(folder: Path) -> dict[str, Case]:
    real = np.sort(ground_times(folder))
    sample = np.load(folder / "chains" / "ob190033_kepler.npy")[50, 3].tolist()
    peak = np.sort([*_nights(60), *(T_REF + np.arange(-0.7, 0.7, 2 / 1440))])
    sparse = T_REF + np.linspace(-140, 140, 155)
    return {
        "real event": (real, sample, 0.0),
        "real event, limb-darkened": (real, sample, 0.5),
        "crossing": (_nights(15), _vector(0.95, 0.5, 0.08, 0.9, 0.005, 60), 0.5),
        "peak": (peak, _vector(1.1, 1e-3, 0.003, 1.2, 1e-3, 40), 0.5),
        "Roman": (_seasons(15), _PLANET, 0.4),
        "sparse": (sparse, _vector(0.6, 0.6, 0.2, 1.57, 5e-4, 70, 0.4, -0.3), 0.0),
    }


def native_call(
    case: Case, tolerances: tuple[float, float] = TOLERANCES, module: str = "VBMicrolensing"
) -> Callable[[], Any]:
    """An engine's Keplerian light curve, whose orbit is given at t0."""
    dates, p, darkening = case[0].tolist(), *case[1:]
    engine = peers.native_engine(module, COORDS, p[6])
    (engine.Tol, engine.RelTol), engine.a1 = tolerances, darkening
    return lambda: engine.BinaryLightCurveKepler(p, dates)


def curves(folder: Path) -> None:
    for name, case in cases(folder).items():
        (times, p, darkening), rounds = case, 9 if len(case[0]) > 1000 else 201
        curve = mlorbit.LightCurve(times, COORDS, limb_darkening=darkening)
        native, fast = seconds(native_call(case), partial(curve.magnification, p), rounds=rounds)
        y1, y2, s = curve.trajectory(p)
        lens = math.exp(p[1]), math.exp(p[4]), s, y1 + 1j * y2
        strict = engine_curve("vbm", (1e-4, 3e-5), darkening, *lens)
        error = np.max(np.abs(curve.magnification(p) - strict) / (2e-3 + 3e-4 * strict))
        print(
            f"{name}, {len(times)} epochs: {native * 1e3:.2f} ms to {fast * 1e3:.2f} ms, "
            f"{native / fast:.1f} x; error {error:.2f} of the bound",
            flush=True,
        )


def derivatives(folder: Path) -> None:
    """The error is the worst parameter's, against differences of curves at `tol` = 1e-6."""
    for name, (times, p, darkening) in cases(folder).items():
        curve, tight = (
            mlorbit.LightCurve(times, COORDS, tol=x, limb_darkening=darkening) for x in (1e-3, 1e-6)
        )
        plain, with_slopes = seconds(partial(curve.magnification, p), partial(curve.jacobian, p))
        found = curve.jacobian(p)
        steepest = np.abs(found / curve.magnification(p)[:, None]).max(axis=0)
        steps = np.minimum(2e-4 / steepest, 1e-3 * np.abs(p))
        sides = [[tight.magnification(p + x) for x in sign * np.diag(steps)] for sign in (1, -1)]
        expected = np.subtract(*sides).T / (2 * steps)
        error = np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
        print(f"{name}: {with_slopes / plain:.2f} curves; error {error.max():.1g} of the rms")


def scaling(_: Path) -> None:
    """Each size runs in a process of its own, for its peak memory."""
    for count in (40_000, 400_000):
        code = f"from validation.benchmark import one_size; one_size({count})"
        subprocess.run([sys.executable, "-c", code], check=True)


def one_size(count: int) -> None:
    curve = mlorbit.LightCurve(_seasons(6 * 72 * 1440 / count), COORDS, limb_darkening=0.4)
    (spent,) = seconds(lambda: curve.magnification(_PLANET))
    status = Path("/proc/self/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    print(f"Roman, {count} epochs: {spent * 1e3:.1f} ms; the process peaks at {peak:.0f} MB")


def engines(folder: Path) -> None:
    """The two engines at every epoch, as `exact=True` calls them."""
    for name, (times, p, darkening) in cases(folder).items():
        options = {"limb_darkening": darkening, "exact": True}
        both = [mlorbit.LightCurve(times[::7], COORDS, engine=x, **options) for x in MODULES]
        old, new = seconds(*(partial(c.magnification, p) for c in both), rounds=1)
        print(f"{name}: VBMicrolensing is {old / new:.2f} x as fast as VBBinaryLensing", flush=True)


def chi2_noise(folder: Path) -> None:
    """Between 40 draws of the real event's chain, against an engine ten times stricter."""
    posterior = mlorbit.Posterior(real_config(folder))
    strict = mlorbit.Posterior(real_config(folder) | {"model": {"exact": True, "tol": 1e-4}})
    draws = np.load(folder / "chains" / "ob190033_kepler.npy")[-1]
    solutions = [mlorbit.convert(peers.named(p), "vbbl", "s11") for p in draws]
    errors = [posterior.likelihood(x) - strict.likelihood(x) for x in solutions]
    print(f"chi^2 differences between draws: {np.std(errors) * 2**0.5:.3f} rms from the reference")


def correlated(_: Path) -> None:
    """One likelihood with a Gaussian process, against the white one, on the Roman case."""
    lens = mlorbit.convert(peers.named(np.array(_PLANET)), "vbbl", "s11")
    for count, sets in ((1000, 1), (4000, 1), (40_000, 1), (40_000, 4), (400_000, 1)):
        times = _seasons(6 * 72 * 1440 / count)
        flux = mlorbit.LightCurve(times, COORDS, limb_darkening=0.4).magnification(_PLANET)
        flux += np.random.default_rng(0).normal(0, 0.01, len(times))
        rows = np.column_stack([times, flux, np.full(len(times), 0.01)])
        with tempfile.TemporaryDirectory() as folder:
            files = [f"{folder}/{k}.dat" for k in range(sets)]
            for k, file in enumerate(files):
                np.savetxt(file, rows[k::sets], header="HJD flux flux_err")
            config = {"event": {"coords": COORDS, "t_ref": T_REF}, "start": lens}
            config["data"] = [{"file": file, "limb_darkening": 0.4} for file in files]
            both = [
                mlorbit.Posterior(config | {"errors": {"correlated": x}}) for x in (False, True)
            ]
        white, walk = seconds(*(partial(x.likelihood, lens) for x in both), rounds=21)
        print(
            f"{len(times)} epochs in {sets} sets: {white * 1e3:.1f} ms white, "
            f"{walk * 1e3:.1f} ms correlated, {walk / white:.2f} x"
        )


def velocities(folder: Path) -> None:
    """Twelve velocities from two instruments, against the real event's light curve."""
    with tempfile.TemporaryDirectory() as scratch:
        joint = mlorbit.Posterior(follow_up.simulate(Path(scratch), 1) | {"astrometry": []})
    real, model = mlorbit.Posterior(real_config(folder)), joint.problem.model
    lens = mlorbit.convert(peers.named(np.array(cases(folder)["real event"][1])), "vbbl", "s11")
    one, many = (
        model.with_epoch(model.params(x)) for x in (joint.start, np.array(30 * [joint.start]))
    )
    curve, alone, together = seconds(
        partial(real.likelihood, lens),
        *(partial(joint.problem.orbit_data.log_likelihood, x) for x in (one, many)),
        rounds=101,
    )
    print(f"Velocities over a light curve: {alone / curve:.2f} for one sample alone")
    print(f"  and {together / 30 / curve:.3f} for each of 30 walkers together")


def orbit_map(folder: Path) -> None:
    from pyLIMA.orbitalmotion.orbital_motion_3D import (
        orbital_parameters_from_position_and_velocities as theirs,
    )

    prior, scale = mlorbit.OrbitPrior(), mlorbit.LensScale(0.5, 2.0)
    state = prior.sample(10**6, scale, seed=0)
    rows = np.random.default_rng(0).uniform(0.6, 1.4, (500, 6)).tolist()
    ours, loop = seconds(
        lambda: mlorbit.to_elements(state, scale), lambda: [theirs(*row, T_REF) for row in rows]
    )
    loop *= 1e6 / len(rows)
    print(f"to_elements: {ours:.3f} us a sample, pyLIMA {loop:.0f} us: {loop / ours:.0f} x")

    posterior, p = mlorbit.Posterior(real_config(folder)), np.array(cases(folder)["real event"][1])
    solution, one = (
        mlorbit.convert(peers.named(p), "vbbl", "s11"),
        mlorbit.LensState(1, 1, 0.1, 0.2, 0.1, 1),
    )
    sight_line = posterior.config["event"]["coords"], posterior.model.t_ref
    print(
        f"GalacticPrior is ready in {seconds(lambda: mlorbit.GalacticPrior(*sight_line))[0]:.3f} s"
    )
    galaxy = mlorbit.GalacticPrior(*sight_line)
    whole = mlorbit.LensPrior("vbbl", 14, galaxy=galaxy, theta_star=(5.5, 0.4), parallaxsystem=1)
    likelihood, *priors = seconds(
        lambda: posterior.likelihood(solution),
        lambda: prior.log_prob(one, scale),
        lambda: prior.log_prob_vbbl(p),
        lambda: galaxy.log_prob(t_e=105.0, pi_e_n=0.3, pi_e_e=-0.2, theta_e=0.5, d_source=8.0),
        lambda: whole.log_prob(p),
        rounds=101,
    )
    for name, cost in zip(
        ("log_prob", "log_prob_vbbl", "GalacticPrior", "LensPrior"), priors, strict=True
    ):
        print(f"{name}: {cost * 1e6:.0f} us, {cost / likelihood:.1%} of the fast likelihood")


PARTS = {"curves": curves, "scaling": scaling, "engines": engines, "chi2": chi2_noise}
PARTS |= {"correlated": correlated, "velocities": velocities, "map": orbit_map}
PARTS |= {"derivatives": derivatives}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    for name in args.only:
        PARTS[name](args.folder)


if __name__ == "__main__":
    main()
