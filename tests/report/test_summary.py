import numpy as np
import pytest
from helpers import CIRCULAR, KEPLERIAN, T_REF, turn

from mlorbit.lens.parameters import derived, mirrored
from mlorbit.report.summary import Folded, Interval, interval, show


@pytest.mark.parametrize("centre", [0.0, 1.0, np.pi / 2, np.pi, 6.2])
def test_no_average_runs_across_the_mirror_or_a_wrap(centre):
    rng = np.random.default_rng(0)
    flip, noise = rng.random(4000) < 0.5, rng.normal(0, 0.1, (3, 4000))
    columns = {
        "node": (centre + noise[0] + np.pi * flip) % (2 * np.pi),
        "arg_peri": (noise[1] + np.pi * flip) % (2 * np.pi),
        "mean_anomaly": (noise[2] + 2 * np.pi) % (2 * np.pi) - np.pi,
        "sz": np.where(flip, -1, 1) * (2 + noise[0]),
    }
    found = {name: interval(Folded(columns)[name]) for name in columns}
    assert all(x.high - x.low == pytest.approx(0.2, abs=0.02) for x in found.values())
    mirrored = np.pi * (found["sz"].median < 0)  # all of them are on the same image
    assert turn(found["node"].median, centre + mirrored) < 0.02
    assert turn(found["arg_peri"].median, mirrored) < 0.02


@pytest.mark.parametrize("solution", [CIRCULAR, KEPLERIAN])
def test_the_two_images_of_one_orbit_fold_to_the_same_elements(solution):
    columns = derived(mirrored(solution, np.array([False, True])), T_REF)
    for name in ("node", "node_north", "arg_peri", "mean_anomaly", "t_peri"):
        first, second = Folded(columns)[name]
        assert first == pytest.approx(second, abs=1e-9), name


def test_weights_shift_the_interval():
    x = np.linspace(-8, 8, 100_001)
    assert interval(x, np.exp(-((x - 1) ** 2) / 2)) == pytest.approx((0, 1, 2), abs=1e-3)


def test_figures_keep_two_digits_of_the_error():
    assert show(Interval(0.32791, 0.33152, 0.34555)) == "0.3315 +0.0140 -0.0036"
