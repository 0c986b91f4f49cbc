"""Signed determinants against 50-digit differences of the textbook map."""

import itertools

import numpy as np
import pytest

from mlorbit import kepler
from validation.reference import cartesian, derivative, mp, random_orbits

ORBITS = random_orbits(4, 5)[:, :7].tolist()


@pytest.mark.parametrize("size, phase", list(itertools.product("aPn", ("M", "tau"))))
def test_full(size, phase):
    for a, e, inc, node, peri, mean, mu in ORBITS:
        n = np.sqrt(mu / a**3)

        def forward(p, mu=mu):
            rate = {"a": mp.sqrt(mu / p[0] ** 3), "P": 2 * mp.pi / p[0], "n": p[0]}[size]
            anomaly = p[5] if phase == "M" else -rate * p[5]
            return cartesian([mp.cbrt(mu / rate**2), *p[1:5], anomaly], mu)

        first, last = {"a": a, "P": 2 * np.pi / n, "n": n}[size], {"M": mean, "tau": -mean / n}
        exact = float(mp.det(derivative(forward, [first, e, inc, node, peri, last[phase]])))
        assert kepler.determinant(a, e, inc, mu, size, phase) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("fixed, row", [("x", 0), ("y", 1), ("vx", 3), ("vy", 4)])
def test_reduced(fixed, row):
    for *elements, mu in ORBITS:
        here = cartesian(elements, mu)

        def forward(p, mu=mu, held=here[row], guess=elements[3]):
            def state(node):
                return cartesian([*p[:3], node, *p[3:]], mu)

            node = mp.findroot(lambda node: state(node)[row] - held, (guess, guess + 1e-9))
            return [value for k, value in enumerate(state(node)) if k != row]

        exact = float(mp.det(derivative(forward, elements[:3] + elements[4:])))
        x, v = np.array(here, dtype=float).reshape(2, 3)
        found = kepler.reduced_determinant(kepler.determinant(*elements[:3], mu), x, v, fixed)
        assert found == pytest.approx(exact, rel=1e-10)


def test_planar():
    for a, e, _, _, peri, mean, mu in ORBITS:

        def forward(p, mu=mu):
            x, _, z, vx, _, vz = cartesian([*p[:2], mp.pi / 2, 0, *p[2:]], mu)
            return [x, z, vx, vz]

        exact = float(mp.det(derivative(forward, [a, e, peri, mean])))
        assert kepler.planar_determinant(e, mu) == pytest.approx(exact, rel=1e-12)


def test_an_unknown_variant_is_named():
    with pytest.raises(ValueError, match="phase 'Tau'.*'tau'"):
        kepler.determinant(1, 0.1, 1, 1, phase="Tau")
