"""The source models' priors and coordinates, and fits that are given no start for them."""

import numpy as np
import pytest
from helpers import determinant, run, weighted_ks
from scipy import stats

import mlorbit
from mlorbit.model.target import Target
from mlorbit.report.summary import Folded
from validation import rival_events
from validation.rival_events import LENS, T_REF, in_our_names


def config(folder, kind, source=None, **model):
    rng = np.random.default_rng(3)
    found = rival_events.write_event(folder, rng, source=source, count=64)
    found["model"] = {"motion": "static", "source": kind, **model}
    found["fixed"] |= {name: found["start"].pop(name) for name in ("pi_e_n", "pi_e_e")}
    return found | {"sampler": {"max_steps": 30}}


@pytest.mark.parametrize("eccentric", [False, True])
def test_xallaraps_coordinates_have_the_stated_jacobian(tmp_path, eccentric):
    posterior = mlorbit.Posterior(config(tmp_path, "xallarap", eccentric_source=eccentric))
    coordinates, rng = Target(posterior.problem).coordinates, np.random.default_rng(0)

    def parameters(u):
        return [coordinates.params_at(u)[name] for name in posterior.names]

    for _ in range(5):
        u = coordinates.of(posterior.start) + rng.normal(0, 0.1, len(posterior.names))
        expected = np.log(abs(determinant(parameters, u, 1e-7)))
        assert coordinates.decode(u[None])[1][0] == pytest.approx(expected, abs=1e-4)
        np.testing.assert_allclose(coordinates.of(np.array(parameters(u))), u, atol=1e-9)


def weights(posterior, draws, log_density):
    """The source's own prior over the density of the draws, whose mean is that prior's integral."""
    model, x = posterior.model, np.tile(posterior.start, (len(log_density), 1))
    for name, values in draws.items():
        x[:, posterior.names.index(name)] = values
    rest = -np.log([LENS[name] for name in ("s0", "q", "t_e")]).sum()
    return np.exp(model.log_prior(model.params(x)) - rest - log_density)


def test_xallaraps_prior_is_normalised_and_obeys_keplers_third_law(tmp_path):
    posterior = mlorbit.Posterior(config(tmp_path, "xallarap", eccentric_source=True))
    rng, count = np.random.default_rng(0), 100_000
    spans = {"xi_inc": np.pi, "xi_node": np.pi, "xi_phase": 2 * np.pi, "xi_arg_peri": 2 * np.pi}
    spans["xi_e"] = 1.0
    draws = {name: rng.uniform(0, span, count) for name, span in spans.items()}
    log_density = np.full(count, -np.log(list(spans.values())).sum())
    for name, ends in (("xi_period", (0.5, 5000)), ("xi_a", (1e-6, 30))):
        draws[name] = stats.loguniform(*ends).rvs(count, random_state=rng)
        log_density += stats.loguniform(*ends).logpdf(draws[name])
    found = weights(posterior, draws, log_density)
    assert found.mean() == pytest.approx(1, abs=0.02)

    period, ratio = (
        stats.loguniform(1, 3000).rvs(count, random_state=rng),
        rng.uniform(0.01, 1, count),
    )
    total = 10 ** rng.normal(0, 0.2, count) * (1 + ratio)
    own = (total * (period / 365.25) ** 2) ** (1 / 3) * ratio / (1 + ratio)
    sizes = own / (4 * 10 ** rng.normal(0, 0.3, count)) / period ** (2 / 3)
    values = draws["xi_a"] / draws["xi_period"] ** (2 / 3)
    assert weighted_ks(values, found, stats.ecdf(sizes).cdf.evaluate) < 0.02


def test_the_second_sources_prior_is_normalised(tmp_path):
    settings = config(tmp_path, "binary")
    settings["data"][2]["band"] = "V"
    posterior, rng, count = mlorbit.Posterior(settings), np.random.default_rng(0), 400_000
    laws = {"apart": (1e-3, 20), "flux_ratio": (3e-4, 300), "V": (0.05, 20), "size": (1e-2, 30)}
    x = {k: stats.loguniform(*ends).rvs(count, random_state=rng) for k, ends in laws.items()}
    log_density = sum(stats.loguniform(*ends).logpdf(x[k]) for k, ends in laws.items())
    offset = x["apart"] * np.exp(2j * np.pi * rng.random(count))
    draws = {"t0_2": T_REF + offset.real * LENS["t_e"], "u0_2": LENS["u0"] + offset.imag}
    draws |= {"flux_ratio": x["flux_ratio"], "flux_ratio_V": x["flux_ratio"] * x["V"]}
    draws["rho_2"] = LENS["rho"] * x["size"]
    log_density -= np.log(2 * np.pi * x["apart"] * LENS["t_e"] * x["flux_ratio"] * LENS["rho"])
    assert weights(posterior, draws, log_density).mean() == pytest.approx(1, abs=0.02)


def test_each_band_has_its_own_flux_ratio(tmp_path):
    settings = config(tmp_path, "binary")
    settings["data"][1]["band"] = "V'"
    del settings["data"][2]["band"]
    settings["data"] = [entry | {"limb_darkening": 0.0} for entry in settings["data"]]
    posterior = mlorbit.Posterior(settings)
    ratios = {"flux_ratio": 0.1, "flux_ratio_V": 0.4, "flux_ratio_site_3": 2.0}
    assert posterior.names[-3:] == list(ratios)
    second, photometry = {"t0_2": T_REF + 9, "u0_2": -0.1, "rho_2": 1e-3}, posterior.likelihood
    found = photometry.fit_fluxes(LENS | second | ratios).magnification
    for data, rows, ratio in zip(
        photometry.datasets, photometry.slices, ratios.values(), strict=True
    ):
        expected = rival_events.magnification(data.times, LENS, second | {"flux_ratio": ratio})
        np.testing.assert_allclose(found[rows], expected, 1e-3)


