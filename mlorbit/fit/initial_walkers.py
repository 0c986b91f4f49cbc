"""Where a mode's walkers set out, and the Gaussians that anchor their proposals."""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import nearest_turn
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, SKY_RATES
from mlorbit.model.prior_draws import complete_by_prior
from mlorbit.model.target import Region, Target
from mlorbit.model.transforms.coordinates import Coordinates
from mlorbit.model.transforms.slow_rates import RateScales
from mlorbit.prior.orbit import longest_period
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.optimise import costs
from mlorbit.search.laplace import gaussian_draws
from mlorbit.search.mode import Mode
from mlorbit.search.static_lens import MARGINAL

_ANCHOR_MARGIN = 12.0  # in chi^2, within which an optimum is an anchor


class InitialWalkers(NamedTuple):
    walkers: np.ndarray  # (walkers, coordinates)
    means: np.ndarray  # of the anchors, in the transformed coordinates
    covariances: np.ndarray

    def anchors(self) -> Mixture:
        return Mixture(np.ones(len(self.means)), self.means, self.covariances)


def is_marginal(mode: Mode, static: Mode | None) -> bool:
    """Say whether nearly static lenses may hold some of the mode's posterior."""
    return static is not None and static.best.cost < mode.best.cost + MARGINAL


def static_lens_in(mode: Mode, region: Region | None, statics: list[Mode]) -> Mode | None:
    """Return the best of the static lenses that lie in a mode's region, if any does."""
    for static in statics:
        point = Coordinates(mode.model).of(mode.model.vector(static.best_params))
        if region is None or region(np.nan_to_num(point[None]))[0]:
            return static
    return None


def rate_scales(mode: Mode, static: Mode | None) -> RateScales | None:
    """Return the scales of `SlowRates`, or None unless the data may allow the slowest orbits."""
    model = mode.model
    rates = [model.names.index(name) for name in SKY_RATES if name in model.names]
    if model.motion.prior is None or model.physical or not rates or not is_marginal(mode, static):
        return None
    sigmas = np.sqrt(np.linalg.eigvalsh(mode.best.covariance()[np.ix_(rates, rates)]))
    slowest = 0.3 * 2 * math.pi / longest_period(model.motion.prior)
    outer = 2 * (sigmas.max() + float(np.linalg.norm(mode.best.point[rates])))
    lens = [k for k, name in enumerate(model.names) if name not in model.motion.names]
    return RateScales(slowest, float(sigmas.min()) / 2, float(outer), _drift(mode, rates, lens))


def parallax_drift(mode: Mode) -> np.ndarray | None:
    """Return the drift of `GalacticTails`, or None if the model has no Galaxy.

    A circular orbit has none either: its rates follow the parallax only while the scale is held.
    """
    at = Coordinates(mode.model).at
    if mode.model.scale.galaxy is None or mode.model.motion.circular:
        return None
    parallax, others = (
        [at[name] for name in names if name in at] for names in (PARALLAX, (*GEOMETRY, *SKY_RATES))
    )
    return _drift(mode, parallax, others)


def _drift(mode: Mode, leading: list[int], following: list[int]) -> np.ndarray:
    """Return how some coordinates of the best fit follow others, as (leading, all coordinates)."""
    drift, curvature = np.zeros((len(leading), len(mode.best.point))), mode.best.curvature
    coupling = curvature[np.ix_(following, leading)]
    drift[:, following] = -np.linalg.solve(curvature[np.ix_(following, following)], coupling).T
    return drift


@quiet
def initial_walkers(
    target: Target, mode: Mode, static: Mode | None, rng: np.random.Generator
) -> InitialWalkers:
    """Spread the walkers over the mode's optima; a third start nearly static, if that fits."""
    size, count = len(mode.best.point), mode.problem.sampler.walkers
    limit, clouds, groups = mode.best.cost + 3 * size + 10, [], []
    # The Galactic prior is far denser in the bulge than in the disk, which has the more room.
    margin, most = (2 * _ANCHOR_MARGIN, 9) if mode.model.scale.galaxy else (_ANCHOR_MARGIN, 6)
    most = 12 if mode.problem.orbit_data else most  # an alias may have several peaks
    near = [x for x in mode.optima if x.cost < mode.best.cost + margin][:most]
    for optimum in (x for x in near if target.cheap_log_prob(x.point[None])[0] > -np.inf):
        offsets = gaussian_draws(target, optimum, 30 * size + count, rng)
        clouds.append(optimum.point + offsets)
        own = offsets[: -(-count // len(near))]
        groups.append(_plausible(target, optimum, own, max(limit, optimum.cost + size), rng))
    starts = np.resize(np.concatenate(groups), (count, size))
    if static is not None and is_marginal(mode, static) and mode.model.motion.prior is not None:
        still = _nearly_still(target, static, rng)
        if len(still) > 2 * size + 10:
            clouds.append(still)
            share = count // 3 if static.best.cost < limit else 0
            starts[rng.permutation(count)[:share]] = np.resize(still, (share, size))
    transformed = [target.transform.forward(cloud)[0] for cloud in clouds]
    covariances = [np.atleast_2d(np.cov(z.T)) for z in transformed]
    return InitialWalkers(
        starts, np.array([z.mean(axis=0) for z in transformed]), np.array(covariances)
    )


def _plausible(
    target: Target, optimum: Optimum, offsets: np.ndarray, limit: float, rng: np.random.Generator
) -> np.ndarray:
    """Return points at these offsets, which are shrunk until their chi^2 is below the limit."""
    offsets, left = offsets.copy(), np.arange(len(offsets))
    for _ in range(60):
        left = left[costs(target, optimum.point + offsets[left]) > limit]
        if not len(left):
            break
        offsets[left] *= rng.uniform(0.4, 0.8, (len(left), 1))
    offsets[left] = 0.0
    return optimum.point + offsets


def _nearly_still(target: Target, static: Mode, rng: np.random.Generator) -> np.ndarray:
    """Return static lenses with orbits drawn from the prior, where those fit about as well."""
    still, size = Target(static.problem, target.pool), len(target.model.names)
    points = static.best.point + 0.7 * gaussian_draws(still, static.best, 4000, rng)
    lenses = dict(still.coordinates.decode(points)[0])
    lenses["alpha0"] = nearest_turn(
        lenses["alpha0"], target.model.named(target.model.start)["alpha0"]
    )
    fastest = target.coordinates.fast_rate()
    values, log_weight = complete_by_prior(target.model, lenses, fastest, rng)
    u = target.coordinates.encode(values)
    odds = np.where(target.allows(u), np.where(np.isnan(log_weight), 0, log_weight), -np.inf)
    count = min(40 * size, int((odds > -np.inf).sum()))
    chosen = np.argsort(-odds - rng.gumbel(size=len(u)))[:count]
    return u[chosen][costs(target, u[chosen]) < static.best.cost + 2 * size + 6]
