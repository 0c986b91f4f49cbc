"""The search without a start, on light curves that MulensModel simulates."""

import json
import tomllib

import numpy as np
import pytest
from astropy.table import Table
from helpers import edit, run, slow

import mlorbit
from mlorbit.search.blind import coordinates, residuals, rounds
from mlorbit.search.blind.binary_lenses import BinaryLenses
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.quick_fit import QuickData, quick_fit
from validation import false_alarms, rival_events
from validation.rival_events import COORDS, LENS, T_REF
from validation.search import challenge_event, real_event

STILL = LENS | {"pi_e_n": 0.0, "pi_e_e": 0.0}
CROSSING = STILL | {"s0": 1.2, "q": 0.3, "u0": 0.12, "alpha0": 2.2, "t_e": 30.0}
SINGLE = STILL | {"s0": 0.02, "q": 1e-3, "t_e": 30.0}
PLANET = SINGLE | {"s0": 1.35, "q": 1e-3, "alpha0": 2.72}
TIMES = np.sort(T_REF + np.random.default_rng(0).uniform(-90, 90, 700)).round(5)
CONFIG = """\
[[data]]
file = "site.dat"
[model]
motion = "static"
search_effort = 0.04
"""


def event(folder, curve, outliers=()):
    """Write a config and its data; return the config, and chi^2 of the true curve."""
    rng, flux = np.random.default_rng(1), 0.8 * curve + 0.2
    error, noise = 0.01 * np.sqrt(flux), rng.standard_normal(len(TIMES))
    noise[list(outliers)] += rng.uniform(8, 40, len(outliers))
    rows = np.column_stack([TIMES, flux + error * noise, error])
    np.savetxt(folder / "site.dat", rows, header="HJD flux flux_err")
    (folder / "event.toml").write_text(CONFIG)
    return folder / "event.toml", noise @ noise


def lens_event(folder, lens, source=None, **options):
    return event(folder, rival_events.magnification(TIMES, lens, source), **options)


def search(config):
    return mlorbit.run_search(config, cores=0, progress=False)


def test_the_command_finds_a_crossing_resumes_and_ignores_the_cores(tmp_path, monkeypatch):
    config, truth = lens_event(tmp_path, CROSSING)
    status, out, said = run("search", config, "-o", tmp_path / "a.ecsv", "--cores", "2")
    assert status == 0 and "The best model is a binary lens" in out, said
    table = Table.read(tmp_path / "a.ecsv")
    assert table["model"][0] == "binary lens" and table["chi2"][0] < truth + 5
    assert {*table["model"]} == {"binary lens", "single lens", "second source"}
    assert [table[k][0] for k in ("s0", "q", "t_e")] == pytest.approx([1.2, 0.3, 30], rel=0.1)
    assert np.all(np.diff(table["score"]) >= 0)
    assert table["q"].mask[table["model"] == "single lens"].all()
    assert {x.name for x in tmp_path.glob("a.*")} == {"a.ecsv", "a.png"}
    # The start that it prints has that chi^2.
    start = tomllib.loads(out[out.index("[start]") : out.index("The candidates are")])
    own = {"event": {"t_ref": table["t_ref"][0]}, "data": [{"file": tmp_path / "site.dat"}]}
    posterior = mlorbit.Posterior(own | start | {"model": {"motion": "static"}})
    assert posterior.chi2(posterior.start) == pytest.approx(table["chi2"][0], abs=0.01)
    assert "exists" in run("search", config, "-o", tmp_path / "a.ecsv")[2]

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds.Rounds, "finish", interrupt)
        mlorbit.run_search(config, tmp_path / "b.ecsv", cores=0, progress=False)
    monkeypatch.setattr(rounds.BinaryLenses, "from_templates", None)  # that part is stored
    mlorbit.run_search(config, tmp_path / "b.ecsv", cores=0, progress=False)
    assert (tmp_path / "b.ecsv").read_text() == (tmp_path / "a.ecsv").read_text()


