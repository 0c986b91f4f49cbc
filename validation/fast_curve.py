"""The fast light curve against a stricter engine, on random events chosen to be hard.

python -m validation.fast_curve [--events 10000] [--first 0] [--cores N]

The reference is VBMicrolensing at a fifth of the tolerances that match the bound. It is slow, so
it is asked about 150 epochs of each event: the sharpest of the fast curve, and a random rest. The
engine has faults of its own, so rays are shot wherever the two differ by over half of the bound,
and, twice as many, wherever the fast curve itself shot them.
"""

import argparse
import multiprocessing
from typing import NamedTuple
from unittest import mock

import numpy as np

import mlorbit
from mlorbit.curve.caustics import caustic_points
from mlorbit.curve.engine import engine_curve
from mlorbit.curve.rays import ray_magnification

COORDS, T_REF, TOL = "17:55:00 -29:30:00", 8650.0, 1e-3
_STRICT, _MOST_SHOTS = (TOL / 5, 3e-4 / 5), 6


class Verdict(NamedTuple):
    error: float  # the fast curve's largest, as a share of the bound, 2 tol + 3e-4 A
    reference: float  # the engine's largest, where rays were shot
    left: int  # epochs that the fast curve left to rays


def random_event(seed: int) -> tuple[np.ndarray, dict[str, float], float]:
    """Epochs, parameters and limb darkening. Two in three are aimed at a moving caustic."""
    rng = np.random.default_rng(seed)

    def loguniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    t_e, q = loguniform(5, 150), loguniform(1e-6, 1) ** (-1 if rng.random() < 0.15 else 1)
    s0 = float(np.exp(rng.normal() * rng.choice([0.1, 0.5, 1.2])))
    if rng.random() < 0.15:  # near a change of the caustics' shape, where they have narrow necks
        wide = (1 + q ** (1 / 3)) ** 1.5 / (1 + q) ** 0.5
        s0 = wide ** rng.choice([1, -0.5]) * (1 + rng.normal() * loguniform(1e-4, 1e-2))
    p = {
        "s0": float(np.clip(s0, 0.05, 20)),
        "q": q,
        "u0": loguniform(3e-4, 1) * rng.choice([-1, 1]),
        "alpha0": rng.uniform(0, 2 * np.pi),
        "rho": loguniform(1e-4, 0.05),
        "t_e": t_e,
        "t0": T_REF,
        "pi_e_n": rng.normal() * 0.3,
        "pi_e_e": rng.normal() * 0.3,
    }
    # Up to a full turn in about one Einstein time.
    rates = rng.normal(size=3) * loguniform(0.01, 3) * 365.25 / t_e
    motion = rng.integers(3)
    p.update(zip(["gamma_par", "gamma_perp", "gamma_z"][: 2 + min(motion, 1)], rates, strict=False))
    if motion == 2:
        p.update(sz=p["s0"] * rng.normal(), a_s=0.5 + loguniform(0.02, 4))

    focus = T_REF
    if seed % 3:
        focus = T_REF + 0.3 * t_e * rng.normal()
        _aim(p, focus, rng)
    # Seasons of survey data, and dense follow-up around the moment of interest.
    survey = T_REF + t_e * rng.uniform(-4, 4, int(loguniform(100, 6000)))
    survey = survey[(survey % 1 < 0.4) | (rng.random() < 0.5)]
    follow_up = focus + t_e * p["rho"] * loguniform(3, 400) * rng.uniform(-1, 1, 400)
    darkening = rng.uniform(0.2, 0.9) if rng.random() < 0.3 else 0.0
    return np.unique(np.clip([*survey, *follow_up], 6000, 11000)), p, darkening


