"""Files and starts as other codes and surveys give them. The values of chi^2 are MulensModel's."""

import re
import warnings

import numpy as np
import pytest
from helpers import COORDS, LINEAR, T_REF, edit, run, slow, write_event

import mlorbit
from mlorbit.config.schema import load_config
from mlorbit.lens.parallax import at_other_epoch


def chi2(path, **keys):
    config = load_config(path)
    config["data"][0].update(keys, limb_darkening=0.0)
    posterior = mlorbit.Posterior(config)
    return posterior.chi2(posterior.start)


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("total_mag_sign", 43.3),
        ("fink_prefix", 43.4),
        ("gulls_lc", 42.9),
        ("two_epochs", 64.7),
        ("rtmodel_epoch", 60.9),
        ("mulens_source_start", 96.9),
        ("xallarap_degrees", 67.9),
    ],
)
def test_each_case_has_its_right_chi2(inputs, case, right):
    assert chi2(inputs / case / "event.toml") == pytest.approx(right, abs=0.3)


@pytest.mark.parametrize("prefix", ["i:", "candidate.", "diaSource/", "ztf_"])
def test_a_prefix_on_the_titles_is_ignored(inputs, prefix):
    file = inputs / "fink_prefix" / "det.csv"
    file.write_text(file.read_text().replace("i:", prefix))
    config = edit(file.with_name("event.toml"), "columns =", "# columns =")
    assert chi2(config) == pytest.approx(43.4, abs=0.1)


@pytest.mark.parametrize("title", ["magpsf_corr", "magtot", "dc_mag", "mag"])
def test_a_sign_is_not_given_to_a_whole_magnitude(inputs, title):
    edit(inputs / "total_mag_sign" / "det.csv", "magpsf_corr", title)
    assert chi2(inputs / "total_mag_sign" / "event.toml") == pytest.approx(43.3, abs=0.1)


@pytest.mark.parametrize("title", ["name", "Event ID", "objectId", "star"])
def test_several_objects_are_refused_and_one_can_be_selected(inputs, title):
    edit(inputs / "many_objects" / "all.csv", "name,", f"{title},")
    with pytest.raises(mlorbit.InputError, match="shows several objects"):
        chi2(config := inputs / "many_objects" / "event.toml")
    assert chi2(config, select={title: "RMDC26_000001"}) == pytest.approx(42.9, abs=0.1)


def test_an_unknown_label_whose_values_share_their_dates_shows_several_objects(inputs):
    rows = (inputs / "duplicate_rows" / "ztf.dat").read_text().splitlines()[1:]
    labelled = (f"{row} {label}\n" for row in rows[::2] for label in "ABCDEFGHI")
    (inputs / "duplicate_rows" / "ztf.dat").write_text("HJD mag err thing\n" + "".join(labelled))
    with pytest.raises(
        mlorbit.InputError, match="column thing .A, B, C, D, E. shows several objects"
    ):
        chi2(inputs / "duplicate_rows" / "event.toml")


def test_repeated_rows_are_warned_of_and_can_be_dropped(inputs):
    with pytest.warns(mlorbit.MlorbitWarning, match="40 of its rows repeat"):
        assert chi2(config := inputs / "duplicate_rows" / "event.toml") > 80
    assert chi2(config, drop_repeats=True) == pytest.approx(43.3, abs=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mlorbit.MlorbitWarning)
        chi2(inputs / "two_epochs" / "event.toml")


def test_a_start_at_another_epoch_keeps_its_light_curve():
    rng, times = np.random.default_rng(0), T_REF + np.linspace(-150, 150, 40)
    for days in rng.uniform(-200, 200, 5):
        p = {k: x for k, x in LINEAR.items() if "gamma" not in k}
        p |= {"t0_2": T_REF + 9, "u0_2": -0.4, "rho_2": 1e-3, "flux_ratio": 0.3}
        before = mlorbit.LightCurve(times, COORDS, T_REF).magnification(p)
        moved = at_other_epoch(p, COORDS, T_REF, T_REF + days)
        after = mlorbit.LightCurve(times, COORDS, T_REF + days).magnification(moved)
        np.testing.assert_allclose(after, before, rtol=3e-4)


