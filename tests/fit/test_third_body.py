"""Fits of a triple lens, and a third body as a rival and on top of an orbit."""

import json
import shutil
import tomllib

import numpy as np
import pytest
from astropy.table import Table
from helpers import ROOT, determinant, edit, run, turn, write_event

import mlorbit
from mlorbit.config.build import build_problem
from mlorbit.config.schema import load_config
from mlorbit.fit.period_prior import LOG_UNIT_PERIOD, log_physical_gain
from mlorbit.model.components.triple_lens import TripleLens
from mlorbit.model.transforms.coordinates import Coordinates
from mlorbit.report import stability
from validation import galaxy, rival_events, rivals
from validation.rival_events import COORDS, LENS, T_REF

STAR = {"s3": 4.0, "q3": 0.8, "psi": 1.0}


def triple_config(folder, lens):
    config = rival_events.write_event(folder, np.random.default_rng(0), lens, count=80)
    return config | {"model": {"motion": "static", "lens": "triple"}}


def test_the_coordinates_have_the_stated_jacobian_and_hold_the_pair_still(tmp_path):
    config = triple_config(tmp_path, LENS | STAR) | {"fixed": {}}
    config["start"] |= STAR | {"rho": 0.002}
    problem = build_problem(load_config(config))
    model, coordinates = problem.model, Coordinates(problem.model)

    def vector(u):
        return model.vector(coordinates.params_at(u))

    np.testing.assert_allclose(vector(point := coordinates.of(model.start)), model.start)
    found = coordinates.decode(point[None])[1][0]
    assert found == pytest.approx(np.log(abs(determinant(vector, point))), abs=1e-5)
    # A star four times as heavy and twice as far has the same shear, and nearly the same curve.
    ends = [point + np.log([{"s3": k, "q3": k * k}.get(x, 1) for x in model.names]) for k in (2, 1)]
    curves = [problem.photometry.fit_fluxes(coordinates.params_at(u)).magnification for u in ends]
    assert np.abs(curves[0] / curves[1] - 1).max() < 0.25


def test_the_prior_is_normalised():
    rng = np.random.default_rng(0)
    s3, q3 = np.exp(rng.uniform(*np.log([[0.01, 1e-7], [100, 1e3]]), (200_000, 2))).T
    density = np.exp(TripleLens().log_prior({"s3": s3, "q3": q3, "q": 3.0}, ()))
    volume = np.log(1e4) * np.log(1e10) * 2 * np.pi
    assert np.mean(density * s3 * q3) * volume == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_triple_is_found_with_no_start_for_the_third_body(tmp_path):
    lens = LENS | {"s3": 1.25, "q3": 0.008, "psi": 2.0}
    config = triple_config(tmp_path, lens) | {"sampler": {"max_steps": 12}}
    result = mlorbit.run_fit(config, cores=0, progress=False)
    assert result.chi2 < result.problem.photometry(lens)
    # The reflected lens, with u0 < 0, fits as well.
    assert turn(result.best["psi"], 2.0 * np.sign(result.best["u0"])) < 0.1


@pytest.mark.slow
def test_with_a_scale_the_orbit_has_the_pairs_mass_in_every_output(tmp_path):
    config = edit(write_event(tmp_path), "[model]", '[model]\nlens = "triple"')
    edit(config, "[fixed]", "[fixed]\ns3 = 60.0\nq3 = 0.02\npsi = 1.0")
    status, out, said = run("fit", config, "--cores", 0)
    assert status == 0 and "stable at its projected separation in 100%" in out, said
    folder, other = tmp_path / "event_fit", tmp_path / "other.ecsv"
    assert run("reweight", folder, "--e", "thermal", "-o", other)[0] == 0
    own = Table.read(folder / "samples.ecsv")
    np.testing.assert_allclose(own["mass"], own["mass_1"] + own["mass_2"] + own["mass_3"])
    for table in (own, Table.read(other)):
        kepler = np.array(table["a"]) ** 3 / np.array(table["period"]) ** 2
        np.testing.assert_allclose(kepler, table["mass_1"] + table["mass_2"], rtol=1e-4)
    assert run("predict", other, "--dates", "2030-06-01")[0] == 0