@pytest.mark.slow
def test_outliers_neither_make_a_planet_nor_hide_one(tmp_path):
    outliers = [40, 200, 201, 330, 352, 420, 600]
    config, _ = lens_event(tmp_path, SINGLE, outliers=outliers)
    found = search(config)
    assert found.verdict == "single lens" and found.outliers == len(outliers)
    assert "residuals still" not in found.reason
    found = search(lens_event(tmp_path, PLANET, outliers=outliers)[0])
    best = found.candidates[0].params
    assert found.verdict == "binary lens" and 3e-4 < best["q"] < 3e-3
    assert best["s0"] == pytest.approx(1.35, abs=0.1)


@pytest.mark.slow
def test_a_second_source_is_no_binary_lens_and_is_not_fitted_as_one(tmp_path):
    source = {"t0_2": T_REF + 25, "u0_2": 0.05, "rho_2": 1e-3, "flux_ratio": 0.15}
    config, truth = lens_event(tmp_path, SINGLE, source)
    status, _, said = run("fit", config, "--cores", "0", "--quiet")
    assert status == 2 and "found no binary lens" in said and "second source" in said
    best = Table.read(tmp_path / "event_fit" / "candidates.ecsv")[0]
    assert best["model"] == "second source" and best["chi2"] < truth + 5


@pytest.mark.parametrize(("size", "words"), [(0.3, "No lens model fits"), (0, "No lens is needed")])
@pytest.mark.slow
def test_a_variable_or_a_constant_star_is_no_lens(tmp_path, size, words):
    found = search(event(tmp_path, 1.5 + size * np.sin(TIMES / 3.1))[0])
    assert found.verdict == "no lens" and words in found.reason


def test_a_fit_without_a_start_searches_resumes_and_reports(tmp_path, monkeypatch):
    config, truth = lens_event(tmp_path, STILL | {"gamma_par": 0.5, "gamma_perp": -1.2})
    extra = f'rivals = false\n[event]\ncoords = "{COORDS}"\n[sampler]\nmax_steps = 10\n'
    extra += "[fixed]\nrho = 0.002\npi_e_n = 0\npi_e_e = 0\n[bounds]\nu0 = [-3, 0]\ns0 = [0.1, 1]\n"
    config.write_text(CONFIG.replace("static", "linear") + extra)
    assert "will first search" in run("check", config)[1]
    with pytest.raises(mlorbit.InputError, match="no finished search"):
        mlorbit.Posterior(config)
    first = mlorbit.run_fit(config, cores=0, progress=False)
    assert first.chi2 < truth + 5 and first.best["u0"] < 0
    monkeypatch.setattr("mlorbit.api.search.search_event", None)
    again = mlorbit.run_fit(edit(config, "steps = 10", "steps = 20"), cores=0, progress=False)
    assert again.steps == 20 and mlorbit.Posterior(config).names == again.posterior.names
    assert run("report", tmp_path / "event_fit", "--cores", "0")[0] == 0
    summary = json.loads((tmp_path / "event_fit" / "summary.json").read_text())
    assert not any('"search"' in text for text in summary["warnings"])

    stored = (tmp_path / "event_fit" / "candidates.json").read_bytes()
    status, _, said = run("fit", edit(config, '"site.dat"', '"site.dat"\nerror_scale = 2'))
    assert status == 2 and "cannot resume" in said
    assert (tmp_path / "event_fit" / "candidates.json").read_bytes() == stored


@pytest.mark.slow
def test_a_poor_fit_names_the_key_that_rescues_it(tmp_path):
    config, truth = lens_event(tmp_path, CROSSING)
    start = "s0 = 0.3\nlog10_q = -1\nu0 = 0.4\nalpha0 = 0.3\nrho = 0.002\nt_e = 20\nt0 = 8660\n"
    rest = f"[event]\nt_ref = {T_REF}\n[sampler]\nmax_steps = 5\n[start]\n{start}"
    config.write_text(CONFIG + rest)
    poor = mlorbit.run_fit(config, cores=0, progress=False)
    assert poor.chi2 > truth + 1000 and any('solutions = "search"' in x for x in poor.warnings)
    config.write_text(f'{CONFIG}solutions = "search"\n{rest}[output]\nfolder = "new"\n')
    assert mlorbit.run_fit(config, cores=0, progress=False).chi2 < truth + 5


