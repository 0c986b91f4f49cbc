"""The verdict on events that MulensModel simulates, where it must say "detected" and must not."""

import json
import shutil
import tomllib

import numpy as np
import pytest
from astropy.table import Table
from helpers import ROOT, edit, slow

import mlorbit
from mlorbit.api.run_fit import stored_fit
from mlorbit.config.schema import load_config
from validation import rival_events
from validation.rival_events import LENS

RATES = {"gamma_par": 0.5, "gamma_perp": -1.2}


def event(folder, seed=0, lens=LENS, count=80, **cause):
    config = rival_events.write_event(
        folder, np.random.default_rng(seed), lens, count=count, **cause
    )
    config["fixed"] |= {name: config["start"].pop(name) for name in ("pi_e_n", "pi_e_e")}
    return config | {"model": {"motion": "linear"}, "sampler": {"max_steps": 60}}


def fit(config):
    return mlorbit.run_fit(config, cores=0, progress=False)


@pytest.mark.parametrize("name", ["xallarap", slow("second source")])
def test_a_source_that_mimics_motion_is_named(tmp_path, name):
    rng = np.random.default_rng(5)
    source = rival_events.second_source(LENS, 0.2, 0.5, rng)
    if name == "xallarap":
        source = rival_events.xallarap(100.0, np.random.default_rng(5))
    config = event(tmp_path, source=source) | {"errors": {"rescale": True}}
    config["model"]["prior_odds"] = {"third_body": 0}
    result = fit(config)
    text = mlorbit.write_report(result)
    found = json.loads((result.folder / "summary.json").read_text())["detection"]
    assert found["log_bayes"] > 5 and found["verdict"] in ("ambiguous", "not detected")
    assert found["not_beaten"][0] == name and "hold only if the lens moves" in text
    rival = next(x for x in found["rivals"] if x["name"] == name)
    assert rival["chi2_gain"] < 0 and rival["log_bayes"] < 0
    # The keys and the start that it gives fit the rival.
    kind = rival["keys"]["model"]["source"]
    assert f'source = "{kind}"' in text
    stored = tomllib.loads((result.folder / f"rival_{kind}.toml").read_text())
    full = mlorbit.Posterior(config | stored | {"errors": config["errors"]})
    full.adjust([{"factor": x.factor, "lines": []} for x in result.problem.photometry.datasets])
    models = Table.read(result.folder / "models.ecsv")
    [listed] = [row["chi2"] for row in models if row["model"].endswith(name)]
    assert full.chi2(full.start) == pytest.approx(listed, abs=0.01) and listed < result.chi2
    assert "errors" in stored or listed == pytest.approx(rival["chi2"], abs=0.01)


def test_a_real_orbit_is_detected_and_its_rivals_resume(tmp_path, monkeypatch):
    config = event(tmp_path, lens=LENS | {name: 2 * x for name, x in RATES.items()})
    config["start"] |= {name: 2 * x for name, x in RATES.items()}
    config["model"]["rivals"] = False
    alone = fit(config)
    assert alone.detection.verdict == "detected" and not alone.detection.rivals
    assert "rivals were not tried" in mlorbit.write_report(alone)
    del config["model"]["rivals"]
    assert "not got to them" in stored_fit(load_config(config), 0).detection.rivals_not_tried

    result = fit(config)
    assert np.array_equal(result.samples["s0"], alone.samples["s0"])
    assert result.detection.verdict == "detected" and "not tried" not in mlorbit.write_report(
        result
    )
    assert [x.name for x in result.detection.rivals] == ["xallarap", "second source", "third body"]
    assert all(x.probability < 0.1 for x in result.detection.on_top)
    assert all(x.log_bayes > 5 for x in result.detection.rivals)
    assert not any("correlated" in text or "less firm" in text for text in result.warnings)
    static_chi2, *_, fastest = result.detection  # as released, it is a tuple of four
    assert len(result.detection) == 4 and static_chi2 > result.chi2 and fastest > 0

    monkeypatch.setattr("mlorbit.sampling.optimise._linearise", None)  # all of it is stored
    assert fit(config).detection.rivals == result.detection.rivals
    assert stored_fit(load_config(config), 0).detection.rivals == result.detection.rivals

    assert "not ruled out" not in " ".join(result.warnings)
    for limit, said in (("_STUCK", "ended on a worse fit"), ("_TOO_SLOW", "not tried in full")):
        monkeypatch.setattr(f"mlorbit.fit.hypotheses.{limit}", -np.inf)
        assert said in " ".join(fit(config).warnings)


