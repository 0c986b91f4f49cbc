"""A prior on the source's distance, seen from a scale-free chain and from a physical fit."""

import numpy as np
import pytest
from helpers import CIRCULAR, KEPLERIAN, determinant
from scipy import stats

from mlorbit import OrbitPrior
from mlorbit.lens.parameters import with_implied_scale
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.orbit import log_density

DISTANCE = stats.norm(8, 4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "orbit, free, physical",
    [(CIRCULAR, ["gamma_par", "gamma_z"], ["sz", "d_source"]), (KEPLERIAN, ["a_s"], ["d_source"])],
    ids=["circular", "keplerian"],
)
def test_the_two_densities_differ_by_their_jacobian(orbit, free, physical, seed):
    rng, prior = np.random.default_rng(seed), OrbitPrior(a="lognormal(2, 1)", e="beta")
    solution = {k: v * rng.uniform(0.9, 1.1) for k, v in orbit.items()} | {"theta_e": 1.0}

    def to_physical(x):
        return [with_implied_scale(solution | dict(zip(free, x, strict=True)))[k] for k in physical]

    full, circular = with_implied_scale(solution), orbit is CIRCULAR
    expected = log_density(prior, full, circular) + DISTANCE.logpdf(full["d_source"])
    expected += np.log(abs(determinant(to_physical, np.array([solution[k] for k in free]))))
    found = log_density(prior, solution, circular, LogDensity(DISTANCE))
    assert np.isfinite(found) and found == pytest.approx(expected, abs=1e-5)
