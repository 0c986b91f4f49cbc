import pickle

import numpy as np
import pytest
from helpers import VBBL, determinant, orbits
from scipy import stats

import mlorbit
from mlorbit import LensScale, LensState, OrbitPrior
from mlorbit.lens.parameters import observed_scale
from mlorbit.prior.distributions import LogDensity, distribution, measurement
from mlorbit.prior.orbit import log_density

SCALE = LensScale(0.5, 2.5)
CUBE = np.random.default_rng(0).uniform(0.1, 0.9, (12, 7))


def full_vector(columns):
    p = np.tile(VBBL[: 7 + columns.shape[-1]], (*columns.shape[:-1], 1))
    p[..., [0, 3]], p[..., 9:] = columns[..., :2], columns[..., 2:]
    return p


@pytest.mark.parametrize(
    "prior",
    [
        OrbitPrior(),
        OrbitPrior(a=stats.lognorm(1, scale=3), e="thermal"),
        OrbitPrior(period="loguniform(1, 100)", e="beta"),
    ],
    ids=repr,
)
def test_density_is_normalised_with_a_scale(prior):
    """A uniform cube mapped by `transform` has the density 1 / |det|."""
    for u in CUBE[:, :6]:
        volume = abs(determinant(lambda u: prior.transform(u, SCALE), u))
        assert prior.log_prob(prior.transform(u, SCALE), SCALE) == pytest.approx(
            -np.log(volume), abs=1e-5
        )


@pytest.mark.parametrize("size", [5, 7])
def test_density_is_normalised_without_a_scale(size):
    prior = OrbitPrior(a="loguniform(0.1, 10)", period="lognormal(5, 1)", e="beta")
    for u in CUBE[:, :size]:
        volume = abs(determinant(prior.transform_vbbl, u))
        found = prior.log_prob_vbbl(full_vector(prior.transform_vbbl(u)))
        assert found == pytest.approx(-np.log(volume), abs=1e-5)


def test_density_is_the_elements_prior_over_the_jacobian():
    elements, scale, state = orbits(500)
    a, e = stats.loguniform(0.01, 1000), stats.beta(1.5, 3)
    period = mlorbit.to_elements(state, scale).period
    angles = np.sin(elements.inc) / 2 / (2 * np.pi) ** 2
    expected = np.log(a.pdf(elements.a) * e.pdf(elements.e) * angles / period)
    found = OrbitPrior(a=a, e=e).log_prob(state, scale) + mlorbit.log_jacobian(state, scale)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_density_of_a_physical_circular_orbit():
    prior, free = OrbitPrior(a="loguniform(1, 10)"), ("s0", "sz", "gamma_perp", "alpha0")

    def solution(u):
        angles = np.arccos(1 - 2 * u[1]), 2 * np.pi * u[2], 0.0, 2 * np.pi * u[3]
        state = mlorbit.to_state(mlorbit.Elements(10 ** u[0], 0.0, *angles), SCALE)
        return state._asdict() | SCALE._asdict()

    for u in CUBE[:, :4]:
        volume = abs(determinant(lambda u: [solution(u)[name] for name in free], u))
        assert log_density(prior, solution(u), True) == pytest.approx(-np.log(volume), abs=1e-5)


@pytest.mark.parametrize("circular", [False, True])
def test_density_where_a_s_fixes_the_source_distance(circular):
    prior, distance = OrbitPrior(a="loguniform(1, 10)", e="thermal"), stats.norm(8, 1)
    seen = {"theta_e": 0.5, "pi_e_n": 0.3, "pi_e_e": 0.1}
    free = ["s0", "alpha0", "gamma_par", "gamma_perp", "gamma_z"] + ["sz", "a_s"] * (not circular)

    def solution(u):
        found = observed_scale(seen | {"d_source": distance.ppf(u[0])})
        scale, cube = LensScale(found["mass"], found["r_e"]), [*u[1:], 0.0, 0.0][:6]
        out = prior.transform(cube, scale)._asdict()
        out["a_s"] = 10 ** u[1] / (scale.r_e * np.hypot(out["s0"], out["sz"]))
        return {name: out[name] for name in free}

    for u in CUBE[:, : len(free)]:
        volume = abs(determinant(lambda u: list(solution(u).values()), u))
        found = log_density(prior, solution(u) | seen, circular, LogDensity(distance))
        assert found == pytest.approx(-np.log(volume), abs=1e-4)


