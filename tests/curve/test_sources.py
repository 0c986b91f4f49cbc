"""Xallarap and a second source against MulensModel, and terrestrial parallax against astropy."""

import math

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

import mlorbit
from mlorbit.curve.site import read_site
from validation import rival_events
from validation.rival_events import COORDS, LENS, T_REF, in_our_names

TIMES = T_REF + np.linspace(-90, 90, 700)
STILL = LENS | {"pi_e_n": 0.0, "pi_e_e": 0.0}
LINEAR = {"gamma_par": 0.6, "gamma_perp": -1.1}
KEPLERIAN = LINEAR | {"gamma_z": 0.8, "sz": 0.3, "a_s": 1.2}
CROSSING = STILL | {"s0": 1.1, "u0": 0.05, "rho": 0.01}


@pytest.mark.parametrize("lens", [LENS, LENS | LINEAR, LENS | KEPLERIAN, CROSSING])
@pytest.mark.parametrize(("period", "e"), [(4.0, 0), (100.0, 0), (40.0, 0.7)])
def test_xallarap_matches_mulensmodel(lens, period, e):
    rng = np.random.default_rng(int(period))
    theirs = rival_events.xallarap(period, rng)
    if e:
        theirs |= {"xi_eccentricity": e, "xi_omega_periapsis": rng.uniform(0, 360)}
    curve = mlorbit.LightCurve(TIMES, COORDS, T_REF)
    expected = rival_events.magnification(TIMES, lens, theirs)
    np.testing.assert_allclose(curve.magnification(lens | in_our_names(theirs)), expected, 1e-3)
    assert np.abs(curve.magnification(lens) / expected - 1).max() > 5e-3


@pytest.mark.parametrize("lens", [LENS, CROSSING | LINEAR])
def test_a_second_source_matches_mulensmodel(lens):
    import MulensModel as mm

    second = {"t0_2": T_REF + 11, "u0_2": -0.2, "rho_2": 0.004, "flux_ratio": 0.3}
    jd = 2450000
    theirs = {"t_0_1": T_REF + jd, "u_0_1": lens["u0"], "rho_1": lens["rho"], "t_E": lens["t_e"]}
    theirs |= {"t_0_2": T_REF + 11 + jd, "u_0_2": -0.2, "rho_2": 0.004, "s": lens["s0"]}
    theirs |= {"q": lens["q"], "alpha": math.degrees(lens["alpha0"]), "t_0_par": T_REF + jd}
    theirs |= {"pi_E_N": lens["pi_e_n"], "pi_E_E": lens["pi_e_e"]}
    if "gamma_par" in lens:
        theirs |= {"ds_dt": lens["s0"] * lens["gamma_par"], "t_0_kep": T_REF + jd}
        theirs["dalpha_dt"] = -math.degrees(lens["gamma_perp"])
    model = mm.Model(theirs, coords=COORDS)
    model.set_magnification_methods([jd, "VBBL", jd + 1e4])
    expected = model.get_magnification(TIMES + jd, source_flux_ratio=0.3, separate=False)
    found = mlorbit.LightCurve(TIMES, COORDS, T_REF).magnification(lens | second)
    np.testing.assert_allclose(found, expected, 1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_fast_curve_keeps_its_bound_with_a_quick_orbit_or_a_site(seed):
    rng = np.random.default_rng(seed)
    p = LENS | {"s0": rng.uniform(0.6, 1.5), "u0": rng.normal(0, 0.2), "alpha0": rng.uniform(0, 6)}
    p |= {"xi_period": 10 ** rng.uniform(0, 2), "xi_a": 10 ** rng.uniform(-4, -1.5), "pi_e_n": 2.0}
    p |= dict(
        zip(("xi_inc", "xi_node", "xi_phase", "xi_arg_peri"), rng.uniform(0, 3, 4), strict=True)
    )
    p["xi_e"] = rng.uniform(0, 0.9) * (seed % 2)
    times, site = T_REF + rng.uniform(-40, 40, 2000), "CTIO" if seed % 3 else None
    fast, exact = (
        mlorbit.LightCurve(times, COORDS, T_REF, tol, exact=exact, location=site).magnification(p)
        for tol, exact in ((1e-3, False), (3e-4, True))
    )
    np.testing.assert_allclose(fast, exact, rtol=3e-4, atol=2e-3)


@pytest.mark.parametrize("location", [[-70.81, -30.17], [149.06, -31.27, 1149], "Mt. John"])
def test_terrestrial_parallax_matches_astropy(location):
    site, target = read_site(location), SkyCoord(COORDS, unit=("hourangle", "deg"))
    place = EarthLocation.from_geodetic(*site)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        utc = Time(2450000 + T_REF, np.linspace(-200, 200, 61) * 1.003, format="jd", location=place)
        position = place.get_gcrs_posvel(utc)[0].xyz.to_value(units.au).T
        hjd = (utc + utc.light_travel_time(target, "heliocentric")).jd
    ra, dec = target.ra.rad, target.dec.rad
    east = position @ [-np.sin(ra), np.cos(ra), 0]
    north = position @ [-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)]
    lens = LENS | {"alpha0": math.pi}  # so that y1 + i y2 is tau + i u
    (x, y, _), (x0, y0, _) = (
        mlorbit.LightCurve(hjd, COORDS, T_REF, location=own).trajectory(lens)
        for own in (location, None)
    )
    shift = (x - x0 + 1j * (y - y0)) / -complex(lens["pi_e_n"], -lens["pi_e_e"])
    km = units.au.to("km")
    assert np.abs(shift - (north + 1j * east)).max() * km < 2 and np.abs(shift).max() * km > 5000


