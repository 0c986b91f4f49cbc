"""Optima are joined where a low path leads from one to the other, and nowhere else."""

import numpy as np
import pytest

from mlorbit.sampling import optimise
from mlorbit.search.barriers import has_low_path


class Valley:
    """A thin parabola with an optimum at either end, and a barrier of some height between them."""

    widths, prior_centre, prior_weight = np.full(2, 10.0), np.zeros(2), np.zeros(2)

    is_slow = False

    def __init__(self, barrier):
        self._root = barrier**0.5

    def _residuals(self, u):
        return np.column_stack([(u[:, 1] - u[:, 0] ** 2) / 0.03, self._root * (1 - u[:, 0] ** 2)])

    def costly_log_likelihood(self, u):
        return np.outer(np.square(self._residuals(u)).sum(axis=1), [-0.5, 1])

    def costly_normal_equations(self, point, steps):
        slopes = np.array([[-2 * point[0] / 0.03, 1 / 0.03], [-2 * self._root * point[0], 0]])
        return slopes.T @ slopes, slopes.T @ self._residuals(point[None])[0]

    def cheap_log_prob(self, u):
        return np.zeros(len(u))

    def cheap_residuals(self, u):
        return np.zeros((len(u), 0))

    penalty = cheap_log_prob


@pytest.mark.parametrize("barrier", [0.3, 1.3, 2.5, 5.0, 50.0])
def test_a_bent_valley_joins_its_ends_unless_it_has_a_barrier(barrier):
    valley = Valley(barrier)
    *_, start = optimise.iterate(valley, optimise.begin(valley, np.array([[-1.0, 1.01]])))
    assert optimise.costs(valley, np.array([[0.0, 1.0]])) > 1000  # the straight way will not do
    assert has_low_path(valley, start, np.array([1.0, 1.0]), 4.0) == (barrier < 4)
