"""Fits that could be wrong without a word: of bounds, errors, starts, priors and stale files."""

import pickle
import re
import tomllib
import warnings

import numpy as np
import pytest
from astropy.table import Table
from helpers import BINARY, CONFIG, PLANET, TRUTH, edit, run, write_static

import mlorbit
from mlorbit import InputError, MlorbitWarning, Posterior
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.fit.result import SolutionFit
from mlorbit.fit.result_warnings import _advice
from mlorbit.report.folder import _as_start
from validation import events, follow_up


def fit(config, **options):
    return mlorbit.run_fit(config, cores=0, progress=False, **options)


@pytest.mark.parametrize(
    "table", ["[bounds]\nalpha0 = [0, 6.2832]", '[priors]\nalpha0 = "uniform(0, 6.2832)"']
)
def test_an_angle_is_bounded_modulo_a_turn(tmp_path, table):
    config = edit(write_static(tmp_path, BINARY, 90, 0.01), "[fixed]", f"{table}\n[fixed]")
    samples = fit(config).samples
    assert np.mean(samples["u0"] < 0) == pytest.approx(0.46, abs=0.05)
    assert samples["alpha0"].min() > 0 and samples["alpha0"].max() < 6.2832


@pytest.mark.parametrize("name", ["alpha0", "node", "arg_peri", "mean_anomaly"])
def test_so_is_each_angle_and_it_is_still_bounded(config, name):
    settings = tomllib.loads(CONFIG) | {"data": [{"file": config.parent / "site.dat"}]}
    settings["start"] |= TRUTH._asdict()
    plain = Posterior(settings)
    x, angle = plain.start, float(plain.quantities(plain.start)[name])
    for turns, inside in ((0, True), (1, True), (-2, True), (0.5, False)):
        bounds = {name: list(angle + 2 * np.pi * turns + np.array([-0.5, 0.5]))}
        assert Posterior(settings | {"bounds": bounds})(x) == (plain(x) if inside else -np.inf)
    normal = Posterior(settings | {"priors": {name: f"normal({angle - 2 * np.pi}, 1)"}})
    assert normal(x) - plain(x) == pytest.approx(-np.log(2 * np.pi) / 2)


def test_errors_are_judged_at_the_best_solution(tmp_path):
    config = write_static(tmp_path, PLANET | {"q": 3e-3, "u0": 0.03}, 40, 0.0005)
    edit(edit(config, "s0 = 1.4", f"s0 = {1 / 1.4}"), "min_ess = 200", "max_steps = 10")
    result = fit(edit(config, "[fixed]", "[errors]\nrescale = true\nclip = 4\n[fixed]"))
    (data,) = result.posterior.likelihood.datasets
    assert data.factor == pytest.approx(0.95, abs=0.05) and len(data.times) == 120
    assert result.best["s0"] == pytest.approx(1.4, abs=0.02)


def test_outliers_set_off_no_restarts_and_posterior_has_the_fits_errors(config):
    table = np.loadtxt(config.parent / "site.dat")
    table[[3, 12, 40], 1] += [0.5, -0.4, 0.6]
    table[:, 2] *= 1.3
    np.savetxt(config.parent / "site.dat", table, header="HJD mag mag_err")
    edit(config, "[fixed]", "[errors]\nrescale = true\nclip = 5\n[fixed]")
    before = pickle.loads(pickle.dumps(Posterior(config)))
    assert not before.config.folder.exists()
    result = fit(config)
    assert "/start/restart" not in (result.folder / "search.json").read_text()
    assert result.posterior.likelihood.datasets[0].left_out == {
        "clipped as an outlier": [5, 14, 42]
    }
    x = [result.best[name] for name in before.names]
    assert before.chi2(x) == Posterior(config).chi2(x) == pytest.approx(result.chi2)


