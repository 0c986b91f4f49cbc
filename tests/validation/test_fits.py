import numpy as np
import pytest

from validation import calibration, reweighting


@pytest.mark.parametrize("motion", reweighting.CASES)
@pytest.mark.slow
def test_reweighting_agrees_with_a_direct_fit(tmp_path, motion):
    rows = reweighting.compare(motion, tmp_path, min_ess=300)
    assert all(max(row["after"].values()) < 4.5 for row in rows)
    assert motion == "linear" or max(rows[-1]["before"].values()) > 4.5


@pytest.mark.slow
def test_it_does_under_the_galactic_prior_too(tmp_path):
    rows = reweighting.compare("static", tmp_path, min_ess=1500, galaxy=True)
    assert all(max(row["after"].values()) < 4.5 for row in rows)


def test_the_errors_are_honest_and_would_not_be_at_half_the_width():
    # Three smooth events and a crossing, of which one has correlated noise.
    rows = [calibration.chosen_fit(seed, min_ess=100, max_steps=60) for seed in (2, 4, 10, 11)]
    honest, halved = (
        calibration.error_ratio(np.array([row[key] for row in rows]))
        for key in ("ranks", "half as wide")
    )
    assert 0.65 < honest < 1.35 < halved
