import difflib
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from scipy.special import logsumexp

import mlorbit
from mlorbit.base.diagnostics import kish

EXAMPLES = ROOT / "examples"


def test_the_plug_in_takes_three_lines():
    before, after = (
        (EXAMPLES / f"emcee_{x}.py").read_text().split("\n") for x in ("before", "after")
    )
    assert (
        len([x for x in difflib.ndiff(before, after) if x.startswith("+") and x[1:].strip()]) == 3
    )


@pytest.mark.slow
def test_both_scripts_run_on_the_real_event(data, tmp_path):
    for file in (data / "ob190033").glob("*.dat"):  # a tenth of the epochs, to be quick
        rows = file.read_text().splitlines()
        (tmp_path / file.name).write_text("\n".join(rows[:6] + rows[6::10]))
    best = {}
    for name in ("before", "after"):
        command = [sys.executable, EXAMPLES / f"emcee_{name}.py", tmp_path, "2"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=100)
        best[name], chain = float(done.stdout.split()[-1]), np.load(tmp_path / f"emcee_{name}.npy")
    prior = mlorbit.OrbitPrior().log_prob_vbbl(chain)
    assert chain.shape == (2, 28, 14) and -400 < best["before"] < -100
    assert best["after"] - best["before"] == pytest.approx(prior.mean(), abs=1)


@pytest.mark.parametrize("motion", ["circular", "keplerian"])
def test_the_real_events_configs_load(data, tmp_path, motion):
    (tmp_path / "ob190033").symlink_to(data / "ob190033")
    posterior = mlorbit.Posterior(shutil.copy(EXAMPLES / f"ob190033_{motion}.toml", tmp_path))
    assert sum(len(x.times) for x in posterior.likelihood.datasets) == 3435
    if motion == "circular":  # at the medians of an independent fit with VBBinaryLensing alone
        medians = [0.3315, 0.3156, -0.06425, 1.0265, 0.01163, 105.07, 8689.780, 0.2933, -0.1934]
        assert posterior.chi2([*medians, *(365.25 * np.array([-0.00296, -9e-5, 0.0023]))]) < 3470


def test_nested_sampling_agrees_with_weighted_draws_from_the_prior():
    example = runpy.run_path(str(EXAMPLES / "nested_sampling.py"))
    elements, log_evidence, error = example["run"](60)
    state = example["PRIOR"].sample(400_000, example["SCALE"], seed=0)
    log_like = example["log_likelihood"](np.column_stack(state))
    assert log_evidence == pytest.approx(logsumexp(log_like) - np.log(400_000), abs=3 * error)
    expected = np.average(mlorbit.to_elements(state, example["SCALE"]).e, weights=np.exp(log_like))
    assert elements.e.mean() == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("code", ["mulensmodel", "pylima"])
def test_the_priors_plug_into_other_codes(monkeypatch, code):
    monkeypatch.setattr(sys, "argv", ["example", "8"])
    scope = runpy.run_path(str(EXAMPLES / f"{code}_prior.py"))
    found, sampler = scope["found"], scope["sampler"]
    assert np.isfinite(sampler.get_log_prob()).all() and sampler.acceptance_fraction.mean() > 0.1
    # The plug-in and `reweight` have the same prior, so the weights are all but equal.
    assert kish(found["weight"]) > 0.9 * len(found.before)
    assert 0.2 < np.median(found["mass"]) < 1.2
