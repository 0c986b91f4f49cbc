"""The stars' light, on simulated and on real events.

python -m validation.light FOLDER STUDY [--events 100] [--first 0] [--cores N]

calibration: fits of `light_events`. In turn the blend is a limit, the lens is all of the blend, and
             the lens is measured in Ks.
mb09266:     MOA-2009-BLG-266, from its published numbers.
challenge:   the true magnitudes of the 2018 WFIRST challenge.
ob120406:    OGLE-2012-BLG-0406, without and with its source's brightness.
speed:       the time of fits of `light_events`, with and without [light].

FOLDER holds the data, as docs/contributing.md describes.
"""

import argparse
import functools
import multiprocessing
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

import mlorbit
from mlorbit.config.schema import load_config
from mlorbit.prior.light.options import read_options
from mlorbit.prior.light.stars import StarLight
from mlorbit.report.summary import interval, show
from validation import light_events, verdicts

_RANKED = ("theta_star", "mass", "d_lens", "d_source", "source_I")
_KINDS = ("limit", "all of the blend", "measured")
_CARDELLI = {"F087": 2.6, "J": 1.49, "W149": 1.24, "H": 1.0}  # et al. (1989), for R_V = 3.1
MB09266 = {"coords": "17:48:01.95 -35:00:19.48", "rho": 0.00539, "pi_e": (0.223, 0.037)}


def _simulated(folder: Path, seed: int) -> dict[str, Any]:
    rng, kind = np.random.default_rng([seed, 32]), _KINDS[seed % 3]
    while True:  # a lens that is to be measured must be seen, and the source must be resolved
        truth = light_events.stars(folder, rng)
        if truth["rho"] < 0.02 and (kind != "measured" or truth["lens_Ks"] < 23):
            break
    with tempfile.TemporaryDirectory() as work, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        others = 0.0 if kind == "all of the blend" else rng.exponential(0.3)
        config = light_events.write_event(Path(work), truth, rng, others)
        config["fixed"] = {name: config["start"].pop(name) for name in ("s0", "q", "alpha0")}
        config["sampler"] = {"min_ess": 100, "max_rhat": 1.2, "max_steps": 60}
        if kind == "measured":
            config["light"]["lens"] = {"Ks": [rng.normal(truth["lens_Ks"], 0.1), 0.1]}
        config["light"]["blend"] = "lens" if kind == "all of the blend" else "limit"
        with mock.patch("mlorbit.sampling.evidence._MOST_BATCHES", 0):  # ln Z is not needed
            started, fit = time.process_time(), mlorbit.run_fit(config, cores=0, progress=False)
    row = {"seed": seed, "kind": kind, "seconds": round(time.process_time() - started, 1)}
    row["ranks"] = [round(float(np.mean(fit.samples[x] < truth[x])), 3) for x in _RANKED]
    row["offset"] = round(float(np.median(fit.samples["theta_star"]) / truth["theta_star"] - 1), 3)
    doubts = ("disagree", "outside the range", "is negative")
    return row | {"warned": [x for x in doubts if any(x in text for text in fit.warnings)]}


def calibration(args: argparse.Namespace) -> None:
    rows = []
    with multiprocessing.Pool(args.cores) as pool:
        seeds = range(args.first, args.first + args.events)
        for row in pool.imap_unordered(functools.partial(_simulated, args.folder), seeds):
            rows.append(row)
            print(row, flush=True)
    for kind in ("", *_KINDS):
        ranks = np.array([x["ranks"] for x in rows if x["kind"].startswith(kind)]).reshape(-1, 5)
        held = [np.mean(np.abs(ranks - 0.5) < x, axis=0).round(2) for x in (0.3413, 0.475)]
        print(f"{kind or 'all'} ({len(ranks)}): of {_RANKED}, 68% hold {held[0]}, 95% {held[1]}")
    print(f"theta_star is off by {show(interval(np.array([x['offset'] for x in rows])))}")
    print(f"{sum(bool(x['warned']) for x in rows)} draw a warning about their light")


def published_mb09266(source: dict[str, Any], **options: Any) -> Any:
    """Reweight Gaussian draws about the values of Muraki et al. (2011, ApJ 741, 22)."""
    sizes = np.random.default_rng(0).normal(*MB09266["pi_e"], 20_000)
    fixed = {"s0": 0.914, "q": 5.8e-5, "u0": 0.13, "alpha0": 2.2, "t_e": 61.5, "t0": 5093.3}
    light = {"extinction": {"V": [2.14, 0.3]}, "source": source}
    return mlorbit.reweight(
        {"pi_e_n": sizes * 0.8, "pi_e_e": sizes * -0.6},
        "s11",
        fixed=fixed | {"rho": MB09266["rho"]},
        coords=MB09266["coords"],
        light=light,
        **{"d_source": (8.8, 1.2)} | options,
    )


