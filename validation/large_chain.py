"""Time and peak memory of `mlorbit reweight`, from HDF5 to HDF5, as the chain grows.

python -m validation.large_chain

It needs 5 GB of scratch space, and Linux for its unit of memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

# OGLE-2019-BLG-0033, in VBBinaryLensing's 14 numbers.
_CENTRE = [-1.104, -1.153, -0.0643, 1.0265, -4.45, 4.655, 8689.78, 0.293, -0.193]
_CENTRE += [-0.003, 0.0001, 0.0023, 1.2, 1.1]
_WALKERS, _BLOCK = 100, 1000
_SPREAD = np.array([0.01] * 9 + [3e-4] * 3 + [0.3, 0.15])


def write_chain(path: Path, steps: int) -> None:
    rng = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        chain = file.create_dataset("mcmc/chain", (steps, _WALKERS, 14), float)
        file["mcmc"].attrs["iteration"] = steps
        for start in range(0, steps, _BLOCK):
            chain[start : start + _BLOCK] = rng.normal(_CENTRE, _SPREAD, (_BLOCK, _WALKERS, 14))


def main() -> None:
    for samples in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            write_chain(Path(folder, "in.h5"), samples // _WALKERS)
            command = [sys.executable, "-m", "mlorbit", "reweight", f"{folder}/in.h5"]
            command += ["--convention", "vbbl", "-o", f"{folder}/out.h5"]
            started = time.perf_counter()
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
            elapsed, peak = time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9
            print(f"{samples:,} x 14: {elapsed:.0f} s, {peak:.2f} GB, exit status {status}")


if __name__ == "__main__":
    main()