@pytest.mark.parametrize(
    ("kind", "number"),
    [
        pytest.param("planet", 25, id="a crossing so short that it looks like two outliers"),
        slow("binary", 71, id="a wrong lens with extreme rates"),
    ],
)
def test_hard_events_of_the_data_challenge(data, kind, number):
    row = challenge_event(data, kind, 11, number)
    assert row["found"] and row["listed"]


def test_bad_input_gets_one_message_and_loses_nothing(tmp_path):
    config, _ = event(tmp_path, np.ones(len(TIMES)))
    (tmp_path / "a.progress.json").write_text("mine")
    for name, words in (("a.ecsv", "is in the way"), ("a.txt", ".ecsv"), ("no/a.ecsv", "folder")):
        status, _, said = run("search", config, "-o", tmp_path / name)
        assert status == 2 and words in said and said.count("\n") == 1
    assert (tmp_path / "a.progress.json").read_text() == "mine"
    rows = (tmp_path / "site.dat").read_text().splitlines()
    (tmp_path / "site.dat").write_text("\n".join(rows[:12]))
    assert "too few" in run("search", config, "-o", tmp_path / "b.ecsv")[2]


def test_the_coordinates_give_back_the_lens_and_its_twin_has_its_curve():
    curve = mlorbit.LightCurve(TIMES[::20], COORDS, T_REF)
    rng, free = np.random.default_rng(0), [*range(coordinates.LOG_RATIO)]
    for _ in range(20):
        x = coordinates.CENTRE + coordinates.LONGEST * rng.normal(0, 0.7, coordinates.SIZE)
        x[coordinates.ALPHA], x[coordinates.MEAN_MOTION] = x[coordinates.ALPHA] % (2 * np.pi), 0
        triple = coordinates.params_of(x, coordinates.STATIC + coordinates.THIRD, T_REF)
        both = [curve.magnification(p, rho=0.0) for p in (triple, coordinates.swapped(triple))]
        np.testing.assert_allclose(*both, rtol=1e-4)
        p = coordinates.params_of(x := coordinates.with_only(free, x), free, T_REF)
        np.testing.assert_allclose(coordinates.vectors_of(p, T_REF), x, atol=1e-9)
        twin = coordinates.swapped(p)
        np.testing.assert_allclose(curve.magnification(twin), curve.magnification(p), rtol=1e-3)


def test_the_quick_fit_recovers_a_circular_orbit_from_its_light_curve():
    times, free = np.linspace(-250, 250, 200), [*range(coordinates.MEAN_MOTION + 1)]
    lens = {"s0": 0.8, "q": 0.5, "u0": 0.7, "alpha0": 1.0, "rho": 1e-3, "t_e": 150.0, "t0": T_REF}
    lens |= {"gamma_par": 0.4, "gamma_perp": 0.7, "gamma_z": 1.5}
    flux = mlorbit.LightCurve(T_REF + times, COORDS, T_REF).magnification(lens)
    data = QuickData(times, flux, np.full(200, 1e10), np.zeros(200, complex), np.array([0, 200]))
    truth = coordinates.vectors_of(lens | {"sz": -0.8 * 0.4 / 1.5}, T_REF)
    start = coordinates.with_mean_motion(truth[None])
    np.testing.assert_allclose(coordinates.from_mean_motion(start)[0], truth, atol=1e-9)
    start[0, coordinates.GAMMA_PAR : coordinates.MEAN_MOTION + 1] *= 0.8
    quick_fit(start, data, np.array(free), 60, False)
    np.testing.assert_allclose(coordinates.from_mean_motion(start)[0, 9:], truth[9:], atol=0.01)


def test_white_noise_is_rarely_unexplained_and_a_bump_is():
    rng = np.random.default_rng(0)
    noises = [rng.standard_normal(size) for size in (100, 1000, 10_000) for _ in range(50)]
    assert sum(residuals.unexplained(x) > 0 for x in noises) <= 2
    assert sum(residuals.lone_outliers(x).sum() for x in noises) < 1e-4 * sum(map(len, noises))
    noises[-1][500:520] += 2
    assert 40 < residuals.unexplained(noises[-1]) < 150


