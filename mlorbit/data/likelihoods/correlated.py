"""The likelihood of photometry with correlated noise, whose size and time scale are marginalised.

Each data set has white noise alone, or that and one damped random walk. The walk's size follows
either the error bars or the magnification. docs/methods.md has the model and its prior.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.data.error_bars import LEAST_POINTS
from mlorbit.data.likelihoods.flux_priors import Moments
from mlorbit.data.likelihoods.photometry import FluxFit, Photometry, flux_moments
from mlorbit.data.likelihoods.random_walks import Factor, RandomWalks, Solved
from mlorbit.lens.parameters import Values

FOLLOWS = ("errors", "magnification")
WHITE_SHARE = 0.5  # of each set's prior


class _Models(NamedTuple):
    """One light curve under every noise model: each set's white one, then the walks of each kind.

    The three columns are the residuals of the white fit, and the changes that a set's source flux
    and its mean flux make to them, each with a norm of 1.
    """

    white: FluxFit
    moments: Moments
    columns: np.ndarray  # (epochs, 3)
    walks: list[tuple[Factor, Solved]]  # for each of `FOLLOWS`
    products: np.ndarray  # (6, models): of the columns, in `PAIRS`
    chi2: np.ndarray  # generalised, with the best fluxes
    log_weight: np.ndarray  # ln of the prior times the likelihood


class CorrelatedPhotometry(Photometry):
    """Photometry with a Gaussian process for each data set.

    Its chi^2 stands for -2 ln L, on the scale on which white noise gives the usual chi^2. The
    residuals of its `fit_fluxes` are in the stated errors, and so are still correlated.
    """

    @classmethod
    def of(cls, white: Photometry) -> "CorrelatedPhotometry":
        self = white.as_type(cls)
        self._prepare()
        return self

    def _prepare(self) -> None:
        self.grid, count = RandomWalks([data.times for data in self.datasets]), len(self.datasets)
        of_walks = np.tile([walk.dataset for walk in self.grid.walks], len(FOLLOWS))
        self._owner = np.concatenate([np.arange(count), of_walks])  # each model's data set
        self._members = [np.flatnonzero(self._owner == k) for k in range(count)]
        shares = (1 - WHITE_SHARE) / np.bincount(of_walks)[of_walks]
        self._log_prior = np.log(np.append(np.full(count, WHITE_SHARE), shares))
        self.compile()

    def compile(self, say: Any = None) -> None:
        super().compile(say)
        self.grid.solve(self.grid.factorise(np.ones(self.points)), np.zeros((self.points, 3)))

    def _models(self, params: Values) -> _Models:
        sets, count = self._sets, len(self.datasets)
        white = self._free_fit(self._curves(params), sets)
        moments, sizes = flux_moments(white, sets), np.diff(sets.starts)
        columns = np.empty((self.points, 3))
        columns[:, 0] = white.residuals
        columns[:, 1] = (white.magnification - moments.mean.repeat(sizes)) * sets.root_weight
        columns[:, 1] *= (moments.spread**-0.5).repeat(sizes)
        columns[:, 2] = sets.root_weight * (moments.total**-0.5).repeat(sizes)
        shapes = walk_shapes(white.magnification, sets.root_weight, sets.starts)
        if not np.isfinite(shapes.sum()):
            raise InputError("the magnification is not finite")
        factors = map(self.grid.factorise, shapes)
        walks = [(factor, self.grid.solve(factor, columns)) for factor in factors]

        products = np.vstack([np.zeros((count, 6)), *(x.changes for _, x in walks)]).T
        products[0] += np.add.reduceat(white.residuals**2, sets.starts[:-1])[self._owner]
        products[[3, 5]] += 1
        shifts, volume = _best_shifts(products)
        chi2 = products[0] - (shifts * products[1:3]).sum(axis=0)
        # The last term marginalises the fluxes, relative to the white model.
        log_det = np.concatenate([np.zeros(count), *(x.log_det for _, x in walks)]) + np.log(volume)
        log_weight = self._log_prior - (chi2 + log_det) / 2
        return _Models(white, moments, columns, walks, products, chi2, log_weight)

    def _posterior(self, models: _Models) -> tuple[np.ndarray, np.ndarray]:
        """Return each set's ln L, and each model's probability within its set."""
        best = np.full(len(self.datasets), -np.inf)
        np.maximum.at(best, self._owner, models.log_weight)
        odds = np.exp(models.log_weight - best[self._owner])
        total = np.bincount(self._owner, odds)
        return best + np.log(total), odds / total[self._owner]

    def _flux_moments(self, models: _Models, shares: np.ndarray) -> Moments:
        """Return the quadratic in each set's fluxes, averaged over its models with these shares."""
        products = np.array([np.bincount(self._owner, shares * x) for x in models.products])
        (slope, level), volume = _best_shifts(products)
        white = models.moments
        source = slope / np.sqrt(white.spread)
        best = np.column_stack([source, level / np.sqrt(white.total) - source * white.mean])
        mean = white.mean + products[4] / products[5] * np.sqrt(white.spread / white.total)
        spread = white.spread * volume / products[5]
        return Moments(white.total * products[5], mean, spread, white.best + best)

    def _fluxes(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        return self.flux_priors.solve(moments) if self._constrained else (moments.best, np.empty(0))

    def _fit(self, params: Values) -> tuple[FluxFit, np.ndarray]:
        models, sets = self._models(params), self._sets
        fluxes, pulls = self._fluxes(self._flux_moments(models, self._posterior(models)[1]))
        source, blend = np.repeat(fluxes, np.diff(sets.starts), axis=0).T
        magnification = models.white.magnification
        residuals = (sets.flux - source * magnification - blend) * sets.root_weight
        return FluxFit(magnification, residuals, *fluxes.T), pulls

    def draw_fluxes(self, params: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        models = self._models(params)
        shares = self._posterior(models)[1]
        chosen = np.array([rng.choice(own, p=shares[own]) for own in self._members])
        return self.flux_priors.draw(self._flux_moments(models, self._only(chosen)), count, rng)

    def _likeliest(self, log_weight: np.ndarray) -> np.ndarray:
        """Return each set's likeliest walk; or its white model, if that outweighs all the walks."""
        chosen = []
        for white, *walks in self._members:
            has_walk = np.logaddexp.reduce(log_weight[walks]) > log_weight[white]
            chosen.append(walks[log_weight[walks].argmax()] if has_walk else white)
        return np.array(chosen)

    def _only(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(chosen, minlength=len(self._owner))

    def __call__(self, params: Values, residuals: bool = False) -> Any:
        """Return -2 ln L, or else the residuals; inf in either case if `params` are no orbit."""
        if residuals:
            return super().__call__(params, residuals)
        try:
            models = self._models(params)
        except InputError:
            return math.inf
        log_likelihoods, shares = self._posterior(models)
        total = -2 * float(log_likelihoods.sum() - len(self.datasets) * math.log(WHITE_SHARE))
        if self._constrained:  # the priors move the fluxes from their best
            moments = self._flux_moments(models, shares)
            fluxes, pulls = self._fluxes(moments)
            free, moved = (self._at_fluxes(models, x) for x in (moments.best, fluxes))
            total += 2 * (free - moved) + float(pulls @ pulls)
        return total

    def _at_fluxes(self, models: _Models, fluxes: np.ndarray) -> float:
        """Return ln L when every noise model of a set must take the same fluxes."""
        shifts = _as_shifts(models.moments, fluxes)[:, self._owner]
        slope, level = shifts - _best_shifts(models.products)[0]
        aa, ab, bb = models.products[3:]
        excess = aa * slope**2 + 2 * ab * slope * level + bb * level**2
        moved = models._replace(log_weight=models.log_weight - excess / 2)
        return float(self._posterior(moved)[0].sum())

    def misfit(self, params: Values) -> float:
        """Return the generalised chi^2, which is about the number of points if the model fits."""
        try:
            models = self._models(params)
        except InputError:
            return math.inf
        return float(self._posterior(models)[1] @ models.chi2)

    def least_squares_form(self, params: Values) -> Any:
        """Return each set's likeliest model, which is held while the optimiser takes its slopes."""
        try:
            return self._likeliest(self._models(params).log_weight).tolist()
        except InputError:
            return list(range(len(self.datasets)))

    def evaluate(self, params: Values, least_squares: Any) -> Any:
        if not least_squares:
            return super().evaluate(params, False)
        try:
            models = self._models(params)
        except InputError:
            return math.inf
        fluxes, pulls = self._fluxes(self._flux_moments(models, self._only(least_squares)))
        shifts = _as_shifts(models.moments, fluxes)
        terms, count = [pulls], len(self.datasets)
        for rows, model, slope, level in zip(self.slices, least_squares, *shifts, strict=True):
            mix = np.array([1.0, -slope, -level])
            terms.append(models.columns[rows] @ mix)
            if model >= count:
                kind, index = divmod(model - count, len(self.grid.walks))
                factor, solved = models.walks[kind]
                binned, between_bins = self.grid.whitened(factor, solved, index, mix, rows)
                terms[-1:] = terms[-1] - binned, between_bins
        return np.concatenate(terms)

    def log_odds(self, params: Values) -> np.ndarray:
        """Return ln of each set's Bayes factor for a walk over white noise alone."""
        log_weight = self._models(params).log_weight
        return np.array(
            [np.logaddexp.reduce(log_weight[own[1:]]) - log_weight[own[0]] for own in self._members]
        )

    def describe(self, params: Values) -> list[dict[str, Any]]:
        """Return each set's probability of having a walk, and its likeliest one."""
        models, out = self._models(params), []
        shares = self._posterior(models)[1]
        for own in self._members:
            best = own[1 + models.log_weight[own[1:]].argmax()] - len(self.datasets)
            kind, index = divmod(int(best), len(self.grid.walks))
            walk = self.grid.walks[index]
            out.append(
                {"probability": float(shares[own[1:]].sum()), "follows": FOLLOWS[kind]}
                | {"amplitude": walk.amplitude, "time_scale": walk.time_scale}
            )
        return out

    def white_factors(self, params: Values) -> np.ndarray:
        """Return the factor on each set's errors that leaves the correlated part to its walk."""
        models, sizes = self._models(params), np.diff(self._sets.starts)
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


def _best_shifts(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit the first column with the other two; also return the normal matrix's determinant."""
    _, ra, rb, aa, ab, bb = products
    volume = np.maximum(aa * bb - ab * ab, 1e-300)
    return np.array([bb * ra - ab * rb, aa * rb - ab * ra]) / volume, volume
