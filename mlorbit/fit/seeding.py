"""Where a solution's walkers set out, and the Gaussians that anchor their proposals."""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.fit.basin import Basin
from mlorbit.fit.motions.base import SKY_RATES
from mlorbit.fit.opening import Sizes
from mlorbit.fit.reference import MARGINAL, complete_by_prior
from mlorbit.fit.target import FitTarget
from mlorbit.kepler.arrays import quiet
from mlorbit.prior.orbit import longest_period
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.optimise import Descent, costs

_RIVAL = 12.0  # in chi^2, within which an optimum is an anchor


class Seeds(NamedTuple):
    walkers: np.ndarray
    means: np.ndarray  # of the anchors, in the chart's coordinates
    covariances: np.ndarray

    def anchors(self) -> Mixture:
        return Mixture(np.ones(len(self.means)), self.means, self.covariances)


def is_marginal(basin: Basin, static: Basin | None) -> bool:
    return static is not None and static.best.cost < basin.best.cost + MARGINAL


def opening_sizes(basin: Basin, static: Basin | None) -> Sizes | None:
    """None unless the prior has a spike at zero rates that the data may allow."""
    model = basin.model
    rates = [model.names.index(name) for name in SKY_RATES if name in model.names]
    if model.orbit_prior is None or model.physical or not rates or not is_marginal(basin, static):
        return None
    sigmas = np.sqrt(np.linalg.eigvalsh(basin.best.covariance()[np.ix_(rates, rates)]))
    slowest = 0.3 * 2 * math.pi / longest_period(model.orbit_prior)
    outer = 2 * (sigmas.max() + float(np.linalg.norm(basin.best.point[rates])))
    lens = [k for k, name in enumerate(model.names) if name not in model.kind.names]
    drift, curvature = np.zeros((len(rates), len(model.names))), basin.best.curvature
    drift[:, lens] = -np.linalg.solve(
        curvature[np.ix_(lens, lens)], curvature[np.ix_(lens, rates)]
    ).T
    return Sizes(slowest, float(sigmas.min()) / 2, float(outer), drift)


def gaussian_draws(
    target: FitTarget, optimum: Descent, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Offsets from an optimum, by its curvature, each pulled in until the prior allows it."""
    mixture = Mixture(np.ones(1), np.zeros((1, len(optimum.point))), optimum.covariance()[None])
    out, left = np.empty((count, len(optimum.point))), np.arange(count)
    for shrink in 0.9 ** np.arange(150):
        out[left] = shrink * mixture.draw(len(left), rng)
        left = left[target.log_prior(optimum.point + out[left]) == -np.inf]
        if not len(left):
            return out
    raise InputError("the bounds and priors leave the walkers no room about the best fit")


@quiet
def seed(
    target: FitTarget, basin: Basin, static: Basin | None, count: int, rng: np.random.Generator
) -> Seeds:
    size = len(basin.best.point)
    limit, clouds, groups = basin.best.cost + 3 * size + 10, [], []
    # The Galactic prior is far denser in the bulge than in the disk, which has the more room.
    margin, most = (2 * _RIVAL, 9) if basin.model.scale.galaxy else (_RIVAL, 6)
    most = 12 if basin.model.follow_up else most  # an alias may have several peaks
    near = [x for x in basin.optima if x.cost < basin.best.cost + margin][:most]
    for optimum in (x for x in near if target.log_prior(x.point[None])[0] > -np.inf):
        offsets = gaussian_draws(target, optimum, 30 * size + count, rng)
        clouds.append(optimum.point + offsets)
        groups.append(
            _plausible(
                target,
                optimum,
                offsets[: -(-count // len(near))],
                max(limit, optimum.cost + size),
                rng,
            )
        )
    starts = np.resize(np.concatenate(groups), (count, size))
    if static is not None and is_marginal(basin, static) and basin.model.orbit_prior is not None:
        still = _nearly_still(target, static, rng)
        if len(still) > 2 * size + 10:
            clouds.append(still)
            share = count // 3 if static.best.cost < limit else 0
            starts[rng.permutation(count)[:share]] = np.resize(still, (share, size))
    charted = [target.chart.forward(cloud)[0] for cloud in clouds]
    covariances = [np.atleast_2d(np.cov(z.T)) for z in charted]
    return Seeds(starts, np.array([z.mean(axis=0) for z in charted]), np.array(covariances))


def _plausible(
    target: FitTarget, optimum: Descent, offsets: np.ndarray, limit: float, rng: np.random.Generator
) -> np.ndarray:
    """Points at these offsets, pulled in until their chi^2 is below the limit."""
    offsets, left = offsets.copy(), np.arange(len(offsets))
    for _ in range(60):
        left = left[costs(target, optimum.point + offsets[left]) > limit]
        if not len(left):
            break
        offsets[left] *= rng.uniform(0.4, 0.8, (len(left), 1))
    offsets[left] = 0.0
    return optimum.point + offsets


def _nearly_still(target: FitTarget, static: Basin, rng: np.random.Generator) -> np.ndarray:
    """Static lenses with orbits from the prior, as far as those fit the data about as well."""
    still, size = FitTarget(static.model, target.pool), len(target.model.names)
    points = np.zeros((4000, 0))
    if static.model.names:
        points = static.best.point + 0.7 * gaussian_draws(still, static.best, len(points), rng)
    lenses = still.coordinates.solution(points)[0]
    values, log_weight = complete_by_prior(
        target.model, lenses, target.coordinates.fast_rate(), rng
    )
    u = target.coordinates.encode(values)
    odds = np.where(
        target.log_prior(u) > -np.inf, np.where(np.isnan(log_weight), 0, log_weight), -np.inf
    )
    chosen = np.argsort(-odds - rng.gumbel(size=len(u)))[
        : min(40 * size, int((odds > -np.inf).sum()))
    ]
    return u[chosen][costs(target, u[chosen]) < static.best.cost + 2 * size + 6]
