import numpy as np
import pytest
from helpers import VBBL

import mlorbit


def warned(chain, **options):
    return " ".join(mlorbit.reweight(chain, "vbbl", **options).warnings)


def flat_chain(sigmas, seed, size=14, count=20_000):
    """Its sky rates are so many sigmas from zero, and the rest of its orbit is Gaussian too."""
    rng, chain = np.random.default_rng(seed), np.tile(VBBL, (count, 1))
    chain[:, 0] += rng.normal(0, 0.01, count)
    turn = rng.uniform(0, 2 * np.pi)
    chain[:, 9:11] = 1e-3 * (
        np.array([np.cos(turn), np.sin(turn)]) + rng.normal(size=(count, 2)) / sigmas
    )
    chain[:, 11:] += rng.normal(0, [4e-4, 0.3, 0.15], (count, 3))
    return chain[:, :size]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [12, 14])
def test_a_spike_that_the_chain_missed_is_named(size, seed):
    for sigmas in (1, 3, 3.5):
        assert "long periods are missing" in warned(flat_chain(sigmas, seed, size))
    for sigmas in (5.5, 30):
        said = warned(flat_chain(sigmas, seed, size))
        assert "long periods" not in said and "abruptly" not in said
    short = mlorbit.OrbitPrior(period="loguniform(0.1, 30)")
    assert "long periods" not in warned(flat_chain(3.5, seed, size), prior=short)


def test_two_modes_either_side_of_zero_are_no_spike():
    chain = flat_chain(12, 0)
    chain[::2, 9:11] *= -1
    assert "long periods" not in warned(chain)


@pytest.mark.parametrize(
    "column, low, high, name", [(12, -0.4, 0.4, "|sz / s0| = 0.4"), (13, 0.51, 1.1, "a_s = 1.1")]
)
def test_a_bound_of_the_old_prior_is_named(column, low, high, name):
    chain = flat_chain(12, 0)
    chain[:, column] = np.random.default_rng(0).uniform(low, high, len(chain))
    assert f"ends abruptly at {name}" in warned(chain)


def test_the_range_of_an_old_prior_on_the_elements_is_named():
    chain, old = flat_chain(12, 0), mlorbit.OrbitPrior(e="uniform(0, 0.6)")
    chain = chain[np.isfinite(old.log_prob_vbbl(chain))]
    assert "ends abruptly at e = 0.6" in warned(chain, old_prior=old)
    assert "abruptly" not in warned(chain, old_prior=old, prior=old)


def test_the_real_circular_chain_reaches_its_new_prior(data):
    assert not warned(data / "chains" / "ob190033_circular.npy")
