import numpy as np
import pytest
from astropy.table import Table
from helpers import edit, run, vbbl_chain, write_event

import mlorbit
from validation import events, follow_up
from validation.follow_up import SCALE, T_E, THETA_E

DATES = events.T_REF + np.array([400.0, 650.0, 2000.0])


def chain(image, spread=1e-7, convention="s11", count=400):
    """Samples about the truth, as another code would hold them."""
    state = follow_up.truth(image)
    a_s = mlorbit.to_elements(state, SCALE).a / (SCALE.r_e * np.hypot(state.s0, state.sz))
    values = events.KNOWN | state._asdict() | {"t_e": T_E, "a_s": a_s, "rho": 1e-3}
    noise = 1 + spread * np.random.default_rng(0).standard_normal((len(values), count))
    values = {
        k: x * (row if k != "t0" else row**0)
        for (k, x), row in zip(values.items(), noise, strict=True)
    }
    return mlorbit.convert(values, "s11", convention, mulens_rotation="documented")


def reweighted(path, samples, convention="s11", **options):
    scale = {"theta_e": THETA_E, "d_source": (8.0, 1.0), "t_ref": events.T_REF}
    found = mlorbit.reweight(samples, convention, mulens_rotation="documented", **scale, **options)
    found.write(path)
    return found


@pytest.mark.parametrize("convention", ["s11", "vbbl", "pylima", "mulensmodel"])
def test_both_images_are_the_integrators(tmp_path, convention):
    reweighted(tmp_path / "in.fits", chain(1, convention=convention), convention)
    options = "--coords", events.COORDS, "-o", tmp_path / "out.ecsv"
    status, shown, _ = run("predict", tmp_path / "in.fits", "--dates", *DATES + 2450000, *options)
    table, true = Table.read(tmp_path / "out.ecsv"), follow_up.integrate(follow_up.truth(1), DATES)
    assert (
        status == 0
        and list(table["probability"]) == pytest.approx([0.5] * 6)
        and "rv_primary, measure" in shown
    )
    apart = true["secondary"] - true["primary"]
    for image, sign in ((1, 1), (2, -1)):
        rows = table[table["image"] == image]
        for name, expected in {
            "rv_primary": sign * true["rv_primary"],
            "rv_secondary_high95": sign * true["rv_secondary"],
            "separation": np.abs(apart),
            "position_angle": np.angle(apart, True) % 360,
            "lens_north": true["centre"].real,
            "lens_east_low68": true["centre"].imag,
        }.items():
            assert np.array(rows[name]) == pytest.approx(expected, abs=0.01), name
    dense = follow_up.integrate(follow_up.truth(1), events.T_REF + np.arange(1.0, 480))
    amplitudes = np.array(table.meta["mlorbit"]["semi_amplitudes"])[0, :, 1]
    assert amplitudes == pytest.approx(
        [np.ptp(dense[f"rv_{x}"]) / 2 for x in ("primary", "secondary")], rel=1e-3
    )


def test_the_best_dates_for_the_mirror_are_the_extremes(tmp_path):
    reweighted(tmp_path / "in.ecsv", chain(1))
    options = (
        "--dates",
        "11000..11470..10",
        "-o",
        tmp_path / "out.ecsv",
        "--plot",
        tmp_path / "a.png",
    )
    assert run("predict", tmp_path / "in.ecsv", *options)[0] == 0
    dates = np.arange(11000.0, 11471, 10)
    true = follow_up.integrate(follow_up.truth(1), dates)["rv_primary"]
    plan = Table.read(tmp_path / "out.ecsv").meta["mlorbit"]["plans"][0]
    assert plan["dates"] == sorted(dates[[true.argmin(), true.argmax()]])
    assert plan["sigmas"] == pytest.approx(2 * np.ptp(true) / (0.5 * np.sqrt(2)), rel=0.01)


