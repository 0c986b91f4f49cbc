"""Correlated noise, whose size and time scale are marginalised, and its standing as a rival.

Each data set has white noise alone, or that and one damped random walk. The walk's size follows
either the error bars or the magnification. docs/methods.md has the model and its prior.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.error_bars import LEAST_POINTS, Adjustment
from mlorbit.data.likelihoods.flux_priors import Moments
from mlorbit.data.likelihoods.fluxes import Fluxes, FluxFit, best_shifts
from mlorbit.data.likelihoods.noise import NoiseModels, WhiteNoise
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.data.likelihoods.random_walks import Factor, RandomWalks, Solved, innovations
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.causes.base import Cause
from mlorbit.model.problem import Problem

FOLLOWS = ("errors", "magnification")
WHITE_SHARE = 0.5  # of each set's prior
_STEEPNESS = 6.0  # the power by which the prior of an unusually large walk falls
_SHOWS_A_WALK = 2.0  # ln of the Bayes factor, for one data set or for all, that makes it a rival


class _Models(NamedTuple):
    """One light curve under every noise model: each set's white one, then each kind's walks."""

    columns: np.ndarray  # those of `Fluxes.columns`, and perhaps more
    walks: list[tuple[Factor, Solved]]  # for each of `FOLLOWS`
    products: np.ndarray  # of the columns: (models, columns, columns)
    chi2: np.ndarray  # generalised, with the best fluxes
    log_weight: np.ndarray  # ln of the prior times the likelihood


class CorrelatedNoise(WhiteNoise):
    """A Gaussian process for each data set, which has these epochs, but for those `left_out`.

    Its `chi2` stands for -2 ln L. The residuals of its `fit` are in the stated errors, and so are
    still correlated.
    """

    def __init__(self, epochs: list[np.ndarray], left_out: Sequence[int] = ()) -> None:
        self.grid, self._sets = RandomWalks(epochs, left_out), len(epochs)
        of_walks = np.tile([walk.dataset for walk in self.grid.walks], len(FOLLOWS))
        self._owner = np.concatenate([np.arange(self._sets), of_walks])  # each model's data set
        self._members = [np.flatnonzero(self._owner == k) for k in range(self._sets)]
        shares = (1 - WHITE_SHARE) / np.bincount(of_walks)[of_walks]
        self._log_prior = np.log(np.append(np.full(self._sets, WHITE_SHARE), shares))
        self._log_prior[self._sets :][np.isin(of_walks, left_out)] = -np.inf

    def compile(self, fluxes: Fluxes) -> None:
        self._models(fluxes)

    def _models(self, fluxes: Fluxes) -> _Models:
        if self not in fluxes.under_noise:
            fluxes.under_noise[self] = self._solve(fluxes, fluxes.columns())
        return fluxes.under_noise[self]

    def _solve(self, fluxes: Fluxes, columns: np.ndarray) -> _Models:
        points = fluxes.points
        shapes = walk_shapes(fluxes.magnification, points.root_weight, points.starts)
        if not np.isfinite(shapes.sum()):
            raise InputError("the magnification is not finite")
        factors = map(self.grid.factorise, shapes)
        walks = [(factor, self.grid.solve(factor, columns)) for factor in factors]

        products = super().weigh(fluxes, columns).products[self._owner]
        products[:, 1, 1] = products[:, 2, 2] = 1.0  # even in a set that sees no magnification
        products[self._sets :] += np.concatenate([solved.changes for _, solved in walks])
        shifts, volume = best_shifts(products[:, :3, :3])
        chi2 = products[:, 0, 0] - (shifts * products[:, 0, 1:3].T).sum(axis=0)
        log_det = np.concatenate([np.zeros(self._sets), *(x.log_det for _, x in walks)])
        # The volume marginalises the fluxes, relative to the white model.
        log_weight = self._log_prior - (chi2 + log_det + np.log(volume)) / 2
        return _Models(columns, walks, products, chi2, log_weight)

    def weigh(self, fluxes: Fluxes, columns: np.ndarray) -> NoiseModels:
        models = self._solve(fluxes, columns)
        return NoiseModels(self._owner, models.products, models.log_weight + models.chi2 / 2)

    def _posterior(self, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each set's ln L, and each model's probability within its set."""
        best = np.full(self._sets, -np.inf)
        np.maximum.at(best, self._owner, log_weight)
        odds = np.exp(log_weight - best[self._owner])
        total = np.bincount(self._owner, odds)
        return best + np.log(total), odds / total[self._owner]

    def _moments(self, fluxes: Fluxes, models: _Models, shares: np.ndarray) -> Moments:
        """Return the quadratic in each set's fluxes, averaged over its models with these shares."""
        products = np.zeros((self._sets, 3, 3))
        np.add.at(products, self._owner, shares[:, None, None] * models.products)
        return fluxes.moments_under(products)

    def moments(self, fluxes: Fluxes) -> Moments:
        models = self._models(fluxes)
        return self._moments(fluxes, models, self._posterior(models.log_weight)[1])

    def _best(
        self, fluxes: Fluxes, models: _Models, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the best fluxes as (sets, 2), and the residuals of the priors on them."""
        moments = self._moments(fluxes, models, shares)
        return fluxes.priors.solve(moments) if fluxes.priors else (moments.best, np.empty(0))

    def fit(self, fluxes: Fluxes) -> tuple[FluxFit, np.ndarray]:
        models = self._models(fluxes)
        best, pulls = self._best(fluxes, models, self._posterior(models.log_weight)[1])
        return fluxes.at(best), pulls

    def draw(self, fluxes: Fluxes, count: int, rng: np.random.Generator) -> np.ndarray:
        models = self._models(fluxes)
        shares = self._posterior(models.log_weight)[1]
        chosen = np.array([rng.choice(own, p=shares[own]) for own in self._members])
        return fluxes.priors.draw(self._moments(fluxes, models, self._only(chosen)), count, rng)

    def _likeliest(self, log_weight: np.ndarray) -> np.ndarray:
        """Return each set's likeliest walk; or its white model, if that outweighs all the walks."""
        chosen = []
        for white, *walks in self._members:
            has_walk = np.logaddexp.reduce(log_weight[walks]) > log_weight[white]
            chosen.append(walks[log_weight[walks].argmax()] if has_walk else white)
        return np.array(chosen)

    def _only(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(chosen, minlength=len(self._owner))

    def chi2(self, fluxes: Fluxes) -> float:
        models = self._models(fluxes)
        log_likelihoods, shares = self._posterior(models.log_weight)
        total = -2 * float(log_likelihoods.sum() - self._sets * math.log(WHITE_SHARE))
        if fluxes.priors:  # which move the fluxes from their best
            moments = self._moments(fluxes, models, shares)
            best, pulls = fluxes.priors.solve(moments)
            free, moved = (self._at_fluxes(fluxes, models, x) for x in (moments.best, best))
            total += 2 * (free - moved) + float(pulls @ pulls)
        return total

    def _at_fluxes(self, fluxes: Fluxes, models: _Models, values: np.ndarray) -> float:
        """Return ln L when every noise model of a set must take the same values for its fluxes."""
        shifts = _as_shifts(fluxes.moments, values)[:, self._owner]
        offsets = shifts - best_shifts(models.products)[0]
        excess = np.einsum("in,nij,jn->n", offsets, models.products[:, 1:, 1:], offsets)
        return float(self._posterior(models.log_weight - excess / 2)[0].sum())

    def misfit(self, fluxes: Fluxes) -> float:
        """Return the generalised chi^2, which is about the number of points if the model fits."""
        models = self._models(fluxes)
        return float(self._posterior(models.log_weight)[1] @ models.chi2)

    def by_point(self, fluxes: Fluxes, times: np.ndarray) -> np.ndarray:
        """Each set has its likeliest model, so the parts add up to `chi2` only to within a few."""
        residuals, starts = self.fit(fluxes)[0].residuals, fluxes.points.starts
        out = residuals**2
        for model in (x for x in self.form(fluxes) if x >= self._sets):
            kind, index = divmod(model - self._sets, len(self.grid.walks))
            walk, shape = self.grid.walks[index], self._models(fluxes).walks[kind][0].shape
            rows = slice(*starts[walk.dataset : walk.dataset + 2])
            out[rows] = innovations(times[rows], residuals[rows], shape[rows], walk)
        return out

    def form(self, fluxes: Fluxes) -> Any:
        """Return each set's likeliest model."""
        return self._likeliest(self._models(fluxes).log_weight).tolist()

    def terms(self, fluxes: Fluxes, form: Any) -> np.ndarray:
        models = self._models(fluxes)
        best, pulls = self._best(fluxes, models, self._only(np.array(form)))
        return np.append(self.whiten(fluxes, fluxes.at(best).residuals[:, None], form)[0], pulls)

    def whiten(
        self, fluxes: Fluxes, columns: np.ndarray, form: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.array(self.form(fluxes) if form is None else form)
        kinds, walks = np.divmod(chosen[chosen >= self._sets] - self._sets, len(self.grid.walks))
        parts = [super().whiten(fluxes, columns)]
        for kind, (factor, _) in enumerate(self._models(fluxes).walks):
            if own := walks[kinds == kind].tolist():
                parts.append(self.grid.whiten(factor, own, columns))
        rows, owner = map(np.concatenate, zip(*parts, strict=True))
        return rows, owner

    def log_odds(self, fluxes: Fluxes) -> np.ndarray:
        log_weight = self._models(fluxes).log_weight
        return np.array(
            [np.logaddexp.reduce(log_weight[own[1:]]) - log_weight[own[0]] for own in self._members]
        )

    def describe(self, fluxes: Fluxes) -> list[dict[str, Any] | None]:
        """Return each set's probability of having a walk, and its likeliest one."""
        log_weight, out = self._models(fluxes).log_weight, list[dict[str, Any] | None]()
        shares = self._posterior(log_weight)[1]
        for own in self._members:
            best = own[1 + log_weight[own[1:]].argmax()] - self._sets
            kind, index = divmod(int(best), len(self.grid.walks))
            walk = self.grid.walks[index]
            out.append(
                {"probability": float(shares[own[1:]].sum()), "follows": FOLLOWS[kind]}
                | {"amplitude": walk.amplitude, "time_scale": walk.time_scale}
            )
        return out

    def with_unknown_factors(
        self, fluxes: Fluxes, factors: np.ndarray, log_priors: np.ndarray, usual_size: float
    ) -> tuple[float, list[int], np.ndarray]:
        """Sum the likelihood over these factors on each set's errors too, which have these priors.

        A walk is taken to be ever less likely if it anywhere exceeds `usual_size` error bars.
        Returns -2 ln L, and then each set's likeliest model, as `form` does, and likeliest factor.
        """
        models, sizes = self._models(fluxes), np.diff(fluxes.points.starts)
        free, chi2 = np.maximum(sizes - 2, 0)[self._owner, None], models.chi2[:, None]
        changes = log_priors + chi2 / 2 * (1 - factors**-2.0) - free * np.log(factors)
        log_weight = models.log_weight + np.logaddexp.reduce(changes, axis=1)
        amplitudes, owners = np.array([(x.amplitude, x.dataset) for x in self.grid.walks]).T
        peaks = [np.maximum.reduceat(x.shape, fluxes.points.starts[:-1]) for x, _ in models.walks]
        largest = np.concatenate([amplitudes * x[owners.astype(int)] for x in peaks])
        log_weight[self._sets :] -= _STEEPNESS * np.log(np.maximum(largest / usual_size, 1.0))
        chosen = self._likeliest(log_weight)
        total = self._posterior(log_weight)[0].sum() - self._sets * math.log(WHITE_SHARE)
        return -2 * float(total), chosen.tolist(), factors[changes[chosen].argmax(axis=1)]

    def white_factors(self, fluxes: Fluxes) -> np.ndarray:
        """Return the factor on each set's errors that leaves the correlated part to its walk."""
        models, sizes = self._models(fluxes), np.diff(fluxes.points.starts)
        free, chi2 = np.maximum(sizes - 2, 1)[self._owner], np.maximum(models.chi2, 1e-300)
        # The likelihood of each model, with the factor at its best.
        chosen = self._likeliest(models.log_weight + chi2 / 2 - free / 2 * np.log(chi2))
        is_known = (sizes >= LEAST_POINTS) & (chi2[chosen] > 1e-300)
        return np.where(is_known, np.sqrt(chi2 / free)[chosen], 1.0)


def walk_shapes(curve: np.ndarray, root_weight: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return a walk's size over the error at each point, for each of `FOLLOWS`, with an rms of 1.

    The first follows a straight line fitted to the variances against the magnification. The errors
    themselves will not do: those of magnitudes scale with the measured flux, noise included, so a
    walk in proportion to them could fit white noise.
    """
    out = np.empty((2, len(curve)))
    for index in range(len(starts) - 1):
        rows = slice(starts[index], starts[index + 1])
        weight = root_weight[rows] ** 2
        rise = weight * np.maximum(curve[rows] - 1, 0.0)
        ww, wr, rr, total, risen = (
            weight @ weight,
            weight @ rise,
            rise @ rise,
            weight.sum(),
            rise.sum(),
        )
        # Both terms of the least-squares solution of level * weight + slope * rise = 1.
        level, slope = rr * total - wr * risen, ww * risen - wr * total
        if not (slope > 0 and ww * rr - wr * wr > 1e-9 * ww * rr):
            level, slope = 1.0, 0.0
        squares = max(level, slope) * weight + slope * rise  # no steeper than photon noise
        out[0, rows] = np.sqrt(squares * (len(squares) / squares.sum()))
        sizes = curve[rows] * root_weight[rows]
        out[1, rows] = sizes * math.sqrt(len(sizes) / (sizes @ sizes))
    return out


def _as_shifts(white: Moments, fluxes: np.ndarray) -> np.ndarray:
    """Express each set's source and blend flux as multiples of the last two columns: (2, sets)."""
    source, blend = (fluxes - white.best).T
    return np.sqrt([white.spread, white.total]) * [source, blend + white.mean * source]


def with_walks(photometry: Photometry) -> Photometry:
    """Return the likelihood of the same data under correlated noise."""
    return photometry.with_noise(_noise_of(photometry))


def _noise_of(photometry: Photometry) -> CorrelatedNoise:
    left_out = [k for k, data in enumerate(photometry.datasets) if data.stays_white]
    return CorrelatedNoise([data.times for data in photometry.datasets], left_out)


def left_to_white_noise(
    photometry: Photometry, found: list[Adjustment], lens: LensParameters
) -> list[Adjustment]:
    """Lower the error factors that were found for white noise to what the walks leave over."""
    adjusted = photometry.with_adjustments(found)
    noise = _noise_of(adjusted)
    factors = noise.white_factors(adjusted.with_noise(noise).fluxes(lens))
    return [
        by | {"factor": float(f"{by['factor'] * factor:.4g}")}
        for by, factor in zip(found, factors, strict=True)
    ]


class CorrelatedNoiseCause(Cause):
    name, word = "correlated noise", "noise"
    is_shared, rank = True, 200

    @property
    def keys(self) -> dict[str, dict[str, Any]]:
        return {"errors": {"correlated": True}}

    def is_in(self, problem: Problem) -> bool:
        sets = problem.photometry.datasets
        return problem.errors.correlated and not any(data.stays_white for data in sets)

    def prepare(self, problem: Problem, best: LensParameters) -> Problem | None:
        photometry = problem.photometry
        white = [data.stays_white or not problem.errors.correlated for data in photometry.datasets]
        if problem.errors.correlated:  # in chosen data sets only, and now in all
            adjustments = photometry.adjustments
            photometry = photometry.with_data(
                [replace(x, stays_white=False) for x in photometry.as_read]
            )
            photometry = photometry.with_adjustments(adjustments) if adjustments else photometry
        if problem.errors.rescale and photometry.adjustments:
            factors = left_to_white_noise(photometry, photometry.adjustments, best)
            photometry = photometry.with_adjustments(factors)
        photometry = with_walks(photometry)
        odds = photometry.log_odds(best)[white]
        if max(odds.max(), odds.sum()) < _SHOWS_A_WALK:
            return None
        errors = replace(problem.errors, correlated=True)
        return replace(problem.with_photometry(photometry), errors=errors)


CAUSE = CorrelatedNoiseCause()
