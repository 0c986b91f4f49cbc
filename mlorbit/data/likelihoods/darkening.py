"""Marginalising the likelihood of photometry over the source's limb darkening, band by band.

The magnification is linear in Gamma = 2u / (3 - u). So one light curve and its slope by Gamma give
chi^2 at every coefficient u, from a few sums over the points, and the integral over u needs no
further light curve. docs/methods.md has the prior.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mlorbit.base.compiled import inner, jit, leaf
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.fluxes import Fluxes, best_shifts
from mlorbit.data.likelihoods.noise import NoiseModels, WhiteNoise
from mlorbit.kepler.arrays import Array

# In chi^2 between a uniform and a fully darkened source. Below it, taking the prior's mean for the
# coefficient changes ln L by about 0.001.
_NEGLIGIBLE = 1e-3
RESOLVED = 4.0  # in the same chi^2: above it, the data are said to resolve the source
_PROBES = 17  # evenly spaced values of u, by which the range of the integral is narrowed
_DEPTH = 14.0  # in ln of the integrand below its peak, at which that range ends
_MOST_NARROWINGS = 8  # each by up to 8 times, which is enough for any measurement
_NODES, _WEIGHTS = legendre.leggauss(24)


class Band(NamedTuple):
    """Data sets that share one fitted coefficient, with its prior; sigma is inf for a flat one."""

    name: str
    mean: float
    sigma: float
    sets: list[int]

    @property
    def precision(self) -> float:
        """1 / the prior's variance, roughly: that of a flat one from 0 to 1 is 1 / 12."""
        return self.sigma**-2 + 12

    @property
    def log_norm(self) -> float:
        """ln of the integral from 0 to 1 of the prior's unnormalised density."""
        if self.sigma == math.inf:
            return 0.0
        width = self.sigma * math.sqrt(2)
        inside = math.erf((1 - self.mean) / width) + math.erf(self.mean / width)
        return math.log(inside * width * math.sqrt(math.pi) / 2)


class Posterior(NamedTuple):
    """What one light curve's data say of one band's coefficient u.

    Attributes:
        nodes, shares: Values of u in rising order, and the probability that each stands for.
        mean: The mean of u.
        log_ratio: ln of the marginal likelihood over the likelihood at that mean, where the
            latter has the Gaussian prior's term in its chi^2.
    """

    nodes: np.ndarray
    shares: np.ndarray
    mean: float
    log_ratio: float

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.shares.cumsum() - self.shares / 2, self.nodes)


@leaf
def gamma_of(u: Array) -> Array:
    return 2 * u / (3 - u)


@jit
def _visibility(by_gamma: np.ndarray, starts: np.ndarray, root_weight: np.ndarray) -> np.ndarray:
    """Return each set's chi^2 between a uniform and a fully darkened source of unit flux."""
    out = np.zeros(len(starts) - 1)
    for index in range(len(out)):
        total = 0.0
        for row in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
            total += (by_gamma[row] * root_weight[row]) ** 2
        out[index] = total
    return out


@leaf
def _chi2(products: np.ndarray, source: float, shift: float) -> float:
    """Return chi^2 with the best fluxes, once Gamma has moved by `shift`.

    The columns of `products` are the residuals r, the normalised magnification a, a constant c,
    and a's slope d by Gamma. The data are r + source * a, and are fitted with a + shift * d and c.
    """
    p, moved = products, source * shift
    ee = p[0, 0] - 2 * moved * p[0, 3] + moved * moved * p[3, 3]  # for e = r - moved * d
    ea = p[0, 1] + shift * p[0, 3] - moved * (p[1, 3] + shift * p[3, 3])
    ec, ac, cc = p[0, 2] - moved * p[2, 3], p[1, 2] + shift * p[2, 3], p[2, 2]
    aa = p[1, 1] + shift * (2 * p[1, 3] + shift * p[3, 3])
    return ee - ec * ec / cc - (ea - ec * ac / cc) ** 2 / max(aa - ac * ac / cc, 1e-12)


@inner
def _log_density(
    u: np.ndarray, models: tuple, sources: np.ndarray, prior: tuple, excess: np.ndarray
) -> np.ndarray:
    """Return ln of one band's prior times its likelihood, at each value of u."""
    (owner, products, log_weight), (mean, sigma) = models, prior
    out, each_set = np.empty(len(u)), np.empty(len(sources))
    for k in range(len(u)):
        shift = gamma_of(u[k]) - gamma_of(mean)
        each_set[:] = -np.inf
        for model in range(len(owner)):
            value = log_weight[model] - _chi2(products[model], sources[owner[model]], shift) / 2
            if value > each_set[owner[model]] - 2 * _DEPTH:
                each_set[owner[model]] = np.logaddexp(each_set[owner[model]], value)
        out[k] = -(((u[k] - mean) / sigma) ** 2 + shift * (excess[0] + shift * excess[1])) / 2
        for value in each_set:
            out[k] += value if value > -np.inf else 0.0  # the other bands' sets have no models
    return out


