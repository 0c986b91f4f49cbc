"""What a release stored must open in every later one. Never regenerate these files."""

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
