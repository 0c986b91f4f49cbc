import numpy as np
import pytest
from helpers import determinant, weighted_ks
from scipy import stats

from mlorbit import kepler

MU = 4 * np.pi**2  # so that P = a^1.5
MAPS = {
    "speed": lambda u, r_min=0.0: kepler.bound_state(u, MU, 4.0, r_min),
    "period": lambda u, r_min=0.0: kepler.bound_state_by_period(u, MU, 1.0, 8.0, r_min),
}
INTENDED = {
    "a": stats.loguniform(1, 4),
    "e": stats.beta(2, 2),
    "inc": stats.cosine(np.pi / 2, 0.5),
    "node": stats.uniform(0, 2 * np.pi),
    "arg_peri": stats.uniform(0, 2 * np.pi),
    "mean_anomaly": stats.uniform(-np.pi, 2 * np.pi),
}


@pytest.mark.parametrize("name", MAPS)
def test_the_weight_is_the_maps_determinant(name):
    for u in np.random.default_rng(0).uniform(0.05, 0.95, (20, 6)) * [0.01, 1, 1, 1, 1, 1]:
        found = determinant(lambda u: np.ravel(MAPS[name](u, 0.2)[:2]), u)
        assert MAPS[name](u, 0.2)[2] == pytest.approx(np.log(abs(found)), abs=1e-5)


@pytest.mark.parametrize("name", MAPS)
def test_weighted_draws_give_the_intended_prior_only_with_both_corrections(name):
    x, v, log_weight = MAPS[name](np.random.default_rng(1).random((10**6, 6)))
    elements = kepler.state_to_elements(x, v, MU)
    density = np.prod([dist.pdf(getattr(elements, k)) for k, dist in INTENDED.items()], axis=0)
    volume, jacobian = np.exp(log_weight), kepler.determinant(*elements[:3], MU)

    def gap(weights):
        weights = np.nan_to_num(weights)
        return max(weighted_ks(getattr(elements, k), weights, d.cdf) for k, d in INTENDED.items())

    assert np.nansum(density * volume / jacobian) / 10**6 == pytest.approx(1, abs=0.02)
    assert gap(density * volume / jacobian) < 0.012
    assert gap(density / jacobian) > 0.05
    assert gap(density * volume) > 0.05


def test_every_draw_is_bound_within_its_limits():
    u = np.random.default_rng(2).random((10**4, 6))
    x, v, _ = MAPS["speed"](u, 0.5)
    assert kepler.state_to_elements(x, v, MU).a.max() < 4 and np.linalg.norm(x, axis=0).min() > 0.5
    x, v, log_weight = MAPS["period"](u)
    a, reached = kepler.state_to_elements(x, v, MU).a, log_weight > -np.inf
    np.testing.assert_allclose(a[reached] ** 1.5, 8 ** u[reached, 3])
    assert np.isnan(a[~reached]).all()
