import numpy as np
import pytest

from mlorbit.sampling.tails import tails_agree


def runs(rng, steps, held=2):
    """Two settled runs of 15 walkers, each of which holds a value for some steps."""
    return rng.standard_cauchy((2, steps // held, 15)).repeat(held, axis=1)


@pytest.mark.parametrize("steps, goal", [(70, 1000), (16, 200), (4000, 1000)])
def test_settled_runs_are_seldom_refused_however_long(steps, goal):
    rng = np.random.default_rng(0)
    assert sum(not tails_agree(*runs(rng, steps), goal) for _ in range(200)) <= 6


def test_a_run_that_has_not_reached_a_tail_is_caught():
    first, second = np.random.default_rng(0).normal(size=(2, 200, 15))
    assert tails_agree(first, second, 1000)
    assert not tails_agree(first, np.where(second < -1.75, 0, second), 1000)
    assert not tails_agree(0.7 * first, second, 1000)


def test_a_tail_that_two_walkers_hold_is_caught_even_if_each_run_has_one():
    both = np.random.default_rng(0).normal(size=(2, 200, 15))
    both[:, :70, 0] = 5.0 + both[:, :70, 0] / 10
    assert not tails_agree(*both, 1000)


def test_a_quantity_with_two_values_has_no_tails_to_differ_in():
    assert tails_agree(*np.random.default_rng(0).integers(2, size=(2, 200, 15)).astype(float), 1000)
