"""Batches on a real Dask scheduler, on the loopback address."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from astropy.table import Table
from helpers import CONFIG, slow, write_event

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


class Cluster:
    def __init__(self, folder):
        self.folder, self.started, record = folder, [], folder / "scheduler.json"
        # By default Dask gives up on a job after four lost workers. This makes it do so after one.
        self.env = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        words = ["scheduler", *LOCAL, "--port", "0", "--scheduler-file", record]
        self.scheduler = self._start("dask", *words)
        wait_for(lambda: record.exists() and record.read_text().strip().endswith("}"))
        self.address = json.loads(record.read_text())["address"]

    def _start(self, *words):
        with open(self.folder / f"{words[0]}.log", "a") as log:
            options = {"stdout": log, "stderr": log, "env": self.env, "start_new_session": True}
            self.started.append(subprocess.Popen([sys.executable, "-m", *words], **options))
        return self.started[-1]

    def worker(self):
        return self._start("dask", "worker", self.address, *LOCAL, "--nthreads", "1", "--no-nanny")

    def batch(self, *names):
        write_event(self.folder)
        for name in names:
            (self.folder / f"{name}.toml").write_text(CONFIG.replace("steps = 40", "steps = 10"))
        files, out = [self.folder / f"{name}.toml" for name in names], self.folder / "out"
        return self._start("mlorbit", "batch", *files, "-o", out, "--scheduler", self.address)

    def said(self):
        return (self.folder / "mlorbit.log").read_text()

    def statuses(self):
        return list(Table.read(self.folder / "out" / "events.ecsv")["status"])


@pytest.fixture
def cluster(tmp_path):
    yield (own := Cluster(tmp_path))
    for process in own.started:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_workers_that_come_late_and_die_fail_no_event(cluster):
    driver = cluster.batch("one")
    wait_for(lambda: "no workers" in cluster.said())
    worker = cluster.worker()
    wait_for((cluster.folder / "out" / "one" / ".lock").exists)
    os.killpg(worker.pid, signal.SIGKILL)
    wait_for(lambda: cluster.said().count("no workers") == 2)
    cluster.worker()
    assert driver.wait(300) == 0 and cluster.statuses() == ["not converged"], cluster.said()


@pytest.mark.slow
@pytest.mark.timeout(1600)
def test_workers_that_keep_expiring_fail_no_event(cluster):
    driver = cluster.batch("one", "two", "three")
    for _ in range(60):
        worker = cluster.worker()
        time.sleep(25)
        os.killpg(worker.pid, signal.SIGTERM)  # as Slurm does at the walltime
        if driver.poll() is not None:
            break
    assert driver.wait(10) == 0 and cluster.statuses() == ["not converged"] * 3, cluster.said()


@pytest.mark.parametrize("is_lost", [False, slow(True)])
def test_ctrl_c_or_a_lost_scheduler_gives_one_message(cluster, is_lost):
    driver = cluster.batch("one")
    wait_for(lambda: "no workers" in cluster.said())
    cluster.scheduler.kill() if is_lost else driver.send_signal(signal.SIGINT)
    assert driver.wait(200) == (1 if is_lost else 130) and cluster.statuses() == ["waiting"]
    assert (
        "Traceback" not in cluster.said() and "command resumes" in cluster.said().splitlines()[-1]
    )
