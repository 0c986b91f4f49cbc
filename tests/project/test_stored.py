"""What a release stored must open in every later one. Never regenerate these files."""

import json
import shutil

import emcee
import numpy as np
import pytest
from helpers import ROOT, edit, run

import mlorbit
from mlorbit.search.blind.rounds import Rounds


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format_1", tmp_path / "stored")


def test_a_version_1_fit_resumes(stored):
    def chain():
        return emcee.backends.HDFBackend(stored / "event_fit/chain.h5", read_only=True).get_chain()

    before = chain()
    config = edit(stored / "event.toml", "max_steps = 10", "max_steps = 20")
    assert mlorbit.run_fit(config, cores=0, progress=False).steps == 20
    assert len(before) == 10 and np.array_equal(chain()[:10], before)


@pytest.mark.parametrize("name", ["chain.h5", "samples.ecsv"])
def test_version_1_samples_reweight(stored, name):
    found = mlorbit.reweight(stored / "event_fit" / name, prior=mlorbit.OrbitPrior(e="thermal"))
    assert len(found["e"]) == 80
    np.testing.assert_allclose(found["weight"], found["e"] / found["e"].sum())


def test_a_version_2_fit_resumes_with_both_its_solutions(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_2", tmp_path / "stored")

    def chains():
        files = (folder / "event_fit" / name for name in ("chain.h5", "chain_2.h5"))
        return np.array([emcee.backends.HDFBackend(x, read_only=True).get_chain() for x in files])

    before = chains()
    assert set(mlorbit.reweight(folder / "event_fit")["solution"]) == {1, 2}
    config = edit(folder / "event.toml", "max_steps = 10", "max_steps = 20")
    assert len(mlorbit.run_fit(config, cores=0, progress=False).solutions) == 2
    assert chains().shape[1] == 20 and np.array_equal(chains()[:, :10], before)


def test_a_version_3_fit_resumes_with_its_rivals(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_3", tmp_path / "stored")
    file, summary = folder / "event_fit" / "chain.h5", folder / "event_fit" / "summary.json"
    before = emcee.backends.HDFBackend(file, read_only=True).get_chain()
    rivals = json.loads(summary.read_text())["detection"]["rivals"]
    assert len(mlorbit.reweight(folder / "event_fit")["weight"]) == 5 * 18
    config = edit(folder / "event.toml", "max_steps = 10", "max_steps = 20")
    found = mlorbit.run_fit(config, cores=0, progress=False).detection.rivals
    assert np.array_equal(emcee.backends.HDFBackend(file, read_only=True).get_chain()[:10], before)
    now, then = {x.name: x.chi2 for x in found}, {x["name"]: x["chi2"] for x in rivals}
    assert {*then} < {*now}  # it goes on to the third body
    assert now["correlated noise"] == pytest.approx(then["correlated noise"], abs=0.01)


def test_a_version_4_fit_resumes_with_its_rivals_and_without_a_search(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_4", tmp_path / "stored")
    before = steps_of(folder / "event_fit")
    then = json.loads((folder / "event_fit" / "summary.json").read_text())["detection"]["rivals"]
    assert len(mlorbit.reweight(folder / "event_fit" / "samples.ecsv")["weight"]) == 5 * 18
    forbid_searching(monkeypatch)
    config = edit(folder / "event.toml", "max_steps = 10", "max_steps = 20")
    found = mlorbit.run_fit(config, cores=0, progress=False)
    assert found.steps == 20 and np.array_equal(steps_of(folder / "event_fit")[:, :10], before)
    now = {x.name: x.chi2 for x in found.detection.rivals}
    assert then and now == pytest.approx({x["name"]: x["chi2"] for x in then}, abs=0.01)


def version_3(name, tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format_3" / name, tmp_path / name)


def steps_of(folder):
    files = sorted(folder.glob("chain*.h5"))
    return np.array([emcee.backends.HDFBackend(x, read_only=True).get_chain() for x in files])


def forbid_searching(monkeypatch):
    monkeypatch.setattr("mlorbit.api.search.search_event", None)
    monkeypatch.setattr("mlorbit.search.search.Search.modes", None)


@pytest.mark.parametrize("name", ["searched", "emcee"])
def test_a_version_3_fit_is_reported_and_resumed_without_a_search(tmp_path, monkeypatch, name):
    folder = version_3(name, tmp_path) / "event_fit"
    before, then = steps_of(folder), json.loads((folder / "summary.json").read_text())
    stored = {x: x.read_bytes() for x in folder.iterdir() if x.name.startswith(("chain", "search"))}
    forbid_searching(monkeypatch)
    status, _, said = run("report", folder, "--cores", "0")
    assert status == 0 and all(x.read_bytes() == old for x, old in stored.items()), said
    now = json.loads((folder / "summary.json").read_text())
    assert now["best"] == pytest.approx(then["best"]) and now["chi2"] == pytest.approx(then["chi2"])
    assert (now["detection"] or {}).get("verdict") == (then["detection"] or {}).get("verdict")

    config = edit(folder.parent / "event.toml", "max_steps = 10", "max_steps = 20")
    assert mlorbit.run_fit(config, cores=0, progress=False).steps == 20
    assert np.array_equal(steps_of(folder)[:, :10], before)
    # Now that its modes are stored, nothing is optimised again.
    monkeypatch.setattr("mlorbit.sampling.optimise.iterate", None)
    assert mlorbit.run_fit(config, cores=0, progress=False).steps == 20


@pytest.mark.slow
def test_a_half_finished_version_3_search_keeps_the_lenses_that_it_found(tmp_path, monkeypatch):
    folder, seen = version_3("half_searched", tmp_path), []
    entries = json.loads((folder / "event_fit" / "candidates.json").read_text())["entries"]
    least = min(np.ravel(x["rows"])[0] for name, x in entries.items() if " fits " in name)

    def search(rounds, *arguments, plain=Rounds.search):
        seen.extend([rounds.count, rounds.found[0].cost])
        plain(rounds, *arguments)

    monkeypatch.setattr(Rounds, "search", search)
    edit(folder / "event.toml", "[fixed]", "rivals = false\n[fixed]")
    found = mlorbit.run_fit(folder / "event.toml", cores=0, progress=False)
    assert seen == pytest.approx([1, least], abs=1)
    whole = json.loads((version_3("searched", tmp_path) / "event_fit/summary.json").read_text())
    assert found.steps == 10 and found.best["s0"] == pytest.approx(whole["best"]["s0"], abs=0.02)


@pytest.mark.slow
def test_a_half_optimised_version_3_fit_goes_on(tmp_path):
    folder = version_3("half_optimised", tmp_path)
    path = folder / "event_fit" / "search.json"
    before = json.loads(path.read_text())["entries"]
    resumed = mlorbit.run_fit(folder / "event.toml", cores=0, progress=False)
    after = json.loads(path.read_text())["entries"]
    assert len(after) > len(before) > 2 and after["start/0"] == before["start/0"]
    assert resumed.chi2 <= min(entry["cost"] for entry in before.values())
    assert not resumed.problem.photometry.darkening  # it began with a uniform source


def test_a_version_3_batch_skips_what_is_done_and_resumes_the_rest(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := version_3("batch", tmp_path))
    done, stopped = (folder / "fits" / name for name in ("done", "stopped"))
    chain, steps = (done / "chain.h5").read_bytes(), steps_of(stopped)
    status, out, said = run("batch", "done.toml", "stopped.toml", "-o", "fits")
    assert "failed" not in out + said and (stopped / "summary.json").exists(), (status, said)
    assert (done / "chain.h5").read_bytes() == chain and np.array_equal(steps_of(stopped), steps)


def test_a_fit_whose_journal_is_lost_resumes_from_its_chains(tmp_path, monkeypatch):
    folder = version_3("emcee", tmp_path) / "event_fit"
    before = steps_of(folder)
    (folder / "search.json").unlink()
    forbid_searching(monkeypatch)
    config = edit(folder.parent / "event.toml", "max_steps = 10", "max_steps = 20")
    assert len(mlorbit.run_fit(config, cores=0, progress=False).solutions) == 2
    assert np.array_equal(steps_of(folder)[:, :10], before)


def test_an_old_fit_keeps_its_uniform_source_and_warns_only_if_that_matters(tmp_path):
    for name, matters in (("resolved", True), ("emcee", False)):
        folder = version_3(name, tmp_path)
        then = json.loads((folder / "event_fit" / "summary.json").read_text())
        found = mlorbit.run_fit(folder / "event.toml", cores=0, progress=False)
        assert found.chi2 == pytest.approx(then["chi2"], abs=0.01)
        assert any("begun with a uniform source" in x for x in found.warnings) == matters
