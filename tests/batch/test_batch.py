"""Batches on a local cluster, and on a scheduler whose worker is killed."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from astropy.table import Table
from helpers import CONFIG, run, write_event

from mlorbit.batch import cluster
from mlorbit.batch.job import Job, failure, folder_name
from mlorbit.batch.worker import run_job
from mlorbit.config.batch_jobs import jobs_of_configs, jobs_of_table
from mlorbit.report.batch import write_batch

QUICK = CONFIG.replace("max_steps = 40", "max_steps = 10")
HOSTILE = '../<script>alert(1)</script> "a", #b'


def configs(folder, **changes):
    write_event(folder)
    for name, extra in changes.items():
        (folder / f"{name}.toml").write_text(
            QUICK.replace("rivals = false", f"rivals = false\n{extra}")
        )
    return [folder / f"{name}.toml" for name in changes]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_bad_file_or_a_crash_fails_that_event_alone_and_the_rest_stay_untouched(tmp_path):
    (tmp_path / "crash.py").write_text("import os\nos.kill(os.getpid(), 9)\n")
    files = configs(tmp_path, good="", typo="moton = 1", crash='log_prior = "crash.py:f"')
    status, out, _ = run("batch", *files, "-o", tmp_path / "out", "--workers", "1", "--quiet")
    table = Table.read(tmp_path / "out" / "events.ecsv")
    assert status == 1 and "2 failed, 1 not converged" in out
    assert list(table["name"]) == ["good", "typo", "crash"]
    assert list(table["status"]) == ["not converged", "failed", "failed"]
    assert "moton" in table["message"][1] and "signal 9" in table["message"][2]
    summary = json.loads((tmp_path / "out" / "good" / "summary.json").read_text())
    assert table["chi2"][0] == summary["chi2"] and "NOT converged" in table["warnings"][0]
    assert table["period"][0] == summary["quantities"]["period"]["median"]
    assert 'src="good/light_curve.png"' in (tmp_path / "out" / "index.html").read_text()

    before = stamps(tmp_path / "out" / "good")
    assert run("batch", files[0], "-o", tmp_path / "out", "--scheduler", "unused")[0] == 0
    assert stamps(tmp_path / "out" / "good") == before
    files[0].write_text(files[0].read_text().replace("steps = 10", "steps = 20"))
    assert jobs_of_configs(files[:1], tmp_path / "out")[0].finished() is None


def test_the_table_is_written_while_the_batch_runs(tmp_path, monkeypatch):
    def first_then_stop(client, jobs, timeout):
        yield jobs[0], failure("no such file")
        raise KeyboardInterrupt

    client = SimpleNamespace(nthreads=lambda: {"worker": 1})
    monkeypatch.setattr(cluster, "connect", lambda *_: contextlib.nullcontext(client))
    monkeypatch.setattr(cluster, "run_jobs", first_then_stop)
    assert run("batch", *configs(tmp_path, one="", two=""), "-o", tmp_path / "out")[0] != 0
    assert list(Table.read(tmp_path / "out" / "events.ecsv")["status"]) == ["failed", "waiting"]
    assert "1 failed, 1 waiting" in (tmp_path / "out" / "index.html").read_text()


def test_a_hang_ends_at_the_time_limit(tmp_path):
    (tmp_path / "hang.py").write_text("while True:\n    pass\n")
    (job,) = jobs_of_configs(configs(tmp_path, hang='log_prior = "hang.py:f"'), tmp_path)
    outcome = run_job(job, 3.0)
    assert outcome["status"] == "failed" and "did not end within" in outcome["message"]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.slow
def test_a_real_scheduler_loses_nothing_when_a_worker_is_killed(tmp_path):
    files, out = configs(tmp_path, one="", two=""), tmp_path / "out"
    dask, record = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started = [
        subprocess.Popen([*dask, "scheduler", *local, "--port", "0", "--scheduler-file", record])
    ]
    try:
        wait_for(lambda: record.exists() and record.read_text().strip().endswith("}"))
        address = json.loads(record.read_text())["address"]
        worker = [*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]
        started += [subprocess.Popen(worker) for _ in range(2)]
        command = [sys.executable, "-m", "mlorbit", "batch", *files, "-o", out]
        started.append(subprocess.Popen([*command, "--scheduler", address]))
        wait_for(lambda: all((out / name / ".lock").exists() for name in ("one", "two")))
        os.kill(started[1].pid, signal.SIGKILL)
        assert started[-1].wait(300) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()
    table = Table.read(out / "events.ecsv")
    assert list(table["status"]) == ["not converged"] * 2 and table["chi2"][0] == table["chi2"][1]


@pytest.mark.parametrize("mark", [",", "\t", ";"])
def test_a_template_and_a_table(tmp_path, mark):
    for name in ("a1.dat", "a2.dat", "b 1.dat"):
        (tmp_path / name).write_text("1 2 3")
    (tmp_path / "t.toml").write_text('[[data]]\nformat = "ogle"\n[model]\nmotion = "linear"\n')
    rows = [["Name", "RA", "Dec", "Files"], ["007", "270.1", "-29.5", "a*.dat"]]
    rows += [["B", "18:00:00", "-29:00:00", "b 1.dat"], ["C", "", "", "none.dat"]]
    text = "Our events\n\n" + "\r\n".join(mark.join(row) for row in rows)
    (tmp_path / "events.csv").write_text(text, encoding="utf-8-sig")
    first, second, third = jobs_of_table(tmp_path / "t.toml", tmp_path / "events.csv", tmp_path)
    assert first.config["event"] == {"name": "007", "coords": "270.1 -29.5"}
    assert first.config["data"] == [
        {"format": "ogle", "file": str(tmp_path / name)} for name in ("a1.dat", "a2.dat")
    ]
    assert second.config["data"][0]["file"].endswith("b 1.dat") and not second.fault
    assert "line 6" in third.fault and "none.dat" in third.fault


@pytest.mark.parametrize("name", [HOSTILE, "..", "/etc", "#x", "a\nb", "événement"])
def test_names_stay_text_and_inside_the_folder(tmp_path, name):
    folder = tmp_path / folder_name(name)
    assert folder.resolve().parent == tmp_path and folder.name != folder_name(name + "?")
    write_batch(
        tmp_path, [(Job(name, str(folder)), {"status": "failed", "message": name, "seconds": 0})]
    )
    assert Table.read(tmp_path / "events.ecsv")["name"][0] == name.replace("\n", " ")
    assert "<script" not in (tmp_path / "index.html").read_text()


def test_bad_options_and_a_user_s_own_page_are_refused(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    for extra, words in (([], "not a batch's own"), (["--timeout", "0"], "--timeout")):
        status, _, said = run("batch", "a.toml", "-o", tmp_path, *extra)
        assert status == 2 and words in said
    assert "twice" in run("batch", "a.toml", "./a.toml", "-o", tmp_path / "new")[2]
    assert (tmp_path / "index.html").read_text() == "mine"
