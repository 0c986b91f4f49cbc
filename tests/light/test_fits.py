"""[light] in a fit, in reweighting, in a script and in a forecast."""

import json
import shutil

import numpy as np
import pytest
from astropy.table import Table
from helpers import run

import mlorbit
from mlorbit.config.batch_jobs import jobs_of_table
from mlorbit.model.previewed import Previewed
from mlorbit.model.target import Target
from mlorbit.report.summary import interval
from mlorbit.sampling import optimise
from validation import light, light_events
from validation.light_events import COORDS, SHAPE, T_REF

# A lens of half a solar mass at 2 kpc, and a subgiant behind the dust of A_I = 1.5.
TRUTH = SHAPE | {"t_e": 80.0, "rho": 0.001, "pi_e_n": 0.25, "pi_e_e": 0.17}
TRUTH |= {"source_I": 18.5, "source_V": 20.7, "lens_I": 19.9, "lens_V": 22.5}
TRUTH |= {"clump_I": 15.88, "clump_V": 18.19}
RADIUS = 500 * 10 ** (0.535 + 0.49 * 0.95 - 0.068 * 0.95**2 - 0.2 * 17.0) / 1.03


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("light")
    out = light_events.write_event(folder, TRUTH, np.random.default_rng(0), 0.1)
    out["light"]["clump"] = {"I": [15.88, 0.03], "V-I": [2.31, 0.03]}
    out["fixed"] = {name: out["start"].pop(name) for name in ("s0", "q", "alpha0", "u0", "t0")}
    return out | {"scale": {"d_source": [8.0, 1.0]}, "sampler": {"max_steps": 30, "walkers": 16}}


def changed(config, folder, scale=None, **keys):
    out = config | {"light": config["light"] | keys, "output": {"folder": str(folder / "fit")}}
    return out | ({} if scale is None else {"scale": scale})


def fitted(config):
    return mlorbit.run_fit(config, cores=0, progress=False)


@pytest.fixture(scope="module")
def fit(config):
    folder = config["output"]["folder"].removesuffix("fit")
    np.savetxt(f"{folder}field.dat", [[19, 17], [20, 18.1]], header="V I")
    result = fitted(config | {"light": config["light"] | {"field_stars": f"{folder}field.dat"}})
    return result, mlorbit.write_report(result)


def test_the_samples_hold_the_magnitudes_and_the_radius(fit):
    result, text = fit
    table = Table.read(result.folder / "samples.ecsv")
    blend = -2.5 * np.log10(10 ** (-0.4 * 19.9) + 0.1 * 10 ** (-0.4 * 18.5))
    wanted = {"source_I": 18.5, "source_V": 20.7, "blend_I": blend, "colour_V_I": 2.2}
    for name, value in (wanted | {"colour0_V_I": 0.95, "theta_star": RADIUS}).items():
        assert abs(np.mean(table[name]) - value) < 3 * np.std(table[name]) < 0.3 * value, name
    assert 0.05 < np.std(table["theta_star"]) / RADIUS < 0.11 and table["lens_V"].unit == "mag"
    assert np.mean(table["lens_I"] < table["blend_I"] - 0.15) < 0.02
    # The fluxes' errors, which the summary finds by another route, are those of the magnitudes.
    for own, band in zip(
        json.loads((result.folder / "summary.json").read_text())["data"], "IV", strict=True
    ):
        width = (own["source"]["high"] - own["source"]["low"]) / 2 / own["source"]["median"]
        assert np.std(table[f"source_{band}"]) == pytest.approx(1.086 * width, rel=0.3)
    assert "no brighter than the blend in V, I" in text and "Gaussian prior of 0.55" in text
    assert not [x for x in result.warnings if "NOT converged" not in x]
    assert all(
        (result.folder / f"{x}.png").is_file() for x in ("colour_magnitude", "mass_distance")
    )


@pytest.mark.slow
def test_a_resumed_fit_is_the_unbroken_one(fit, config, tmp_path):
    fitted(changed(config, tmp_path) | {"sampler": {"max_steps": 20, "walkers": 16}})
    resumed = fitted(changed(config, tmp_path))
    for name in ("theta_star", "blend_I", "lens_V"):
        np.testing.assert_array_equal(resumed.samples[name], fit[0].samples[name])
    with pytest.raises(mlorbit.InputError, match=r"\[light\] changed"):
        fitted(changed(config, tmp_path, blend=False))


