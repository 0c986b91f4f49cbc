import numba
import numpy as np
import pytest

from mlorbit.base.lanes import five, four, lesser, rolled, square_root


def arithmetic(load):
    def function(roots, scalar):
        z = load(roots)
        w = (2 - z) * rolled(z, 1).conjugate() / (rolled(z, 3) + scalar) - 0.5 * z.imag / z
        size = square_root(lesser(w.real * w.real, z.imag * z.imag + 1)) / 3
        return [(w + size - scalar * size)[k] for k in range(len(roots))]

    return function


@pytest.mark.parametrize("load, count", [(four, 4), (five, 5)])
def test_compiled_lanes_agree_with_numpy(load, count):
    plain, rng = arithmetic(load), np.random.default_rng(count)
    compiled = numba.njit(plain)
    for _ in range(20):
        *roots, scalar = rng.normal(size=(count + 1, 2)) @ [1, 1j]
        assert compiled(np.array(roots), scalar) == pytest.approx(plain(np.array(roots), scalar))
