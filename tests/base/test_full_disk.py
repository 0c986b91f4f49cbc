"""Each writer on a disk that fills at each stage, and the cache of compiled code."""

import os
import subprocess
import sys

import pytest

pytest.importorskip("resource")

# A limit on the size of files stands for the room that is left.
WRITERS = """
import resource, sys
from pathlib import Path
import numpy as np
from matplotlib.figure import Figure
from mlorbit.base.output import write_table, write_text
from mlorbit.batch.job import Job, failure
from mlorbit.report.batch import write_batch
from mlorbit.report.style import save
from mlorbit.sampling.checkpoint import Checkpoint

columns = dict(zip("abc", np.random.default_rng(0).random((3, 3000))))
figure = Figure(figsize=(2, 2))
figure.subplots().plot(columns["a"][:50])
run = Checkpoint.empty({"format_version": 4}, ["a", "chi2"], np.zeros(1), np.zeros((8, 1)))
run.extend(np.ones((200, 8, 1)), np.ones((200, 8, 3)), np.ones((200, 8, 2)))
tables = "t.ecsv", "t.ecsv.gz", "t.h5", "t.fits"
writers = dict.fromkeys(tables, lambda path: write_table(path, columns, {}, {}))
writers |= {f"p.{x}": lambda path: save(figure, path) for x in ("png", "pdf", "svg")}
writers |= {"chain.h5": run.save, "a.txt": lambda path: write_text(path, "a" * 20000)}
writers["events.ecsv"] = lambda path: write_batch(Path(), [(Job("a", "a"), failure("b"))])
most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
for name, write in writers.items():
    write(path := Path(name))
    size, before = path.stat().st_size, {x: x.read_bytes() for x in Path().iterdir()}
    for room in np.linspace(0, size - 40, 9).astype(int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
        try:
            write(path)
            sys.exit(f"{name} was written in {room} of {size} bytes")
        except OSError as error:
            assert error.filename == name and "whole" in error.strerror, (name, room, error)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
        assert before == {x: x.read_bytes() for x in Path().iterdir()}, (name, room)
"""
COMPILED = """
import resource, sys
import numpy as np
if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
from mlorbit.data.likelihoods.darkening import _visibility
assert _visibility(np.arange(3.0), np.array([0, 3]), np.ones(3)) == [5.0]
print(sum(_visibility.stats.cache_hits.values()))
"""


def python(script, folder, *arguments, **variables):
    command, env = [sys.executable, "-c", script, *arguments], os.environ | variables
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.strip()


def test_no_writer_spoils_a_good_file_or_claims_success(tmp_path):
    python(WRITERS, tmp_path)


def test_the_cache_survives_a_full_disk_damage_and_another_cpu(tmp_path):
    def hits(*arguments, **variables):
        own = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        return python(COMPILED, tmp_path, *arguments, **own)

    assert hits("1000") == "0" and not [x for x in tmp_path.rglob("*") if x.is_file()]
    assert hits() == "0"
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    assert hits(NUMBA_CPU_NAME="generic") == "0" and file.read_bytes() == whole
    file.write_bytes(whole[:3000] + bytes(500) + whole[3500:])
    assert (hits(), hits()) == ("0", "1")


def test_the_cache_follows_the_constants_that_are_compiled_in():
    from mlorbit.base import compiled_cache
    from mlorbit.lens import units

    with open(units.__file__, "rb") as file:
        assert file.read() in compiled_cache._sources()
