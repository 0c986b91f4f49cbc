"""Detrending, and correlated noise in chosen data sets."""

import numpy as np
import pytest
from helpers import T_REF

import mlorbit
from mlorbit.model.causes.correlated_noise import CAUSE
from validation.rival_events import random_walk

LENS = {"s0": 0.6, "q": 0.4, "u0": 0.3, "alpha0": 0.5, "rho": 0.002, "t_e": 40.0, "t0": T_REF}
TIMES = T_REF + np.linspace(-80, 80, 200)
CURVE = mlorbit.LightCurve(TIMES)


def posterior(folder, fluxes, columns=None, errors=None, **keys):
    data, columns = [], columns or {}
    for name, flux in zip("ab", fluxes, strict=False):
        table = np.transpose([TIMES, flux, 0.02 + 0 * TIMES, *columns.values()])
        np.savetxt(folder / name, table, header=" ".join(["HJD flux flux_err", *columns]))
        data.append({"file": folder / name, "limb_darkening": 0, **keys})
    config = {"event": {"t_ref": T_REF}, "model": {"motion": "static"}, "start": LENS}
    return mlorbit.Posterior(config | {"data": data, "errors": errors or {}})


def test_chi2_and_its_gradient_are_those_of_a_direct_fit(tmp_path):
    rng = np.random.default_rng(0)
    seeing, airmass = rng.uniform(1, 2, (2, 200)) + [[0], [1]] * np.sin(TIMES / 20)
    flux = (CURVE.magnification(LENS) + 0.5) * (1 + 0.03 * (airmass - 1.5)) + 0.1 * seeing
    flux += rng.normal(0, 0.02, 200)
    columns = {"seeing": seeing, "airmass": airmass}
    photometry = posterior(
        tmp_path, [flux], columns, detrend=["seeing"], detrend_relative=[5]
    ).likelihood
    relative = flux * (airmass - np.average(airmass, weights=flux))

    def direct(u0):
        design = np.column_stack(
            [CURVE.magnification(LENS | {"u0": u0}), 1 + 0 * flux, seeing, relative]
        )
        return np.linalg.lstsq(design, flux)[1][0] / 0.02**2

    assert photometry(LENS) == pytest.approx(direct(0.3), rel=1e-6) and direct(0.3) < 250
    assert posterior(tmp_path, [flux], columns).likelihood(LENS) > 1000
    lens = mlorbit.lens.parameters.LensParameters(LENS | {"u0": 0.302})
    found = photometry.linearise(lens, {"u0": np.ones(1)})
    slope = (direct(0.3021) - direct(0.3019)) / 2e-4
    assert 2 * found.terms @ found.slopes == pytest.approx(slope, rel=2e-3)
    assert photometry.fit_fluxes(LENS).magnification == pytest.approx(CURVE.magnification(LENS))


@pytest.mark.parametrize(
    ("columns", "names", "message"),
    [
        ({"x": TIMES}, ["y"], "column 'y' is unknown"),
        ({"x": 3 + 0 * TIMES}, ["x"], "a column is constant"),
        ({"x": TIMES, "y": 2 * TIMES}, ["x", "y"], "follows from the others"),
        ({"x": np.where(TIMES < T_REF, 1, np.nan)}, ["x"], "line 102: x has no value"),
        ({}, ["flux"], "the brightness itself"),
    ],
)
def test_bad_trends(tmp_path, columns, names, message):
    with pytest.raises(mlorbit.InputError, match=message):
        posterior(tmp_path, [CURVE.magnification(LENS)], columns, detrend=names)


def test_only_the_chosen_set_is_correlated(tmp_path):
    rng = np.random.default_rng(0)
    fluxes = [
        CURVE.magnification(LENS)
        + 0.02 * (rng.standard_normal(200) + 2 * random_walk(TIMES, 5.0, rng))
        for _ in "ab"
    ]
    chosen = posterior(tmp_path, fluxes, errors={"correlated": ["a"]})
    first = posterior(tmp_path, fluxes[:1], errors={"correlated": True}).likelihood
    second = posterior(tmp_path, fluxes[1:]).likelihood
    assert chosen.likelihood(LENS) == pytest.approx(first(LENS) + second(LENS))
    parts = chosen.likelihood.chi2_by_point(LENS)
    assert parts[200:].sum() == pytest.approx(second(LENS))
    assert parts[:200].sum() == pytest.approx(first(LENS), abs=12)  # the prior of one noise model
    # The other set's noise is still a rival to any motion.
    assert not CAUSE.is_in(chosen.problem)
    assert CAUSE.prepare(chosen.problem, LENS).photometry(LENS) < chosen.likelihood(LENS) - 100
    with pytest.raises(mlorbit.InputError, match="correlated: data set 'c'"):
        posterior(tmp_path, fluxes, errors={"correlated": ["c"]})
