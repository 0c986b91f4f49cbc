"""What a chain's repeated samples and its burn-in do to the diagnostics of its weights."""

import numpy as np
import pytest
from helpers import VBBL, vbbl_chain

import mlorbit


def test_repeating_each_sample_adds_nothing_to_the_effective_size():
    chain = vbbl_chain((1500,))
    once, twice = (mlorbit.reweight(x, "vbbl") for x in (chain, chain.repeat(2, axis=0)))
    assert twice.ess == pytest.approx(once.ess)


def walkers(steps, start, seed):
    """Autoregressive walkers, which forget their start in some 10 steps."""
    chain = vbbl_chain((steps, 20), seed=seed) - VBBL
    chain[0] = start(chain[0])
    for step in range(1, steps):
        chain[step] = 0.9 * chain[step - 1] + 0.19**0.5 * chain[step]
    return VBBL + chain


def burn_in(chain, **options):
    return [x for x in mlorbit.reweight(chain, "vbbl", **options).warnings if "--burn" in x]


@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize("start", [lambda x: x + 8 * np.abs(x[0]), lambda x: 1e-3 * x])
def test_a_burn_in_is_named_and_its_advice_removes_it(start, is_flat):
    chain = walkers(120, start, 0)
    chain = chain.reshape(-1, 14) if is_flat else chain
    (said,) = burn_in(chain)
    assert not burn_in(chain, burn=int(said.rstrip(".").split()[-1]))


def test_a_settled_chain_is_not_blamed():
    assert not any(burn_in(walkers(200, lambda x: x, seed)) for seed in range(20))
