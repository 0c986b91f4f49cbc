"""The prior of linear motion against direct Monte Carlo from the whole prior."""

import numpy as np
import pytest
from helpers import LINEAR, weighted_ks
from scipy import stats

import mlorbit
from mlorbit.prior.linear import drift, marginalise

SCALE = mlorbit.LensScale(0.5, 2.5)
BOXES = [((0.8, 1.2), (-0.4, 0.1), (0.2, 0.7)), ((0.4, 0.8), (0.3, 1.3), (-1.5, -0.4))]
NAMES = "s0", "gamma_par", "gamma_perp"


@pytest.mark.parametrize("e", ["uniform", "thermal"])
@pytest.mark.parametrize("box", BOXES)
def test_weights_and_draws(e, box):
    prior, rng = mlorbit.OrbitPrior(a="loguniform(0.5, 30)", e=e), np.random.default_rng(0)
    state = prior.sample(10**6, SCALE, rng)
    columns = (getattr(state, name) for name in NAMES)
    inside = np.all(
        [(x > low) & (x < high) for x, (low, high) in zip(columns, box, strict=True)], 0
    )
    direct = mlorbit.to_elements(mlorbit.LensState(*(x[inside] for x in state)), SCALE)

    flat = {name: rng.uniform(*ends, 10_000) for name, ends in zip(NAMES, box, strict=True)}
    log_density, sz, gamma_z = marginalise(prior, flat | SCALE._asdict(), rng)
    weights = np.exp(log_density)
    share = weights.mean() * np.ptp(box, axis=1).prod() * 2 * np.pi
    assert share == pytest.approx(inside.mean(), rel=0.04)
    drawn = mlorbit.to_elements(
        mlorbit.LensState(sz=sz, gamma_z=gamma_z, alpha0=0.0, **flat), SCALE
    )
    for name in ("a", "e", "inc", "node_binary", "arg_peri", "mean_anomaly"):
        cdf = stats.ecdf(getattr(direct, name)).cdf.evaluate
        assert weighted_ks(getattr(drawn, name), weights, cdf) < 0.035


def test_sky_motion_that_unbinds_has_no_weight():
    fast = {"s0": 1.0, "gamma_par": 0.0, "gamma_perp": 9.0} | SCALE._asdict()
    log_density, sz, _ = marginalise(mlorbit.OrbitPrior(), fast, np.random.default_rng(0))
    assert log_density == -np.inf and np.isnan(sz)


def test_drift_is_half_the_acceleration_times_time_squared():
    at_rest = LINEAR | {"gamma_par": 0.0, "gamma_perp": 0.0, "gamma_z": 1.0, "sz": 0.0}
    pull = 39.476926 * 0.5 / 2.5**3 / LINEAR["s0"] ** 2
    found = drift(at_rest | SCALE._asdict(), 10.0)
    assert found == pytest.approx(pull / 2 * (10 / 365.25) ** 2, rel=1e-3)
