"""The sampler and the evidence, on densities whose moments and integrals are known."""

import numpy as np
import pytest
from scipy import stats

from mlorbit.sampling import optimise
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.emulator import Emulator
from mlorbit.sampling.evidence import evidence
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.proposal import Proposal, Visited
from mlorbit.sampling.samplers import SAMPLERS
from mlorbit.sampling.shear import Shear


class Sinh:
    """A transform that is not the identity, so that a missing Jacobian shows."""

    def forward(self, u):
        return np.arcsinh(u), -np.log(np.hypot(1, u)).sum(axis=1)

    def inverse(self, z):
        return np.sinh(z)


class Density:
    transform = Sinh()

    def __init__(self, chi2, allowed=None, residuals=lambda u: u):
        self._chi2, self._allowed = chi2, allowed or (lambda u: np.ones(len(u), bool))
        self._residuals, self.calls = residuals, 0

    def costly_log_likelihood(self, u):
        self.calls += len(u)
        return np.outer(self._chi2(u), [-0.5, 1])

    def residual_form(self, point):
        return None

    def costly_residuals(self, u, form):
        found = self.costly_log_likelihood(u)[:, 0]
        return found, self._residuals(u[found > -np.inf])

    def cheap_log_prob_and_features(self, u):
        return self.cheap_log_prob(u), u

    def dependency_order(self):
        return np.arange(self.size)

    def cheap_log_prob(self, u):
        return np.where(self._allowed(u) & np.isfinite(u).all(axis=1), 0.0, -np.inf)

    def diagnostic_series(self, z):
        return []

    def columns(self, u, rng):
        return {}


def of_squares(residuals):
    return Density(lambda u: (residuals(u) ** 2).sum(axis=1), None, residuals)


def banana(u):
    return np.column_stack([u[:, 0], (u[:, 1] - u[:, 0] ** 2) / 0.2, u[:, 2:]])


def funnel(u):
    return u[:, 0] ** 2 + (u[:, 1:] ** 2).sum(axis=1) * np.exp(-2 * u[:, 0]) + 6 * u[:, 0]


def two_modes(u):
    near, far = (-((u - x) ** 2).sum(axis=1) / 2 for x in (0, [12, 0, 0]))
    return -2 * np.logaddexp(near + np.log(0.8), far + np.log(0.2))


def corner(u):
    return (u[:, :3] > 0).all(axis=1)


def mixed(x):
    return 0.8 * stats.norm.cdf(x) + 0.2 * stats.norm.cdf(x - 12)


# Each: the density, its size, its integral over that of a unit Gaussian, the first coordinate's
# distribution function, and the modes.
CASES = {
    "banana": (of_squares(banana), 8, 0.2, stats.norm.cdf, [0]),
    "funnel": (Density(funnel), 4, 1.0, stats.norm.cdf, [0]),
    "walls": (Density(lambda u: (u**2).sum(axis=1), corner), 6, 1 / 8, stats.halfnorm.cdf, [0]),
    "two modes": (Density(two_modes), 3, 1.0, mixed, [0, 12]),
}


def sampler_of(method, case, seed):
    (target, size, _, _, modes), rng = CASES[case], np.random.default_rng(seed)
    walkers = rng.uniform(0.05, 0.3, (24, size))
    run, target.size, target.calls = Checkpoint.empty({}, ["chi2"], walkers[0], walkers), size, 0
    means = np.array([[np.arcsinh(x)] + [0] * (size - 1) for x in modes])
    spreads = [np.diag([0.3 / (1 + x * x)] + [0.3] * (size - 1)) for x in modes]
    anchors = Mixture(np.ones(len(modes)), means, np.array(spreads))
    return SAMPLERS[method](run, target, anchors, [seed])


def extended(sampler, steps):
    while sampler.run.steps < steps:
        sampler.advance(steps)
    return sampler.run.coords[sampler.run.burn :]


@pytest.mark.parametrize(
    "method, case, steps",
    [
        *(("adaptive", case, 640 if case in ("funnel", "two modes") else 210) for case in CASES),
        ("emcee", "walls", 6000),
    ],
)
def test_the_samples_and_the_evidence_are_right(tmp_path, method, case, steps):
    (_, size, integral, cdf, _), sampler = CASES[case], sampler_of(method, case, 0)
    for length in (steps, 2 * steps):  # as a fit does, go on if the chain has not mixed
        values = extended(sampler, length)[..., 0].ravel()
        if (rhat := sampler.convergence().rhat) < 1.03:
            break
    assert rhat < 1.03
    assert stats.kstest(values, cdf).statistic < 0.035
    ends = cdf(np.quantile(values, [0.025, 0.975]))
    # The funnel's wide mouth is under-sampled; docs/validation.md has the figure.
    assert ends == pytest.approx([0.025, 0.975], abs=0.02 if case == "funnel" else 0.012)
    found = evidence(sampler, Journal(tmp_path / "journal.json", {}), "evidence")
    truth = np.log(integral) + size / 2 * np.log(2 * np.pi)
    assert found.error < 0.06 and abs(found.value - truth) < 3.5 * found.error