@pytest.mark.parametrize("location", ["Cerro Tolol", [1.0], [-30.0, 149.0], [True, 1], 5, ["a", 1]])
def test_a_bad_location_is_named(location):
    with pytest.raises(mlorbit.InputError, match="location"):
        mlorbit.LightCurve(TIMES, COORDS, location=location)


@pytest.mark.parametrize(
    ("extra", "message"),
    [({"xi_period": 9.0}, "needs xi_a"), ({"t0_2": T_REF}, "needs u0_2, rho_2, flux_ratio")],
)
def test_half_a_source_model_is_refused(extra, message):
    with pytest.raises(mlorbit.InputError, match=message):
        mlorbit.LightCurve(TIMES, COORDS, T_REF).magnification(LENS | extra)


@pytest.mark.parametrize(("q_source", "e"), [(0.4, 0.0), (2.0, 0.5)])
def test_two_sources_on_an_orbit_match_mulensmodel(q_source, e):
    import MulensModel as mm

    orbit, jd = rival_events.xallarap(70.0, np.random.default_rng(1)), 2450000
    orbit |= {"xi_eccentricity": e, "xi_omega_periapsis": 100.0} if e else {}
    theirs = {"t_0": T_REF + 3 + jd, "u_0": 0.25, "rho_1": 0.002, "rho_2": 0.001, "t_E": 60.0}
    theirs |= {"s": 0.55, "q": 0.4, "alpha": math.degrees(0.5), "t_0_xi": T_REF + jd}
    model = mm.Model(theirs | orbit | {"q_source": q_source})
    model.set_magnification_methods([jd, "VBBL", jd + 1e4])
    expected = model.get_magnification(TIMES + jd, source_flux_ratio=0.3, separate=False)
    ours = STILL | in_our_names(orbit) | {"t0": T_REF + 3}
    ours |= {"q_source": q_source, "rho_2": 0.001, "flux_ratio": 0.3}
    curve = mlorbit.LightCurve(TIMES, COORDS, T_REF)
    np.testing.assert_allclose(curve.magnification(ours), expected, 1e-3)
    for name in ("q_source", "xi_a", "xi_phase", "t_e", "xi_period"):
        ahead, behind = (
            curve.magnification(ours, **{name: ours[name] * k}) for k in (1.001, 0.999)
        )
        column = curve.jacobian(ours)[:, [*ours].index(name)]
        error = np.linalg.norm(column - (ahead - behind) / (0.002 * ours[name]))
        assert error < 0.02 * np.linalg.norm(column), name
