import numpy as np
import pytest
from helpers import BINARY, COORDS, T_REF, edit, run, slow, write_static
from scipy import stats

import mlorbit
from mlorbit import InputError
from validation import events
from validation.galaxy import events as galactic_events

SCALE = "theta_e = [1.0, 0.1]\nd_source = 8\n"


def no_data(folder, **changes):
    """A config whose photometry says nothing, so that the fit samples the prior."""
    (folder / "site.dat").write_text("# HJD flux flux_err\n10849 1 1e4\n10850 2 1e4\n10851 1 1e4\n")
    return {
        "event": {"coords": events.COORDS, "t_ref": events.T_REF},
        "data": [{"file": folder / "site.dat"}],
        "start": {"s0": 1.0, "alpha0": 1.0, "t_e": 20.0, "rho": 1e-3},
        "fixed": {"q": 1e-3, "u0": 5.0, "t0": events.T_REF, "rho": 0.0},
        "scale": {"galaxy": True},
        "output": {"folder": folder / "fit"},
    } | changes


def galactic_share_below(name, marks):
    drawn, weights = galactic_events(mlorbit.GalacticPrior(events.COORDS, events.T_REF), "a", 2**17)
    return (drawn[name] < np.c_[marks]) @ weights / weights.sum()


@pytest.mark.slow
def test_the_joint_prior_alone_has_the_stated_orbits_at_every_mass(tmp_path):
    orbits = {"a": stats.loguniform(1, 10), "e": stats.beta(3, 3)}
    config = no_data(tmp_path, orbit_prior=orbits, sampler={"min_ess": 4000, "walkers": 60})
    samples = mlorbit.run_fit(config, cores=0, progress=False).samples
    thirds = np.digitize(samples["mass"], marks := np.quantile(samples["mass"], [1 / 3, 2 / 3]))
    assert galactic_share_below("mass", marks) == pytest.approx([1 / 3, 2 / 3], abs=0.04)
    for third in range(3):
        assert stats.kstest(np.cos(samples["inc"][thirds == third]), "uniform", (-1, 2))[0] < 0.06
        for name in orbits:
            assert stats.kstest(samples[name][thirds == third], orbits[name].cdf)[0] < 0.06


@pytest.mark.parametrize(
    "scale", [slow({}), slow({"theta_star": 0.5}), {"theta_star": [0.5, 0.1]}], ids=str
)
def test_an_event_without_rho_or_parallax_gets_the_models_widths(tmp_path, scale):
    config = no_data(tmp_path, scale={"galaxy": True} | scale, model={"motion": "static"})
    config["fixed"] |= {"s0": 1.0, "alpha0": 1.0}
    if scale:
        del config["fixed"]["rho"]
    fit = mlorbit.run_fit(config, cores=0, progress=False)
    for name in ("t_e", "mass", "d_lens", "d_source", "theta_e"):
        marks = np.quantile(fit.samples[name], [0.16, 0.5, 0.84])
        assert galactic_share_below(name, marks) == pytest.approx([0.16, 0.5, 0.84], abs=0.045)
    assert fit.solutions[0].log_evidence == pytest.approx(0, abs=0.15)  # the prior is normalised


@pytest.mark.slow
def test_two_solutions_of_one_fit_are_weighed_under_it(tmp_path):
    """The answer is known from the flat prior's fit, whose samples the Galactic density weighs."""
    config = write_static(tmp_path, BINARY | {"pi_e_n": 0.3, "pi_e_e": 0.1}, 90, 0.004)
    edit(edit(config, "[fixed]", "[fixed]\ns0 = 0.5\nq = 0.5"), "min_ess = 200", "min_ess = 500")
    flat = mlorbit.run_fit(config, cores=0, progress=False).samples
    scale, names = {"theta_e": 0.8, "d_source": 8.0}, ("t_e", "pi_e_n", "pi_e_e")
    density = mlorbit.GalacticPrior(COORDS, T_REF).log_prob(
        **{x: flat[x] for x in names}, **scale, q=0.5
    )
    weights = np.exp(density) * flat["t_e"]  # the flat fit's prior goes as 1 / t_e
    expected = np.average(flat["u0"] > 0, weights=weights)
    assert abs(expected - np.mean(flat["u0"] > 0)) > 0.15  # so the Galaxy has a say

    tables = '[scale]\ngalaxy = true\ntheta_e = 0.8\nd_source = 8\n[output]\nfolder = "galaxy"\n'
    result = mlorbit.run_fit(edit(config, "[fixed]", tables + "[fixed]"), cores=0, progress=False)
    assert {x.best["u0"] > 0 for x in result.solutions} == {True, False}
    share = sum(x.probability for x in result.solutions if x.best["u0"] > 0)
    assert share == pytest.approx(expected, abs=0.01)


