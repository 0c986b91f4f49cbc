"""Populations that were selected by their projected separations, and doubtful inputs."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, edit, run, slow, write_event
from scipy import stats

import mlorbit
from mlorbit.population.efficiency import read_efficiency
from mlorbit.population.grid import Grid
from mlorbit.population.selection import Projection, separation_kernels
from mlorbit.prior.distributions import LogDensity
from validation import population


@pytest.mark.parametrize(
    ("of", "index"),
    [("a", -1.8), *(slow(x, -0.3) for x in ("a", "period"))],
)
def test_the_index_is_the_population_s_and_not_the_selection_s(of, index):
    limits, rng = (0.3, 30.0) if of == "a" else (0.3, 300.0), np.random.default_rng(0)
    prior = mlorbit.OrbitPrior(**{of: population.power_law(index, *limits)})
    events = population.selected_events(prior, 100, 1000, rng)
    found = mlorbit.infer_population(events, of, limits=limits)
    mean, sigma = found.samples["index"].mean(), found.samples["index"].std()
    assert found.is_conditioned and abs(mean - index) < 2.5 * sigma and sigma < 0.45
    naive = mlorbit.infer_population(events, of, limits=limits, efficiency=np.ones_like)
    assert abs(naive.samples["index"].mean() - index) > 5 * naive.samples["index"].std()


@pytest.mark.parametrize("of", ["a", "period", "e"])
def test_the_density_of_projected_sizes_is_that_of_random_orbits(of):
    size, scale = "period" if of == "period" else "a", mlorbit.LensScale(1.0, 1.0)
    sizes, shapes = population.power_law(-1.6, 1, 10), stats.beta(2, 3)
    states = mlorbit.OrbitPrior(**{size: sizes}, e=shapes).sample(800_000, scale, seed=0)
    elements, power = mlorbit.to_elements(states, scale), 1.5 if of == "period" else 1
    drawn = np.log(getattr(elements, size) * (states.s0 / elements.a) ** power)
    density, edges = np.histogram(drawn, np.linspace(-1.5, 2, 36), density=True)
    grid = Grid(of, *((0, 1) if of == "e" else (1, 10)))
    projection = Projection(np.empty(0), size, LogDensity(sizes), LogDensity(shapes))
    kernels = separation_kernels(grid, projection, (edges[1:] + edges[:-1]) / 2)
    found = kernels @ (shapes if of == "e" else sizes).pdf(grid.values)
    np.testing.assert_allclose(found / found.sum(), density / density.sum(), rtol=0.08)


@pytest.fixture(scope="module")
def events():
    return population.events(stats.beta(1.5, 4.5), 3, 1500, np.random.default_rng(0), e="thermal")


def warnings_for(events, *standings):
    pairs = zip(events, standings, strict=True)
    own = [replace(x, record=x.record | {"fit": fit, "warnings": []}) for x, fit in pairs]
    return " ".join(mlorbit.infer_population(own).warnings)


def test_doubtful_inputs_are_named_and_sound_ones_are_not(events):
    sound, still = {"converged": True, "verdict": "detected"}, {"verdict": "not detected"}
    assert (
        "These" not in (said := warnings_for(events, sound, sound, still)) and "alone" not in said
    )
    assert "detections alone" in warnings_for(events, sound, sound, sound)
    doubts = {"converged": False}, {"verdict": "ambiguous"}, still | {"like_the_prior": ["e"]}
    said = warnings_for(events, *doubts)
    assert "did not converge: event 1." in said and "may not be real: event 2." in said
    assert "say little of it: event 3." in said


@pytest.mark.slow
def test_a_fit_s_verdict_goes_with_its_samples_and_through_reweighting(tmp_path):
    config = edit(write_event(tmp_path), "max_steps = 40", "max_steps = 10")
    mlorbit.write_report(fit := mlorbit.run_fit(config, cores=0, progress=False))
    through = mlorbit.reweight(fit.folder).record["fit"]
    alone = shutil.copy(fit.folder / "samples.ecsv", tmp_path / "alone.ecsv")
    assert through == mlorbit.reweight(alone).record["fit"]
    assert through["verdict"] == fit.detection.verdict and through["warnings"] == fit.warnings != []

    (failed := tmp_path / "failed").mkdir()
    (failed / ".batch.lock").touch()
    status, out, said = run("population", fit.folder, failed)
    assert status == 0 and "1 events" in out and f"are left out: {failed}." in said
    assert "has no samples.ecsv" in run("population", failed)[2]
    assert "seed must be" in run("population", fit.folder, "--seed", "-1")[2]


EFFICIENCY = ROOT / "tests" / "fixtures" / "inputs" / "efficiency"


def test_an_efficiency_is_read_by_its_titles_and_units(tmp_path):
    for name in ("right", "swapped"):
        assert read_efficiency(EFFICIENCY / f"{name}.csv", "e")(0.75) == pytest.approx(0.45)
    for name, words in (("period", "titled e and efficiency"), ("per_cent", "line 2: e is 10")):
        with pytest.raises(mlorbit.InputError, match=words):
            read_efficiency(EFFICIENCY / f"{name}.csv", "e")
    (path := tmp_path / "days.csv").write_text("Efficiency;Period (days)\n0,5;730,5\n1;365,25\n")
    assert read_efficiency(path, "period")(1.5) == pytest.approx(0.75)