def _aim(p: dict[str, float], when: float, rng: np.random.Generator) -> None:
    """Set u0 and t0 so that at this moment the source is on a caustic, or just misses one."""
    curve = mlorbit.LightCurve([when], COORDS, T_REF)

    def source(**changes: float) -> tuple[complex, float]:
        y1, y2, s = curve.trajectory({**p, **changes})
        return complex(y1[0], y2[0]), s[0]

    here, s = source()
    points = caustic_points(s, p["q"], 300)
    if rng.random() < 0.6:  # the small caustics are those far from the heavier body
        heavy = -s * p["q"] / (1 + p["q"]) if p["q"] <= 1 else s / (1 + p["q"])
        points = points[np.argsort(np.abs(points - heavy))[len(points) // 2 :]]
    if rng.random() < 0.3:  # a cusp is where the points crowd most
        points = points[
            np.argsort([np.partition(np.abs(points - x), 3)[3] for x in points[::8]])[:20] * 8
        ]
    miss = p["rho"] * rng.choice([0, 1, 1, 2, 5]) * np.exp(2j * np.pi * rng.random())
    target = rng.choice(points[np.abs(points) < max(6, np.abs(points).min() + 1)]) + miss
    shift = (target - here) / (source(u0=p["u0"] + 1)[0] - here)
    p["u0"] += shift.real
    p["t0"] = float(np.clip(p["t0"] + shift.imag * p["t_e"], 0, 20000))


def judge(seed: int, epochs: int = 150) -> Verdict:
    times, p, darkening = random_event(seed)
    curve = mlorbit.LightCurve(times, COORDS, T_REF, TOL, limb_darkening=darkening, engine="vbm")
    fast, (y1, y2, s) = curve.magnification(p), curve.trajectory(p)
    # Sharpness is how far an epoch lies from the line through its neighbours.
    share = np.diff(times)[:-1] / (times[2:] - times[:-2])
    sharpness = np.abs(fast[1:-1] - fast[:-2] - share * (fast[2:] - fast[:-2])) / fast[1:-1]
    order = np.random.default_rng(seed).permutation(len(times))
    with mock.patch("mlorbit.curve.view.ray_magnification", return_value=(-1.0, True)):
        left = curve.magnification(p) < 0
    asked = [*np.argsort(sharpness)[-epochs // 5 :] + 1, *order[: 4 * epochs // 5]]
    asked = np.unique([*asked, *np.flatnonzero(left)])
    fast, s, source, left = fast[asked], s[asked], (y1 + 1j * y2)[asked], left[asked]
    reference = fast.copy()  # the engine may hang where the fast curve needed rays
    where = p["q"], p["rho"], s[~left], source[~left]
    reference[~left] = engine_curve("vbm", _STRICT, darkening, *where)
    errors, faults = _share(fast, reference), [0.0]
    for rank, k in enumerate(np.argsort(-errors)):
        if left[k] or errors[k] > (0.5 if rank < _MOST_SHOTS else 1):
            truth = ray_magnification(s[k], p["q"], source[k], p["rho"], darkening, 1e7)[0]
            errors[k] = _share(fast[k], truth)
            faults.append(float(_share(reference[k], truth)))
    return Verdict(float(errors.max()), max(faults), int(left.sum()))


def _share(found: np.ndarray, truth: np.ndarray | float) -> np.ndarray:
    return np.abs(found - truth) / (2 * TOL + 3e-4 * truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    seeds, rows = range(args.first, args.first + args.events), []
    judge(0, 5)  # compile before forking
    with multiprocessing.Pool(args.cores) as pool:
        for seed, verdict in zip(seeds, pool.imap(judge, seeds), strict=True):
            rows.append(verdict)
            if verdict.error > 0.7 or seed % 500 == 0:
                print(f"event {seed}: {verdict}", flush=True)
    errors, faults, left = np.array(rows).T
    print(f"{args.events} events; worst error of each, as a share of the bound:")
    print("median {:.3f}, 99% {:.3f}, largest {:.3f}".format(*np.percentile(errors, [50, 99, 100])))
    print(f"outside the bound: {np.sum(errors > 1)}")
    print(f"events with an epoch left to rays: {np.sum(left > 0)}")
    print(f"events in which the engine is outside it, by rays: {np.sum(faults > 1)}")


if __name__ == "__main__":
    main()
