import shutil

import numpy as np
import pytest
from helpers import ROOT, determinant, slow

import mlorbit
from mlorbit.model.transforms.coordinates import Coordinates
from mlorbit.model.transforms.slow_rates import RateScales, SlowRates
from validation import marginal


@pytest.mark.parametrize(
    "motion, scaled, gain",
    [
        *((*case, 10) if k % 3 == 0 else slow(*case, 10) for k, case in enumerate(marginal.CASES)),
        slow("keplerian", False, 0),
        slow("circular", False, 16),
    ],
)
def test_slow_orbits_get_their_share(tmp_path, motion, scaled, gain):
    fit = mlorbit.run_fit(marginal.event(tmp_path, motion, scaled, gain), cores=0, progress=False)
    known = marginal.known_answer(motion, scaled, gain, 60_000)
    periods = fit.samples["period"]
    assert fit.converged and np.mean(periods > marginal.LONG) == pytest.approx(
        known["long"], abs=0.03
    )
    assert np.mean(periods < known["median"]) == pytest.approx(0.5, abs=0.06)
    assert fit.detection.log_bayes == pytest.approx(known["log_bayes"], abs=0.25)
    assert fit.detection.static_chi2 - fit.chi2 == pytest.approx(gain, abs=0.3)


@pytest.mark.parametrize(
    "gain, verdict, marked",
    [(0, "NOT detected", True), slow(15, "marginal", False), slow(400, "detected", False)],
)
def test_the_summary_says_what_was_measured(tmp_path, gain, verdict, marked):
    config = marginal.event(tmp_path, "keplerian", False, gain)
    fit = mlorbit.run_fit(config | {"sampler": {"min_ess": 300}}, cores=0, progress=False)
    lines = mlorbit.write_report(fit).splitlines()
    assert any(line.startswith(f"Orbital motion is {verdict}:") for line in lines)
    rows = {line.split()[0]: line.endswith("mostly prior") for line in lines if line}
    assert rows["e"] and not rows["period"]
    assert rows["inc"] == marked  # the direction of the sky motion bears on it


@pytest.mark.parametrize("motion", ["keplerian", "circular"])
def test_the_transform_for_slow_rates_has_its_jacobian_and_its_inverse(tmp_path, motion):
    config, rng = marginal.event(tmp_path, motion, False, 10), np.random.default_rng(0)
    config["start"]["u0"] = config["fixed"].pop("u0")
    model = mlorbit.Posterior(config).model
    drift = np.outer([0.3, -0.2], np.arange(len(model.names)) == 0)
    transform = SlowRates(Coordinates(model), RateScales(1e-4, 0.05, 1.0, drift))
    for size in (1e-5, 1e-3, 0.1, 10):
        u = rng.uniform(0.1, 0.9, len(model.names))
        u[1:3] = size * rng.normal(size=2)
        z, log_det = transform.forward(u[None])
        np.testing.assert_allclose(transform.inverse(z)[0], u, rtol=1e-6)
        found = determinant(lambda x: transform.forward(x[None])[0][0], u)
        assert np.log(abs(found)) == pytest.approx(log_det[0], abs=1e-4)


@pytest.mark.slow
def test_a_stored_fit_that_missed_the_slow_orbits_says_so(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/marginal", tmp_path / "stored")
    fit = mlorbit.run_fit(folder / "event.toml", cores=0, progress=False)
    assert "The first 20 steps" in fit.warnings[-1] and "cannot be trusted" in fit.warnings[-1]
    text = (folder / "event.toml").read_text().replace("max_steps = 20", "")
    (folder / "event.toml").write_text(text)
    fit = mlorbit.run_fit(folder / "event.toml", cores=0, progress=False)
    assert fit.converged and fit.burn > 20 and "count as burn-in" in fit.warnings[-1]
    assert np.mean(fit.samples["period"] > marginal.LONG) == pytest.approx(0.25, abs=0.04)
