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


@pytest.mark.slow
def test_the_calibration_ranks_a_truth_inside_its_posterior():
    row = calibration.ranks(0, max_steps=200)
    assert row["excess"] < 0 and all(0 < rank < 1 for rank in row["orbit"])
    assert len(calibration.plot([row]).axes) == 6
