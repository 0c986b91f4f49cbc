"""The null model: a static lens must not pass for a moving one, nor a moving one for static."""

import json

import numpy as np
import pytest
from helpers import edit, run, slow

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.fit import motion_evidence
from mlorbit.search import static_lens
from validation import follow_up, marginal

GRAZING = {"s0": 0.55, "q": 0.4, "u0": 0.2, "alpha0": 1.0, "t_e": 60.0, "t0": 8660.0}
GRAZING |= {"pi_e_n": 0.15, "pi_e_e": -0.1}


def fit(config, **sampler):
    return mlorbit.run_fit(config | {"sampler": sampler}, cores=0, progress=False)


def grazing(folder, seed, motion="linear"):
    """A static lens whose source grazes an outer caustic, with a start that is 1% off."""
    rng, coords = np.random.default_rng(seed), "17:58:00 -29:00:00"
    times = np.sort(8660 + rng.uniform(-110, 110, 720)).round(5)
    curve = mlorbit.LightCurve(times, coords, 8660.0).magnification(GRAZING, rho=0.002)
    (folder / "site.dat").write_text(photometry_text(times, curve, 0.01, rng))
    start = {k: x * (1 + 0.01 * rng.choice([-1, 1]) * (k != "t0")) for k, x in GRAZING.items()}
    return {
        "event": {"coords": coords, "t_ref": 8660.0},
        "data": [{"file": folder / "site.dat"}],
        "model": {"motion": motion, "rivals": False},
        "start": start,
        "fixed": {"rho": 0.002},
        "output": {"folder": folder / "fit"},
    }


@pytest.mark.parametrize("seed, motion", [(0, "linear"), slow(2, "keplerian")])
def test_a_static_lens_that_grazes_a_caustic_is_found(tmp_path, seed, motion):
    result = fit(grazing(tmp_path, seed, motion), max_steps=60)
    truth = result.posterior.likelihood(GRAZING | {"rho": 0.002})
    assert result.detection.static_chi2 < truth + 1 and result.chi2 < truth + 1
    assert result.detection.verdict == "not detected"


def test_it_is_searched_for_from_a_start_that_the_moving_lens_drops(tmp_path, monkeypatch):
    config = grazing(tmp_path, 0)
    config["start"], config["starts"] = GRAZING | {"s0": 0.3}, [GRAZING | {"gamma_perp": 15.0}]
    monkeypatch.setattr("mlorbit.search.starts.perturbed.ROUNDS", 0)
    result = fit(config, max_steps=10)
    truth = result.posterior.likelihood(GRAZING | {"rho": 0.002})
    # The moving lens then starts again from the static one.
    assert result.detection.static_chi2 < truth and result.chi2 < truth


@pytest.mark.parametrize("fault", ["chain", slow("search"), slow("errors")])
def test_no_verdict_is_given_that_cannot_be_vouched_for(tmp_path, monkeypatch, fault):
    config = marginal.event(tmp_path, "circular", False, 50)
    config["start"]["t_e"] = config["fixed"].pop("t_e")
    if fault == "chain":
        monkeypatch.setattr(motion_evidence, "_STEPS_IF_AT_STAKE", 40)
    elif fault == "search":
        plain = static_lens.find_static_lens
        monkeypatch.setattr(
            static_lens, "find_static_lens", lambda *x: plain(*x)._replace(is_confirmed=False)
        )
    else:
        edit(tmp_path / "site.dat", "\n8.729", "\n8.690")  # one point is now far off
    result = fit(config, min_ess=200)
    headline = next(x for x in mlorbit.write_report(result).splitlines() if x.startswith("Orbital"))
    assert result.detection.verdict == "ambiguous" and "cannot be judged" in headline
    assert {"chain": "not converged", "search": "ended alike", "errors": "fits well"}[
        fault
    ] in headline


def test_the_same_lens_is_detected_without_such_a_fault(tmp_path):
    config = marginal.event(tmp_path, "circular", False, 50)
    config["start"]["t_e"] = config["fixed"].pop("t_e")
    found = fit(config, min_ess=200).detection
    assert (found.verdict, found.doubt) == ("detected", None) and found.error < 0.2


@pytest.mark.parametrize("moves", [True, False])
@pytest.mark.slow
def test_velocities_have_a_say_in_the_verdict(tmp_path, moves):
    """The light curve is too noisy to show the motion, and steady velocities must not."""
    config = follow_up.simulate(tmp_path, 1) | {"astrometry": []}
    config["data"][0]["error_scale"] = 30.0
    config["fixed"] |= {name: config["start"].pop(name) for name in ("s0", "alpha0", "t_e")}
    config["start"] |= {"gamma_z": 2.0}
    for k in () if moves else (0, 1):
        table = np.loadtxt(tmp_path / f"{k}.rv")
        table[:, 1] = np.random.default_rng(k).normal(5, 0.3, len(table))
        np.savetxt(tmp_path / f"{k}.rv", table)
    result = fit(config, max_steps=60)
    assert result.detection.static_chi2 - result.chi2 < 10
    assert result.detection.verdict == ("detected" if moves else "not detected")
    assert (result.detection.chi2_gain > 1000) == moves and np.isfinite(result.detection.log_bayes)


def test_the_summary_and_the_journal_are_strict_json(config):
    assert (
        run("fit", edit(config, "[fixed]", "[bounds]\ngamma_z = [0, inf]\n[fixed]"), "--cores", 0)[
            0
        ]
        == 0
    )
    summary, _ = (
        json.loads((config.parent / "event_fit" / name).read_text(), parse_constant=pytest.fail)
        for name in ("summary.json", "search.json")
    )
    assert summary["settings"]["bounds"]["gamma_z"] == [0, "inf"]
    assert summary["detection"]["verdict"] == "detected"
