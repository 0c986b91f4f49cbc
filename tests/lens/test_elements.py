import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from helpers import orbits, turn
from scipy.integrate import solve_ivp

import mlorbit
from mlorbit import LensScale, LensState
from validation import reference

STATE, SCALE = LensState(1.1, 0.4, 0.2, 0.5, -0.3, 1.0), LensScale(0.5, 2.5)


def test_round_trip_over_several_blocks():
    elements, scale, state = orbits(20_000)
    found = mlorbit.to_elements(state, scale)
    np.testing.assert_allclose(found.a, elements.a, rtol=1e-11)
    assert turn(found[1:6], np.array(elements[1:6])).max() < 1e-9
    assert turn(found.node, found.node_binary - state.alpha0 - np.pi).max() < 1e-12


def test_state_matches_the_textbook():
    for *elements, mass, r_e in reference.random_orbits(50, 1):
        tau = -elements[5] * np.sqrt(elements[0] ** 3 / (float(reference.G) * mass))
        expected = np.array(reference.lens_state([*elements[:5], tau], mass, r_e), dtype=float)
        state = mlorbit.to_state(mlorbit.Elements(*elements), LensScale(mass, r_e))
        np.testing.assert_allclose(state, expected, rtol=1e-9)
        found = mlorbit.to_elements(state, LensScale(mass, r_e), t_ref=8000.0)
        assert found.t_peri == pytest.approx(8000 + 365.25 * tau)


def test_the_mirror_image_adds_pi_to_node_and_periapsis():
    _, scale, state = orbits(100)
    here = mlorbit.to_elements(state, scale)
    there = mlorbit.to_elements(state._replace(sz=-state.sz, gamma_z=-state.gamma_z), scale)
    for name in ("e", "inc", "node", "arg_peri", "mean_anomaly"):
        shift = np.pi * (name in ("node", "arg_peri"))
        assert turn(getattr(there, name), getattr(here, name) + shift).max() < 1e-10


def test_shapes_broadcast():
    assert isinstance(mlorbit.to_elements(STATE, SCALE).a, float)
    wide = mlorbit.to_elements(STATE._replace(alpha0=np.zeros((3, 1))), LensScale([0.5, 0.6], 2.5))
    assert {np.shape(values) for values in wide} == {(3, 2)}
    assert mlorbit.to_elements(STATE._replace(s0=np.empty(0)), SCALE).e.shape == (0,)


@pytest.mark.filterwarnings("error")
def test_bad_samples_are_nan_and_quiet():
    state = LensState(
        [1.1, 1.1, -1, 0, np.nan, 1.1], 0.4, [0.2, 50, 0.2, 0.2, 0, 0.2], 0.5, -0.3, 1
    )
    scale = LensScale([0.5] * 5 + [0], 2.5)
    found = np.array([*mlorbit.to_elements(state, scale), mlorbit.log_jacobian(state, scale)])
    assert np.isnan(found[:, 1:]).all()
    np.testing.assert_allclose(found[:-1, 0], mlorbit.to_elements(STATE, SCALE))


def test_quantities_are_converted_and_wrong_units_named():
    per_day = np.array(STATE[2:5]) / 365.25 / u.day
    state = LensState(1.1, 0.4, *per_day, np.degrees(1) * u.deg)
    scale = LensScale((0.5 * u.Msun).to(u.Mjup), (2.5 * u.au).to(u.km))
    np.testing.assert_allclose([*state, *scale], [*STATE, *SCALE])
    with pytest.raises(ValueError, match="gamma_perp is in km / s"):
        LensState(1, 0, 0, 1 * u.km / u.s, 0, 0)


def test_the_scale_satisfies_the_lens_equation():
    mass, r_e = LensScale.from_observables(0.47, 0.35, 8.0)
    d_lens = r_e / 0.47 * u.kpc
    radius2 = 4 * constants.G * mass * u.Msun / constants.c**2 * d_lens * (1 - d_lens / (8 * u.kpc))
    assert np.sqrt(radius2).to_value(u.au) == pytest.approx(r_e, rel=1e-9)
    assert (1 / d_lens.value - 1 / 8) / 0.47 == pytest.approx(0.35)
    assert np.isnan(LensScale.from_observables(0.47, 0.0, 8.0)).all()


def test_energy_ratio_in_physical_units():
    speed = 2.5 * u.au * 1.1 * np.hypot(0.2, 0.5) / u.yr
    expected = (speed**2 / 2 / (0.5 * constants.GM_sun / (2.5 * 1.1 * u.au))).decompose().value
    assert mlorbit.energy_ratio(STATE, SCALE) == pytest.approx(expected)
    _, scale, state = orbits(1000)
    assert mlorbit.energy_ratio(state, scale).max() < 1


def test_prediction_matches_an_integration_of_both_bodies():
    q, theta_e, heading, years = 0.3, 0.8, np.arctan2(-0.2, 0.3), np.linspace(0, 9, 6)
    masses = float(reference.G) * 0.5 * np.array([1, q]) / (1 + q)
    # Axes: north, east, observer. The lens heads alpha0 counter-clockwise of the binary axis.
    cos, sin = np.cos(heading - 1.0), np.sin(heading - 1.0)
    to_sky = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    x, v = 2.5 * to_sky @ [1.1, 0, 0.4], 2.5 * 1.1 * to_sky @ [0.2, 0.5, -0.3]

    def slope(_, y):
        pull = (y[3:6] - y[:3]) / np.linalg.norm(y[3:6] - y[:3]) ** 3
        return np.concatenate([y[6:], masses[1] * pull, -masses[0] * pull])

    start = np.concatenate([-q * x, x, -q * v, v]) / (1 + q)
    track = solve_ivp(slope, (0, 9), start, "DOP853", years, rtol=1e-12, atol=1e-12).y
    sky = {"q": q, "theta_e": theta_e, "pi_e_n": 0.3, "pi_e_e": -0.2}
    found = mlorbit.predict(STATE, SCALE, 2458000 + 365.25 * years, t_ref=8000, **sky)
    for body, position, velocity in zip(found, *track.reshape(2, 2, 3, -1), strict=True):
        np.testing.assert_allclose(body[:2], position[:2] * theta_e / 2.5, atol=1e-8)
        np.testing.assert_allclose(body.radial_velocity, -velocity[2] * 4.7404705, atol=1e-6)

    pole = np.cross(x, v)
    node = mlorbit.node_from_north(mlorbit.to_elements(STATE, SCALE), 0.3, -0.2)
    assert turn(node, np.arctan2(pole[0], -pole[1])) < 1e-12