@jit
def _integrate(
    models: tuple, sources: np.ndarray, prior: tuple, excess: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the fields of a `Posterior`, but for the prior's norm.

    `excess` has the linear and quadratic term, in the shift of Gamma, of any further chi^2.
    """
    low, high = 0.0, 1.0
    for _ in range(_MOST_NARROWINGS):
        step = (high - low) / (_PROBES - 1)
        values = _log_density(low + step * np.arange(_PROBES), models, sources, prior, excess)
        first, last, least = 0, _PROBES - 1, values.max() - _DEPTH
        while values[first] < least:
            first += 1
        while values[last] < least:
            last -= 1
        first, last = max(first - 1, 0), min(last + 1, _PROBES - 1)
        low, high = low + step * first, low + step * last
        if last - first > _PROBES // 2:
            break
    nodes = low + (high - low) * (_NODES + 1) / 2
    values = _log_density(nodes, models, sources, prior, excess)
    shares = np.exp(values - values.max()) * _WEIGHTS * (high - low) / 2
    mean = (shares * nodes).sum() / shares.sum()
    at_mean = _log_density(np.full(1, mean), models, sources, prior, excess)[0]
    return nodes, shares / shares.sum(), mean, values.max() + math.log(shares.sum()) - at_mean


def fitted_bands(datasets: list[DataSet]) -> list[Band]:
    """Group the data sets whose coefficient is fitted by their band and their prior."""
    groups: dict[tuple[str, float, float], list[int]] = {}
    for index, data in enumerate(datasets):
        if data.darkening_sigma:
            groups.setdefault(data.darkening_group, []).append(index)
    return [Band(*key, sets) for key, sets in groups.items()]


class Darkening:
    """The limb-darkening coefficients that are fitted, one for each of `bands`."""

    def __init__(self, datasets: list[DataSet]) -> None:
        self.bands = fitted_bands(datasets)
        self._members = np.zeros((len(self.bands), len(datasets)))
        for row, band in zip(self._members, self.bands, strict=True):
            row[band.sets] = 1.0
        self._log_norms = [band.log_norm for band in self.bands]

    def __bool__(self) -> bool:
        return bool(self.bands)

    def visibility(self, fluxes: Fluxes, by_gamma: np.ndarray) -> np.ndarray:
        """Return each band's chi^2 between a uniform and a fully darkened source."""
        each = _visibility(by_gamma, fluxes.points.starts, fluxes.points.root_weight)
        return self._members @ (each * fluxes.free.source**2)

    def posteriors(
        self, fluxes: Fluxes, by_gamma: np.ndarray, noise: WhiteNoise, least: float = _NEGLIGIBLE
    ) -> dict[int, Posterior]:
        """Return, by its index, the posterior of each band whose `visibility` is over `least`.

        `fluxes` are those of the light curve at the priors' means, and `by_gamma` is its slope.
        """
        resolved = [
            k for k, x in enumerate(self.visibility(fluxes, by_gamma).tolist()) if x > least
        ]
        if not resolved:
            return {}
        models = noise.weigh(fluxes, fluxes.columns(by_gamma))
        sources, out = fluxes.free.source * np.sqrt(fluxes.moments.spread), {}
        for index in resolved:
            band, is_own = self.bands[index], self._members[index, models.owner] > 0
            own = tuple(x[is_own] for x in models) if self.bands[1:] else tuple(models)
            prior = band.mean, band.sigma
            found = Posterior(*_integrate(own, sources, prior, np.zeros(2)))
            if fluxes.priors:
                excess = _excess_of_priors(fluxes, models, sources, band, found)
                found = Posterior(*_integrate(own, sources, prior, excess))
            out[index] = found._replace(log_ratio=found.log_ratio - self._log_norms[index])
        return out

    def moved(self, fluxes: Fluxes, by_gamma: np.ndarray, values: dict[int, float]) -> Fluxes:
        """Return the fit at other coefficients u, which are given by the bands' indices."""
        shifts = fluxes.points.for_each_point(self.shifts(values))
        return Fluxes(fluxes.points, fluxes.magnification + shifts * by_gamma, fluxes.priors)

    def shifts(self, values: dict[int, float]) -> np.ndarray:
        """Return how far each set's Gamma is from its prior's mean, at such coefficients."""
        shifts = np.zeros(self._members.shape[1])
        for index, u in values.items():
            shifts[self.bands[index].sets] = gamma_of(u) - gamma_of(self.bands[index].mean)
        return shifts

    def pulls(self, found: dict[int, Posterior]) -> list[float]:
        """Return the residual of each Gaussian prior, at the posterior's mean."""
        return [
            (found[index].mean - band.mean) / band.sigma if index in found else 0.0
            for index, band in enumerate(self.bands)
            if band.sigma < math.inf
        ]


def _excess_of_priors(
    fluxes: Fluxes, models: NoiseModels, sources: np.ndarray, band: Band, free: Posterior
) -> np.ndarray:
    """Fit a parabola in the shift of Gamma to the chi^2 that the priors on the fluxes add.

    It passes through three values that span the posterior with `free` fluxes. Each set is taken
    to have the likeliest of its models of noise.
    """
    plain = models.products[:, :3, :3]
    chi2 = plain[:, 0, 0] - (best_shifts(plain)[0] * plain[:, 0, 1:].T).sum(axis=0)
    order = np.lexsort([chi2 / 2 - models.log_weight, models.owner])
    products = models.products[order[np.unique(models.owner[order], return_index=True)[1]]]
    shifts = gamma_of(free.quantiles(np.array([0.05, 0.5, 0.95]))) - gamma_of(band.mean)
    excesses = []
    for shift in shifts:
        mix = np.tile(np.eye(4, 3), (len(sources), 1, 1))  # from four columns to the usual three
        mix[band.sets, 3, 0], mix[band.sets, 3, 1] = -sources[band.sets] * shift, shift
        moments = fluxes.moments_under(mix.transpose(0, 2, 1) @ products @ mix)
        excesses.append(fluxes.priors.excess(moments))
    curvature, slope, _ = np.linalg.solve(np.vander(shifts), np.array(excesses))
    return np.array([slope, curvature])