def test_a_random_walk_is_no_detection_however_the_errors_are_rescaled(tmp_path):
    config = event(tmp_path, seed=5, walk=(3.0, 30.0)) | {"errors": {"rescale": True}}
    config["model"]["prior_odds"] = {"second_source": 0, "third_body": 0}
    result = fit(config)
    assert result.detection.log_bayes > 5 and "correlated noise" in result.detection.not_beaten
    assert "[errors] correlated = true" in mlorbit.write_report(result)
    assert any("residuals are correlated" in text for text in result.warnings)
    data = json.loads((result.folder / "summary.json").read_text())["data"]
    assert all(x["binned_scatter"] > 1.2 for x in data)


def dense_log_likelihood(data, shifts):
    """Of rows (the shift of u0, that of t0, -1), for a curve linear in those, with free fluxes."""
    curve = mlorbit.LightCurve(data.times, rival_events.COORDS, rival_events.T_REF, tol=1e-5)
    here, terms = curve.magnification(LENS), []
    slopes = [800 * (curve.magnification(LENS | {k: LENS[k] + 1e-3}) - here) for k in ("u0", "t0")]
    columns = np.column_stack([*slopes, data.flux, here, 1 + 0 * here]) / data.error[:, None]
    for size in (np.ones(len(here)), here / data.error):
        for level, days in enumerate((1.8, 5.4, 16.2, 48.6), 1):
            kernel = np.exp(-np.abs(data.times[:, None] - data.times) / days)
            values, vectors = np.linalg.eigh(np.outer(size, size) * kernel / np.mean(size**2))
            turned = vectors.T @ columns
            for amplitude in 20 / 2 ** (np.arange(6) + level % 2 / 2):
                variances = 1 + amplitude**2 * values
                m = turned.T @ (turned / variances[:, None])
                left = m[:3, :3] - m[:3, 3:] @ np.linalg.solve(m[3:, 3:], m[3:, :3])
                log_det = np.log(variances).sum() + np.linalg.slogdet(m[3:, 3:])[1]
                terms.append(-(np.einsum("...i,ij,...j", shifts, left, shifts) + log_det) / 2)
    return np.logaddexp.reduce(terms, axis=0)


@pytest.mark.slow
def test_correlated_noise_widens_the_errors_as_generalised_least_squares_says(tmp_path):
    config = event(tmp_path, count=240, walk=(2.0, 8.0))
    config["fixed"] |= {name: config["start"].pop(name) for name in ("s0", "q", "alpha0", "t_e")}
    config |= {"model": {"motion": "static"}, "errors": {"correlated": True}}
    result = fit(config | {"sampler": {"min_ess": 300, "walkers": 12}})
    assert result.converged and not result.warnings
    assert "correlated noise of about" in mlorbit.write_report(result)
    # The posterior on a grid, by dense algebra with no bins, summed over the noise models.
    u0, t0 = np.meshgrid(np.linspace(-0.01, 0.01, 81), np.linspace(-0.7, 0.7, 81))
    shifts = np.stack([u0, t0, -np.ones(u0.shape)], axis=-1)
    total = sum(dense_log_likelihood(x, shifts) for x in result.problem.photometry.datasets)
    weights = np.exp(total - total.max()).ravel()
    known = [np.cov(x.ravel(), aweights=weights) ** 0.5 for x in (u0, t0)]
    found = [result.samples[name].std() for name in ("u0", "t0")]
    np.testing.assert_allclose(found, known, rtol=0.2)


def test_a_fit_of_an_earlier_release_says_that_its_rivals_were_not_tried(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_1", tmp_path / "stored")
    config = edit(folder / "event.toml", "max_steps = 10", "max_steps = 12")
    found = fit(config).detection
    assert found.verdict == "detected" and "earlier mlorbit" in found.rivals_not_tried
    found = fit(edit(config, "[model]", "[model]\nrivals = true")).detection
    assert found.rivals and found.rivals_not_tried is None