def test_the_evidence_follows_the_direction_of_the_parallax(tmp_path):
    """Two directions of the parallax that fit alike: the lens would more likely follow the disk."""
    galaxy, event = (
        mlorbit.GalacticPrior(events.COORDS, events.T_REF),
        {"t_e": 40.0, "theta_e": 0.8},
    )
    config = no_data(tmp_path, scale={"galaxy": True, "theta_e": 0.8, "d_source": 8.0})
    config |= {"model": {"motion": "static"}, "sampler": {"min_ess": 200}}
    config["fixed"] |= {"s0": 1.0, "alpha0": 1.0, "t_e": 40.0, "pi_e_e": 0.05}
    found = []
    for sign in (1, -1):
        config["start"], config["bounds"] = (
            {"pi_e_n": 0.2 * sign},
            {"pi_e_n": sorted([0.19 * sign, 0.21 * sign])},
        )
        config["output"] = {"folder": tmp_path / str(sign)}
        found.append(mlorbit.run_fit(config, cores=0, progress=False).solutions[0].log_evidence)
    expected = galaxy.log_prob(**event, pi_e_n=[0.2, -0.2], pi_e_e=0.05, d_source=8.0, q=1e-3)
    assert expected[0] - expected[1] > 1
    assert found[0] - found[1] == pytest.approx(expected[0] - expected[1], abs=0.15)


@pytest.mark.parametrize(
    "scale, message",
    [
        ("galaxy = true\nd_source = [8, 1]", "d_source would count a prior twice"),
        ('galaxy = true\n[priors]\nt_e = "uniform(1, 99)"', "t_e would count a prior twice"),
        ('galaxy = true\n[priors]\nmass = "uniform(0, 1)"', "mass would count a prior twice"),
        ("galaxy = true\ntheta_star = 1", "cannot be fixed at 0"),
        ("galaxy = true\ntheta_star = 1\ntheta_e = 1", "one of theta_star and theta_e"),
        ("galaxy = true\ntheta_e = 50", "no lens of 30.7 solar masses"),
        (SCALE + "[galaxy]\nremnants = true", "no effect"),
        ('galaxy = true\n[galaxy]\nmeasured = ["mas"]', "did you mean 'mass'"),
    ],
)
def test_what_is_refused(config, scale, message):
    status, _, said = run("fit", edit(config, SCALE, scale + "\n"), "--cores", 0)
    assert status == 2 and message in said


def test_a_measurement_multiplies_it(config):
    text = 'galaxy = true\nd_source = [9, 0.2]\n[galaxy]\nmeasured = ["d_source"]\n'
    edit(config, "gamma_perp = 3\n", "gamma_perp = 3\nsz = 0.1\ngamma_z = 1\n")
    measured = mlorbit.Posterior(edit(config, SCALE, text))
    plain = mlorbit.Posterior(edit(config, text, "galaxy = true\n"))
    expected = plain.log_prior(measured.start) + stats.norm(9, 0.2).logpdf(9)
    assert np.isfinite(expected) and measured.log_prior(measured.start) == pytest.approx(expected)


@pytest.mark.slow
def test_a_fit_with_a_measured_scale_is_reweighted_to_the_galactic_one(tmp_path):
    scale = {"theta_e": [0.5, 0.05], "d_source": [8.5, 1.5]}
    config = no_data(tmp_path, scale=scale, model={"motion": "static"}, sampler={"min_ess": 6000})
    config["fixed"] |= {"s0": 1.0, "alpha0": 1.0, "pi_e_n": 0.1, "pi_e_e": 0.05}
    config["bounds"] = {"t_e": [10, 100], "d_source": [6, 11]}
    mlorbit.run_fit(config, cores=0, progress=False)
    found = mlorbit.reweight(tmp_path / "fit", galaxy=True)
    config |= {
        "scale": {"theta_e": [0.5, 0.05], "galaxy": True},
        "output": {"folder": tmp_path / "b"},
    }
    direct = mlorbit.run_fit(config, cores=0, progress=False).samples
    for name in ("t_e", "theta_e", "d_source"):
        below = found[name] < np.c_[np.quantile(direct[name], [0.16, 0.5, 0.84])]
        assert below @ found["weight"] == pytest.approx([0.16, 0.5, 0.84], abs=0.04)
    with pytest.raises(InputError, match="under the Galactic prior already"):
        mlorbit.reweight(tmp_path / "b", galaxy=True)
