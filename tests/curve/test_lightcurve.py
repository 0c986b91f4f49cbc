import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time
from helpers import CIRCULAR, COORDS, EVENT, KEPLERIAN, LINEAR, T_REF, VBBL, vbbl_chain
from scipy.integrate import solve_ivp

import mlorbit
from mlorbit import LightCurve
from validation import peers

TIMES = T_REF + np.concatenate([np.linspace(-200, 200, 60), np.linspace(-8, 8, 60)])
ENGINES = {"vbbl": "VBBinaryLensing", "vbm": "VBMicrolensing"}
# A valid orbit with e = 0.99992, on which VBBinaryLensing's own Kepler solver never returns.
FROZE = [
    *(-1.1031011238373389, -1.1545611563499278, -0.064502501626671982, 1.0275057846037574),
    *(-4.4615652915322199, 4.6495803349043561, 8689.7901223637236, 0.29570470795113885),
    *(-0.19585133899915108, -0.00295234679443578, -5.2683871341050782e-05),
    *(-0.013924984473313739, 4.3415828125714873, 3.2715493512950782),
]


def changed(**by_index):
    p = VBBL.copy()
    for index, value in by_index.items():
        p[int(index[1:])] = value
    return p


@pytest.mark.parametrize("size", [12, 14])
@pytest.mark.parametrize("engine", ENGINES)
def test_it_matches_the_native_call(engine, size):
    native = peers.native_engine(ENGINES[engine], COORDS, T_REF, tol=1e-4)
    curve = LightCurve(TIMES, COORDS, T_REF, 1e-4, engine=engine, exact=True)
    for p in vbbl_chain((3,), size):
        p[6] = T_REF  # VBMicrolensing's orbit is given at t0
        assert mlorbit.to_elements(*mlorbit.from_vbbl(p)).e < 0.95
        expected = peers.native_curve(native, p, TIMES)[0]
        np.testing.assert_allclose(curve.magnification(p), expected, rtol=6e-4)


@pytest.mark.parametrize("darkening", [0.0, 0.6])
@pytest.mark.parametrize("ln_q", [-1.0, 1.0])
@pytest.mark.parametrize("engine", ENGINES)
def test_it_matches_the_native_call_across_a_caustic(engine, ln_q, darkening):
    p, times = changed(p0=0.0, p1=ln_q, p4=-4.0, p7=0, p8=0), T_REF + np.linspace(-50, 50, 90)
    native = peers.native_engine(ENGINES[engine], COORDS, T_REF)
    native.a1 = darkening
    expected = peers.native_curve(native, p, times)[0]
    curve = LightCurve(times, t_ref=T_REF, limb_darkening=darkening, engine=engine, exact=True)
    assert np.abs(np.diff(expected)).max() > 3
    np.testing.assert_allclose(curve.magnification(p), expected, atol=2e-3)


