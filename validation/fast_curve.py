"""The fast light curve against direct evaluation, on random events chosen to be hard.

python -m validation.fast_curve [--events 1000] [--engine vbbl]
"""

import argparse
import functools
import multiprocessing

import numpy as np

import mlorbit
from mlorbit.curve.caustics import caustic_points

COORDS, T_REF, TOL = "17:55:00 -29:30:00", 8650.0, 1e-3


def random_event(seed: int) -> tuple[np.ndarray, dict[str, float], float]:
    """Epochs, parameters and limb darkening. Two in three are aimed at a moving caustic."""
    rng = np.random.default_rng(seed)

    def loguniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    t_e = loguniform(5, 150)
    p = {
        "s0": float(np.exp(rng.normal() * rng.choice([0.1, 0.5, 0.8]))),
        "q": loguniform(1e-6, 1) ** (-1 if rng.random() < 0.1 else 1),
        "u0": loguniform(1e-3, 1) * rng.choice([-1, 1]),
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
    survey = T_REF + t_e * rng.uniform(-4, 4, 4500)
    survey = survey[(survey % 1 < 0.4) | (rng.random() < 0.5)]
    follow_up = focus + t_e * p["rho"] * loguniform(20, 400) * rng.uniform(-1, 1, 400)
    # The engine takes minutes over a limb-darkened source at a magnification of thousands.
    darkening = 0.6 if rng.random() < 0.3 and p["rho"] > 3e-3 else 0.0
    return np.concatenate([survey, np.clip(follow_up, 6000, 11000)]), p, darkening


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
    miss = p["rho"] * rng.choice([0, 1, 1, 2, 5]) * np.exp(2j * np.pi * rng.random())
    target = rng.choice(points[np.abs(points) < max(6, np.abs(points).min() + 1)]) + miss
    shift = (target - here) / (source(u0=p["u0"] + 1)[0] - here)
    p["u0"] += shift.real
    p["t0"] = float(np.clip(p["t0"] + shift.imag * p["t_e"], 0, 20000))


def worst_error(seed: int, engine: str = "vbbl") -> float:
    """The largest error of an event's fast curve, as a share of the bound 2 tol + 3e-4 A."""
    times, p, darkening = random_event(seed)
    fast, exact = (
        mlorbit.LightCurve(
            times, COORDS, T_REF, TOL, limb_darkening=darkening, engine=engine, exact=exact
        ).magnification(p)
        for exact in (False, True)
    )
    return float(np.max(np.abs(fast - exact) / (2 * TOL + 3e-4 * exact)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1000)
    parser.add_argument("--engine", default="vbbl")
    args = parser.parse_args()
    with multiprocessing.Pool() as pool:
        job = functools.partial(worst_error, engine=args.engine)
        errors = np.array(pool.map(job, range(args.events), chunksize=4))
    print(f"{args.events} events; worst error of each, as a share of the bound:")
    print("median {:.3f}, 99% {:.3f}, largest {:.3f}".format(*np.percentile(errors, [50, 99, 100])))
    print("outside the bound:", {int(i): round(errors[i], 2) for i in np.flatnonzero(errors > 1)})


if __name__ == "__main__":
    main()