def test_posterior_starts_where_its_probability_is_finite(tmp_path):
    config = follow_up.simulate(tmp_path, 1) | {"scale": {"galaxy": True}}
    config["start"] |= {"gamma_par": 0.5, "gamma_perp": 3.0}
    posterior = Posterior(config)
    assert np.isfinite(posterior(posterior.start))
    config = follow_up.simulate(tmp_path, 1) | {"bounds": {"e": [0, 0.4]}}
    posterior = Posterior(config)
    assert posterior(posterior.model.start) == -np.inf < posterior(posterior.start)


@pytest.mark.parametrize("motion", ["keplerian", "circular", "linear"])
@pytest.mark.parametrize(
    "scale",
    ["theta_star = [1.0, 0.2]\nd_source = [8, 1]", "galaxy = true", ""],
    ids=["measured", "galaxy", "none"],
)
def test_the_best_fit_can_be_typed_back_as_the_start(config, motion, scale):
    edit(edit(config, "theta_e = [1.0, 0.1]\nd_source = 8", scale), "rho = 0.0", "rho = 0.001")
    edit(edit(config, "max_steps = 40\nwalkers = 16", "max_steps = 2"), "keplerian", motion)
    result, settings = fit(config), tomllib.loads(config.read_text())
    settings["data"] = [{"file": config.parent / "site.dat"}]
    written = tomllib.loads(_as_start(result))["start"]
    starts = [written, result.best]
    if motion == "keplerian" and scale:  # by its mass and r_e alone, with a scale and without
        starts.append({k: x for k, x in result.best.items() if not re.match("theta|d_", k)})
        free = Posterior(settings | {"start": starts[-1], "scale": {}})
        assert free.chi2(free.start) == pytest.approx(result.chi2, abs=1e-3)
    for start in starts:
        posterior = Posterior(settings | {"start": start})
        assert posterior.chi2(posterior.start) == pytest.approx(result.chi2, abs=1e-3)
        assert not posterior.notes


@pytest.mark.slow
def test_solutions_are_dropped_by_the_posterior_and_not_by_chi2(tmp_path):
    """The close solution is about 80 worse in chi^2, but the prior is far more against the wide."""
    config = write_static(
        tmp_path, PLANET | {"q": 3e-3, "u0": 0.03, "pi_e_n": 0.1, "pi_e_e": 0.1}, 40, 0.0014
    )
    edit(
        config,
        "[fixed]",
        "[scale]\ntheta_e = 1.0\nd_source = 8\n[fixed]\npi_e_n = 0.1\npi_e_e = 0.1",
    )
    plain = fit(edit(config, "min_ess = 200", "max_steps = 60"))
    assert 25 < plain.dropped["inner/outer"] - plain.chi2 < 200
    edit(config, "[fixed]", '[output]\nfolder = "other"\n[fixed]')
    result = fit(config, log_prior=lambda p: -300.0 * (p["s0"] > 1))
    assert result.best["s0"] < 1 and np.mean(result.samples["s0"] < 1) == 1


def test_predict_gives_each_image_the_share_that_the_fit_found(config, tmp_path):
    edit(config, "[fixed]", "[bounds]\ngamma_z = [0, inf]\n[fixed]")
    result = fit(edit(config, "max_steps = 40", "max_steps = 60"))
    mlorbit.reweight(result.folder).write(tmp_path / "weights.ecsv")
    for source in (result.folder, tmp_path / "weights.ecsv"):
        options = "--dates", events.T_REF, "-o", tmp_path / "out.ecsv", "--overwrite"
        assert run("predict", source, *options)[0] == 0
        table = Table.read(tmp_path / "out.ecsv")
        assert table["probability"][table["rv_secondary"] < 0].sum() > 0.99  # it approaches


def test_swapping_two_bands_limb_darkening_does_not_resume(config):
    rows = (config.parent / "site.dat").read_text().splitlines()
    rows = [f"{row} {'VI'[k % 2] if k else 'band'}" for k, row in enumerate(rows)]
    (config.parent / "site.dat").write_text("\n".join(rows))
    table = '[[data]]\nfile = "site.dat"\nselect = {{ band = "{}" }}\nlimb_darkening = {}\n'
    first, swapped = (
        table.format("V", a) + table.format("I", b) for a, b in ((0.7, 0.5), (0.5, 0.7))
    )
    fit(edit(edit(config, '[[data]]\nfile = "site.dat"\n', first), "= 40", "= 2"))
    with pytest.raises(InputError, match=r"\[data\] changed"):
        fit(edit(config, first, swapped))


