import numpy as np
import pytest

from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.widening import widened

UNIT = Mixture(np.ones(1), np.zeros((1, 6)), np.eye(6)[None])


def test_only_the_axis_that_the_chain_has_not_filled_is_stretched():
    rng, axis = np.random.default_rng(0), np.array([0.6, 0.8, 0, 0, 0, 0])
    points = rng.normal(size=(2000, 6))
    # The posterior is five times as wide along that axis, and its values are noisy.
    gaps = (1 - 5**-2) / 2 * (points @ axis) ** 2 + rng.normal(size=len(points))
    own, stretched = widened(UNIT, points, gaps).covariances
    variances, axes = np.linalg.eigh(stretched)
    assert np.array_equal(own, np.eye(6)) and abs(axes[:, -1] @ axis) > 0.99
    assert variances == pytest.approx([1, 1, 1, 1, 1, 4])


@pytest.mark.parametrize("count", [20, 2000])
def test_a_mixture_that_fits_but_for_noise_is_left_alone(count):
    rng = np.random.default_rng(0)
    assert widened(UNIT, rng.normal(size=(count, 6)), rng.normal(size=count)) is UNIT
