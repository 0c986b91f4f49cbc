import numpy as np
import pytest

from validation import calibration, reweighting


@pytest.mark.parametrize("motion", reweighting.CASES)
def test_reweighting_agrees_with_a_direct_fit(tmp_path, motion):
    rows = reweighting.compare(motion, tmp_path, min_ess=300)
    assert all(max(row["after"].values()) < 4.5 for row in rows)
    assert motion == "linear" or max(rows[-1]["before"].values()) > 4.5


def test_the_calibration_ranks_a_truth_inside_its_posterior():
    ranks = calibration.ranks(0, min_ess=30)
    assert ranks.shape == (2, 5) and np.all((ranks[0, :4] > 0) & (ranks[0, :4] < 1))
    assert len(calibration.plot(ranks[None]).axes) == 4
