"""Which kinds of start decide a result, on random events that no start was tuned on.

python -m validation.deciding_starts {search,fit} [--events 100] [--first 200]

`search` is the search without a start, and `fit` is a fit's search from a rough start. A kind
"lowers" an event if it ends over 2 in chi^2 below all that came before it, and "decides" it if no
later start lowers it again. A kind that never does either should be deleted, unless it is there to
list another solution that fits as well.
"""

import argparse
import functools
import math
import multiprocessing
import re
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from unittest import mock

import mlorbit
from mlorbit.config.build import build_problem
from mlorbit.config.build_search import build_search
from mlorbit.config.schema import load_config
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import local_pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.blind import starts
from mlorbit.search.blind.binary_lenses import BinaryLenses
from mlorbit.search.search import Search
from mlorbit.search.static_lens import find_modes
from validation.random_events import write_event

_GAIN, _MISSED = 2.0, 20.0  # in chi^2: that counts, and above the truth's for a miss
Ends = list[tuple[str, float]]  # each optimisation's kind of start and its cost, in order


def _blind(config: dict[str, Any]) -> tuple[list[Ends], float]:
    """Follow each vector from the task that proposed it to its fit on the fine bins."""
    kinds, ends = dict[bytes, str](), Ends()
    run, degenerate = BinaryLenses.run, starts.degenerate

    def traced(lenses: BinaryLenses, stage: str, *arguments: Any) -> Any:
        rows, is_start = run(lenses, stage, *arguments), hasattr(arguments[0], "random")
        kind = stage if is_start else kinds.get(arguments[0].tobytes(), "an orbit for the best")
        kinds.update({row[1:].tobytes(): kind for row in rows})
        if stage == "on_fine_bins":
            ends.append((kind, rows[0, 0]))
        return rows

    def named(*arguments: Any) -> Any:
        twins = degenerate(*arguments)
        kinds.update({x.tobytes(): kind for kind, x in twins.items()})
        return twins

    tracing = mock.patch.object(BinaryLenses, "run", traced)
    with tracing, mock.patch.object(starts, "degenerate", named):
        result = mlorbit.run_search(config, cores=0, progress=False)
    return [ends], min(x.chi2 for x in result.candidates)


def _from_start(config: dict[str, Any]) -> tuple[list[Ends], float]:
    """Read the moving and the static lens's optimisations from the journal, which names them."""
    config = config | {"model": {"solutions": "all"}}
    problem, journal = build_problem(load_config(config)), Journal(Path(), {}, read_only=True)
    with local_pool(problem.costly.evaluate, cores=0, timeout=60) as pool:
        best = find_modes(Search(problem, pool, journal, Progress(False)))[0].modes[0]
    moving, static = Ends(), Ends()
    for name, entry in journal.entries.items():
        kind = re.sub(r"^.*(, frozen|, slowed)| \d+|/0$", r"\1", name).lstrip(", ")
        kind = re.sub(r"^.*/(\d)$", r"line of sight \1", kind)
        if "cost" in entry and not re.search(r"/0\.\d+$", name):  # no step of a slowed orbit
            (static if name.startswith("static lens/") else moving).append((kind, entry["cost"]))
    return [moving, static], problem.photometry(best.model.curve_parameters(best.best_params))


def study(kind: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config, truth = write_event(seed, Path(folder))
        true_chi2, started = build_search(load_config(config))[0](truth), time.process_time()
        bare = {key: x for key, x in config.items() if key != "start"}
        searches, chi2 = _blind(bare) if kind == "search" else _from_start(config)
    row: dict[str, Any] = {"seed": seed, "excess": round(chi2 - true_chi2, 1)}
    row |= {"seconds": round(time.process_time() - started, 1), "lowers": [], "decides": []}
    for ends in filter(None, searches):
        least, lowering = math.inf, []
        for name, cost in ends:
            lowering += [name] * bool(cost < least - _GAIN)
            least = min(least, cost)
        row["lowers"] += sorted(set(lowering))
        row["decides"] += lowering[-1:]
    return row | {"tried": {name for ends in searches for name, _ in ends}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("search", "fit"))
    parser.add_argument("--events", type=int, default=100)
    parser.add_argument("--first", type=int, default=200, help="the first event's seed")
    parser.add_argument("--cores", type=int)
    args, rows = parser.parse_args(), []
    seeds = range(args.first, args.first + args.events)
    with multiprocessing.Pool(args.cores) as pool:
        for row in pool.imap(functools.partial(study, args.kind), seeds):
            rows.append(row)
            print({key: x for key, x in row.items() if key != "tried"}, flush=True)
    columns = "tried", "lowers", "decides"
    counts = [Counter(name for row in rows for name in row[key]) for key in columns]
    print(f"{'kind of start':45}", *(f"{key:>8}" for key in columns))
    for name in sorted(counts[0]):
        print(f"{name:45}", *(f"{count[name]:8}" for count in counts))
    missed = [row["seed"] for row in rows if row["excess"] > _MISSED]
    print(f"{len(missed)} of {len(rows)} end over {_MISSED:.0f} above the truth: {missed}")


if __name__ == "__main__":
    main()
