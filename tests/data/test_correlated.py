"""The Gaussian-process likelihood against dense algebra, and the binned scatter."""

import numpy as np
import pytest
from scipy.special import logsumexp

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.data.binned_scatter import binned_scatter, too_correlated
from mlorbit.data.likelihoods import random_walks
from validation import rival_events
from validation.rival_events import LENS, epochs, random_walk


def likelihood(folder, walk=1.0, count=80, **keys):
    config = rival_events.write_event(folder, np.random.default_rng(1), walk=(walk, 5), count=count)
    config["data"][0] |= keys
    config |= {"model": {"motion": "static"}, "errors": {"correlated": True}}
    return mlorbit.Posterior(config).likelihood


def trend(data, curve):
    """The errors' trend with the magnification, with an rms of one error."""
    size = np.sqrt(np.polyval(np.polyfit(curve, data.error**2, 1, w=data.error**-2.0), curve))
    return size / np.sqrt(np.mean((size / data.error) ** 2))


def dense(photometry, lens, binned=True):
    """-2 ln L as docs/methods.md defines it, from whole covariance matrices."""
    total, curve = 0.0, photometry.fit_fluxes(lens).magnification
    for k, (data, rows) in enumerate(zip(photometry.datasets, photometry.slices, strict=True)):
        design = np.column_stack([curve[rows], np.ones(len(data.times))])

        def log_likelihood(covariance, data=data, design=design):
            inverse = np.linalg.inv(covariance)
            normal = design.T @ inverse @ design
            left = data.flux - design @ np.linalg.solve(normal, design.T @ inverse @ data.flux)
            log_dets = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(normal)[1]
            return -(left @ inverse @ left + log_dets) / 2, -log_dets / 2

        white, norm = log_likelihood(np.diag(data.error**2))
        bright = curve[rows] / np.sqrt(np.mean((curve[rows] / data.error) ** 2))
        walks = []
        for walk in (x for x in photometry.noise.grid.walks if x.dataset == k):
            index, centres = random_walks.bin_times(data.times, walk.time_scale)
            dates = centres[index] if binned else data.times
            kernel = walk.amplitude**2 * np.exp(-np.abs(dates[:, None] - dates) / walk.time_scale)
            for size in (trend(data, curve[rows]), bright):
                walks.append(
                    log_likelihood(np.diag(data.error**2) + np.outer(size, size) * kernel)[0]
                )
        total += np.logaddexp(white, logsumexp(walks) - np.log(len(walks))) - norm
    return -2 * total


@pytest.mark.parametrize("walk", [0.0, 1.0])
def test_it_equals_dense_algebra(tmp_path, walk):
    photometry, other = likelihood(tmp_path, walk), LENS | {"u0": 0.253, "s0": 0.56}
    found = [photometry(lens) for lens in (LENS, other)]
    np.testing.assert_allclose(found, [dense(photometry, x) for x in (LENS, other)], atol=1e-6)
    # Holding the walk constant within bins changes little.
    unbinned = [dense(photometry, x, binned=False) for x in (LENS, other)]
    assert np.diff(found) == pytest.approx(np.diff(unbinned), rel=0.1)


def test_the_optimisers_terms_add_up_to_chi2_under_the_likeliest_walks(tmp_path):
    photometry, other = likelihood(tmp_path, walk=2.0), LENS | {"u0": 0.253}
    curve, expected = photometry.fit_fluxes(other).magnification, 0.0
    sets = zip(photometry.datasets, photometry.slices, photometry.describe(LENS), strict=True)
    for data, rows, walk in sets:
        index, centres = random_walks.bin_times(data.times, walk["time_scale"])
        size = trend(data, curve[rows]) if walk["follows"] == "errors" else curve[rows]
        size = walk["amplitude"] * size / np.sqrt(np.mean((size / data.error) ** 2))
        kernel = np.exp(-np.abs(centres[index, None] - centres[index]) / walk["time_scale"])
        root = np.linalg.cholesky(np.diag(data.error**2) + np.outer(size, size) * kernel)
        design = np.linalg.solve(root, np.column_stack([curve[rows], np.ones(len(size))]))
        expected += np.linalg.lstsq(design, np.linalg.solve(root, data.flux))[1][0]
    terms = photometry.evaluate_with_terms(other, photometry.least_squares_form(LENS))[2]
    assert terms @ terms == pytest.approx(expected, abs=1e-6)


def test_a_prior_on_a_flux_costs_what_the_fluxs_own_error_says(tmp_path):
    free = likelihood(tmp_path)
    rng = np.random.default_rng(0)
    blends = np.concatenate([free.draw_fluxes(LENS, 20, rng)[:, 0, 1] for _ in range(50)])
    held = likelihood(tmp_path, blend_flux=float(blends.mean() + 2 * blends.std()))
    assert held(LENS) - free(LENS) == pytest.approx(4, rel=0.35)


@pytest.mark.parametrize("walk", [0.0, 1.0])
def test_the_white_part_is_told_from_the_walk(tmp_path, walk):
    photometry = likelihood(tmp_path, walk, count=480, error_scale=0.5)
    factors = photometry.noise.white_factors(photometry.fluxes(LENS))
    np.testing.assert_allclose(factors, [2, 1, 1], rtol=0.12)
    assert ((photometry.log_odds(LENS)[1:] > 2) == bool(walk)).all()


@pytest.mark.parametrize("precision", [0.01, 0.1])
def test_white_noise_in_magnitudes_shows_no_walk(tmp_path, precision):
    """Errors in flux then scale with the noise itself, which a walk must not follow."""
    config = rival_events.write_event(tmp_path, np.random.default_rng(1), count=8)
    times = np.linspace(8500, 8800, 6000)
    curve = mlorbit.LightCurve(times, rival_events.COORDS, rival_events.T_REF).magnification(LENS)
    text = photometry_text(times, curve, precision, np.random.default_rng(0))
    (tmp_path / "site.dat").write_text(text)
    config |= {"data": [{"file": tmp_path / "site.dat"}], "errors": {"correlated": True}}
    assert mlorbit.Posterior(config).likelihood.log_odds(LENS)[0] < 1


def test_binned_scatter_blames_walks_and_hardly_ever_white_noise():
    rng = np.random.default_rng(0)

    def blamed(size, scale=1.0):
        found = []
        for _ in range(3):
            times = epochs(rng)
            noise = rng.standard_t(5, len(times)) + size * random_walk(times, 5, rng)
            found.append(binned_scatter(times, scale * noise))
        return bool(too_correlated(found))

    assert sum(blamed(0, scale=3) for _ in range(300)) <= 4
    assert all(blamed(1, scale=0.5) for _ in range(20))
    assert binned_scatter(np.arange(0.0, 400, 10), rng.normal(size=40)) is None
