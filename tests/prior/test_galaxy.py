import numpy as np
import pytest
from astropy import units as u
from helpers import COORDS, T_REF, determinant, weighted_ks
from scipy import stats

import mlorbit
from mlorbit import GalacticPrior, InputError
from mlorbit.prior import galaxy as module
from validation.galaxy import events, gaps, prior_of, reference

RUNS = reference()
GEOCENTRIC = (1.5334, -4.8987, "geo", "c")
EVENT = {"t_e": 30.0, "pi_e_n": 0.1, "pi_e_e": 0.05, "theta_e": 0.5, "d_source": 8.3}


def agrees(run):
    found = gaps(prior_of(run), run[3], RUNS[run], 2**17)
    return np.all(np.array(found) < (0.05, 0.08, 6.0))


@pytest.mark.parametrize("run", [run for run in RUNS if run[2] != "rem"], ids=str)
def test_it_agrees_with_genulens(run):
    assert agrees(run)


def test_white_dwarfs_bring_it_near_genulens_with_remnants():
    run = (1.5334, -4.8987, "rem", "a")
    with_them, without = (
        gaps(prior_of((*run[:2], x, "a")), "a", RUNS[run], 2**16)[0] for x in ("rem", "hel")
    )
    assert with_them < without / 3


def test_that_fails_without_the_jacobian(monkeypatch):
    monkeypatch.setattr(module, "_jacobian", lambda *_: 1.0)
    assert not agrees(GEOCENTRIC)


def test_that_fails_with_the_earths_velocity_flipped(monkeypatch):
    velocity = module.earth_velocity
    monkeypatch.setattr(module, "earth_velocity", lambda date: -velocity(date))
    assert not agrees(GEOCENTRIC)


@pytest.mark.parametrize("seed", range(10))
def test_the_jacobian_against_finite_differences(seed):
    rng = np.random.default_rng(seed)
    point, earth = rng.uniform([5, -0.5, -0.5, 0.1], [200, 0.5, 0.5, 3]), rng.normal(0, 4, 2)

    def physical(x):
        pi_e, mu = np.hypot(*x[1:3]), 365.25 * x[3] / x[0]
        helio = mu * x[1:3] / pi_e + x[3] * pi_e * earth
        return np.array([x[3] / (8.144 * pi_e), 1 / (x[3] * pi_e + 1 / 8), *helio])

    mass, d_lens = physical(point)[:2]
    mu, pi_e = 365.25 * point[3] / point[0], np.hypot(*point[1:3])
    found = module._jacobian(d_lens, mass, mu, pi_e, point[0])
    assert found == pytest.approx(abs(determinant(physical, point)), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"t_ref": T_REF, "remnants": True},
        {"source_distance": (9.0, 0.3)},
        {"mass_function": "lognormal(0.2, 0.6)"},
        {"coords": "17:20:00 -31:00:00"},
    ],
    ids=str,
)
def test_it_is_normalised(options):
    galaxy = GalacticPrior(**{"coords": COORDS} | options)
    assert events(galaxy, "a", 2**17)[1].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "given", [stats.lognorm(0.5, scale=0.2), lambda m: stats.lognorm.pdf(m, 0.5, 0, 0.2)]
)
def test_events_have_the_mass_function_times_the_root_of_the_mass(given):
    drawn, weights = events(GalacticPrior(COORDS, mass_function=given), "a", 2**17)
    expected = stats.lognorm(0.5, scale=0.2 * np.exp(0.5**2 / 2))
    assert weighted_ks(drawn["mass"], weights, expected.cdf) < 0.015


def test_replaced_sources_keep_the_lenses_before_them():
    drawn, weights = events(GalacticPrior(COORDS, source_distance="uniform(7, 10)"), "a", 2**16)
    assert not weights[np.abs(drawn["d_source"] - 8.5) > 1.5].any()
    assert weights[drawn["d_source"] > 8.5].sum() > 2 * weights[drawn["d_source"] < 8.5].sum()


def test_the_heavier_body_follows_the_mass_function():
    galaxy = GalacticPrior(COORDS, mass_function="uniform(0.2, 0.4)")
    found = galaxy.log_prob(**EVENT, q=[0.0, 0.2, 0.5, 2.0, 1.0])  # 0.55 solar masses in all
    assert np.all(found[:2] == -np.inf) and found[2] == pytest.approx(found[3])
    assert found[2] - found[4] == pytest.approx(np.log((2 / 3) / (1 / 2)))


def test_arguments_broadcast_and_take_units():
    galaxy = GalacticPrior(COORDS, T_REF + 2450000)
    one = galaxy.log_prob(**EVENT)
    many = galaxy.log_prob(**EVENT | {"t_e": np.full((3, 1), 720.0) * u.h, "d_source": [8.3] * 700})
    assert np.ndim(one) == 0 and many.shape == (3, 700) and many == pytest.approx(one)
    assert galaxy.log_prob(**EVENT | {"t_e": []}).shape == (0,)


@pytest.mark.parametrize("name", [*EVENT, "q"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_what_is_no_lens_has_no_density(name, value):
    assert GalacticPrior(COORDS).log_prob(**EVENT | {name: value}) == -np.inf


@pytest.mark.parametrize(
    "change",
    [
        {"t_e": -30},
        {"theta_e": -0.5},
        {"d_source": 17},
        {"d_source": 0},
        {"pi_e_n": 0, "pi_e_e": 0},
    ],
)
def test_nor_has_what_is_out_of_range(change):
    assert GalacticPrior(COORDS).log_prob(**EVENT | change) == -np.inf


@pytest.mark.parametrize(
    "options, message",
    [
        ({"coords": "05:23:34 -69:45:22"}, r"\|l\| < 10 and \|b\| < 7"),
        ({"mass_function": "uniform(1, 2)", "remnants": True}, "takes no remnants"),
        ({"mass_function": "uniform(-2, -1)"}, "no event"),
        ({"source_distance": 8.0}, "needs a width"),
        ({"source_distance": (8000, 1000)}, "within 16 kpc"),
    ],
)
def test_what_it_refuses(options, message):
    with pytest.raises(InputError, match=message):
        mlorbit.GalacticPrior(**{"coords": COORDS} | options)