@pytest.mark.parametrize(
    ("q", "s3", "q3", "outside", "inside"),
    [
        (1.0, 3.0, 1e-3, 1, 0),  # a circumbinary planet needs 2.39 a from the centre of mass
        (1.0, 2.0, 1e-3, 0, 0),
        (1.0, 3.0, 2.0, 0, 0),  # and a star 3.7 a
        (1.0, 0.25, 1e-3, 0, 1),  # one star of an equal pair holds a planet to 0.274 a
        (1.0, 0.3, 1e-3, 0, 0),
        (1e-3, 1.4, 1e-3, 1, 0),  # two Jupiters need a ratio of 1.36
        (1e-3, 1.3, 1e-3, 0, 0),
        (1e-3, 0.7, 1e-3, 0, 1),
    ],
)
def test_stability_follows_the_published_limits(q, s3, q3, outside, inside):
    lens = {"q": q, "s3": s3, "q3": q3, "psi": np.pi / 2, "s0": 1.0, "a": 1.0, "e": 0.0}
    found = stability.describe({name: np.array([x]) for name, x in lens.items()})
    assert (found["outside"], found["inside"]) == (outside, inside)
    assert (0 < found["chance"] < 1) == (outside == inside)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[start]", "[start]\ns3 = 2", 'needs lens = "triple"'),
        ("[model]", '[model]\nlens = "tripel"', "triple"),
        ("[model]", "[model]\nprior_odds = { third = 1 }", "third_body"),
        ("[model]", "[model]\nprior_odds = { xallarap = -1 }", "not be negative"),
        ("[start]", "[start]\nq_source = 2", 'needs source = "xallarap+binary"'),
    ],
)
def test_faulty_keys_are_named(tmp_path, old, new, said):
    status, _, message = run("check", edit(write_event(tmp_path), old, new))
    assert status and said in message


def test_the_physical_periods_are_those_of_the_galactic_model():
    lenses, weights = galaxy.events(mlorbit.GalacticPrior(COORDS, T_REF), "a", 40_000)
    rows = weights > 0
    cubes = (lenses["theta_e"] * lenses["d_lens"])[rows] ** 3 / lenses["mass"][rows]
    # Motion shows in long events, so the prior lies between all events and those weighted by t_E.
    for level in (0.16, 0.5):
        every, long = (
            np.quantile(np.log(cubes) / 2, level, weights=x[rows], method="inverted_cdf")
            for x in (weights, weights * lenses["t_e"])
        )
        assert every < LOG_UNIT_PERIOD.ppf(level) < long


def test_a_physical_period_gains_nothing_from_data_that_say_nothing(tmp_path):
    config = rival_events.write_event(tmp_path, np.random.default_rng(0), count=20)
    model, periods = build_problem(load_config(config)).model, np.geomspace(1e-3, 1e5, 3000)
    samples = {"period": periods, "a": 0.7 + 0 * periods, "s0": periods}
    assert log_physical_gain(model, samples, 1.0) == pytest.approx(0, abs=0.01)
    typical, fast = (samples | {"period": x + 0 * periods} for x in (2.6, 0.1))
    assert log_physical_gain(model, typical, 1.0) > 2 > -2 > log_physical_gain(model, fast, 1.0)
    own = build_problem(load_config(config | {"orbit_prior": {"period": "loguniform(1, 9)"}}))
    assert log_physical_gain(own.model, typical, 1.0) == 0


def fitted(name, folder, more=""):
    config = shutil.copytree(ROOT / "tests" / "fixtures" / name, folder / name) / "event.toml"
    result = mlorbit.run_fit(edit(config, "[start]", more + "[start]"), cores=0, progress=False)
    text = mlorbit.write_report(result)
    return result, text, json.loads((result.folder / "summary.json").read_text())["detection"]


def test_two_static_planets_are_no_orbit(tmp_path):
    others = "[model]\nprior_odds = { xallarap = 0, second_source = 0 }\n"
    result, text, found = fitted("two_planets", tmp_path, others)
    assert found["log_bayes"] > 100 and found["verdict"] == "not detected"
    assert found["not_beaten"] == ["third body"] and "a third body, a planet" in text
    (rival,) = found["rivals"]
    config = tomllib.loads((result.folder.parent / "event.toml").read_text())
    config["data"][0]["file"] = result.folder.parent / "site.dat"
    best = tomllib.loads((result.folder / "rival_triple.toml").read_text())
    full = mlorbit.Posterior(config | best)
    assert full.chi2(full.start) == pytest.approx(rival["chi2"], abs=0.5) and rival["chi2"] < 535


@pytest.mark.slow
def test_an_orbit_that_xallarap_would_move_is_warned_of(tmp_path):
    result, _, found = fitted("orbit_and_xallarap", tmp_path)
    xallarap = next(x for x in found["on_top"] if x["name"] == "xallarap")
    assert found["verdict"] == "detected" and xallarap["probability"] > 0.1
    assert xallarap["shifts"]["period"]["sigmas"] > 1  # towards the true 1.44 years
    assert any("less firm" in text and "xallarap" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [230, 235, 1006])
def test_a_distant_star_is_found_and_stops_a_detection(tmp_path, seed):
    row = rivals.triples(seed, tmp_path, 60)
    assert row["ln B"] > 5 and row["over the truth"] < 0 and row["verdict"] != "detected"
    assert row["named"] == ["third body"] or seed == 1006  # where xallarap fits better still