@pytest.mark.parametrize(("period", "motion"), [(7.0, "static"), (31.0, "linear")])
def test_the_scan_finds_the_sources_period(tmp_path, period, motion):
    source = rival_events.xallarap(period, np.random.default_rng(1))
    settings = config(tmp_path, "xallarap", source, motion=motion, rivals=False)
    fit = mlorbit.run_fit(settings, cores=0, progress=False)
    assert fit.best["xi_period"] == pytest.approx(period, rel=0.05)
    assert fit.chi2 < fit.problem.photometry(LENS | in_our_names(source))
    if motion != "static":  # the static lens with which it is compared has the xallarap too
        assert fit.detection.chi2_gain < 15 and fit.static["xi_period"] < 2 * period


@pytest.mark.slow
def test_the_scan_finds_a_second_source_and_the_fit_can_be_used(tmp_path):
    source = rival_events.second_source(LENS, 0.1, 0.5, np.random.default_rng(5))
    settings = config(tmp_path, "binary", source, motion="circular", rivals=False)
    settings["fixed"] |= {name: settings["start"].pop(name) for name in ("q", "t_e")}
    fit = mlorbit.run_fit(settings, cores=0, progress=False)
    assert fit.best["t0_2"] == pytest.approx(source["t0_2"], abs=2)
    assert fit.chi2 < fit.problem.photometry(LENS | source)
    mlorbit.write_report(fit)
    assert "F_2/F_1" in (fit.folder / "summary.tex").read_text()
    assert run("reweight", fit.folder, "-o", tmp_path / "out.ecsv")[0] == 0


def test_the_sources_angles_are_summarised_on_one_mirror_image():
    node = np.random.default_rng(0).normal(0, 0.1, 500)
    stored = {"xi_node": node % np.pi, "xi_phase": 1 + np.pi * (node < 0)}
    assert np.ptp(Folded(stored)["xi_phase"]) < 1e-9 and np.ptp(Folded(stored)["xi_node"]) < 1


@pytest.mark.parametrize(
    ("kind", "table", "keys", "message"),
    [
        ("single", "start", {"xi_period": 9}, 'xi_period needs source = "xallarap"'),
        ("single", "model", {"eccentric_source": True}, "eccentric_source has no effect"),
        ("xallarap", "fixed", {"xi_e": 0.3}, "xi_e needs eccentric_source"),
        ("xallarap", "start", {"xi_period": -3}, "xi_period must be positive"),
        ("binary", "start", {"flux_ratio_V": 0.1}, "'flux_ratio_V' is unknown"),
    ],
)
def test_a_stray_source_key_is_named(tmp_path, kind, table, keys, message):
    settings = config(tmp_path, kind)
    settings[table] |= keys
    with pytest.raises(mlorbit.InputError, match=message):
        mlorbit.Posterior(settings)


def test_a_location_changes_the_fit_and_a_wrong_one_is_doubted(tmp_path):
    settings = config(tmp_path, "single")
    night = T_REF + np.arange(-30, 30) + 0.7  # near midnight in Chile, with the bulge high
    table = np.column_stack([night, 15 + 0 * night, 0.01 + 0 * night])
    np.savetxt(settings["data"][0]["file"], table, header="HJD mag mag_err")
    found = {}
    for location in (None, "CTIO", [70.81, -30.17]):
        settings["data"][0] |= {"location": location} if location else {}
        posterior = mlorbit.Posterior(settings)
        curve = posterior.likelihood.fit_fluxes(LENS | {"pi_e_n": 30.0}).magnification
        found[str(posterior.fingerprint())] = curve[30], "horizon" in str(posterior.notes)
    magnifications, doubts = zip(*found.values(), strict=True)
    assert len({*magnifications}) == 3 and doubts == (False, False, True)


@pytest.mark.slow
def test_two_luminous_sources_on_an_orbit_are_fitted(tmp_path):
    orbit = {"xi_period": 40.0, "xi_a": 0.03, "xi_inc": 0.9, "xi_node": 1.0, "xi_phase": 2.0}
    truth = rival_events.LENS | orbit | {"q_source": 0.7, "rho_2": 0.002, "flux_ratio": 0.3}
    config = rival_events.write_event(tmp_path, rng := np.random.default_rng(0), count=100)
    for entry in config["data"]:
        times, _, errors = np.loadtxt(entry["file"]).T
        curve = mlorbit.LightCurve(times, rival_events.COORDS, rival_events.T_REF)
        flux = rng.normal(0.8 * curve.magnification(truth) + 0.2, errors)
        np.savetxt(
            entry["file"], np.column_stack([times, flux, errors]), header="HJD flux flux_err"
        )
    config["model"] = {"motion": "static", "source": "xallarap+binary"}
    config |= {"sampler": {"max_steps": 40}, "fixed": config["fixed"] | {"rho_2": 0.002}}
    result = mlorbit.run_fit(config, cores=0, progress=False)
    assert result.chi2 < result.problem.photometry(truth)
    assert np.median(result.samples["xi_period"]) == pytest.approx(40, rel=0.03)
