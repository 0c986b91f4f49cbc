"""`LightCurve.jacobian`, against differences of light curves at a tight tolerance."""

import numpy as np
import pytest
from astropy import units
from helpers import CIRCULAR, COORDS, EVENT, KEPLERIAN, LINEAR, PARALLAX, T_REF, VBBL

from mlorbit import InputError, LightCurve

TIMES = T_REF + np.linspace(-70, 70, 141)
CROSSING = {"s0": 1.1, "u0": 0.05, "rho": 0.03}
PHYSICAL = CIRCULAR | {"sz": 0.5, "mass": 0.9, "r_e": 2.0}
XALLARAP = {"xi_period": 40.0, "xi_a": 0.03, "xi_inc": 0.7, "xi_node": 2.0, "xi_phase": 1.0}
SECOND = {"t0_2": T_REF + 9, "u0_2": -0.02, "rho_2": 0.02, "flux_ratio": 0.3}
LENSES = {
    "static": EVENT,
    "point source": EVENT | PARALLAX | {"rho": 0.0},
    "linear": LINEAR,
    "circular": CIRCULAR,
    "keplerian": KEPLERIAN,
    "with a scale": PHYSICAL,
    "heavier secondary": KEPLERIAN | CROSSING | {"q": 2.5},
    "crossing": KEPLERIAN | CROSSING,
    "planet": LINEAR | {"s0": 1.05, "q": 1e-3, "u0": 0.02, "rho": 0.02},
    "xallarap": LINEAR | CROSSING | XALLARAP,
    "eccentric xallarap": KEPLERIAN | XALLARAP | {"xi_e": 0.5, "xi_arg_peri": 0.8},
    "second source": LINEAR | CROSSING | SECOND,
}


def assert_matches(found, magnification, x, tolerance, share=3e-5):
    """Each column's error must be under `tolerance` of its rms. A step is a `share` of a value."""
    for k, value in enumerate(x):
        if value:
            step = share * (30 if value > 1e3 else max(abs(value), 0.03)) * (np.arange(len(x)) == k)
            expected = (magnification(x + step) - magnification(x - step)) / (2 * step[k])
            assert np.linalg.norm(found[:, k] - expected) < tolerance * np.linalg.norm(expected), k


@pytest.mark.parametrize("t_ref, darkening", [(None, 0.0), (T_REF + 12, 0.6)])
@pytest.mark.parametrize("name", LENSES)
def test_it_matches_differences(name, t_ref, darkening):
    lens = LENSES[name]
    t_ref = t_ref or (T_REF if "t0_2" in lens else None)  # two sources need one
    curve = LightCurve(TIMES, COORDS, t_ref, 1e-6, limb_darkening=darkening)

    def magnification(x):
        return curve.magnification(dict(zip(lens, x, strict=True)))

    # The differences of a large disc are noisy, and those of a small one need short steps.
    limits = (2e-3, 3e-5) if lens["rho"] > 0.01 else (3e-4, 1e-6)
    assert_matches(curve.jacobian(lens), magnification, np.array([*lens.values()]), *limits)


@pytest.mark.parametrize("size, system", [(14, 1), (12, 0)])
def test_an_engines_vector_gets_derivatives_by_its_own_numbers(size, system):
    curve = LightCurve(VBBL[6] + TIMES - T_REF, COORDS, tol=1e-6, parallaxsystem=system)
    assert_matches(curve.jacobian(VBBL[:size]), curve.magnification, VBBL[:size], 2e-3)


def test_the_usual_tolerance_is_close_to_a_tight_one_on_a_crossing():
    usual, tight = (
        LightCurve(TIMES, COORDS, tol=x, limb_darkening=0.5).jacobian(LENSES["crossing"])
        for x in (1e-3, 1e-6)
    )
    assert (np.linalg.norm(usual - tight, axis=0) < 0.01 * np.linalg.norm(tight, axis=0)).all()


def test_it_keeps_the_shape_of_the_times_and_the_units_of_the_parameters():
    times = T_REF + np.array([[3.0, -1.0, 3.0], [8.0, 0.0, -9.0]])
    found = LightCurve(times).jacobian(EVENT | {"alpha0": np.degrees(1.1) * units.deg})
    plain = LightCurve(np.unique(times)).jacobian(EVENT)[np.searchsorted(np.unique(times), times)]
    plain[..., list(EVENT).index("alpha0")] *= np.pi / 180
    np.testing.assert_allclose(found, plain, rtol=1e-6)


def test_what_is_no_orbit_is_refused():
    with pytest.raises(InputError):
        LightCurve(TIMES, COORDS).jacobian(KEPLERIAN | {"a_s": 0.4})