@pytest.mark.parametrize("height", [0.0, 1.0])
def test_a_bump_that_is_too_weak_for_any_one_site_shows_in_them_all(tmp_path, height):
    lens, rng, data = (
        {k: x for k, x in SINGLE.items() if "pi_e" not in k},
        np.random.default_rng(0),
        [],
    )
    for site in range(7):
        times = TIMES[site::7]
        noise = rng.standard_normal(len(times)) + height * (np.abs(times - T_REF - 20) < 8)
        flux = mlorbit.LightCurve(times, None, T_REF).magnification(lens) + 0.01 * noise
        data.append({"file": str(tmp_path / f"{site}.dat"), "limb_darkening": 0.0})
        rows = np.column_stack([times, flux, np.full(len(times), 0.01)])
        np.savetxt(data[-1]["file"], rows, header="HJD flux flux_err")
    config = {"event": {"t_ref": T_REF}, "data": data, "model": {"motion": "static"}, "start": lens}
    photometry = mlorbit.Posterior(config).likelihood
    each = np.split(photometry.fit_fluxes(lens).residuals, 7)
    assert not any(map(residuals.unexplained, each))
    assert (Event(photometry).misfit(photometry, lens) > 30) == bool(height)


def test_a_crossing_stays_on_its_points_when_the_parallax_is_taken_away(tmp_path):
    lens = CROSSING | {"pi_e_n": 0.05, "pi_e_e": -0.1}
    lens_event(tmp_path, lens)
    config = {"event": {"coords": COORDS, "t_ref": T_REF}, "model": {"motion": "static"}}
    config |= {"data": [{"file": tmp_path / "site.dat"}], "start": lens}
    photometry = mlorbit.Posterior(config).likelihood
    lenses = BinaryLenses(Event(photometry, lens), [lens], coordinates.PARALLAX)
    x, static = coordinates.vectors_of(lens, T_REF), coordinates.STATIC
    start = lenses._simplified(photometry, x, static)
    assert not start[coordinates.PARALLAX].any()
    true, plain, made_up = (
        photometry(lenses.params(*pair))
        for pair in ((x, lenses.free), (x, static), (start, static))
    )
    assert made_up - true < (plain - true) / 5


@pytest.mark.slow
def test_the_published_planet_of_ob03235_comes_first(data):
    found = real_event(data, "static", ("ob03235", 12))
    assert found["q"] == pytest.approx(0.0039, rel=0.1) and found["chi2"] < 1643


def test_one_site_s_small_errors_make_no_planet(inputs):
    config = inputs / "false_planet" / "event.toml"
    config.write_text(config.read_text() + "[model]\nsearch_effort = 0.2\n")
    found = search(config)
    assert found.verdict == "single lens" and not found.correlated
    assert found.error_factors == pytest.approx({"survey": 1, "followup": 5}, rel=0.2)
    assert min(x.chi2 for x in found.candidates) < found.candidates[0].chi2 - 20


@pytest.mark.parametrize(("name", "words"), [("dip", "a dip"), ("nova", "an outburst")])
def test_a_dip_or_a_nova_is_no_lens(inputs, name, words):
    found = search(inputs / "not_a_lens" / f"{name}.toml")
    assert found.verdict == "no lens" and words in found.reason


@pytest.mark.parametrize(
    ("kind", "seed", "verdict"),
    [
        ("variable", 1016, "no lens"),  # a dip that fills the season
        slow("variable", 1018, "no lens"),  # two cycles of a periodic star
        slow("peak", 1004, "binary lens"),
        ("peak", 1009, "binary lens"),
    ],
)
def test_without_a_baseline_only_a_peak_is_a_lens(tmp_path, kind, seed, verdict):
    found = search(getattr(false_alarms, kind)(seed, tmp_path))
    assert found.verdict == verdict
    assert ("magnifying the star all the time" in found.reason) == (verdict == "no lens")


@pytest.mark.slow
def test_one_wild_point_hides_no_lens(inputs):
    found = search(inputs / "outlier" / "event.toml")
    assert found.verdict == "binary lens" and found.outliers == 1
    assert "incomplete" not in found.reason
