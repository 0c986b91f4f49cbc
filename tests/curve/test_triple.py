"""Triple lenses against an independent solver, VBMicrolensing, and mlorbit's own binary lens."""

import numpy as np
import pytest
import VBMicrolensing
from helpers import KEPLERIAN

import mlorbit
from mlorbit.curve.triple import caustics_at
from validation import centroids, triple_curves
from validation.events import COORDS, T_REF

THIRD = {"s3": 1.3, "q3": 0.02, "psi": 2.2}
CROSSING = {"s0": 1.1, "q": 0.4, "u0": 0.05, "alpha0": 0.5, "rho": 0.01, "t_e": 60.0, "t0": T_REF}
TIMES = T_REF + np.linspace(-70, 70, 41)


@pytest.mark.parametrize("seed", range(12))
def test_an_orbiting_pair_and_a_third_body_match_an_independent_solver(seed):
    rng = np.random.default_rng(seed)
    s0, s3, q, q3 = np.exp(rng.uniform(*np.log([[0.4, 0.3, 1e-3, 1e-4], [2.5, 20, 3, 3]])))
    lens = {"s0": s0, "q": q, "u0": rng.normal(0, 0.2), "alpha0": rng.uniform(0, 6), "rho": 0.0}
    lens |= {"t_e": 50.0, "t0": T_REF, "s3": s3, "q3": q3, "psi": rng.uniform(0, 6)}
    rates = rng.normal(0, 1.5, 3)
    lens |= dict(zip(("gamma_par", "gamma_perp", "gamma_z"), rates, strict=True))
    vector = [np.log(s0), *[0] * 8, *rates * [1, -1, 1] / 365.25, 0.4, 1.2]
    sources = -np.exp(1j * lens["alpha0"]) * ((TIMES - T_REF) / 50 + 1j * lens["u0"])
    expected = triple_curves.point_sources(lens, sources, centroids.orbit(vector, TIMES - T_REF))
    found = mlorbit.LightCurve(TIMES).magnification(lens, sz=0.4 * s0, a_s=1.2)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_published_lenses_match_the_engine(data):
    for name, lens in triple_curves.published(data).items():
        assert max(triple_curves.compare(lens, 24)[:2]) < 1, name


def test_a_weightless_third_body_leaves_a_darkened_crossing_as_it_was():
    """The engine's default is 3% off where a disc is as magnified as its centre, inside a fold."""
    dense = T_REF + np.linspace(-40, 40, 8000)
    point, disc = (mlorbit.LightCurve(dense).magnification(CROSSING, rho=x) for x in (0.0, 0.01))
    equal = np.flatnonzero(np.diff(point > disc) & (np.abs(np.gradient(np.log(disc)))[1:] > 1e-3))
    times = np.interp(np.add.outer(equal, np.linspace(0, 1, 5)), np.arange(len(dense)), dense)
    curve = mlorbit.LightCurve(times, limb_darkening=0.6)
    found = curve.magnification(CROSSING | THIRD | {"q3": 1e-9})
    assert times.size >= 10
    np.testing.assert_allclose(found, curve.magnification(CROSSING), rtol=1e-3)


def test_interpolation_keeps_the_bound_and_the_derivatives():
    times, lens = T_REF + np.linspace(-60, 60, 9000), KEPLERIAN | THIRD | {"u0": 0.15, "t0": T_REF}
    dense, sparse = (mlorbit.LightCurve(x, COORDS, T_REF) for x in (times, times[::75]))
    np.testing.assert_allclose(dense.magnification(lens)[::75], sparse.magnification(lens), 3e-4)
    expected = sparse.jacobian(lens)
    assert (np.abs(dense.jacobian(lens)[::75] - expected) < 0.01 * np.abs(expected).max(0)).all()


@pytest.mark.parametrize("on_caustics", [False, True])
def test_the_derivatives_match_differences(on_caustics):
    lens = {k: x for k, x in KEPLERIAN.items() if k != "a_s"} | {"mass": 1.0, "r_e": 2.0}
    lens |= {"s3": 3.0, "q3": 0.4, "psi": 2.2, "u0": 0.6, "rho": 0.02, "t0": T_REF + 1}
    times, step, allowed = TIMES, 1e-5, 1e-3
    if on_caustics:
        lens, step, allowed = CROSSING | THIRD | {"rho": 0.04}, 1e-2, 0.06
        times = T_REF + np.linspace(-35, 35, 30)
    curve = mlorbit.LightCurve(times, COORDS, T_REF, tol=1e-4)
    found = curve.jacobian(lens)
    for column, (name, x) in zip(found.T, lens.items(), strict=True):
        h = min(step / np.abs(column / curve.magnification(lens)).max(), 1e-3 * abs(x))
        ahead, behind = (curve.magnification(lens | {name: x + k}) for k in (h, -h))
        error = np.linalg.norm(column - (ahead - behind) / (2 * h))
        assert error < allowed * np.linalg.norm(column), name


def test_only_the_pairs_mass_drives_its_orbit():
    pair = {k: x for k, x in KEPLERIAN.items() if k != "a_s"} | {"mass": 1.0, "r_e": 2.0}
    triple = pair | THIRD | {"q3": 1 + pair["q"], "mass": 2.0}
    curve = mlorbit.LightCurve(TIMES, COORDS, T_REF)
    np.testing.assert_allclose(curve.trajectory(triple), curve.trajectory(pair), atol=1e-12)


def test_the_caustics_are_the_engines():
    engine, first = VBMicrolensing.VBMicrolensing(), -1.1 * 0.4 / 1.4
    third = first + 1.3 * np.exp(2.2j)
    engine.SetLensGeometry([first, 0, 1, first + 1.1, 0, 0.4, third.real, third.imag, 0.02])
    theirs = np.concatenate([np.add(x, np.multiply(1j, y)) for x, y in engine.Multicaustics()])
    gaps = np.abs(theirs[::5, None] - caustics_at(CROSSING | THIRD, 1.1))
    assert gaps.min(axis=1).max() < 0.005


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"s3": 1.0}, "needs q3, psi"),
        (THIRD | {"q3": -1.0}, "q3 between"),
        ({"q": 3e8} | THIRD, "only one body"),
    ],
)
def test_a_faulty_third_body_is_refused(more, said):
    with pytest.raises(mlorbit.InputError, match=said):
        mlorbit.LightCurve(TIMES).magnification(CROSSING | more)
