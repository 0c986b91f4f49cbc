"""What MulensModel's script, pyLIMA and RTModel write."""

import re

import numpy as np
import pytest
from astropy.table import Table
from helpers import edit, run, turn

import mlorbit
from mlorbit import InputError, MlorbitWarning, reweight

SCALE = {"theta_star": (1, 0.1), "d_source": (8, 1)}
MM = "t_0 u_0 t_E rho pi_E_N pi_E_E s q alpha ds_dt dalpha_dt".split()


def median(result, name):
    return np.nanmedian(result[name])


@pytest.mark.parametrize("name", ["control", "abs", "log", "subset"])
def test_each_output_of_mulensmodels_script(inputs, name):
    found = reweight(f"mm_{name}_models.npy", "mulensmodel", **SCALE)
    assert median(found, "mass") == pytest.approx(0.35, rel=0.15)
    assert median(found, "dalpha_dt") == pytest.approx(15, rel=0.01)
    assert np.nanmedian(found["mass_2"] / found["mass_1"]) == pytest.approx(0.4, rel=0.02)
    assert found.record["t_ref"] == 9700


def test_columns_after_the_parameters_are_passed_on(inputs):
    found = reweight("mm_extra_models.npy", "mulensmodel", mulens_rotation="computed")
    stored = np.load("mm_extra_models.npy").reshape(48, 17)
    assert np.array_equal([found["ds_z_dt"], found["column_13"]], stored.T[11:13])


@pytest.mark.parametrize(
    "changes",
    [
        {"s": ("log(s)", lambda p: np.log10(p["s"]))},
        {"alpha": ("log(alpha)", lambda p: np.log10(p["alpha"]))},
        {"rho": ("t_star", lambda p: p["rho"] * p["t_E"])},
        {"t_E": ("t_star", lambda p: p["rho"] * p["t_E"])},
        {
            "t_E": ("t_eff", lambda p: p["u_0"] * p["t_E"]),
            "rho": ("log(t_star)", lambda p: np.log10(p["rho"] * p["t_E"])),
        },
    ],
    ids=range(5),
)
def test_other_forms_keep_the_samplers_measure(inputs, changes):
    expected = reweight("mm_control_models.npy", "mulensmodel", **SCALE)
    values = dict(zip(MM, np.moveaxis(np.load("mm_control_models.npy"), 2, 0), strict=False))
    forms = [changes.get(name, (name, lambda p, name=name: p[name])) for name in MM]
    np.save("new_models.npy", np.stack([form(values) for _, form in forms], -1))
    lines = "".join(f"  {name} : [{np.median(form(values))}, 1, 1]\n" for name, form in forms)
    (inputs / "new_results.yaml").write_text(f"Fitted parameters:\n{lines}")
    named = {"columns": [name for name, _ in forms]}
    for options in ({}, named):
        found = reweight("new_models.npy", "mulensmodel", **SCALE, **options)
        for name in ("weight", "mass", "a"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)


def test_multinests_weighted_samples(inputs):
    flat = np.load("mm_control_models.npy").reshape(48, -1)
    weights = np.arange(48) / np.arange(48).sum()
    np.savetxt("out-.txt", np.column_stack([weights, np.full(48, 900.0), flat]))
    found = reweight("out-.txt", "mulensmodel", results="mm_control_results.yaml", **SCALE)
    assert np.array_equal(found["s"], flat[:, 6]) and found.before == pytest.approx(weights)


def test_a_date_shifted_for_the_plots_is_put_back(inputs):
    options = {"convention": "mulensmodel", "mulens_rotation": "computed"}
    assert median(reweight("mulens_trace/ev_models.npy", **options), "t_0") == pytest.approx(
        2458689, abs=0.2
    )
    shown = run(
        *"reweight mulens_trace/ev_models.npy --convention mulensmodel".split(),
        "--mulens-rotation",
        "computed",
    )[1]
    assert re.search(r"\nt_peri +d .* 8985 ", shown)
    with pytest.warns(MlorbitWarning, match="--t-ref"):
        names = "t_0 s alpha ds_dt dalpha_dt ds_z_dt".split()
        reweight("mulens_trace/ev_models.npy", columns=names, **options)


def test_a_lost_sign_is_named_and_the_wrong_results_are_refused(inputs):
    edit(inputs / "mm_control_results.yaml", "dalpha_dt", "|dalpha_dt|")
    with pytest.warns(MlorbitWarning, match="only the size of dalpha_dt"):
        reweight("mm_control_models.npy", "mulensmodel", **SCALE)
    with pytest.raises(InputError, match="does not describe"):
        reweight("mm_control_models.npy", "mulensmodel", results="mm_log_results.yaml", **SCALE)


def test_mulensmodels_epoch_is_read_wherever_it_is_given(inputs):
    typed = "elements --convention mulensmodel --mulens-rotation computed s=1 alpha=90 ds_dt=0.5"
    typed = [*typed.split(), "dalpha_dt=10"]
    assert run(*typed, "t_0_kep=2459000")[0] == 0
    orbit = [*typed, "ds_z_dt=0.2"]
    first, second = (run(*orbit, "t_0=2458000", x)[1] for x in ("t_0_kep=2459000", "--t-ref=9000"))
    assert first == second != run(*orbit, "t_0=2458000")[1]
    found = reweight("mm_control_models.npy", "mulensmodel", fixed={"t_0_kep": 2459000}, **SCALE)
    assert found.record["t_ref"] == 9000


