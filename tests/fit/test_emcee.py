"""`[sampler] method = "emcee"`."""

import json
import math

import emcee
import numpy as np
import pytest
from helpers import edit, run
from scipy import stats

import mlorbit
from mlorbit import InputError
from validation import marginal


def fit(config):
    return mlorbit.run_fit(config, cores=0, progress=False)


@pytest.mark.slow
def test_it_and_the_default_give_one_posterior_and_one_evidence(tmp_path):
    config = marginal.event(tmp_path, "circular", False, 100)
    # Two chains of 1,000 effective samples would differ by 0.05 in one comparison of six.
    default = fit(config | {"sampler": {"min_ess": 4000}})
    other = fit(config | {"sampler": {"method": "emcee"}, "output": {"folder": tmp_path / "b"}})
    assert default.converged and other.converged
    for name in ("gamma_par", "gamma_perp", "period", "inc", "log_likelihood"):
        assert stats.ks_2samp(default.samples[name].ravel(), other.samples[name].ravel())[0] < 0.05
    (first,), (second,) = default.solutions, other.solutions
    error = 3 * math.hypot(first.log_evidence_error, second.log_evidence_error)
    assert error < 0.22 and second.log_evidence == pytest.approx(first.log_evidence, abs=error)
    assert other.detection.log_bayes == pytest.approx(default.detection.log_bayes, abs=error)
    assert second.ess <= other.samples["chi2"].size / second.autocorrelation_time


def test_it_resumes_digit_for_digit_and_is_reported(config, tmp_path):
    edit(config, "max_steps = 40", 'method = "emcee"\nmax_steps = 20')
    fit(config)
    status, shown, _ = run("fit", edit(config, "max_steps = 20", "max_steps = 50"), "--cores", 2)
    summary = json.loads((tmp_path / "event_fit/summary.json").read_text())
    assert status == 0 and "after 50 steps" in shown and "emcee" in summary["versions"]
    with pytest.raises(InputError, match=r"\[sampler\] changed"):
        fit(edit(config, '"emcee"', '"adaptive"'))
    fit(edit(edit(config, '"adaptive"', '"emcee"'), "[scale]", '[output]\nfolder = "b"\n[scale]'))
    resumed, unbroken = (
        emcee.backends.HDFBackend(tmp_path / x / "chain.h5", read_only=True)
        for x in ("event_fit", "b")
    )
    assert np.array_equal(resumed.get_chain(), unbroken.get_chain())
    assert np.array_equal(resumed.get_blobs(), -resumed.get_chain()[..., -1] / 2)
    assert 0.05 < resumed.accepted.mean() / 50 < 0.9
