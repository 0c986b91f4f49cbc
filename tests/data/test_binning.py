import numpy as np
import pytest
from helpers import T_REF

import mlorbit
from mlorbit.data.binning import bin_datasets
from mlorbit.data.dataset import DataSet

LENS = {"s0": 1.0, "q": 0.6, "u0": 0.05, "alpha0": 0.9, "rho": 0.003, "t_e": 60.0, "t0": T_REF}
TIMES = T_REF + np.add.outer(np.arange(-40, 40, 0.5), np.arange(0, 0.3, 0.004)).ravel()


def observed(seed, times=TIMES):
    truth = mlorbit.LightCurve(times).magnification(LENS)
    error, rng = 0.01 * np.sqrt(truth), np.random.default_rng(seed)
    flux = truth + error * rng.standard_normal(len(times))
    return DataSet("site", times, flux, error, lines=np.arange(len(times)) + 1), truth


@pytest.mark.parametrize("seed", range(3))
def test_bins_follow_the_curve_and_leave_the_crossings_whole(seed):
    data, truth = observed(seed)
    (binned,) = bin_datasets([data], [0.1])
    residuals = (binned.flux - mlorbit.LightCurve(binned.times).magnification(LENS)) / binned.error
    assert len(binned.times) < len(TIMES) / 4 and np.abs(residuals).max() < 4.7
    assert residuals.std() == pytest.approx(1, abs=0.06)
    assert np.sum(binned.error**-2) == pytest.approx(np.sum(data.error**-2))
    point_source = mlorbit.LightCurve(TIMES).magnification(LENS | {"rho": 0.0})
    on_caustic = np.abs(point_source / truth - 1) > 0.05
    assert on_caustic.sum() > 50 and np.isin(TIMES[on_caustic], binned.times).all()


def test_an_outlier_stays_a_point_of_its_own_and_other_sets_stay_as_they_are():
    data, other = observed(0)[0], observed(1)[0]
    data.flux[30] += 30 * data.error[30]
    binned, same = bin_datasets([data, other], [0.1, 0.0])
    assert same is other and binned.flux[binned.lines == 31] == data.flux[30]
    assert (binned.lines <= 75).sum() <= 4


def test_the_key(tmp_path):
    data = observed(0)[0]
    np.savetxt(tmp_path / "site.dat", np.column_stack([data.times, data.flux, data.error]))
    entry = {"file": tmp_path / "site.dat", "format": "moa"}
    config = {"event": {"t_ref": T_REF}, "model": {"motion": "static"}, "start": LENS}
    likelihood = mlorbit.Posterior(config | {"data": [entry | {"bin_days": 0.1}]}).likelihood
    assert likelihood.points < 3000 and likelihood(LENS) < 1.1 * likelihood.points
    with pytest.raises(mlorbit.InputError, match="bin_days must be from 0"):
        mlorbit.Posterior(config | {"data": [entry | {"bin_days": -1}]})
