"""The marginal likelihood over the limb darkening, and what is said of it."""

import json

import numpy as np
import pytest
from helpers import T_REF, edit, run
from scipy import integrate, stats

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.fit.error_rescaling import as_fitted

LENS = {"s0": 1.1, "q": 0.5, "u0": 0.1, "alpha0": 1.0, "rho": 0.02, "t_e": 30.0, "t0": T_REF}
TIMES = (T_REF + np.linspace(-25, 25, 240)).round(5)
TRUE = {"I": 0.35, "V": 0.7}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two sites in I and one in V, with magnifications by VBBinaryLensing."""
    folder, rng, out = tmp_path_factory.mktemp("darkened"), np.random.default_rng(0), []
    for index, band in enumerate("IIV"):
        times = TIMES[index::3]
        curve = mlorbit.LightCurve(times, t_ref=T_REF, limb_darkening=TRUE[band], exact=True)
        (path := folder / f"site_{index}.dat").write_text(
            photometry_text(times, curve.magnification(LENS), 0.005, rng)
        )
        out.append({"file": str(path), "band": band})
    return out


def config_of(data, lens=LENS, **tables):
    model = {"motion": "static", "tol": 1e-4}
    return {"event": {"t_ref": T_REF}, "data": data, "start": lens, "model": model} | tables


def photometry_of(data, **tables):
    return as_fitted(mlorbit.Posterior(config_of(data, **tables)).as_stated, None).photometry


@pytest.mark.parametrize(
    ("keys", "tables"),
    [
        ({}, {}),
        ({"limb_darkening": [0.55, 0.1]}, {}),
        ({"blend_flux": 0.0}, {}),
        ({}, {"errors": {"correlated": True}}),
    ],
    ids=["flat", "gaussian", "no blend", "correlated"],
)
def test_it_is_the_integral_of_the_likelihoods_at_fixed_coefficients(files, keys, tables):
    data, grid = [files[0] | keys, files[1]], np.linspace(0, 1, 41)
    fixed = [photometry_of([x | {"limb_darkening": u} for x in data], **tables) for u in grid]
    values = np.array([x.log_likelihood(LENS) for x in fixed])
    prior = stats.truncnorm(-5.5, 4.5, 0.55, 0.1) if "limb_darkening" in keys else stats.uniform()
    density = np.exp(values - values.max()) * prior.pdf(grid)
    area = integrate.simpson(density, x=grid)
    photometry = photometry_of(data, **tables)
    assert np.ptp(values) > 20  # so the coefficient matters
    assert photometry.log_likelihood(LENS) == pytest.approx(values.max() + np.log(area), abs=0.1)
    (found,) = photometry.darkening_posteriors(LENS)
    assert found.mean == pytest.approx(integrate.simpson(grid * density, x=grid) / area, abs=0.01)


def test_each_band_has_its_own_coefficient_and_no_parameter_is_added(files):
    photometry = photometry_of(files)
    assert [(x.name, x.sets) for x in photometry.darkening.bands] == [("I", [0, 1]), ("V", [2])]
    for found, truth in zip(photometry.darkening_posteriors(LENS), TRUE.values(), strict=True):
        low, high = found.quantiles(np.array([0.001, 0.999]))
        assert low < truth < high < low + 0.6
    uniform = [x | {"limb_darkening": 0} for x in files]
    assert mlorbit.Posterior(config_of(files)).names == mlorbit.Posterior(config_of(uniform)).names


def test_a_light_curve_keeps_its_uniform_source():
    plain, uniform = (mlorbit.LightCurve(TIMES, **x) for x in ({}, {"limb_darkening": 0.0}))
    assert np.array_equal(plain.magnification(LENS), uniform.magnification(LENS))


@pytest.mark.parametrize("value", [1.2, [0.5], [0.5, -0.1], [1.5, 0.1], "free", [0.5, "a"], True])
def test_a_bad_coefficient_is_refused_by_name(files, value):
    with pytest.raises(mlorbit.InputError, match="limb_darkening"):
        mlorbit.Posterior(config_of([files[0] | {"limb_darkening": value}]))


def test_check_says_what_is_assumed(inputs):
    config = inputs / "limb_darkening" / "event.toml"
    assert (
        "will be fitted, under a prior that is flat from 0 to 1; the start"
        in run("check", config)[1]
    )
    edit(config, '"site.dat"', '"site.dat"\nlimb_darkening = [0.55, 0.1]')
    assert "Gaussian prior of 0.55 +- 0.1" in run("check", config)[1]
    assert "held at u = 0, a uniform source" in run("check", edit(config, "[0.55, 0.1]", "0"))[1]


@pytest.mark.parametrize(("u0", "is_resolved"), [(0.1, True), (0.9, False)])
def test_the_summary_claims_a_coefficient_only_for_a_resolved_source(tmp_path, u0, is_resolved):
    lens, rng = LENS | {"u0": u0}, np.random.default_rng(1)
    curve = mlorbit.LightCurve(TIMES[::2], t_ref=T_REF, limb_darkening=0.6, exact=True)
    path = tmp_path / "site.dat"
    path.write_text(photometry_text(TIMES[::2], curve.magnification(lens), 0.005, rng))
    config = config_of([{"file": str(path)}], lens, output={"folder": str(tmp_path / "fit")})
    config["fixed"] = {k: x for k, x in lens.items() if k not in ("rho", "t0")}
    config |= {"bounds": {"rho": [0.01, 0.03]}, "sampler": {"max_steps": 60, "walkers": 8}}
    config["model"]["tol"] = 1e-3
    mlorbit.write_report(mlorbit.run_fit(config, cores=0, progress=False))
    found = json.loads((tmp_path / "fit" / "summary.json").read_text())["data"][0]["limb_darkening"]
    text = (tmp_path / "fit" / "summary.txt").read_text()
    assert found["resolved"] == is_resolved == ("is u = " in text) != ("not resolved" in text)
    assert found["u"]["median"] == pytest.approx(0.6 if is_resolved else 0.5, abs=0.12)


@pytest.mark.slow
def test_an_unstated_darkening_does_not_shrink_the_source(inputs):
    found = mlorbit.run_fit(inputs / "limb_darkening" / "event.toml", cores=0, progress=False)
    low, high = np.percentile(found.samples["rho"], [2.5, 97.5])
    assert 0.0108 < low < 0.012 < high < 0.013


@pytest.mark.parametrize("keys", [{}, {"limb_darkening": 0.5}], ids=["fitted", "stated"])
def test_data_with_the_darkening_removed_judge_nearby_lenses_alike(files, keys):
    full = photometry_of([entry | keys for entry in files])
    uniform = photometry_of([entry | {"limb_darkening": 0} for entry in files])
    removed, near = full.with_darkening_removed(LENS), LENS | {"u0": 0.1002, "q": 0.501}
    assert removed.log_likelihood(LENS) == pytest.approx(full.log_likelihood(LENS))
    loss = full.log_likelihood(LENS) - full.log_likelihood(near)
    assert removed.log_likelihood(near) == pytest.approx(full.log_likelihood(near), abs=0.1 * loss)
    assert abs(uniform.log_likelihood(near) - full.log_likelihood(near)) > loss > 3
