"""The speed of the benchmark's six light curves, against that of another checkout of mlorbit.

python -m validation.release_speed FOLDER OTHER_CHECKOUT

Each checkout runs in a process of its own, and they take turns. FOLDER is as for the benchmark.
"""

import argparse
import multiprocessing
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def _serve(checkout: str, pipe: Any) -> None:
    """For each case that arrives, send back its magnifications, and then a time when asked."""
    sys.path.insert(0, checkout)
    import mlorbit

    pipe.send(mlorbit.__file__)
    while (message := pipe.recv()) is not None:
        if message != "time":
            coords, (times, p, darkening) = message
            curve = mlorbit.LightCurve(times, coords, limb_darkening=darkening)
            pipe.send(curve.magnification(p))
            continue
        calls, started = 0, time.process_time()
        while (spent := time.process_time() - started) < 0.02:
            curve.magnification(p)
            calls += 1
        pipe.send(spent / calls)


def main() -> None:
    from validation import benchmark  # here, as it imports this checkout's mlorbit

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("other", type=Path)
    args, context, pipes = parser.parse_args(), multiprocessing.get_context("spawn"), []
    if hasattr(os, "sched_setaffinity"):  # the cores of a shared machine differ in speed
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for checkout in (args.other, Path(__file__).parents[1]):
        ours, theirs = context.Pipe()
        context.Process(target=_serve, args=(str(checkout.absolute()), theirs), daemon=True).start()
        pipes.append(ours)
        print(ours.recv())

    def ask(message: Any) -> list[Any]:
        return [pipe.send(message) or pipe.recv() for pipe in pipes]

    for name, case in benchmark.cases(args.folder).items():
        other, own = ask((benchmark.COORDS, case))
        times = np.array([ask("time") for _ in range(31)])
        gap = np.abs(own / other - 1).max()
        print(
            f"{name}: {np.median(times[:, 0] / times[:, 1]):.2f} times as fast, at "
            f"{np.median(times[:, 1]) * 1e3:.2f} ms; they differ by {gap:.0e}"
        )
    for pipe in pipes:
        pipe.send(None)


if __name__ == "__main__":
    main()
