"""The centroids' likelihood, against direct fits of what the independent solver gives."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import mlorbit
from mlorbit.data.centroid_bins import Bins, along_principal_axes
from mlorbit.data.likelihoods.centroid_model import tracks
from mlorbit.data.likelihoods.light_shares import FLAT, integrate_shares
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from validation import centroid_events as events


def at_start(config, **keys):
    problem = mlorbit.Posterior(config | {"centroids": [config["centroids"][0] | keys]}).problem
    [data] = problem.centroids
    return data, problem.given_to(data, problem.model.params(problem.model.start))


def exact(event, times, folder, sigma=1e-3):
    """The config of an event without noise."""
    silent = type("Silent", (), {"standard_normal": staticmethod(np.zeros)})
    out = events.write(folder, event, times, events.observe(event, times), (1e-5, sigma), silent)
    out["start"]["theta_e"] = 1.5
    return out


@pytest.mark.parametrize("lens_share", [1.0, 0.6, 0.0])
def test_the_truth_leaves_nothing_and_gives_its_linear_parameters(
    event, times, tmp_path, lens_share
):
    event = event._replace(lens_share=lens_share, other=(20 - 10j, 3 + 2j))
    data, lens = at_start(exact(event, times, tmp_path))
    found, residuals, _ = data.best_fit(lens)
    assert data.points == len(times) and np.abs(residuals).max() < 1e-3
    assert [found["mu_source_n"], found["mu_source_e"]] == pytest.approx([-5, -2], abs=5e-3)
    assert found["blend_share"] == pytest.approx(1 / 3, abs=1e-3)
    if lens_share == 1:
        assert found["secondary_share"] == pytest.approx(0.15, abs=2e-3)
    whole = sum(tracks(data.sky.view_at(times, False), lens, lens.everything() | found, ""))
    assert whole == pytest.approx(events.observe(event, times)[1], abs=2e-3)


def test_bins_are_exact_across_a_caustic(event, tmp_path):
    event = event._replace(truth=event.truth | {"u0": 0.02})
    times = np.linspace(8980, 9020, 400)
    assert np.abs(np.diff(events.observe(event, times)[1])).max() > 0.2
    data, lens = at_start(exact(event, times, tmp_path), bin_days=2.0)
    assert data.points < 45 and np.abs(data.best_fit(lens)[1]).max() < 3e-3


def test_ln_l_changes_as_that_of_a_direct_fit_with_correlated_errors(config, event, times, seen):
    rng, covariance = np.random.default_rng(1), np.array([[0.04, -0.035], [-0.035, 0.09]])
    noisy = (
        np.array([seen[1].real, seen[1].imag])
        + rng.multivariate_normal([0, 0], covariance, len(times)).T
    )
    table = [times, noisy[0], 0.2 + 0 * times, noisy[1], 0.3 + 0 * times, -0.035 / 0.06 + 0 * times]
    header = "time north north_err east east_err corr"
    np.savetxt(config["centroids"][0]["file"], np.transpose(table), header=header)
    keys = {"blend_ratio": 0.5, "flux_ratio": 0.15 / 0.85, "bin_days": 0.0, "jitter": 0.1}
    data, lens = at_start(config, **keys)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + 0.01 * np.eye(2)))
    line = np.kron(whiten, np.vander(times - 9000, 2))
    for theta_e in (1.5, 1.3):
        # Its orbit in Einstein radii stays as it is.
        place = events.observe(event._replace(truth=event.truth | {"theta_e": theta_e}), times)[1]
        chi2 = np.linalg.lstsq(line, (whiten @ (noisy - [place.real, place.imag])).ravel())[1][0]
        assert data.evaluate(lens.with_others({"theta_e": theta_e}))[1] == pytest.approx(
            chi2, abs=0.3
        )


@pytest.mark.parametrize("precision", [0.1, 10, 300])
@pytest.mark.parametrize("is_all", [True, False])
def test_the_shares_against_a_fine_grid(precision, is_all):
    rng = np.random.default_rng(int(precision))
    columns = precision * rng.standard_normal((3, 6))
    columns[0] = (0.75, 0.25 if is_all else -0.5 / precision) @ columns[1:] + rng.standard_normal(6)
    form, nodes = columns @ columns.T, (np.arange(3000) + 0.5) / 3000
    lens, second = np.ones((1, 1)) if is_all else nodes[::2, None], nodes
    a, b = lens * (1 - second), lens * second
    chi2 = (
        form[0, 0]
        - 2 * (a * form[0, 1] + b * form[0, 2] - a * b * form[1, 2])
        + a * a * form[1, 1]
        + b * b * form[2, 2]
    )
    gaussian = stats.truncnorm(-2, 8, 0.2, 0.1).pdf(second)
    for prior, density in (
        (FLAT, 1.0),
        (np.array([[0.7, 0.2, 0.1], [0.3, 0.5, np.inf]]), 0.7 * gaussian + 0.3),
    ):
        logs = np.log(density) - chi2 / 2
        found = integrate_shares(np.tile(form, (400, 1, 1)), prior, is_all, rng)
        assert found.log_likelihood[0] == pytest.approx(
            logsumexp(logs) - np.log(logs.size), abs=0.06
        )
        odds = np.exp(logs - logsumexp(logs))
        for drawn, values in ((found.drawn_secondary, second), (found.drawn_lens, lens)):
            mean = np.sum(odds * values)
            sigma = np.sum(odds * (values - mean) ** 2) ** 0.5
            assert drawn.mean() == pytest.approx(mean, abs=0.2 * sigma + 4e-4)
            assert drawn.std() == pytest.approx(sigma, rel=0.2, abs=2e-4)


def test_a_jitter_is_found_and_none_is_made_up(config):
    data, lens = at_start(config, jitter=True)
    assert data.statistics(lens)["jitter"] < 0.03
    data, lens = at_start(config, jitter=True, error_scale=0.1)
    found = data.statistics(lens)
    assert 0.055 < found["jitter"] < 0.085 and 0.8 < found["chi2"] / data.points < 1.1


def test_the_optimiser_s_gradient_is_that_of_ln_l(config):
    config["start"]["theta_e"] = 1.7
    problem = mlorbit.Posterior(config).problem
    target, [data] = Target(problem), problem.centroids
    point = target.coordinates.of(problem.model.start)
    steps = [*optimise.iterate(target, optimise.begin(target, point[None]), most=1)][-1].steps
    lens, changes = target.changes(point, steps)
    found = data.linearise(problem.with_fluxes(lens), changes)
    fluxes = {k: x for k, x in problem.with_fluxes(lens).everything().items() if "centroids" in k}
    wanted = []
    for k in range(len(point)):
        ends = [
            lens.moved({name: sign * x[k] for name, x in changes.items()}) for sign in (0.1, -0.1)
        ]
        wanted.append(np.subtract(*(data.evaluate(x.with_others(fluxes))[1] for x in ends)) / 0.4)
    assert np.abs(wanted).max() > 1
    assert found.terms @ found.slopes == pytest.approx(wanted, rel=0.1, abs=0.05)


def test_principal_axes_keep_each_error_ellipse():
    rng = np.random.default_rng(0)
    values, errors, rho = (
        rng.normal(size=(2, 50)),
        rng.uniform(0.5, 2, (2, 50)),
        rng.uniform(-0.9, 0.9, 50),
    )
    found, (x, y) = along_principal_axes(np.arange(50.0), values, errors, rho), values / errors
    chi2 = np.square(found.values / found.errors).reshape(2, -1).sum(axis=0)
    assert chi2 == pytest.approx((x * x - 2 * rho * x * y + y * y) / (1 - rho**2))
    assert len(Bins(found, 10.0).values) == 10


def test_the_flux_ratio_follows_from_the_light(config):
    light = {"bands": {"I": "survey"}, "extinction": {"I": [1.0, 0.1]}, "blend": False}
    data, lens = at_start(config | {"light": light})
    (weight, share, sigma), dark_primary, _ = data.share_prior(lens.everything())[0]
    # Dwarfs of 0.43 and 0.26 solar masses differ by about 1.3 magnitudes in I.
    assert share == pytest.approx(0.23, abs=0.06) and sigma < 0.04 and weight > 0.8
    assert dark_primary[1] == 1
    assert at_start(config | {"light": light}, flux_ratio="fitted")[0].share_prior is None