def mb09266(args: argparse.Namespace) -> None:
    magnitudes = {"V": [17.677, 0.03], "I": [15.856, 0.03], "H": [13.78, 0.03]}
    for bands in ("VIH", "VH", "VI"):
        found = published_mb09266({band: magnitudes[band] for band in bands})
        ranges = (show(interval(found[x], found["weight"])) for x in _RANKED[:3])
        print(f"{bands}: theta_star, mass and d_lens are {'; '.join(ranges)}")
    print("Published: 0.56 +- 0.09 solar masses, at 3.04 +- 0.33 kpc")


def challenge(args: argparse.Namespace) -> None:
    """The key gives no extinction, so each event's is the one that suits its source best.

    Its dust follows the law of the Sun's neighbourhood, and not the bulge's steeper one.
    """
    offsets = []
    for row in Table.read(args.folder / "challenge_light" / "light.csv"):
        coords = SkyCoord(row["l"], row["b"], unit="deg", frame="galactic")
        source = {
            band: [row[f"{band.lower()}_source"], 0.02] for band in ("F087", "J", "W149", "H")
        }
        lens = {"mass": row["mass_host"] + row["mass_companion"], "d_lens": row["d_lens"]}
        lens |= {"q": row["mass_companion"] / row["mass_host"], "d_source": row["d_source"]}
        prior, tries = mlorbit.GalacticPrior(coords), []
        for dust in np.arange(0.05, 4, 0.05):
            extinction = {band: [dust * x, 0.03] for band, x in _CARDELLI.items()}
            table = {"system": "AB", "source": source, "extinction": extinction}
            stars = StarLight(read_options(table, {}, coords, []), prior, has_angle=True)
            tries.append((float(stars.likelihood(lens)[0]), stars))
        stars = max(tries, key=lambda x: x[0])[1]
        radius = np.exp(stars.radius(lens)[0]) / (1e3 * row["rho"] * row["theta_e"])
        light = (
            -2.5 * np.log10(stars.lens.fluxes(lens, ["F146"])[0][0, 0]) + stars.options.offsets[4]
        )
        offsets.append(
            [radius - 1, light - row["w149_lens"], row["kind"] == "planet", lens["mass"]]
        )
    radii, lenses, is_planet, masses = np.array(offsets).T
    print(f"{len(radii)} sources: theta_star is off by a share of {show(interval(radii))}")
    for name, rows in (("planets' hosts", is_planet > 0), ("binaries", is_planet == 0)):
        rows = rows & (masses > 0.1)
        print(f"{rows.sum()} {name}: W149 is too faint by {show(interval(lenses[rows]))} mag")


def _timed(config: Any) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as work:
        config = replace(load_config(config), stored_in=Path(work))
        started, fit = time.process_time(), mlorbit.run_fit(config, cores=0, progress=False)
        seconds, text = time.process_time() - started, mlorbit.write_report(fit)
    print(*(x for x in text.splitlines() if x.startswith(("The lens is", "Note"))), sep="\n")
    ranges = (f"{x} {show(interval(fit.samples[x]))}" for x in _RANKED[:4])
    print(f"{seconds:.0f} s, {fit.steps} steps, effective size {fit.ess:.0f}: {'; '.join(ranges)}")
    return fit, seconds


def ob120406(args: argparse.Namespace) -> None:
    model, light = {"rivals": False, "solutions": "all"}, {"bands": {"I": "OGLE"}}
    light |= {"extinction": {"I": [1.8, 0.3]}}
    for tables in ({}, {"light": light}):
        _timed(verdicts.config_of(args.folder, "ob120406", model=model, **tables))
    print("Published: a host of 0.44 +- 0.07 solar masses, at 4.97 +- 0.29 kpc")


def speed(args: argparse.Namespace) -> None:
    """The same events with the colour's theta_star typed in, and with [light]."""
    ratios = []
    for seed in range(args.first, args.first + args.events):
        rng = np.random.default_rng([seed, 33])
        with tempfile.TemporaryDirectory() as work:
            truth = light_events.stars(args.folder, rng)
            config = light_events.write_event(Path(work), truth, rng, 0.3)
            config["model"] = {"motion": ("static", "keplerian")[seed % 2], "rivals": False}
            config["scale"] = {"galaxy": True} if seed % 4 < 2 else {"d_source": [8.5, 1.0]}
            typed = config["scale"] | {"theta_star": [x := truth["theta_star"], 0.08 * x]}
            ratios.append(_timed(config)[1] / _timed(config | {"light": {}, "scale": typed})[1])
    print(f"With [light], the fits take {np.round(ratios, 2).tolist()} times as long")


def main() -> None:
    studies = {x.__name__: x for x in (calibration, mb09266, challenge, ob120406, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--events", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    studies[args.study](args)


if __name__ == "__main__":
    main()