def test_the_orbit_that_hangs_the_engine_follows_newtons_law():
    times = np.array([8699.78152280956, 8720.0, 8800.0])
    state, scale = mlorbit.from_vbbl(FROZE)
    start = [state.s0, 0, state.sz, *(state.s0 * np.array(state[2:5]))]

    def force(_, y):
        return [*y[3:], *(-39.476926 * scale.mass * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    years = (times - T_REF) / 365.25
    x, y = solve_ivp(force, (0, years[-1]), start, t_eval=years, rtol=1e-11, atol=1e-13).y[:2]
    curve = LightCurve(times, COORDS, T_REF)
    np.testing.assert_allclose(curve.trajectory(FROZE)[2], np.hypot(x, y), rtol=1e-6)
    assert (curve.magnification(FROZE) > 1).all()


def test_every_sample_of_the_real_chain_has_a_curve(data):
    curve = LightCurve(TIMES[::10], COORDS, T_REF)
    chain = np.load(data / "chains" / "ob190033_kepler.npy").reshape(-1, 14)
    worst = chain[np.argsort(mlorbit.to_elements(*mlorbit.from_vbbl(chain)).e)[-300:]]
    assert all((curve.magnification(p) > 1).all() for p in worst)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "p, message",
    [
        (changed(p13=0.4), "a_s is 0.4"),
        (changed(p13=0.5), "a_s is 0.5"),
        (changed(p9=0, p10=0, p11=0), "rates are zero"),
        (changed(p9=1e-3, p10=0, p11=8e-4), "radial"),
        (changed(p11=0)[:12], "gamma_z"),
        (changed(p0=50), "s0"),
        (VBBL[:13], "12 or 14"),
        (np.array([VBBL, VBBL]), "one set"),
        *((changed(**{f"p{i}": np.nan}), "finite|Julian") for i in range(14)),
        *((changed(**{f"p{i}": np.inf}), "finite|Julian") for i in range(14)),
    ],
)
def test_what_is_no_orbit_fails_at_once(engine, p, message):
    with pytest.raises(ValueError, match=message):
        LightCurve(TIMES, COORDS, T_REF, engine=engine).magnification(p)


@pytest.mark.parametrize("engine", ENGINES)
def test_it_pickles_and_forgets_earlier_calls(engine):
    curve = LightCurve(TIMES, COORDS, engine=engine)
    first = curve.magnification(VBBL)
    LightCurve(TIMES, tol=0.1, limb_darkening=0.5, engine=engine).magnification(EVENT)
    curve.magnification(changed(p0=0.3, p6=8700))
    assert np.array_equal(curve.magnification(VBBL), first)
    assert np.array_equal(pickle.loads(pickle.dumps(curve)).magnification(VBBL), first)


def test_dates_may_be_full_unsorted_or_repeated():
    expected = LightCurve(TIMES, COORDS, T_REF).magnification(VBBL)
    order = np.random.default_rng(0).integers(len(TIMES), size=2000)
    for full in (TIMES[order] + 2450000, Time(TIMES[order] + 2450000, format="jd")):
        curve = LightCurve(full, COORDS, T_REF + 2450000)
        found = curve.magnification(changed(p6=T_REF + 2450000))
        np.testing.assert_allclose(found, expected[order], rtol=1e-6)


def test_names_units_and_the_vector_agree():
    curve = LightCurve(TIMES, COORDS, T_REF)
    expected = curve.magnification(list(mlorbit.convert(KEPLERIAN, "s11", "vbbl").values()))
    units = {"alpha0": np.degrees(1.1) * u.deg, "gamma_perp": 1.3 / 365.25 * u.rad / u.day}
    np.testing.assert_allclose(curve.magnification(**KEPLERIAN | units), expected, rtol=1e-9)


def test_swapping_the_bodies_or_mirroring_the_orbit_changes_nothing():
    curve = LightCurve(TIMES, COORDS, T_REF)
    for change in ({"q": 2.5, "alpha0": 1.1 + np.pi}, {"sz": -0.9, "gamma_z": -0.9}):
        found = curve.magnification(KEPLERIAN | change)
        np.testing.assert_allclose(found, curve.magnification(KEPLERIAN), atol=2e-3)


def test_the_three_motions_agree_to_first_order():
    curve = LightCurve(T_REF + np.array([-0.1, 0.1]), COORDS, T_REF)
    for solution in (CIRCULAR, KEPLERIAN):
        np.testing.assert_allclose(curve.trajectory(solution), curve.trajectory(LINEAR), atol=1e-6)
    assert not np.allclose(curve.trajectory(EVENT), curve.trajectory(LINEAR), atol=1e-4)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"times": []}, "times"),
        ({"times": [8689.0, np.nan]}, "times"),
        ({"times": [58689.0]}, "MJD"),
        ({"tol": 0}, "tol"),
        ({"limb_darkening": 2}, "limb_darkening"),
        ({"coords": "the bulge"}, "coords"),
        ({"coords": None}, "needs coords"),
        ({"engine": "vbbll"}, "did you mean 'vbbl'"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LightCurve(**{"times": TIMES, "coords": COORDS} | arguments).magnification(VBBL)