def test_pylimas_other_parameters(inputs):
    stored = np.load("pylima_tecos.npz")["pyLIMA_distribution"].reshape(48, -1)
    found = reweight("pylima_tecos.npz")
    alpha = found["node_binary"] - found["node"] - np.pi
    assert turn(alpha, np.arctan2(stored[:, 6], stored[:, 2])).max() < 1e-9
    with pytest.warns(MlorbitWarning, match="t_center stands for it; give it with --t-ref"):
        assert median(reweight("pylima_center.npz"), "t_peri") == pytest.approx(10589, abs=30)


def test_pylimas_last_two_columns(data):
    path = data / "chains" / "synthetic_pylima_MCMC_chains{}.npz"
    plain, with_fluxes = (reweight(str(path).format(x)) for x in ("", "_with_fluxes"))
    for name in ("likelihood", "priors"):
        assert plain[name] == pytest.approx(with_fluxes[name], abs=0.1)


def test_pylimas_unhalved_chi2_is_pointed_out(inputs):
    stored = dict(np.load("pylima_tecos.npz"))
    stored["header"][-2] = "chi2"
    np.savez("chi2.npz", **stored)
    with pytest.warns(MlorbitWarning, match="narrower than the posterior"):
        reweight("chi2.npz")


def test_rtmodels_own_names(inputs):
    with pytest.warns(MlorbitWarning, match="holds no epoch"):
        found = reweight("kepler_rtmodel_names.csv", "rtmodel")
    assert median(found, "e") == pytest.approx(0.79, abs=0.01)
    assert median(found, "period") == pytest.approx(86, rel=0.05)


def test_an_astrometric_fit_is_an_orbit_and_four_more(inputs):
    status, shown, said = run("elements", "--file", "LO0001-0.txt")
    assert status == 0 and "gamma3=0.0015" in shown and "thetaE = 1.1" in said
    lines = (inputs / "LO0001-0.txt").read_text().split("\n")
    first = lines[0].replace(" 8.123", " 9700 0.1 0.1 50 8.123")  # newer files add the anomaly
    (inputs / "best").write_text("\n".join(["LO0001-0", first, *lines[1:]]))
    assert run("elements", "--file", "best")[1] == shown


@pytest.mark.parametrize("command", ["elements --file {}", "reweight {}"])
def test_a_triple_lens_is_refused_under_any_name(inputs, command):
    assert "a triple lens" in run(*command.format("TX0001-0.txt").split())[2]
    best = np.loadtxt("TX0001-0.txt", max_rows=1)
    sigma = np.full(12, 0.01)
    errors = sigma * np.where(np.isin(np.arange(12), [0, 1, 4, 5, 7, 8]), best[:12], 1)
    rows = [best, [*errors, 1, 1], *np.diag(sigma**2)]
    (inputs / "best").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    assert "a triple lens" in run(*command.format("best").split())[2]


@pytest.mark.parametrize(
    "column, message",
    [
        ("q2", "triple lens"),
        ("log_s_31", "triple lens"),
        ("xi_period", "xallarap"),
        ("xi_para", "xallarap"),
        ("t_0_2", "binary source"),
        ("q_flux_I", "binary source"),
        ("shear_G", "external shear"),
        ("v_radial", "belong to the pylima convention"),
    ],
)
def test_a_column_of_another_model_is_refused(inputs, column, message):
    table = Table.read("kepler_rtmodel_names.csv")["s", "alpha", "gamma1", "gamma2"]
    table[column] = 0.1
    with pytest.raises(InputError, match=message):
        reweight(table, "rtmodel")


def test_a_column_that_is_not_read_is_named(inputs):
    table = Table.read("kepler_rtmodel_names.csv")
    table["depth"], table["chi2"], table["flux_s_1"] = 1.0, 2.0, 3.0
    assert [x for x in reweight(table, "rtmodel").warnings if "depth is passed on unread" in x]


def test_a_negative_time_scale_is_refused():
    line = "elements --convention rtmodel s=0.8 q=0.3 u0=-0.1 alpha=1 rho=0.01 tE=-30 t0=9000"
    status, shown, said = run(*line.split(), "gamma1=0.001", "gamma2=0.001", "gamma3=0.001")
    assert (status, shown) == (2, "") and "tE is -30" in said
    with pytest.raises(InputError, match="mass_ratio is -1"):
        mlorbit.convert({"mass_ratio": -1.0}, "pylima", "vbbl")


@pytest.mark.parametrize("suffix", ["fits", "h5", "ecsv"])
def test_any_columns_name_can_be_written(inputs, suffix):
    assert run("reweight", "greek_column.csv", "--convention", "s11", "-o", f"out.{suffix}")[0] == 0
    if suffix != "h5":
        assert Table.read(f"out.{suffix}").columns[-1][0] == 1203.5


def test_a_depth_without_a_separation_is_refused():
    columns = dict.fromkeys(("alpha0", "gamma_par", "gamma_perp", "sz"), np.ones(3))
    with pytest.raises(InputError, match="lacks s0"):
        mlorbit.reweight(columns, "s11")
