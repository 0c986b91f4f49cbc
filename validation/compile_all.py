"""Fill the cache of compiled code, so that processes that start together need not each do it.

python -m validation.compile_all
"""

import numpy as np

import mlorbit
from mlorbit.curve import images
from mlorbit.data.centroid_bins import Bins, along_principal_axes
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.light_shares import FLAT, integrate_shares
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import LensParameters
from mlorbit.search.blind import quick_fit, templates
from mlorbit.search.blind.coordinates import STATIC
from validation.events import KNOWN


def main() -> None:
    times, ones = np.linspace(-9, 9, 20), np.ones(20)
    lens = KNOWN | {"s0": 1.0, "alpha0": 1.0, "t_e": 9.0, "pi_e_n": 0.0, "pi_e_e": 0.0}
    mlorbit.LightCurve(lens["t0"] + times).magnification(lens)
    dataset = DataSet("", lens["t0"] + times, ones, ones, 0.5, darkening_sigma=np.inf)
    settings = {"coords": None, "t_ref": lens["t0"], "tol": 1e-3, "engine": "vbbl", "exact": False}
    Photometry([dataset], **settings).compile(triple=True)
    curve = mlorbit.LightCurve(lens["t0"] + times, "270 -29", lens["t0"])
    bins = Bins(along_principal_axes(times, np.ones((2, 20)), np.ones((2, 20)), 0 * ones), 1.0)
    bins.lensed_means(*curve._view.centroid(LensParameters(lens)), 0.0)
    integrate_shares(np.eye(3)[None], FLAT, True, np.random.default_rng(0))
    images.pair_images(1j * ones, ones, 0.5)
    data = quick_fit.QuickData(times, ones, ones, 0j * ones, np.array([0, 20]))
    starts = templates.template_starts(20, data, np.zeros(1), 9.0, np.random.default_rng(0))
    quick_fit.quick_fit(np.ascontiguousarray(starts), data, np.array(STATIC), 0, False)


if __name__ == "__main__":
    main()
