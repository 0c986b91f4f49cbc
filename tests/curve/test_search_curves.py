"""The two magnifications that only the search uses, against the engine and finite differences."""

import numpy as np
import pytest
import VBBinaryLensing

from mlorbit.curve.images import scatter
from mlorbit.curve.single_lens import single_lens
from mlorbit.curve.softened import softened


def soft(y, s, q, rho):
    roots = np.empty(5, complex)
    scatter(roots, s)
    return softened(roots, y, s, q, rho)


def lenses(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield complex(*rng.normal(0, 0.4, 2)), np.exp(rng.normal(0, 0.4)), 10 ** rng.uniform(-2, 2)


def test_without_softening_it_is_a_point_source_with_true_slopes():
    engine, h = VBBinaryLensing.VBBinaryLensing(), 1e-6
    for y, s, q in lenses(60):
        value, by_place, by_s, by_log_q, _ = soft(y, s, q, 1e-12)

        def exact(dy=0j, ds=0.0, dq=0.0, y=y, s=s, q=q):
            return engine.BinaryMag0(s + ds, q * np.exp(dq), (y + dy).real, (y + dy).imag)

        assert value == pytest.approx(exact(), rel=1e-5)
        shifts = ("dy", h), ("dy", 1j * h), ("ds", h), ("dq", h)
        slopes = [(exact(**{k: x}) - exact(**{k: -x})) / (2 * h) for k, x in shifts]
        ours = [by_place.real, -by_place.imag, by_s, by_log_q]
        np.testing.assert_allclose(ours, slopes, rtol=5e-3, atol=2e-3 * np.abs(slopes).max())


def test_softening_removes_a_fold_s_spike_and_is_felt_outside():
    path = 0.1 + 1j * np.linspace(0.3, 0.9, 3000)
    sharp, smooth = (np.array([soft(y, 1.0, 1.0, rho)[0] for y in path]) for rho in (1e-12, 0.01))
    fold = sharp.argmax()
    assert smooth.max() < 12 < 30 < sharp.max() and np.abs(np.diff(smooth)).max() < 0.2
    assert smooth[fold + 50] > 1.2 * sharp[fold + 50]
    by_rho = [soft(path[fold], 1.0, 1.0, 0.01 * k)[0] for k in (1.001, 1)]
    assert soft(path[fold], 1.0, 1.0, 0.01)[4] == pytest.approx(-1000 * np.diff(by_rho)[0], 0.01)


@pytest.mark.parametrize("rho", [1e-3, 0.05, 0.6])
def test_a_single_lens_against_a_sum_over_the_disc(rho):
    """In polar coordinates about the lens, where the integrand has no singularity."""
    distances = rho * np.array([0, 0.3, 0.8, 0.97, 1.05, 1.5, 2.1, 5, 49, 51])
    found = single_lens(distances, rho, np.array([0.0, 0.6]))
    for u, row in zip(distances, found, strict=True):
        middle = (np.arange(1200) + 0.5) / 1200
        r = max(u - rho, 0) + (u + rho - max(u - rho, 0)) * middle[:, None]
        angle = (np.pi if u <= rho else np.arcsin(rho / u)) * middle
        mu2 = 1 - (r * r + u * u - 2 * r * u * np.cos(angle)) / rho**2
        for darkening, value in zip((0.0, 0.6), row, strict=True):
            light = r * (mu2 > 0) * (1 - darkening * (1 - np.sqrt(mu2.clip(0))))
            magnification = (r * r + 2) / (r * np.sqrt(r * r + 4))
            assert value == pytest.approx((light * magnification).sum() / light.sum(), rel=2e-3)