def test_an_effective_sample_of_a_curved_valley_takes_few_calls():
    extended(sampler := sampler_of("adaptive", "banana", 1), 90)
    assert sampler.target.calls < 5 * sampler.convergence().ess


def test_the_samples_are_right_even_if_the_emulator_is_wrong(monkeypatch):
    right = Emulator.__call__
    monkeypatch.setattr(Emulator, "__call__", lambda self, x: right(self, x) + 0.7 * x[:, 0])
    values = extended(sampler_of("adaptive", "walls", 1), 300)[..., 0].ravel()
    assert stats.kstest(values, stats.halfnorm.cdf).statistic < 0.035


def test_local_steps_keep_a_target_that_the_proposal_was_not_fitted_to():
    rng = np.random.default_rng(0)
    history = rng.normal([0.7, -0.5], [1.5, 0.9], (100, 20, 2))
    history[..., 1] += 0.3 * history[..., 0] ** 2
    anchors = Mixture(np.ones(1), np.zeros((1, 2)), np.eye(2)[None])
    z = history.reshape(-1, 2)
    visited = Visited(z, -(z**2).sum(axis=1) / 2, np.arange(len(z)) % 20)
    proposal = Proposal(anchors, visited, np.array([1, 0]), rng)
    start = points = rng.normal(size=(3000, 2))
    for _ in range(150):
        new, log_ratio = proposal.step(points, rng)
        gain = ((points**2).sum(axis=1) - (new**2).sum(axis=1)) / 2 + log_ratio
        points = np.where((gain > -rng.standard_exponential(3000))[:, None], new, points)
    assert np.mean((points - start) ** 2) > 1
    assert all(stats.kstest(x, "norm").pvalue > 0.01 for x in points.T)


def test_the_shear_straightens_and_is_undone():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4000, 3))
    points[:, 2] = 0.1 * points[:, 2] + points[:, 0] * points[:, 1]
    shear = Shear(points, np.ones(4000), np.arange(4000))
    straight = shear.forward(points)
    assert abs(stats.kurtosis(straight[:, 2])) < 0.3 < stats.kurtosis(points[:, 2])
    np.testing.assert_allclose(shear.inverse(straight), points, atol=1e-10)
    slopes = (shear.forward(points[0] + 1e-6 * np.eye(3)) - straight[0]) / 1e-6
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(shear.log_det, abs=1e-4)


@pytest.mark.parametrize("wall, least", [(np.inf, [1, 1]), (0.5, [0.5, 0.25])])
def test_the_optimiser_follows_a_valley_up_to_a_wall(wall, least):
    def misfit(u):
        return np.column_stack([100 * (u[:, 1] - u[:, 0] ** 2), 10 * (1 - u[:, 0])])

    problem = Density(lambda u: (misfit(u) ** 2).sum(axis=1), lambda u: u[:, 0] <= wall)
    problem.cheap_residuals = lambda u: np.zeros((len(u), 0))
    problem.penalty = lambda u: np.zeros(len(u))
    problem.widths, problem.prior_centre, problem.prior_weight = (
        np.full(2, 10.0),
        np.zeros(2),
        np.zeros(2),
    )
    problem.fallbacks, problem.is_slow = lambda u: u[None], False

    def normal_equations(point, steps):
        slopes = np.array([[-200 * point[0], 100], [-10, 0]])
        return slopes.T @ slopes, slopes.T @ misfit(point[None])[0]

    problem.costly_normal_equations = normal_equations
    *_, end = optimise.iterate(problem, optimise.begin(problem, np.array([[-1.2, 1.0]])))
    np.testing.assert_allclose(end.point, least, atol=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_an_optimum_with_one_very_tight_direction_has_a_gaussian(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=(15, 40)) * 10 ** rng.uniform(-1, 2, (15, 1))
    loose = np.linalg.inv(slopes @ slopes.T)
    tight = rng.normal(size=15) * 10 ** rng.uniform(6, 8)
    optimum = optimise.Optimum(
        np.zeros(15), 0.0, np.ones(15), slopes @ slopes.T + np.outer(tight, tight)
    )
    draws = Mixture(np.ones(1), np.zeros((1, 15)), optimum.covariance()[None]).draw(2000, rng)
    # The Sherman-Morrison formula gives the covariance without inverting the sum.
    known = loose - np.outer(loose @ tight, loose @ tight) / (1 + tight @ loose @ tight)
    assert np.all(draws.var(axis=0) < 2 * np.diag(known))
    assert np.max(draws.var(axis=0) / np.diag(known)) > 0.5