@pytest.mark.parametrize("image", [1, -1])
def test_velocities_reweight_a_chain_onto_their_image(tmp_path, image):
    """The chain holds the first image alone."""
    later = {
        k: x
        for k, x in follow_up.simulate(tmp_path, image).items()
        if k in ("velocities", "astrometry")
    }
    found = reweighted(
        tmp_path / "in.ecsv", chain(1, 0.01, count=20_000), coords=events.COORDS, **later
    )
    assert found["weight"] @ (found["gamma_z"] * follow_up.truth(image).gamma_z > 0) > 0.99
    assert (
        run("predict", tmp_path / "in.ecsv", "--dates", *DATES, "-o", tmp_path / "out.ecsv")[0] == 0
    )
    table, true = (
        Table.read(tmp_path / "out.ecsv"),
        follow_up.integrate(follow_up.truth(image), DATES),
    )
    assert len(table) == 3 and np.array(table["rv_primary"]) == pytest.approx(
        true["rv_primary"], abs=0.5
    )


@pytest.mark.parametrize("years, warns", [((0.5, 1.5), False), ((30.0, 30.15), True)])
def test_reweighting_warns_when_several_periods_fit(tmp_path, years, warns):
    velocities = [x | {"jitter": 5.0} for x in follow_up.simulate(tmp_path, 1, years)["velocities"]]
    found = reweighted(tmp_path / "in.h5", chain(1, 0.01, count=5000), velocities=velocities)
    assert found.ess > 200 and any("several periods" in x for x in found.warnings) == warns


def test_collapsed_weights_are_reported(tmp_path):
    follow_up.simulate(tmp_path, 1)
    Table(chain(1, 0.1)).write(tmp_path / "chain.csv")
    options = "--convention", "s11", "--theta-e", 1, "--d-source", "8+-1", "--t-ref", events.T_REF
    later = "--velocities", tmp_path / "0.rv", tmp_path / "1.rv", "body=primary", "jitter=0.1"
    status, shown, said = run("reweight", tmp_path / "chain.csv", *options, *later)
    assert (
        status == 0
        and "nothing is folded" in shown
        and "too few" in said
        and "[[velocities]]" in said
    )


def test_the_real_velocities_give_the_published_orbit(data):
    found = follow_up.real_lens(data, 200_000)
    for name, factor, published, most in (("period", 365.25, 276.555, 1.2), ("e", 1, 0.265, 0.05)):
        values, weights = np.nan_to_num(factor * found[name]), found["weight"]
        sigma = np.sqrt(np.cov(values, aweights=weights))
        assert sigma < most and weights @ values == pytest.approx(published, abs=sigma)
    assert found["weight"] @ (found["gamma_z"] < 0) > 0.9999


def test_arg_peri_is_the_primarys_omega_of_doppler_work():
    el = mlorbit.to_elements(follow_up.truth(1), SCALE, events.T_REF)
    dates = el.t_peri + 365.25 * el.period * np.linspace(1, 2, 400)
    true = follow_up.integrate(follow_up.truth(1), dates)["rv_primary"]
    assert true[0] / (np.ptp(true) / 2) == pytest.approx((1 + el.e) * np.cos(el.arg_peri), abs=1e-3)


def test_a_fits_folder(tmp_path):
    mlorbit.run_fit(write_event(tmp_path), cores=0, progress=False)
    status, shown, _ = run("predict", tmp_path / "event_fit", "--dates", "2031-06-01")
    assert status == 0 and "13018.50  2031-06-01" in shown and "lens_east" in shown


def test_without_a_scale_it_says_what_is_missing(tmp_path):
    config = edit(write_event(tmp_path), "theta_e = [1.0, 0.1]\nd_source = 8\n", "")
    mlorbit.run_fit(config, cores=0, progress=False)
    mlorbit.reweight(vbbl_chain((50,)), "vbbl").write(tmp_path / "a.ecsv")
    for source in ("event_fit", "a.ecsv"):
        status, _, said = run("predict", tmp_path / source, "--dates", 12000)
        assert status == 2 and "no physical scale" in said and "--galaxy" in said


@pytest.mark.parametrize(
    "dates, message",
    [
        ("2031.5", "a year"),
        ("soon", "no Julian date"),
        ("12000..11000", "forwards"),
        ("60000", "MJD"),
        ("1..9000..0.01", "5000"),
        ("nan", "--dates"),
    ],
)
def test_bad_dates(tmp_path, dates, message):
    status, _, said = run("predict", tmp_path, "--dates", dates)
    assert status == 2 and message in said
