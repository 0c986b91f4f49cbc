"""The search without a start, on random binary lenses with a second source or a third body.

python -m validation.further_search {sources,triples,plain,noisy} [--events 10] [--first 0]

VBMicrolensing makes the light curves of `random_events`, which are static here. An event is kept if
what is added changes chi^2 by over 200, after the nearest binary lens has been fitted. The search
succeeds if it names the right kind, and ends at most 20 above the truth's chi^2. `plain` and
`noisy` are binary lenses that must not be given more; the second have walks and outliers.
"""

import argparse
import functools
import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.search.blind.scoring import BINARY, TRIPLE, TWO_SOURCES
from validation import random_events, rival_events, rivals
from validation.events import COORDS, T_REF
from validation.rival_events import log_uniform

_KINDS = {"sources": TWO_SOURCES, "triples": TRIPLE, "plain": BINARY, "noisy": BINARY}
_LEAST_CHANGE, _MISSED = 200.0, 20.0


def event(kind: str, seed: int, folder: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """Write one event's photometry. Return a config without a start, and the truth."""
    rng = np.random.default_rng([seed, len(kind)])
    while True:
        lens, sites = random_events.draw(kind in ("plain", "noisy") and seed % 2 > 0, seed, rng)
        if kind == "sources":
            share, apart = log_uniform(0.1, 0.5, rng), log_uniform(0.03, 0.5, rng)
            lens |= rival_events.second_source(lens, share, apart, rng)
        elif kind == "triples":
            lens |= rival_events.third_body(seed % 3 == 0, rng)
        data = []
        for number, times in enumerate(sites, 1):
            curve = mlorbit.LightCurve(times, COORDS, T_REF, engine="vbm", exact=True)
            flux = rival_events.SOURCE_FLUX * curve.magnification(lens) + rival_events.BLEND_FLUX
            error, noise = 0.01 * np.sqrt(flux), rng.standard_normal(len(flux))
            if kind == "noisy":
                noise += rng.uniform(0.5, 2) * rival_events.random_walk(times, 5.0, rng)
                noise[rng.integers(len(noise), size=3)] += rng.normal(0, 12, 3)
            path = folder / f"site_{number}.dat"
            data.append({"file": str(path), "band": "I", "limb_darkening": 0.0})
            table = np.column_stack([times, flux + error * noise, error])
            np.savetxt(path, table, "%.6f", header="HJD flux flux_err")
        config = {"event": {"coords": COORDS, "t_ref": T_REF}, "data": data}
        if _KINDS[kind] == BINARY:
            return config, lens
        near = {"start": rivals.pair_alone(lens), "fixed": {"rho": lens["rho"]}}
        if rivals.least_squares(config | near, "static")[0] > 2 * len(flux) + _LEAST_CHANGE:
            return config, lens


def search(kind: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        config, lens = event(kind, seed, Path(folder))
        start = {"start": rivals.pair_alone(lens) | {"rho": lens["rho"]}}
        truth = mlorbit.Posterior(config | start | {"model": {"motion": "static"}}).likelihood(lens)
        started, result = time.process_time(), mlorbit.run_search(config, cores=0, progress=False)
    excess = min(x.chi2 for x in result.candidates if x.score < _MISSED) - truth
    row = {"seed": seed, "verdict": result.verdict, "over the truth": round(excess, 1)}
    row["chi^2 of the best binary"] = round(
        min((x.chi2 for x in result.candidates if x.model == BINARY), default=np.inf)
    )
    # The search may find a better binary lens than the one by which the event was kept.
    row["needs more"] = bool(row["chi^2 of the best binary"] > truth + _LEAST_CHANGE)
    row["succeeds"] = result.verdict == _KINDS[kind] and excess < _MISSED
    return row | {"seconds": round(time.process_time() - started)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=_KINDS)
    parser.add_argument("--events", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cores", type=int)
    args, rows = parser.parse_args(), []
    with multiprocessing.Pool(args.cores) as pool:
        seeds = range(args.first, args.first + args.events)
        for row in pool.imap_unordered(functools.partial(search, args.kind), seeds):
            rows.append(row)
            print(row, flush=True)
    more = sum(row["verdict"] in (TWO_SOURCES, TRIPLE) for row in rows)
    print(f"{sum(row['succeeds'] for row in rows)} succeed; {more} are given more than a binary")
    clear = [row["succeeds"] for row in rows if row["needs more"]]
    print(f"{sum(clear)} succeed of the {len(clear)} that no binary lens came near")


if __name__ == "__main__":
    main()
