"""Centroids in a fit and its verdict, and in check, predict, reweight and batch."""

import json

import numpy as np
import pytest
from astropy.table import Table
from helpers import run

import mlorbit
from mlorbit.config.batch_jobs import jobs_of_table
from mlorbit.fit.motion_evidence import total_chi2
from validation import centroid_events as events


def as_toml(config, path):
    lines = []
    for name, value in config.items():
        for table in value if isinstance(value, list) else [value]:
            lines += [f"[[{name}]]" if isinstance(value, list) else f"[{name}]"]
            lines += [f"{key} = {json.dumps(x)}" for key, x in table.items()]
    path.write_text("\n".join(lines))
    return path


def pulls(samples, truth, names, weights=None):
    means = {x: np.average(samples[x], weights=weights) for x in names}
    sigmas = {x: np.average((samples[x] - means[x]) ** 2, weights=weights) ** 0.5 for x in names}
    return [abs(means[x] - truth[x]) / sigmas[x] for x in names], sigmas


@pytest.fixture(scope="module")
def static(event, times, tmp_path_factory):
    """A static lens, started with its parallax turned round and without theta_E."""
    folder = tmp_path_factory.mktemp("centroids")
    event = event._replace(
        truth={k: x for k, x in event.truth.items() if k != "sz" and "gamma" not in k}
    )
    config = events.write(
        folder, event, times, events.observe(event, times), (0.02, 0.1), np.random.default_rng(0)
    )
    config["fixed"] |= {name: config["start"].pop(name) for name in ("s0", "q", "alpha0")}
    config["start"]["pi_e_n"] *= -1
    config["sampler"] = {"max_steps": 30, "walkers": 16}
    return config, event


def test_a_fit_its_folder_its_resuming_and_its_forecast(static, tmp_path):
    (config, event), plot = static, tmp_path / "check.png"
    file = as_toml(config, tmp_path / "event.toml")
    status, out, _ = run("check", file, "--plot", plot)
    assert (
        status == 0
        and "log-uniform, from 0.01" in out
        and (tmp_path / "check_centroids.png").exists()
    )
    first = mlorbit.run_fit(
        config | {"sampler": {"max_steps": 20, "walkers": 16}}, cores=0, progress=False
    )
    fit = mlorbit.run_fit(config, cores=0, progress=False)
    assert (first.steps, fit.steps) == (20, 30) and not any("would fit" in x for x in fit.warnings)
    names = "theta_e", "mass", "pi_e_n", "mu_source_n", "mu_source_e"
    gaps, sigmas = pulls(fit.samples, event.truth, names)
    assert max(gaps) < 3.5 and sigmas["theta_e"] < 0.1 and sigmas["mu_source_n"] < 0.2
    mlorbit.write_report(fit)
    table = Table.read(fit.folder / "samples.ecsv")
    assert table["mu_source_n"].unit == "mas / yr" and (fit.folder / "centroids.png").exists()
    assert json.loads((fit.folder / "summary.json").read_text())["follow_up"][0]["chi2"] < 270

    status, out, _ = run(
        "predict", fit.folder, "--dates", "8800..10000..100", "-o", tmp_path / "p.ecsv"
    )
    found, wanted = (
        Table.read(tmp_path / "p.ecsv"),
        events.observe(event, np.arange(8800, 10001, 100.0))[1],
    )
    assert status == 0 and "The shift is greatest on" in out and "would add little" in out
    assert found["centroid_north"] + 1j * found["centroid_east"] == pytest.approx(wanted, abs=0.15)

    keys = config["centroids"][0]["file"], "blend_ratio=0.5"
    status, _, err = run("reweight", fit.folder, "--centroids", *keys)
    assert status == 2 and "count twice" in err
    np.savetxt(keys[0], np.loadtxt(keys[0]) + [0, 0.01, 0, 0, 0])
    with pytest.raises(mlorbit.InputError, match="places.dat"):
        mlorbit.run_fit(config, cores=0, progress=False)


