import json
import os
import shutil
import signal
import subprocess
import sys
import time

import emcee
import numpy as np
import pytest
from helpers import TRUTH, edit, run, slow

import mlorbit
from mlorbit import InputError, MlorbitWarning

# After some calls the likelihood does what a broken engine would.
SCRIPT = """
import multiprocessing, os, sys, time
import mlorbit
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.sampling.samplers.adaptive import AdaptiveSampler

fault, calls, honest = sys.argv[2], [], Photometry._solve
marker, take_steps = sys.argv[1] + ".sampling", AdaptiveSampler.take_steps

def marked(*arguments):
    open(marker, "w").close()
    return take_steps(*arguments)

def faulty(*arguments):
    calls.append(os.path.exists(marker))
    if sum(calls) > 180:
        time.sleep(1000) if fault == "hang" else os._exit(9)
    return honest(*arguments)

if fault in ("hang", "crash"):
    Photometry._solve, AdaptiveSampler.take_steps = faulty, marked
if __name__ == "__main__":
    multiprocessing.set_start_method("spawn" if fault == "spawn" else "fork")
    try:
        mlorbit.run_fit(sys.argv[1], cores=2, progress=False)
    except mlorbit.EngineError as error:
        sys.exit(str(error))
"""
MPIEXEC = shutil.which("mpiexec", path=os.path.dirname(sys.executable))


def fit(config, cores=0):
    return mlorbit.run_fit(config, cores=cores, progress=False)


def saved(config):
    path = config.parent / "event_fit" / "chain.h5"
    return emcee.backends.HDFBackend(path, read_only=True).get_chain()


def unbroken(config, steps):
    """The chain of the same fit, made in this process and in one go."""
    folder = config.parent / "unbroken"
    folder.mkdir()
    shutil.copy(config.parent / "site.dat", folder)
    text = config.read_text().partition("max_steps")[0] + f"max_steps = {steps}\nwalkers = 16\n"
    (folder / "event.toml").write_text(text)
    fit(folder / "event.toml")
    return saved(folder / "event.toml")


def script(config, fault, *launcher):
    (config.parent / "script.py").write_text(SCRIPT)
    command = [*launcher, sys.executable, config.parent / "script.py", config, fault]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_it_converges_on_the_truth(config):
    result = fit(edit(config, "max_steps = 40", "min_ess = 200\nmax_rhat = 1.1"), cores=1)
    assert result.converged and not result.warnings and result.chi2 < 60
    for name in ("s0", "alpha0", "gamma_par", "gamma_perp"):
        samples = result.samples[name]
        assert abs(samples.mean() - getattr(TRUTH, name)) < 3.5 * samples.std()
    assert 0.4 < np.mean(result.samples["sz"] > 0) < 0.6  # both mirror images


def test_runs_whose_tails_differ_have_not_converged_whatever_their_rhat(config, monkeypatch):
    edit(config, "max_steps = 40", "max_steps = 210\nmin_ess = 30\nmax_rhat = 1.2")
    monkeypatch.setattr("mlorbit.sampling.samplers.base.tails_agree", lambda *runs: False)
    with pytest.warns(MlorbitWarning, match="limit of 210 steps .* tails not yet settled"):
        result = fit(config)
    assert not result.converged and result.solutions[0].drifting
    monkeypatch.setattr("mlorbit.sampling.samplers.base.tails_agree", lambda *runs: True)
    again = fit(config)
    assert again.converged and again.steps == 210 and not again.solutions[0].drifting


def test_the_step_limit_warns_and_a_higher_one_goes_on(config):
    with pytest.warns(MlorbitWarning, match="NOT converged"):
        fit(config)
    fit(edit(config, "max_steps = 40", "max_steps = 70"), cores=2)
    assert np.array_equal(saved(config), unbroken(config, 70))


