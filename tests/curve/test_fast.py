import numpy as np
import pytest
from helpers import COORDS, T_REF, VBBL

from mlorbit import LightCurve
from mlorbit.curve import fast
from mlorbit.curve.caustics import caustic_points
from mlorbit.curve.engine import Engine
from mlorbit.curve.survey import Stretches
from validation.fast_curve import worst_error


@pytest.mark.parametrize("seed", range(24))
def test_random_events_stay_within_the_bound(seed):
    assert worst_error(seed, "vbm" if seed % 5 == 4 else "vbbl") < 1


def test_a_small_caustic_is_found_by_the_geometry(monkeypatch):
    """Refining on the interpolation error alone steps over it."""
    times = T_REF + np.linspace(-60, 60, 20_000)
    centre = caustic_points(1.7, 1e-6).real.max()
    p = {"s0": 1.7, "q": 1e-6, "rho": 2e-4, "t_e": 30.0, "t0": T_REF, "alpha0": 1.0}
    p["u0"] = centre * np.sin(p["alpha0"])
    exact = LightCurve(times, exact=True).magnification(p)

    def error():
        return np.max(np.abs(LightCurve(times).magnification(p) - exact) / (2e-3 + 3e-4 * exact))

    assert error() < 1
    blind = Stretches(np.array([0, 19_999]), np.array([True]), np.array([0]), np.array([1.0]))
    monkeypatch.setattr(fast, "survey", lambda *_: blind)
    assert error() > 50


def test_dense_data_take_few_engine_calls(monkeypatch):
    calls, call = [], Engine._call
    monkeypatch.setattr(Engine, "_call", lambda *a: calls.append(len(a[2])) or call(*a))
    LightCurve(T_REF + np.linspace(-300, 300, 40_000), COORDS, T_REF).magnification(VBBL)
    assert 100 < sum(calls) < 4000