@pytest.mark.parametrize("keys", [{}, {"blend": "lens", "lens": {"Ks": [17.5, 0.1]}}])
@pytest.mark.parametrize("tables", [{}, {"errors": {"correlated": True}}])
def test_the_gradient_follows_the_fluxes(config, tmp_path, keys, tables):
    posterior = mlorbit.Posterior(changed(config, tmp_path, {"galaxy": True}, **keys) | tables)
    problem = posterior.problem
    without = mlorbit.Posterior(changed(config, tmp_path, {}) | tables).problem.photometry
    target = Target(problem)
    point = target.coordinates.of(posterior.start)
    first = optimise.begin(target, point[None])

    def of_the_light(u):
        lens = problem.model.curve_parameters(target.coordinates.params_at(u))
        return target.costly_log_likelihood(u[None])[0, 0] - without.log_likelihood(lens)

    params, changes = target.changes(point, first.steps)
    both = problem.costly.evaluate(params, changes=changes)[1]
    terms, slopes = problem.photometry.linearise(params, changes)
    wanted = [(of_the_light(point - x) - of_the_light(point + x)) / 2 for x in np.diag(first.steps)]
    np.testing.assert_allclose(both - terms @ slopes, wanted, 0.1, 0.03 * np.abs(wanted).max())
    previewed, u = Previewed(target, first), point + np.diag(first.steps)
    whole = [x.cheap_log_prob(u) + x.costly_log_likelihood(u)[:, 0] for x in (target, previewed)]
    np.testing.assert_allclose(*whole, rtol=1e-9)


def test_a_lens_that_is_too_bright_for_its_parallax_is_warned_of(config, tmp_path):
    bright = changed(config, tmp_path, lens={"Ks": [14.0, 0.1]}, blend=False)
    result = fitted(bright | {"sampler": {"max_steps": 2, "walkers": 16}})
    assert any("light and the parallax disagree" in text for text in result.warnings)


def test_without_a_scale_the_magnitudes_and_angles_are_reported(config, tmp_path):
    result = fitted(changed(config, tmp_path, {}) | {"sampler": {"max_steps": 10, "walkers": 16}})
    assert np.median(result.samples["theta_e"]) == pytest.approx(RADIUS, rel=0.15)
    assert "mass" not in result.samples and "source_I" in mlorbit.write_report(result)


def test_difference_fluxes_have_no_blend(config, tmp_path):
    times, magnitudes, errors = np.loadtxt(config["data"][0]["file"]).T
    flux = 10 ** (-0.4 * (magnitudes - 18))
    table = np.column_stack([times, flux - np.median(flux), errors * flux])
    np.savetxt(tmp_path / "d.dat", table, header="HJD flux flux_err")
    data = [{"file": tmp_path / "d.dat", "name": "I"}, config["data"][1]]
    notes = mlorbit.Posterior(config | {"data": data}).notes
    assert any("difference fluxes" in x and "no blend limits the lens in I" in x for x in notes)
    assert any("zero_points" in x for x in notes)
    with pytest.raises(mlorbit.InputError, match="needs a blend, but I has difference"):
        mlorbit.Posterior(
            changed(config, tmp_path, bands={"I": "I"}, blend="lens") | {"data": data}
        )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"bands": {"R": "I"}}, "band 'R' is unknown"),
        ({"bands": {"I": "OGLE"}}, "data set 'OGLE' is unknown"),
        ({"bands": {"I": "I", "V": "I"}}, "to two bands"),
        ({"bands": {"I": "I"}}, "theta_star can come from .light., if that has a colour"),
        ({"bands": "I"}, "must be a table by band"),
        ({"clump": {"I": 13.0, "V-I": 0.5}}, "negative extinction"),
        ({"clump": {"I": [15.9, -1]}}, r"must be \[value, sigma\]"),
        ({"extinction": {"I": 1.5}}, "one of `clump` and `extinction`"),
        ({"lens": {"V-I": 2.0}}, "one band's magnitude"),
        ({"source": {"H": 170.0}}, "no plausible magnitude"),
        ({"source": {"H": float("nan")}}, "no plausible magnitude"),
        ({"blend": True}, "blend must be"),
        ({"system": "ST"}, "system 'ST' is unknown"),
        ({"zero_points": {"H": 20}}, "not among `bands`"),
        ({"mass_luminosity": "none.dat"}, "none.dat"),
    ],
)
def test_faulty_tables_are_named(config, tmp_path, keys, said):
    with pytest.raises((mlorbit.InputError, OSError), match=said):
        mlorbit.Posterior(changed(config, tmp_path, **keys))


def test_the_forecast_of_a_static_fit(fit, tmp_path):
    result, output = fit[0], tmp_path / "p.ecsv"
    arguments = "--dates", "2039-06-25", "--telescope", "keck", "30", "--plot", tmp_path / "p.png"
    status, out, said = run("predict", result.folder, *arguments, "-o", output)
    assert status == 0 and "F146" in out and "30 mas" in out, said
    table = Table.read(output)
    lens = table.meta["mlorbit"]["lens"]
    assert lens["magnitudes"]["I"]["median"] == pytest.approx(
        np.median(result.samples["lens_I"]), abs=0.1
    )
    # Twenty years after the peak the Earth is back where it was.
    assert table["lens_separation"][0] == pytest.approx(
        20 * lens["mu_rel_helio"]["median"], rel=0.02
    )
    year = 2019.48 + 55 / lens["mu_rel_helio"]["median"]
    assert lens["resolved"]["Keck"]["median"] == pytest.approx(year, abs=0.1)
    assert (
        "no resolution"
        in run("predict", result.folder, "--dates", "2039-06-25", "--telescope", "0")[2]
    )
    shutil.copytree(result.folder, tmp_path / "own")
    assert "count twice" in run("reweight", tmp_path / "own", "--light", "x.toml", "--galaxy")[2]