@pytest.mark.parametrize("source", ["xallarap", "binary"])
def test_mulensmodel_s_names_for_a_source_give_its_light_curve(tmp_path, source):
    mulens, times = pytest.importorskip("MulensModel"), 2458000 + np.linspace(-60, 60, 50)
    p = {"t_E": 40.0, "s": 0.6, "q": 0.4, "alpha": 50.0}
    if source == "xallarap":
        p |= {"t_0": 2458000.0, "u_0": 0.5, "rho": 1e-3, "xi_period": 30.0, "xi_inclination": 60.0}
        p |= {"xi_semimajor_axis": 0.1, "xi_Omega_node": 40.0, "xi_eccentricity": 0.5}
        p |= {"xi_argument_of_latitude_reference": 110.0, "xi_omega_periapsis": 250.0}
    else:
        p |= {"t_0_1": 2458000.0, "u_0_1": 0.5, "rho_1": 1e-6}
        p |= {"t_0_2": 2458020.0, "u_0_2": -0.4, "rho_2": 2e-6}
    ratio = {"source_flux_ratio": 0.2} if source == "binary" else {}
    flux = mulens.Model(p).get_magnification(times, **ratio)
    np.savetxt(tmp_path / "a.dat", np.c_[times, flux, 1e-3 * flux], header="HJD flux flux_err")
    model = {"motion": "static", "source": source, "eccentric_source": source == "xallarap"}
    start = p | {"convention": "mulensmodel"} | ({"flux_ratio": 0.2} if ratio else {})
    config = {"event": {"t_ref": 8000.0}, "data": [{"file": tmp_path / "a.dat"}]}
    assert chi2(config | {"model": model, "start": start}) < 0.1


def test_error_scale_does_not_change_the_bins(tmp_path):
    rng = np.random.default_rng(0)
    times = np.sort(T_REF + rng.integers(-20, 20, 600) + 0.2 * rng.random(600))
    flux = 2 + np.sin(times / 0.8) + rng.normal(0, 0.01, 600)
    np.savetxt(tmp_path / "a.dat", np.c_[times, flux, 0 * flux + 0.01], header="HJD flux flux_err")
    config = {"event": {"t_ref": T_REF}, "start": LINEAR | {"pi_e_n": 0, "pi_e_e": 0}}
    config |= {"model": {"motion": "linear"}, "data": [{"file": tmp_path / "a.dat"}]}
    assert chi2(config, bin_days=0.1, error_scale=3) == pytest.approx(
        chi2(config, bin_days=0.1) / 9
    )


@pytest.mark.parametrize(
    ("case", "name", "low", "high"),
    [("binary", "flux_ratio", 0.5, 2), ("xallarap", "xi_period", 5, 50)],
)
@pytest.mark.parametrize("as_prior", [False, slow(True)])
@pytest.mark.slow
def test_bounds_on_a_source_need_no_start_for_it(inputs, case, name, low, high, as_prior):
    config = inputs / "source_bounds" / f"{case}.toml"
    if as_prior:
        edit(edit(config, "[bounds]", "[priors]"), f"[{low},{high}]", f'"uniform({low}, {high})"')
    found = mlorbit.run_fit(edit(config, "steps=20", "steps=4"), cores=0, progress=False)
    assert low <= found.samples[name].min() and found.samples[name].max() <= high


@pytest.mark.parametrize("has_start", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[sampler]", '[plots]\nmagnitudes = "nowhere"\n[sampler]'),
        ("theta_e = [1.0, 0.1]\nd_source = 8", 'galaxy = true\n[priors]\nmass = "normal(1, 1)"'),
        ("walkers = 16", "walkers = 3"),
        ("[sampler]", "[bounds]\nnothing = [0, 1]\n[sampler]"),
        ("[sampler]", '[output]\nfolder = "."\n[sampler]'),
    ],
)
def test_check_refuses_what_fit_does_and_draws_the_data(tmp_path, has_start, old, new):
    config = edit(write_event(tmp_path), old, new)
    if not has_start:
        config.write_text(re.sub(r"\[start\][^[]*", "", config.read_text()))
    (status, _, said), fit = run("check", config), run("fit", config, "--quiet", "--cores", "0")
    assert status == fit[0] == 2 and said.splitlines()[-1] == fit[2].splitlines()[-1]
    assert (tmp_path / "event_check.png").exists()
