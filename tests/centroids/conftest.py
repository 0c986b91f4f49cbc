import numpy as np
import pytest

from validation import centroid_events as events

T0 = 9000.0
# A close binary of 0.7 solar masses at 2 kpc, whose caustics the source does not cross.
TRUTH = {"s0": 0.55, "q": 0.6, "u0": 0.3, "alpha0": 0.4, "rho": 0.0, "t_e": 70.0, "t0": T0}
TRUTH |= {"pi_e_n": 0.18, "pi_e_e": -0.2, "theta_e": 1.5, "d_source": 8.0}
TRUTH |= {"gamma_par": 0.5, "gamma_perp": 1.6, "gamma_z": 0.8, "sz": 0.3}
TRUTH |= {"mu_source_n": -5.0, "mu_source_e": -2.0}


@pytest.fixture(scope="session")
def event():
    pi_e = np.hypot(TRUTH["pi_e_n"], TRUTH["pi_e_e"])
    mass, r_e = 1.5 / events.KAPPA / pi_e, 1.5 / (1.5 * pi_e + 1 / 8)
    speed2 = (r_e * 0.55) ** 2 * (0.5**2 + 1.6**2 + 0.8**2)
    a = 1 / (2 / (r_e * np.hypot(0.55, 0.3)) - speed2 / (39.476926 * mass))
    truth = TRUTH | {"mass": mass, "r_e": r_e, "a": a, "period": (a**3 / mass) ** 0.5}
    return events.Event(truth, 0.5, 1.0, 0.15, (0j, 0j))


@pytest.fixture(scope="session")
def times():
    nights = T0 + 60 * np.sinh(np.linspace(-3.2, 3.2, 110))
    return np.add.outer(nights, [0.0, 0.3]).ravel()


@pytest.fixture(scope="session")
def seen(event, times):
    return events.observe(event, times)


@pytest.fixture
def config(event, times, seen, tmp_path):
    out = events.write(tmp_path, event, times, seen, (0.004, 0.08), np.random.default_rng(0))
    out["start"]["theta_e"] = 1.5
    return out
