import numpy as np
import pytest
from helpers import turn

from mlorbit import kepler
from validation import reference

SPECIAL = {
    "circular": ((0.6, 0, 0.8), (0, 1, 0)),
    "face-on": ((1, 0.3, 0), (0.2, 0.9, 0)),
    "face-on retrograde": ((1, 0.3, 0), (0.2, -0.9, 0)),
    "circular face-on": ((0, 1, 0), (-1, 0, 0)),
    "circular face-on retrograde": ((0, 1, 0), (1, 0, 0)),
    "nearly face-on": ((1, 0.3, 1e-9), (0.2, 0.9, -1e-10)),
    "nearly circular": ((0.6, 0, 0.8), (1e-10, 1, 0)),
    "edge-on": ((1, 0, 0.4), (0.3, 0, -0.7)),
    "retrograde": ((1, 0, 0.4), (0.3, -0.6, 0.2)),
    "periapsis": ((1, 0, 0), (0, 1.0, 0.6)),
    "apoapsis": ((1, 0, 0), (0, 0.3, 0.2)),
    "near-radial": ((1, 0, 0.5), (0.6, 1e-4, 0.3)),
}


def test_both_directions_match_the_textbook():
    for *elements, mu, _ in reference.random_orbits(200, 3):
        state = np.array(reference.cartesian(elements, mu), dtype=float)
        x, v = kepler.elements_to_state(kepler.KeplerElements(*elements), mu)
        np.testing.assert_allclose([*x, *v], state, rtol=1e-9, atol=1e-13)
        found = kepler.state_to_elements(state[:3], state[3:], mu)
        np.testing.assert_allclose(found, elements, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", SPECIAL)
def test_special_states_round_trip(name):
    elements = kepler.state_to_elements(*SPECIAL[name], 1.0)
    np.testing.assert_allclose(kepler.elements_to_state(elements, 1.0), SPECIAL[name], atol=1e-11)
    if name.startswith("circular"):
        assert elements.e == elements.arg_peri == 0
    if "face-on" in name and "nearly" not in name:
        assert elements.node == 0 and elements.inc == np.pi * ("retrograde" in name)
    if name.endswith("apsis"):
        assert turn(elements.mean_anomaly, np.pi * (name == "apoapsis")) < 1e-15


@pytest.mark.parametrize("x", [(1.0, 0.0, 0.5), (0.0, 0.0, 1.0), (0.0, 1.0, 0.0)])
@pytest.mark.parametrize("rate", [0.5, -0.5, 0.0])
def test_a_radial_orbit_is_edge_on(x, rate):
    v = tuple(rate * part for part in x)
    elements = kepler.state_to_elements(x, v, 1.0)
    assert (elements.e, elements.inc) == pytest.approx((1, np.pi / 2))
    np.testing.assert_allclose(kepler.elements_to_state(elements, 1.0), (x, v), atol=1e-7)


@pytest.mark.filterwarnings("error")
def test_an_unbound_sample_leaves_its_neighbours_alone():
    speed = np.array([0.9, 1.5, np.nan, np.inf, 0.9])
    found = np.array(kepler.state_to_elements((1.0, 0.0, 0.2), (0.1, speed, 0.3), 1.0))
    alone = kepler.state_to_elements((1.0, 0.0, 0.2), (0.1, 0.9, 0.3), 1.0)
    assert np.isnan(found[:, 1:4]).all()
    np.testing.assert_allclose(found[:, [0, 4]].T, [alone, alone], rtol=1e-14)
