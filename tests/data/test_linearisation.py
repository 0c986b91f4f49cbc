"""The derivatives of photometry's likelihood, against differences of the likelihood itself."""

import numpy as np
import pytest

from mlorbit import LightCurve
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.base import LikelihoodSum
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.data.likelihoods.robust import RobustNoise
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.causes.correlated_noise import with_walks

LENS = {"s0": 1.1, "q": 0.4, "u0": 0.05, "alpha0": 1.0, "rho": 0.03, "t_e": 20.0, "t0": 8000.0}
STEPS = {"s0": 1e-4, "q": 1e-4, "u0": 1e-4, "alpha0": 1e-4, "rho": 3e-5, "t_e": 2e-3, "t0": 2e-3}
SETTINGS = {"coords": None, "t_ref": 8000.0, "tol": 1e-6, "engine": "vbbl", "exact": False}


class BlendUnderQ(FluxPriors):
    reads = ("q",)

    def given(self, params):
        priors = FluxPriors(2)
        priors.bounds[1, 1] = params["q"]
        return priors


def likelihood(case):
    rng, sets = np.random.default_rng(0), []
    for name in "AB":
        times = np.sort(rng.uniform(7970, 8030, 90))
        flux = 2 * LightCurve(times, limb_darkening=0.5).magnification(LENS) + 0.5
        noise = rng.normal(size=90) + (case == "correlated") * 3 * np.sin(times)
        noise[7] += 30 * (case == "outlier")
        sigma = {"flat darkening": np.inf, "darkening with a prior": 0.05}.get(case, 0.0)
        sets.append(
            DataSet(name, times, flux + 0.1 * noise, 0.1 + 0 * flux, 0.4, darkening_sigma=sigma)
        )
    priors = BlendUnderQ(2) if case == "a bound that follows the lens" else FluxPriors(2)
    if case == "a prior and a bound":
        priors.gaussians.append((0, 2.05, 0.01))
        priors.bounds[3, 1] = 0.3
    photometry = Photometry(sets, priors, **SETTINGS)
    if case == "outlier":
        return photometry.with_noise(RobustNoise(photometry.times))
    return with_walks(photometry) if case == "correlated" else photometry


@pytest.mark.parametrize(
    "case, allowed",
    [
        ("plain", 0.01),
        ("flat darkening", 0.06),  # the volume of its posterior is left out
        ("darkening with a prior", 0.06),
        ("a prior and a bound", 0.01),
        ("a bound that follows the lens", 0.01),
        ("outlier", 0.01),
        ("correlated", 0.3),  # only the likeliest model of the noise enters the derivatives
    ],
)
def test_the_gradient_and_the_curvature_are_those_of_the_likelihood(case, allowed):
    costly, steps = LikelihoodSum([likelihood(case)]), np.array([*STEPS.values()])
    lens, changes = LensParameters(LENS), dict(zip(STEPS, np.diag(steps), strict=True))
    curvature, gradient = costly.evaluate(lens, changes=changes)
    # Along the axes of the error ellipsoid, the curvature should be 1.
    axes = np.linalg.inv(np.linalg.cholesky(curvature))

    def at(shift):
        return -costly.evaluate(lens.moved(dict(zip(STEPS, shift * steps, strict=True))))[0]

    slopes = [(at(0.1 * x) - at(-0.1 * x)) / 0.2 for x in axes]
    np.testing.assert_allclose(axes @ gradient, slopes, atol=allowed)
    bends = [(at(0.5 * x) + at(-0.5 * x) - 2 * at(0 * x)) / 0.25 for x in axes]
    assert np.abs(slopes).max() > 0.5 and 0.75 < np.median(bends) < 1.3