@pytest.mark.parametrize(
    "preset, dist",
    [
        ("uniform", stats.uniform()),
        ("thermal", stats.beta(2, 1)),
        ("beta", stats.beta(0.867, 3.03)),
    ],
)
def test_draws_follow_the_stated_distributions(preset, dist):
    prior = OrbitPrior(period=stats.loguniform(1, 50), e=preset)
    with_scale = mlorbit.to_elements(prior.sample(4000, SCALE, seed=1), SCALE)
    without = mlorbit.to_elements(*mlorbit.from_vbbl(full_vector(prior.sample_vbbl(4000, seed=2))))
    for found in (with_scale, without):
        assert stats.kstest(found.e, dist.cdf).pvalue > 0.001
        assert stats.kstest(found.period, stats.loguniform(1, 50).cdf).pvalue > 0.001
        assert stats.kstest(np.cos(found.inc), stats.uniform(-1, 2).cdf).pvalue > 0.001


@pytest.mark.filterwarnings("error")
def test_no_orbit_has_no_probability():
    state = LensState(
        [1, 1, -1, np.nan, 1], 0.2, [0.1, 9, 0.1, 0.1, 0.1], 0.5, 0.2, [1] * 4 + [np.nan]
    )
    found = OrbitPrior().log_prob(state, SCALE)
    assert np.isfinite(found[0]) and (found[1:] == -np.inf).all()
    p = np.tile(VBBL, (4, 1))
    p[1, 13], p[2, 9:12], p[3, 0] = 0.4, 0.0, np.nan
    assert (OrbitPrior().log_prob_vbbl(p) > -np.inf).tolist() == [True, False, False, False]


def test_face_on_and_circular_orbits_are_limits_of_their_neighbours():
    prior = OrbitPrior(e="thermal")
    exact, near = (mlorbit.to_state(mlorbit.Elements(3.0, x, x, 1, 0, 1), SCALE) for x in (0, 1e-7))
    assert prior.log_prob(exact, SCALE) == pytest.approx(prior.log_prob(near, SCALE), abs=1e-5)
    assert np.isfinite(OrbitPrior().log_prob(exact, SCALE))


def test_it_pickles():
    assert pickle.loads(pickle.dumps(OrbitPrior())).log_prob_vbbl(
        VBBL
    ) == OrbitPrior().log_prob_vbbl(VBBL)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: OrbitPrior(e="thermol"), "did you mean 'thermal'"),
        (lambda: OrbitPrior(e=stats.uniform(0, 2)), "e: .* between 0 and 1"),
        (lambda: OrbitPrior(a=stats.norm(3, 1)), "a: .*truncnorm"),
        (lambda: OrbitPrior(a=3.0), "a must be a frozen"),
        (lambda: OrbitPrior(a="loguniform(5, 1)"), "invalid parameters"),
        (lambda: OrbitPrior(a="uniform(1)"), r"write uniform\(low, high\)"),
        (lambda: OrbitPrior(a="uniform(1, 2)", period="uniform(1, 2)").sample(1, SCALE), "one of"),
        (lambda: OrbitPrior().log_prob_vbbl(VBBL[:13]), "12 or 14"),
        (lambda: measurement("-1+-2", "d_source", "kpc"), "d_source must be a positive"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mlorbit.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "dist",
    [
        *(stats.uniform(1, 2), stats.loguniform(0.5, 2), stats.loguniform(a=1, b=2, scale=0.7)),
        *(stats.norm(scale=2), stats.beta(2, 3, 0.1, 2), stats.powerlaw(2), stats.rayleigh(0, 1)),
        distribution("uniform(1, 2)", "x"),
    ],
)
def test_closed_form_densities_match_scipy(dist):
    x = np.linspace(-0.33, 3.3, 50)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(LogDensity(dist)(x), dist.logpdf(x), atol=1e-12)
