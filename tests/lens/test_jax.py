"""The Kepler core and the lens map under jit and grad, against NumPy and finite differences."""

import numpy as np
import pytest

import mlorbit
from mlorbit import LensScale, LensState, kepler

jax = pytest.importorskip("jax")
jax.config.update("jax_enable_x64", True)

LENS = np.array([1.1, 0.4, 0.2, 0.5, -0.3, 1.0, 0.5, 2.5])
ORBIT = np.array([2.0, 0.4, 1.0, 2.0, 3.0, 0.7, 0.5, 2.5])
CUBE = np.array([0.01, 0.4, 0.3, 0.6, 0.7, 0.2, 1.5, 9.0])
SKY = {"t_ref": 8000.0, "q": 0.3, "pi_e_n": 0.3, "pi_e_e": -0.2}


def lens(p):
    return LensState(*p[:6]), LensScale(*p[6:])


CASES = {
    "solve_kepler": (lambda p: kepler.solve_kepler(p[0], p[1]), ORBIT),
    "propagate": (lambda p: kepler.propagate(p[:3], p[3:6], p[7], p[6]), LENS),
    "state_to_elements": (lambda p: kepler.state_to_elements(p[:3], p[3:6], p[7]), LENS),
    "elements_to_state": (lambda p: kepler.elements_to_state(p[:6], p[6]), ORBIT),
    "determinant": (lambda p: kepler.determinant(*p[:4], size="P", phase="tau"), ORBIT),
    "reduced": (lambda p: kepler.reduced_determinant(p[7], p[:3], p[3:6], "vy"), LENS),
    "planar": (lambda p: kepler.planar_determinant(p[1], p[0]), ORBIT),
    "bound_state": (lambda p: kepler.bound_state(p[:6], p[6], p[7]), CUBE),
    "by_period": (lambda p: kepler.bound_state_by_period(p[:6], p[6], 1.0, p[7]), CUBE),
    "to_elements": (lambda p: mlorbit.to_elements(*lens(p)), LENS),
    "to_state": (lambda p: mlorbit.to_state(mlorbit.Elements(*p[:6]), LensScale(*p[6:])), ORBIT),
    "from_observables": (lambda p: LensScale.from_observables(*p[:3]), LENS),
    "log_jacobian": (lambda p: mlorbit.log_jacobian(*lens(p)), LENS),
    "scale_free": (lambda p: mlorbit.log_jacobian_scale_free(lens(p)[0], p[7]), LENS),
    "circular": (lambda p: mlorbit.log_jacobian_circular(lens(p)[0]), LENS),
    "energy_ratio": (lambda p: mlorbit.energy_ratio(*lens(p)), LENS),
    "north": (lambda p: mlorbit.node_from_north(mlorbit.to_elements(*lens(p)), *p[:2]), LENS),
    "predict": (lambda p: mlorbit.predict(*lens(p), 8000 + 99 * p[0], theta_e=p[1], **SKY), LENS),
    "log_prob": (lambda p: mlorbit.OrbitPrior(e="beta").log_prob(*lens(p)), LENS),
}


@pytest.mark.parametrize("name", CASES)
def test_value_and_gradient(name):
    function, point = CASES[name]

    def total(p):
        return sum((k + 1) * x for k, x in enumerate(jax.tree.leaves(function(p))))

    value, gradient = jax.jit(jax.value_and_grad(total))(point)
    assert float(value) == pytest.approx(total(point), rel=1e-12)
    expected = [(total(point + d) - total(point - d)) / 2e-7 for d in 1e-7 * np.eye(8)]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


def test_log_jacobian_is_the_autodiff_determinant():
    scale = LensScale(0.5, 2.5)

    def elements(x):
        found = mlorbit.to_elements(LensState(*x), scale)
        return jax.numpy.array([*found[:5], found.t_peri / 365.25])

    matrix = jax.jit(jax.jacfwd(elements))(LENS[:6])
    assert -np.linalg.slogdet(matrix)[1] == pytest.approx(mlorbit.log_jacobian(*lens(LENS)))


def test_a_full_date_means_the_same_under_jit():
    def north(date):
        return mlorbit.predict(*lens(LENS), date, theta_e=1.0, **SKY).secondary.north

    assert float(jax.jit(north)(2458500.0)) == pytest.approx(north(8500.0))
