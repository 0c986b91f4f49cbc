import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mlorbit import kepler
from validation import reference


@pytest.mark.parametrize("e", [0, 1e-9, 0.3, 0.9, 0.99992, 1 - 1e-9, 1 - 2**-53])
def test_solver_matches_50_digits(e):
    mean = np.concatenate([np.geomspace(1e-14, 3, 30), -np.geomspace(1e-9, 3, 9), [np.pi, 40.0]])
    exact = [float(reference.eccentric_anomaly(*map(reference.mp.mpf, (m, e)))) for m in mean]
    np.testing.assert_allclose(kepler.solve_kepler(mean, e), exact, rtol=1e-13)


def test_solver_satisfies_keplers_equation_everywhere():
    rng = np.random.default_rng(0)
    mean, e = rng.uniform(-20, 20, 10**5), 1 - 10 ** rng.uniform(-16, 0, 10**5)
    anomaly = kepler.solve_kepler(mean, e)
    assert np.abs(anomaly - e * np.sin(anomaly) - mean).max() < 2e-14


def test_solver_marks_what_is_no_ellipse():
    found = kepler.solve_kepler(np.array([1, 1, np.nan, np.inf, 0]), np.array([1, -0.1, 0, 0, 0.5]))
    np.testing.assert_array_equal(found, [np.nan] * 4 + [0])


@pytest.mark.parametrize("seed", range(6))
def test_propagation_matches_an_integrator(seed):
    *elements, mu, _ = reference.random_orbits(1, seed)[0]
    start = np.array(reference.cartesian(elements, mu), dtype=float)
    times = np.linspace(0, (-1) ** seed * 9 * np.sqrt(elements[0] ** 3 / mu), 7)

    def slope(_, y):
        return np.append(y[3:], -mu * y[:3] / np.linalg.norm(y[:3]) ** 3)

    expected = solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-13, atol=1e-14).y
    x, v = kepler.propagate(tuple(start[:3]), tuple(start[3:]), mu, times)
    np.testing.assert_allclose([*x, *v], expected, rtol=1e-6, atol=1e-8)