def test_the_published_mass_of_moa_2009_blg_266():
    found = light.published_mb09266({"V": [17.677, 0.03], "H": [13.78, 0.03]})
    radius, mass, distance = (
        interval(found[x], found["weight"]) for x in ("theta_star", "mass", "d_lens")
    )
    assert radius.median == pytest.approx(4.86, rel=0.02)
    assert mass.low < 0.56 < mass.high and distance.low < 3.04 < distance.high
    assert not [x for x in found.warnings if "disagree" in x]


def test_a_chain_with_fluxes_is_weighed_as_the_fit_is(fit, config, tmp_path):
    rng, count = np.random.default_rng(0), 600
    chain = {"pi_E_N": rng.normal(0.25, 0.01, count), "flux_s_1": np.full(count, 10**1.4)}
    chain |= {"flux_b_1": np.full(count, 10.0), "flux_s_2": np.full(count, 10**0.52)}
    Table(chain).write(tmp_path / "chain.ecsv")
    fixed = "s=1", "q=0.02", "u_0=0.04", "alpha=63", "t_E=80", "t_0=2458660", "rho=0.001"
    table = 'bands = { I = "flux_s_1", V = "flux_s_2" }\nclump = { I = 15.88, "V-I" = 2.31 }\n'
    (tmp_path / "l.toml").write_text(f"[light]\n{table}")
    common = "--convention", "mulensmodel", "--fixed", *fixed, "pi_E_E=0.17", "--coords", COORDS
    common += "--light", tmp_path / "l.toml", "-o", tmp_path / "out.ecsv", "--overwrite"
    radii = []
    for scale in (["--d-source", "8+-1"], ["--galaxy", "--source-motion=-5+-1,-3+-1"]):
        status, out, said = run("reweight", tmp_path / "chain.ecsv", *common, *scale)
        assert status == 0 and "no column holds the blend of flux_s_2" in said, said
        found = Table.read(tmp_path / "out.ecsv")
        assert np.allclose(found["source_I"], 18.5) and np.allclose(found["blend_I"], 19.5)
        radii.append(interval(np.array(found["theta_star"]), np.array(found["weight"])).median)
    assert radii[0] == pytest.approx(np.median(fit[0].samples["theta_star"]), rel=0.03)
    assert radii[1] < 0.95 * radii[0]  # the Galaxy has no remnants, so the blend limits the mass
    assert "in the disk with a probability of 100%" in out
    status, out, said = run("predict", tmp_path / "out.ecsv", "--dates", "2030-01-01")
    assert status == 0 and "Keck" in out and "without any dust" not in out, said


def test_a_scripts_prior_integrates_over_the_radius():
    """With only a colour it is the prior that has that theta_star typed in."""
    table = {"clump": {"I": 15.88, "V-I": 2.31}, "source": {"I": 18.5, "V-I": 2.2}}
    fixed, names = {"q": 0.02, "t_e": 80.0, "pi_e_e": 0.17, "s0": 1.0}, ["rho", "pi_e_n"]
    galaxy = mlorbit.GalacticPrior(COORDS, T_REF, source_distance=(8, 1))
    points = np.column_stack([np.geomspace(8e-4, 4e-3, 6), np.full(6, 0.25)])

    def prior(**scale):
        return mlorbit.LensPrior("s11", names, fixed=fixed, galaxy=galaxy, **scale).log_prob(points)

    gaps = prior(light=table) - prior(theta_star=f"lognormal({RADIUS}, 0.07)")
    assert np.ptp(gaps) < 0.4 < np.ptp(prior(light=table)) / 5
    limited = prior(light=table | {"blend": {"I": [21.0, 0.1]}}) - prior(light=table)
    assert limited[0] < -3 and limited[-1] > -0.3


def test_a_batchs_table_gives_each_event_its_magnitudes(tmp_path):
    (tmp_path / "t.toml").write_text('[light]\nbands = { I = "a" }\nclump = { "V-I" = 2.0 }\n')
    (tmp_path / "e.csv").write_text(
        "name,files,clump_I,lens_Ks\nA,e.csv,15.6+-0.05,\nB,e.csv,x,19\n"
    )
    first, second = jobs_of_table(tmp_path / "t.toml", tmp_path / "e.csv", tmp_path / "out")
    assert first.config["light"] == {"bands": {"I": "a"}, "clump": {"V-I": 2.0, "I": [15.6, 0.05]}}
    assert "line 3: clump_I is 'x'" in second.fault
