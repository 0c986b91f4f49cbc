"""Whole fits of the five events by the command line: their time, memory and result.

python -m validation.real_events FOLDER [--only NAME ...] [--cores 2] [--keep OUTPUT]
                                        [--method emcee]

FOLDER holds the events, as docs/contributing.md describes. Use an idle machine.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.table import Table

from validation import benchmark

# The least chi^2 that other codes found, and a simulated event's period in years.
EVENTS = {
    "ob190033": (3423.7, None),
    "ob03235": (1635, None),
    "mb20208": (2610, None),
    "challenge128": (39424, 1.27185),
    "rtmodel001": (19295, 1.686),
}


def _memory(process: int) -> float:
    """In MB, of a process and its children, with shared pages counted once."""
    try:
        own = Path(f"/proc/{process}/smaps_rollup").read_text().partition("Pss:")[2].split()[0]
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    except (OSError, IndexError):
        return 0.0
    return int(own) / 1024 + sum(_memory(int(child)) for child in children)


def fit(folder: Path, name: str, work: Path, cores: int, method: str | None) -> None:
    shutil.copytree(folder / name, work / name, copy_function=shutil.copyfile)
    (work / name).chmod(0o755)
    config = work / name / "event.toml"
    if name == "ob190033":
        config = Path(shutil.copy(benchmark.EXAMPLE, work))
    if method:
        text = config.read_text()
        text += "" if "[sampler]" in text else "\n[sampler]"
        config.write_text(text.replace("[sampler]", f'[sampler]\nmethod = "{method}"\n'))
    before, started, peak = sum(os.times()[2:4]), time.monotonic(), 0.0
    command = [sys.executable, "-m", "mlorbit", "fit", config, "--cores", str(cores), "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, _memory(process.pid))
            time.sleep(0.5)
    wall, cpu = time.monotonic() - started, sum(os.times()[2:4]) - before
    output = next(config.parent.glob("*/summary.json")).parent
    summary = json.loads((output / "summary.json").read_text())
    (least, period), rows = EVENTS[name], summary["quantities"]
    ess = min(rows[key].get("ess", np.nan) for key in summary["free"])
    print(
        f"{name}: {'converged' if summary['converged'] else 'NOT converged'} in {wall:.0f} s "
        f"({cpu:.0f} s of CPU), {summary['steps']} steps, {peak:.0f} MB; least effective size "
        f"{ess:.0f}; chi^2 {summary['chi2']:.1f}, for {least}; {summary['detection']}"
    )
    if period:
        periods = Table.read(output / "samples.ecsv")["period"]
        found = np.quantile(periods, [0.025, 0.16, 0.5, 0.84, 0.975]).round(4).tolist()
        print(f"  period {found}; {np.mean(periods < period):.0%} under the true {period}")
    if name == "ob190033":
        native = benchmark.native_call(
            benchmark.cases(folder)["real event"], (1e-3, 0.0), "VBBinaryLensing"
        )
        cost = benchmark.seconds(native)[0]
        print(
            f"  {cpu / cost / ess:.2f} native curves of {cost * 1e3:.0f} ms for an effective sample"
        )
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=EVENTS, default=list(EVENTS))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--method", help="the sampler, if not the default")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the fits")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.only:
            work = (args.keep or Path(scratch)) / f"{name}_work"
            fit(args.folder, name, work, args.cores, args.method)


if __name__ == "__main__":
    main()
