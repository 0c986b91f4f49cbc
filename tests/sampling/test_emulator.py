import numpy as np
import pytest

from mlorbit.sampling.emulator import Directions, Emulator


def residuals(u):
    """Two hundred residuals of a thin and bent valley, with noise that no parameter moves."""
    rng = np.random.default_rng(0)
    few = np.column_stack([u[:, 0], (u[:, 1] - u[:, 0] ** 2) / 0.01, u[:, 2] * (1 + u[:, 0] / 5)])
    return few @ np.linalg.qr(rng.normal(size=(200, 3)))[0].T + 0.02 * rng.normal(size=200)


def draws(count, rng):
    u = 1.3 * rng.normal(size=(count, 3))
    u[:, 1] = u[:, 0] ** 2 + 0.01 * u[:, 1]
    return u


@pytest.mark.parametrize("cost_of", [lambda x: x, lambda x: 20 * np.log1p(x / 20)])
def test_it_forecasts_new_points_under_white_noise_or_one_that_absorbs_misfits(cost_of):
    rng = np.random.default_rng(1)
    known, new = draws(200, rng), draws(500, rng)
    known[:20, 1] += rng.normal(0, 0.5, 20)  # some lie far off the valley
    directions = Directions(residuals(np.zeros((1, 3)))[0])
    assert len(directions.extend(residuals(known), np.ones(200), 10)) == 3
    costs = [cost_of(np.square(residuals(u)).sum(axis=1)) for u in (known, new)]
    emulator = Emulator(known, directions.components(residuals(known)), costs[0])
    assert np.quantile(np.abs(emulator(new) + costs[1] / 2), 0.9) < 0.1
    assert emulator.novelty(np.array([[8.0, 64, 0]])) > emulator.novelty(new).max()
