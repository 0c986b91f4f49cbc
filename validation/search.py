"""The search without a start, on the data challenge and on real events.

python -m validation.search FOLDER {planet,binary,single,cv} [--only 14 18 ...] [--every 1]
python -m validation.search FOLDER real [--only ob03235 ...] [--seeds 1] [--motion static]

Each search runs on one core, and its time is CPU time. FOLDER is as in docs/contributing.md.
"""

import argparse
import functools
import math
import multiprocessing
import resource
import tempfile
import time
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mlorbit
from mlorbit.config.build_search import build_search
from mlorbit.config.schema import load_config
from validation import benchmark, challenge

# The least chi^2 of a fit from the published solution, with that config's own model.
REAL = {"ob03235": 1632.1, "ob190033": 3423.6, "mb20208": 2609.5, "rtmodel001": 19295.0}
REAL |= {"ob05390": 562.0, "mb08310": 3446.0, "gaia16aye": 2242.0}


def _timed(config: Any) -> tuple[Any, dict[str, Any]]:
    started = time.process_time()
    result = mlorbit.run_search(config, cores=0, progress=False)
    best = result.candidates[0]
    row = {"verdict": result.verdict, "chi2": round(best.chi2, 1), "rounds": result.rounds}
    row |= {name: float(f"{best.params.get(name, math.nan):.3g}") for name in ("s0", "q")}
    row["seconds"] = round(time.process_time() - started)
    row["MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return result, row


def challenge_event(folder: Path, kind: str, seed: int, number: int) -> dict[str, Any]:
    (event,) = [x for x in challenge.events(folder / "challenge", kind) if x["event"] == number]
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config = challenge.config(folder / "challenge", event, Path(scratch), seed)
        result, row = _timed(config | {"sampler": {"seed": seed}})
        if kind == "cv":
            return {"event": number, "found": result.verdict == "no lens"} | row
        config["event"]["t_ref"], truth = float(event["t0"]), challenge.truth(event)
        excess = row["chi2"] - build_search(load_config(config))[0](truth)
    if kind == "single":
        return {"event": number, "found": result.verdict != "binary lens"} | row
    row |= {"excess": round(excess, 1), "strong": bool(event["dchi2_single_key"] > 1e4)}
    row["listed"] = any(
        abs(math.log(x.params["s0"] / truth["s0"])) < 0.1
        and abs(math.log(x.params["q"] / truth["q"])) < math.log(2)
        for x in result.candidates
        if x.model == "binary lens"
    )
    return {"event": number, "found": bool(excess <= 20)} | row


def real_event(folder: Path, motion: str, task: tuple[str, int]) -> dict[str, Any]:
    name, seed = task
    if name == "ob190033":
        settings = benchmark.real_config(folder)
    else:
        file = folder / name / ("tidied.toml" if name == "gaia16aye" else "event.toml")
        settings = tomllib.loads(file.read_text())
    event = {k: x for k, x in settings["event"].items() if k != "t_ref"}
    bare = {"event": event, "data": settings["data"], "model": {"motion": motion}}
    config = replace(load_config(bare | {"sampler": {"seed": seed}}), home=folder / name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        result, row = _timed(config)
    least = round(min(x.chi2 for x in result.candidates if x.model == "binary lens"), 1)
    return {"event": name, "seed": seed, "found": least < REAL[name] + 10, "least": least} | row


def _summarise(rows: list[dict[str, Any]]) -> None:
    seconds, strong = [row["seconds"] for row in rows], [x for x in rows if x.get("strong")]
    print(f"{sum(row['found'] for row in rows)} of {len(rows)} are right", end="; ")
    print(f"{np.median(seconds):.0f} s at the median and {max(seconds)} s at worst")
    if strong:
        print(f"{sum(x['found'] for x in strong)} of the {len(strong)} that gain over 1e4")
    if listed := [row["listed"] for row in rows if "listed" in row]:
        print(f"The true s, to 10%, and q, to a factor of 2, are listed for {sum(listed)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("kind", choices=("planet", "binary", "single", "cv", "real"))
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--every", type=int, default=1, help="take every so-manieth event")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=1, help="for each real event")
    parser.add_argument("--motion", default="keplerian")
    parser.add_argument("--cores", type=int)
    args, rows = parser.parse_args(), []
    folder, tasks = args.folder.absolute(), list[Any]()
    if args.kind == "real":
        study: Any = functools.partial(real_event, folder, args.motion)
        tasks += [(name, args.seed + k) for name in args.only or REAL for k in range(args.seeds)]
    else:
        study = functools.partial(challenge_event, folder, args.kind, args.seed)
        table = challenge.events(folder / "challenge", args.kind)
        known = table[table["has_data"] == 1] if args.kind == "cv" else table
        tasks += [*map(int, args.only or known["event"])][:: args.every]
    with multiprocessing.Pool(args.cores) as pool:
        for row in pool.imap_unordered(study, tasks):
            rows.append(row)
            print(row, flush=True)
    _summarise(rows)


if __name__ == "__main__":
    main()