def test_centroids_count_against_a_static_lens(config):
    problem = mlorbit.Posterior(config).problem
    moving = problem.model.params(problem.model.start)
    static = problem.without_motion(moving)
    assert (least := total_chi2(problem, moving, 0.0)) < 280
    assert total_chi2(static, static.model.params(static.model.start), 0.0) > least + 100


@pytest.mark.slow
def test_the_wobble_alone_shows_an_orbit_and_beats_the_rivals(event, times, tmp_path):
    verdicts = []
    event = event._replace(blend=1.0, secondary_share=0.0, truth=event.truth | {"u0": 0.7})
    config = events.write(
        tmp_path, event, times, events.observe(event, times), (0.02, 0.03), np.random.default_rng(0)
    )
    config |= {"sampler": {"min_ess": 200, "max_rhat": 1.1, "max_steps": 300}}
    config["fixed"] |= {"q": config["start"].pop("q")}
    without = {"centroids": [], "scale": {"theta_e": 1.5, "d_source": 8.0}}
    for own in ({}, without | {"output": {"folder": str(tmp_path / "plain")}}):
        verdicts.append(mlorbit.run_fit(config | own, cores=0, progress=False).detection)
    assert [x.verdict for x in verdicts] == ["detected", "not detected"]
    assert {x.name for x in verdicts[0].rivals} >= {"xallarap", "second source", "third body"}
    assert min(x.chi2_gain for x in verdicts[0].rivals) > 30


def test_reweighting_gives_theta_e_and_chooses_the_parallax(config, event, tmp_path):
    rng, truth = np.random.default_rng(0), event.truth
    names = "s0 q u0 alpha0 t_e t0 pi_e_n pi_e_e gamma_par gamma_perp gamma_z sz".split()
    chain = {name: np.full(400, truth[name]) for name in names}
    chain["a_s"] = truth["a"] / truth["r_e"] / np.hypot(0.55, 0.3) * rng.normal(1, 0.005, 400)
    chain |= {"pi_e_n": rng.normal(0.2, 0.03, 400), "fs": np.full(400, 2.0), "fb": np.ones(400)}
    table = {"file": config["centroids"][0]["file"], "blend": "lens", "blend_ratio": ["fs", "fb"]}
    options = {"coords": events.COORDS, "t_ref": 9000, "d_source": (8, 2), "fixed": {"rho": 0.0}}
    found = mlorbit.reweight(chain, "s11", centroids=[table], **options)
    rows = found["weight"] > 0
    columns = {name: found[name][rows] for name in ("theta_e", "mu_source_n", "pi_e_n")}
    gaps, sigmas = pulls(columns, truth, columns, found["weight"][rows])
    assert max(gaps) < 3.5 and sigmas["theta_e"] < 0.05 and sigmas["pi_e_n"] < 0.015
    with pytest.raises(mlorbit.InputError, match="give `blend_ratio`"):
        mlorbit.reweight(chain, "s11", centroids=[{"file": table["file"]}], **options)


def test_a_batch_s_table_names_each_event_s_centroids(config, tmp_path):
    (tmp_path / "t.toml").write_text('[[centroids]]\nblend = "lens"\n[scale]\ngalaxy = true\n')
    rows = ["name,coords,files,centroids", "a,270 -29,light.dat,places.dat", "b,270 -29,light.dat,"]
    (tmp_path / "e.csv").write_text("\n".join([*rows, "c,270 -29,light.dat,none.dat"]))
    a, b, c = jobs_of_table(tmp_path / "t.toml", tmp_path / "e.csv", tmp_path / "out")
    assert a.config["centroids"] == [{"blend": "lens", "file": str(tmp_path / "places.dat")}]
    assert not (a.fault or b.fault or b.config["centroids"]) and "none.dat" in c.fault