@pytest.mark.parametrize("stop", [slow(signal.SIGINT), signal.SIGKILL])
def test_a_stopped_run_resumes_with_no_step_lost(config, stop):
    edit(config, "max_steps = 40", "max_steps = 100000\nmin_ess = 1e9")
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "import sys, mlorbit.sampling.journal as j, mlorbit.cli.main as m; "
        "j.SAVE_EVERY = 0; sys.exit(m.main())"
    )
    command = [sys.executable, "-c", code, "fit", config, "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not (config.parent / "event_fit/chain.h5").exists():
            time.sleep(0.05)
        while process.poll() is None and not len(steps_saved(config)):
            time.sleep(0.05)
        os.killpg(process.pid, stop) if stop == signal.SIGINT else process.kill()
        said = process.communicate(timeout=60)[1].decode()  # ends only when the workers have too
    assert "Traceback" not in said and (stop == signal.SIGKILL or "same command resumes" in said)
    before = saved(config)
    fit(edit(config, "100000", str(len(before) + 20)))
    assert np.array_equal(saved(config)[: len(before)], before)
    assert np.array_equal(saved(config), unbroken(config, len(before) + 20))


def steps_saved(config):
    try:
        return saved(config)
    except AttributeError:  # emcee's answer to a chain of no steps
        return []


@pytest.mark.parametrize(
    "file, old, new, message",
    [
        ("event.toml", "d_source = 8", "d_source = 7", r"\[scale\] changed"),
        ("site.dat", "\n10753", "\n10752", "site.dat changed"),
    ],
)
def test_it_does_not_resume_after_a_change(config, file, old, new, message):
    fit(config)
    before = saved(config)
    edit(config.parent / file, old, new)
    with pytest.raises(InputError, match=message):
        fit(config)
    assert np.array_equal(saved(config), before)


def test_it_does_not_write_into_a_users_folder(config):
    status, _, said = run("fit", edit(config, "[scale]", '[output]\nfolder = "."\n[scale]'))
    assert status == 2 and "not empty" in said


def test_a_start_that_is_unbound_is_explained(config):
    with pytest.raises(InputError, match="times the energy that unbinds"):
        fit(edit(config, "gamma_perp = 3", "gamma_perp = 30"))


@pytest.mark.parametrize("launcher", [(), (MPIEXEC, "-n", "2")], ids=["spawn", "mpi"])
def test_other_pools_give_the_same_chain(config, launcher):
    if None in launcher:
        pytest.skip("no mpiexec")
    done = script(config, "spawn", *launcher)
    assert done.returncode == 0, done.stderr
    assert np.array_equal(saved(config), unbroken(config, 40))


@pytest.mark.parametrize(
    "fault, launcher, message",
    [
        ("hang", (), "gave no answer in 3 s"),
        ("crash", (), "crashed"),
        slow("hang", (MPIEXEC, "-n", "2"), "gave no answer in 3 s"),
    ],
    ids=["hang", "crash", "hang under mpi"],
)
def test_a_failing_engine_ends_the_run_with_its_parameters(config, fault, launcher, message):
    if None in launcher:
        pytest.skip("no mpiexec")
    done = script(edit(config, "walkers", "engine_timeout = 3\nwalkers"), fault, *launcher)
    assert done.returncode and f"the engine {message} at s0=0.3" in done.stderr
    assert "Traceback" not in done.stderr and len(saved(config)) >= 10
    assert fit(config).steps == 40


# Each of the configs is fitted in turn; {rank} in a name is this process's.
SEVERAL = """
import sys, mlorbit
from mpi4py import MPI
mlorbit.run_fit
sys.modules["mlorbit.sampling.mpi"].PATIENCE = 60 if sys.argv[1] == "all" else 1
if sys.argv[1] in ("all", str(MPI.COMM_WORLD.rank)):
    for name in sys.argv[2:]:
        mlorbit.run_fit(name.format(rank=MPI.COMM_WORLD.rank), progress=False)
"""


@pytest.mark.skipif(MPIEXEC is None, reason="no mpiexec")
@pytest.mark.parametrize(
    "ranks, names, fitted",
    [("all", ["0.toml", "1.toml"], "01"), ("all", ["{rank}.toml"], "01"), ("1", ["1.toml"], "1")],
    ids=["two fits in turn", "one for each rank", "one rank alone"],
)
@pytest.mark.slow
def test_several_fits_under_mpi(config, ranks, names, fitted):
    for rank in "01":
        shutil.copy(config, config.parent / f"{rank}.toml")
    command = [MPIEXEC, "-n", "2", sys.executable, "-c", SEVERAL, ranks, *names]
    done = subprocess.run(command, cwd=config.parent, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert sorted(x.parent.name[0] for x in config.parent.glob("*_fit/chain.h5")) == [*fitted]


@pytest.mark.parametrize("variable", ["PMIX_RANK=0", slow("PMI_SIZE=2")])
def test_a_launcher_without_mpi4py_does_not_stop_a_fit(config, monkeypatch, variable):
    monkeypatch.setenv(*variable.split("="))
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    status, _, said = run("fit", edit(config, "= 40", "= 2"), "--cores", 0)
    assert status == 0 and ("fits on its own" in said) == ("SIZE" in variable)


def test_rescaling_the_errors_does_not_repeat_the_search(config):
    fit(edit(config, "[fixed]", "[errors]\nrescale = true\n[fixed]"))
    entries = json.loads((config.parent / "event_fit/search.json").read_text())["entries"]
    assert "error bars 0/start/1" in entries and "start/again 0" in entries
    assert "start/0" not in entries and "start/1" not in entries