@pytest.mark.slow
def test_velocities_that_a_fit_holds_are_not_counted_again(tmp_path):
    config = follow_up.simulate(tmp_path, 1) | {"sampler": {"max_steps": 10}}
    held, new = config["velocities"]
    result = fit(config | {"velocities": [held]})
    mlorbit.write_report(result)
    copy = follow_up.write(tmp_path / "copy.rv", "", *(np.loadtxt(held["file"])[2:] + [0, 40, 0]).T)
    for source in (result.folder, result.folder / "samples.ecsv"):
        for again in (
            {"velocities": [held | {"file": copy}]},
            {"astrometry": config["astrometry"]},
        ):
            with pytest.raises(InputError, match="count twice"):
                mlorbit.reweight(source, **again)
        assert mlorbit.reweight(source, velocities=[new]).ess > 0


@pytest.mark.slow
def test_a_report_is_set_aside_when_its_chain_grows(config):
    folder = config.parent / "event_fit"
    assert run("fit", edit(config, "= 40", "= 10"), "--cores", 0)[0] == 0
    assert "[start]" in (folder / "start.toml").read_text()
    fit(config)
    assert (folder / "samples.ecsv").exists()
    result = fit(edit(config, "max_steps = 10", "max_steps = 20"))
    assert not (folder / "samples.ecsv").exists() and (folder / "outdated/summary.txt").exists()
    mlorbit.write_report(result)
    assert len(Table.read(folder / "samples.ecsv")) == 160 and not (folder / "outdated").exists()

    # A changed fit starts afresh once its chain is moved, and what the old one left is kept.
    assert (
        "move the fit's folder away" in run("fit", edit(config, "d_source = 8", "d_source = 7"))[2]
    )
    (folder / "chain.h5").rename(config.parent / "old.h5")
    with pytest.warns(MlorbitWarning, match="earlier_1"):
        fit(config)
    assert len(Table.read(folder / "earlier_1/samples.ecsv")) == 160


def test_only_a_free_parameter_is_blamed_for_slow_mixing():
    rng = np.random.default_rng(0)
    samples = {"chi2": rng.random((300, 8)), "q": rng.random((300, 8))}
    samples["rho"] = np.full((300, 8), 0.001) + 1e-19 * np.arange(8)
    solution = SolutionFit("start", samples, dict.fromkeys(samples, 0.0), *[0] * 9)
    assert "slowest in q" in _advice(solution, ["q"])


@pytest.mark.parametrize("cores", [0, 2])
def test_a_workers_warning_is_shown_once_and_kept(config, monkeypatch, cores):
    def warning(self, *task, plain=Photometry.evaluate):
        warnings.warn("from afar", MlorbitWarning, stacklevel=1)
        return plain(self, *task)

    warning.__name__ = "evaluate"
    monkeypatch.setattr(Photometry, "evaluate", warning)
    with pytest.warns(MlorbitWarning, match="from afar"):
        result = mlorbit.run_fit(edit(config, "= 40", "= 2"), cores=cores, progress=False)
    assert result.warnings.count("from afar") == 1


@pytest.mark.parametrize("fault", ["gamma_perp = 30", '[[data]]\nfile = "none.dat"'])
def test_a_warning_about_the_input_comes_before_an_error(config, fault):
    edit(config.parent / "site.dat", "HJD", "JD")
    edit(config, "gamma_perp = 3", fault) if "gamma" in fault else edit(
        config, "[model]", fault + "\n[model]"
    )
    status, _, said = run("fit", config, "--quiet", "--cores", 0)
    assert status == 2 and re.search("(?s)warning: .*titled JD.*error: ", said)
