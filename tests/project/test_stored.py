"""What a release stored must open in every later one. Never regenerate these files."""

import json
import shutil

import emcee
import numpy as np
import pytest
from helpers import ROOT, edit

import mlorbit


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
    assert [x.chi2 for x in found] == pytest.approx([x["chi2"] for x in rivals], abs=0.01) != []
