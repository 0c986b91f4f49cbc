import numpy as np
import pytest
from helpers import EVENT, T_REF
from scipy import optimize

import mlorbit
from mlorbit import InputError
from mlorbit.config.flux_priors import flux_priors
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry

TIMES = T_REF + np.linspace(-40, 40, 12)
CURVE = mlorbit.LightCurve(TIMES, None, T_REF).magnification(EVENT)


def likelihood(*keys):
    rng, sets = np.random.default_rng(0), []
    for name, source, blend in (("a", 2.0, -0.3), ("b", 7.0, 1.0)):
        flux = source * CURVE + blend + rng.normal(0, 0.3, 12)
        sets.append(DataSet(name, TIMES, flux, np.full(12, 0.3)))
    return Photometry(
        sets,
        flux_priors("ab", keys),
        coords=None,
        t_ref=T_REF,
        tol=1e-3,
        engine="vbbl",
        exact=False,
    )


@pytest.mark.parametrize(
    "keys, prior, bounds",
    [
        (
            ({"blend_bounds": [0, np.inf]}, {"blend_bounds": [0, np.inf]}),
            lambda f: [],
            [-9, 0, -9, 0],
        ),
        (({"source_flux": [1.5, 0.05]}, {}), lambda f: [(f[0] - 1.5) / 0.05], -9),
        (({}, {"blend_flux": 0}), lambda f: [f[3] * 1e6], -9),
        (
            ({}, {"colour": {"reference": "a", "value": 1.5, "sigma": 0.1}}),
            lambda f: [(2.5 * np.log10(f[2] / f[0]) - 1.5) / 0.1],
            -9,
        ),
    ],
)
def test_the_fluxes_are_those_of_a_general_optimiser(keys, prior, bounds):
    ours = likelihood(*keys)

    def residuals(f):
        models = f[0] * CURVE + f[1], f[2] * CURVE + f[3]
        return np.concatenate(
            [*((d.flux - x) / 0.3 for d, x in zip(ours.datasets, models, strict=True)), prior(f)]
        )

    best = optimize.least_squares(
        residuals, [2, 0.1, 7, 0.0 if "blend_flux" in keys[1] else 1], bounds=(bounds, 99)
    )
    fit = ours.fit_fluxes(EVENT)
    assert np.ravel([fit.source, fit.blend], "F") == pytest.approx(best.x, abs=0.015)
    assert ours(EVENT) == pytest.approx(2 * best.cost, abs=0.25)
    assert ours(EVENT) > likelihood({}, {})(EVENT) + 0.5


def test_their_errors_are_those_of_a_straight_line_cut_at_the_bound():
    rng, free = np.random.default_rng(0), likelihood({}, {})
    line, covariance = np.polyfit(
        CURVE, free.datasets[0].flux, 1, w=np.full(12, 1 / 0.3), cov="unscaled"
    )
    assert np.cov(free.draw_fluxes(EVENT, 20_000, rng)[:, 0].T) == pytest.approx(
        covariance, rel=0.05
    )
    expected, cut = rng.multivariate_normal(line, covariance, 200_000), line[1] + 0.1
    drawn = likelihood({"blend_bounds": [float(cut), np.inf]}, {}).draw_fluxes(EVENT, 5000, rng)[
        :, 0
    ]
    assert drawn.mean(axis=0) == pytest.approx(
        expected[expected[:, 1] > cut].mean(axis=0), abs=0.01
    )


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"blend_bounds": [1, 0]}, "a: blend_bounds must be"),
        ({"source_flux": [1, -1]}, "a: source_flux must be"),
        ({"source_flux": "bright"}, "a: source_flux must be"),
        ({"colour": {"reference": "b"}}, "colour needs"),
        ({"colour": {"reference": "a", "value": 1, "sigma": 0.1}}, "valid: b"),
    ],
)
def test_what_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        likelihood(keys, {})
