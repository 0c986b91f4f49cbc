"""RTModel's search beside mlorbit's, on the same points, for static lenses and a uniform source.

python -m validation.rtmodel_search FOLDER EVENT [--python PATH]

RTModel is no dependency. Install it with `pip install rtmodel`, and give that environment's Python
if it is another. It runs with its defaults, but without binning, clipping or rescaling, so that the
two chi^2 compare. FOLDER is as in docs/contributing.md.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mlorbit
from mlorbit.data.dataset import PER_MAG

_SCRIPT = """
import sys, RTModel
search = RTModel.RTModel(sys.argv[1])
search.set_processors(1)
search.config_Reader(binning=10**6, otherseasons=0, renormalize=0, thresholdoutliers=10**6)
search.config_InitCond(modelcategories=["PS", "BS", "LS"])
search.run()
"""


def write_event(config: Path, folder: Path) -> list[Path]:
    """Write an event as RTModel reads it. A constant makes difference fluxes positive."""
    (folder / "Data").mkdir()
    (folder / "Data" / "event.coordinates").write_text("17:55:00 -30:00:00\n")  # has no effect
    files = []
    for index, data in enumerate(mlorbit.Posterior(config).likelihood.datasets):
        flux = data.flux - (2 * data.flux.min() if data.flux.min() < 0 else 0)
        table = np.column_stack(
            [18 - 2.5 * np.log10(flux), data.error / flux / PER_MAG, data.times]
        )
        files.append(folder / "Data" / f"site_{chr(97 + index)}.dat")
        np.savetxt(files[-1], table, "%.8f", header="Mag err HJD-2450000")
    return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("event")
    parser.add_argument("--python", default=sys.executable)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        files = write_event(args.folder / args.event / "event.toml", Path(scratch))
        data = [{"file": file, "format": "rtmodel"} for file in files]
        started = time.process_time()
        ours = mlorbit.run_search({"data": data, "model": {"motion": "static"}}, cores=0)
        spent = time.process_time() - started
        least = min(x.chi2 for x in ours.candidates if x.model == "binary lens")
        print(f"mlorbit: chi^2 {least:.1f} for {ours.points} points in {spent:.0f} s", flush=True)

        before = sum(os.times()[2:4])
        subprocess.run([args.python, "-c", _SCRIPT, scratch], check=True, cwd=scratch)
        spent = sum(os.times()[2:4]) - before
        models = Path(scratch, "Models").glob("LS*.txt")
        least = min(float(x.read_text().splitlines()[0].split()[-1]) for x in models)
        points = Path(scratch, "LCToFit.txt").read_text().split()[0]
        print(f"RTModel: chi^2 {least:.1f} for {points} points in {spent:.0f} s")


if __name__ == "__main__":
    main()
