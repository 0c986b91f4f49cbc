"""The population's posterior against sums over the samples and against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from helpers import edit, run, slow, write_event
from scipy import stats

import mlorbit
from mlorbit.reweighting.result import Reweighted
from validation import population
from validation.population import SCALE


def table(values, prior, name="e", **columns):
    """A reweighted table with these samples, as if drawn under that prior."""
    columns |= {name: values, "weight": np.full(len(values), 1 / len(values))}
    record = {"format": "reweight", "prior": repr(prior), "physical": True, "motion": "keplerian"}
    return Reweighted(columns, {}, [], values, 0, 0, 0, 0, [], record)


@pytest.fixture(scope="module")
def events():
    return population.events(stats.beta(1.5, 4.5), 40, 1500, np.random.default_rng(0), e="thermal")


def test_the_posterior_is_that_of_a_sum_over_all_samples(events):
    found = mlorbit.infer_population(events, efficiency=np.ones_like)
    alpha, beta = np.meshgrid(*2 * [np.geomspace(0.3, 30, 61)[1::2]])
    total = 0
    for x in events:
        e, weight = x["e"][x["weight"] > 0], x["weight"][x["weight"] > 0]
        total += np.log(stats.beta.pdf(e, alpha[..., None], beta[..., None]) @ (weight / (2 * e)))
    weights = np.exp(total - total.max()) / np.exp(total - total.max()).sum()
    for name, values in (("alpha", alpha), ("beta", beta), ("mean", alpha / (alpha + beta))):
        mean = np.sum(weights * np.log(values))
        sigma = np.sum(weights * (np.log(values) - mean) ** 2) ** 0.5
        assert np.log(found.samples[name]).mean() == pytest.approx(mean, abs=0.15 * sigma)
        assert np.log(found.samples[name]).std() == pytest.approx(sigma, rel=0.12)
    assert found.converged and abs(found.samples["mean"].mean() - 0.25) < 0.07


def test_events_that_measure_nothing_leave_the_prior():
    rng, priors = np.random.default_rng(0), {"alpha": "uniform(1, 3)", "beta": "uniform(1, 3)"}
    own = stats.beta(0.9, 0.7)
    blank = [table(own.rvs(5000, rng), mlorbit.OrbitPrior(e=own)) for _ in range(10)]
    found = mlorbit.infer_population(blank, priors=priors)
    assert found.samples["alpha"].mean() == pytest.approx(2, abs=0.1)
    assert found.samples["beta"].std() == pytest.approx(2 / 12**0.5, abs=0.05)
    assert found.variance < 0.01 and not found.warnings


@pytest.mark.parametrize("of", ["a", slow("period")])
def test_a_power_law_under_either_prior_and_with_an_efficiency(of):
    """Each event measures its element to 25%, and its samples follow its own prior."""
    rng, found = np.random.default_rng(1), []
    for k, true in enumerate(stats.truncpareto(0.5, 30).rvs(300, rng)):  # index -1.5
        x = true * np.exp(0.25 * (rng.normal() + rng.normal(size=400)))
        a = x if of == "a" else (SCALE.mass * x**2) ** (1 / 3)
        columns = {"a": a, "period": (a**3 / SCALE.mass) ** 0.5}
        name = ("a", "period")[k % 2]
        event = table(x, mlorbit.OrbitPrior(**{name: "uniform(0, 10000)"}), of, **columns)
        event.columns["weight"] = columns[name] / columns[name].sum()
        found.append(event)
    index = mlorbit.infer_population(found, of, limits=(0.999, 30)).samples["index"]
    assert abs(index.mean() + 1.5) < 2.5 * index.std() < 0.2
    seen = mlorbit.infer_population(found, of, limits=(0.999, 30), efficiency=lambda x: x**-0.5)
    assert seen.samples["index"].mean() > index.mean() + 0.4


def test_the_monte_carlo_error_is_that_of_repeated_chains_and_names_the_short_one():
    rng, prior = np.random.default_rng(2), mlorbit.OrbitPrior()
    narrow = {"alpha": "uniform(1.999, 2.001)", "beta": "uniform(24.99, 25.01)"}
    own = [table(rng.random(size), prior) for size in (5000, 5000, 60)]
    found = mlorbit.infer_population(own, priors=narrow)
    repeats = np.log(stats.beta.pdf(rng.random((300, 5000)), 2, 25).mean(axis=1))
    assert found.events["variance"][0] == pytest.approx(repeats.var(), rel=0.25)
    assert [text.rpartition(": ")[2] for text in found.warnings] == ["event 3."]


def test_unusable_events_are_refused_by_name(events, tmp_path):
    rng = np.random.default_rng(0)
    table(rng.random(99) / 2, mlorbit.OrbitPrior(e="uniform(0, 0.5)")).write(tmp_path / "half.h5")
    Table({"e": rng.random(99)}).write(tmp_path / "bare.ecsv")
    circular = replace(events[1], record=events[1].record | {"motion": "circular"})
    hostile = replace(events[1], record=events[1].record | {"prior": "f(e=scipy.stats.os(1))"})
    for bad, words in (
        (tmp_path / "bare.ecsv", "bare.ecsv records no prior"),
        (tmp_path, "has no samples.ecsv"),
        (circular, "event 2 has a circular orbit"),
        (hostile, "event 2: its stored prior cannot be read"),
        (events[0], "event 2 has the same samples as event 1"),
    ):
        with pytest.raises(mlorbit.InputError, match=words):
            mlorbit.infer_population([events[0], bad])
    half = table(rng.random(99) / 2, mlorbit.OrbitPrior(e="uniform(0, 0.5)"))
    with pytest.raises(
        mlorbit.InputError, match="event 2 has a prior that covers e only from 0 to 0.5"
    ):
        mlorbit.infer_population([events[0], half])
    with pytest.raises(mlorbit.InputError, match="covers a only from 1 to 6"):
        mlorbit.infer_population(events, "a", limits=(1, 10))


@pytest.mark.slow
def test_the_command_on_tables_and_a_fit_with_a_density_of_one_s_own(events, tmp_path):
    files = [tmp_path / f"{k}.{kind}" for k, kind in enumerate(["ecsv", "fits", "h5"] * 2)]
    for event, file in zip(events, files, strict=False):
        event.write(file)
    config = edit(write_event(tmp_path), "max_steps = 40", "max_steps = 10")
    mlorbit.write_report(mlorbit.run_fit(config, cores=0, progress=False))
    out = tmp_path / "out.ecsv"
    status, text, said = run("population", *files, tmp_path / "event_fit", "--of", "e", "-o", out)
    assert status == 0 and "7 events" in text and "Selection is not modelled" in text
    assert "did not converge" in said and "event_fit" in said and out.with_suffix(".png").exists()
    assert Table.read(out).colnames == ["alpha", "beta", "mean", "median"]
    assert "exists" in run("population", *files, "-o", out)[2]

    (tmp_path / "own.py").write_text("def falling(e, scale):\n    return -e / scale\n")
    (tmp_path / "seen.csv").write_text("e,efficiency\n0,1\n1,0.5\n")
    options = ["--density", f"{tmp_path}/own.py:falling", "--prior", "scale=loguniform(0.02, 5)"]
    options += ["--efficiency", tmp_path / "seen.csv"]
    assert run("population", *files, "-o", out, "--overwrite", *options)[0] == 0
    scale, mean = (np.array(Table.read(out)[name]) for name in ("scale", "mean"))
    np.testing.assert_allclose(mean, scale - 1 / np.expm1(1 / scale), rtol=1e-3)
