"""An emulator of the costly ln L, which is fitted to residuals and not to ln L itself.

Along a thin and curved valley ln L is no simple function, but the residuals whose squares make it
are nearly linear. So the few directions in which they change are found, the component along each
is fitted by a polynomial, and ln L is rebuilt from their squares and a polynomial for what is left.
"""

from collections.abc import Callable

import numpy as np

# For each degree from the third on, how many axes its terms have: those with the most curvature.
_AXES = (9, 6, 4, 3)
_POINTS_A_TERM = 1.5  # the fewest with which a degree is added
_RIDGES = 10.0 ** np.arange(-9.0, 0.0)  # as shares of the total weight
_RIDGE_GROWTH = 5.0  # from one degree to the next
# In sigmas of the points: where the higher terms level off, and the rms at which a point's weight
# is halved. Otherwise a few far points would decide the fit.
_REACH, _FAR = 6.0, 1.7
_BENDS, _WORTH_A_BEND = 10.0 * 2 ** np.arange(7), 0.5  # in chi^2; and as a share of a variance
_MOST_DIRECTIONS = 64
_WORTH_A_DIRECTION = 0.3  # in chi^2, of a change of the residuals that no direction describes
_BELOW_THE_BEST = 2.0  # in chi^2: the most that a forecast may promise beyond what has been seen


class Directions:
    """Orthonormal directions in which the residuals differ from those of one point.

    Attributes:
        rows: The directions, as (directions, residuals).
    """

    def __init__(self, origin: np.ndarray) -> None:
        self._origin, self.rows = origin, np.empty((0, len(origin)), origin.dtype)

    def add(self, residuals: np.ndarray) -> None:
        """Add the direction of whatever is new in one point's residuals."""
        new = residuals - self._origin
        for _ in range(2):  # once is not enough in single precision
            new = new - (self.rows @ new) @ self.rows
        self.rows = np.vstack([self.rows, new / max(np.linalg.norm(new), 1e-20)])

    def components(self, residuals: np.ndarray) -> np.ndarray:
        """Return the components of rows of residuals, as (points, directions)."""
        return ((residuals - self._origin) @ self.rows.T).astype(float)

    def distances(self, residuals: np.ndarray) -> np.ndarray:
        """Return how far rows of residuals are from those of the one point."""
        return np.linalg.norm(residuals - self._origin, axis=1).astype(float)

    def extend(self, residuals: np.ndarray, weights: np.ndarray, most: int) -> list[int]:
        """Add up to `most` directions, each from the row that is worst described; return those."""
        changes, chosen = residuals - self._origin, list[int]()
        left = np.square(changes).sum(axis=1, dtype=float)
        left -= np.square(changes @ self.rows.T).sum(axis=1, dtype=float)
        for _ in range(min(most, _MOST_DIRECTIONS - len(self.rows))):
            row = int(np.argmax(left * weights))
            if not left[row] * weights[row] > _WORTH_A_DIRECTION or row in chosen:
                break
            chosen.append(row)
            self.add(residuals[row])
            left -= np.square(changes @ self.rows[-1], dtype=float)
        return chosen


def relevance(costs: np.ndarray, distances: np.ndarray, size: int) -> np.ndarray:
    """Return the weights of points with these values of -2 ln L, in a posterior of this size.

    `distances` are those of their residuals from the best fit's. Unless a far point fits as
    well as the best, it has little weight, however much of it correlated noise explains.
    """
    excess = costs - costs.min()
    excess = np.where(excess < size + 10, excess, np.maximum(excess, distances**2))
    reach = max(3.0 * size + 10, np.sort(excess)[min(len(excess) // 3, 10 * size)])
    return 1 / (1 + (excess / reach) ** 3)


def _cost_of_squares(
    squares: np.ndarray, excess: np.ndarray, weights: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Return how -2 ln L grows with the squared change of the residuals.

    With white noise the two are the same. Correlated noise explains a part of a large change, so a
    logarithm is fitted, and is taken if it does far better.
    """
    least, best = _WORTH_A_BEND * np.cov(excess - squares, aweights=weights), None
    for bend in _BENDS:
        (variance, both), (_, own) = np.cov(np.log1p(squares / bend), excess, aweights=weights)
        if both > 0 and own - both**2 / variance < least:
            least, best = own - both**2 / variance, (both / variance, bend)
    return lambda x: best[0] * np.log1p(x / best[1]) if best else x


class _Monomials:
    """All products of the first few coordinates, with so many of those for each degree in turn."""

    def __init__(self, axes: list[int]) -> None:
        self._steps, lasts, first = list[tuple[np.ndarray, np.ndarray]](), [0], 0
        self.degrees = np.zeros(1, int)
        for degree, count in enumerate(axes, 1):
            pairs = [(first + k, x) for k, last in enumerate(lasts) for x in range(last, count)]
            parents, factors = np.array(pairs, int).reshape(-1, 2).T
            self._steps.append((parents, factors))
            first, lasts = len(self.degrees), factors.tolist()
            self.degrees = np.append(self.degrees, np.full(len(pairs), degree))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the terms as (terms, points), for coordinates as (coordinates, points)."""
        out, end = np.ones((len(self.degrees), x.shape[1])), 1
        bounded = np.clip(x, -_REACH, _REACH)
        bounded += np.arcsinh(x - bounded)
        for parents, factors in self._steps:
            np.multiply(out[parents], bounded[factors], out=out[end : end + len(parents)])
            end += len(parents)
        out[1 : len(x) + 1] = x
        return out

    def fit(self, x: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return coefficients as (columns of `values`, terms), by ridge regression.

        The penalty is the one that best predicts each point from the others.
        """
        weights = weights / (1 + (np.square(x).sum(axis=0) / max(len(x), 1) / _FAR**2) ** 2)
        root, scale = np.sqrt(weights / weights.sum()), _RIDGE_GROWTH ** (-self.degrees / 2)
        design, values = self(x) * root * scale[:, None], values * root[:, None]
        sizes, vectors = np.linalg.eigh(design @ design.T)
        turned, sizes = vectors.T @ design, np.maximum(sizes, 0)
        products, squares, least, best = turned @ values, np.square(turned), np.inf, _RIDGES[-1]
        for ridge in _RIDGES:
            left = values - turned.T @ (products / (sizes + ridge)[:, None])
            misses = np.square(left).sum(axis=1) / (1 - squares.T @ (1 / (sizes + ridge))) ** 2
            if (error := np.sqrt(misses).sum()) < least:  # not squared, or a few would decide
                least, best = error, ridge
        self._whitening = (vectors / np.sqrt(sizes + best)).T * scale
        return (scale[:, None] * (vectors @ (products / (sizes + best)[:, None]))).T

    def leverage(self, x: np.ndarray) -> np.ndarray:
        """Return the variance of the last fit at each point, up to a factor."""
        return np.square(self._whitening @ self(x)).sum(axis=0)

    def bends(self, coefficients: np.ndarray, size: int) -> np.ndarray:
        """Return the sum of the squares of a quadratic's Hessians, over all its columns."""
        (parents, factors), hessians = self._steps[1], np.zeros((len(coefficients), size, size))
        hessians[:, parents - 1, factors] = coefficients[:, self.degrees == 2]
        hessians = hessians + hessians.transpose(0, 2, 1)
        return np.einsum("nij,nkj->ik", hessians, hessians)


class Emulator:
    """A forecast of the costly ln L.

    Args:
        features: What it depends on at each point that was computed, as (points, features).
        components: The `Directions.components` of those points.
        costs: Their -2 ln L.

    Attributes:
        least: The least of those costs.
    """

    def __init__(self, features: np.ndarray, components: np.ndarray, costs: np.ndarray) -> None:
        self.least = float(costs.min())
        weights = relevance(costs, np.linalg.norm(components, axis=1), features.shape[1])
        self._mean = np.average(features, axis=0, weights=weights)
        offsets = features - self._mean
        scale = np.sqrt(np.average(offsets**2, axis=0, weights=weights))
        scale[scale <= 1e-13 * np.abs(self._mean)] = np.inf  # such a feature is fixed
        scaled = offsets / scale * np.sqrt(weights / weights.sum())[:, None]
        spreads, axes = np.linalg.eigh(scaled.T @ scaled)
        varies = spreads > 1e-13
        self._to_axes = (axes[:, varies] / np.sqrt(spreads[varies])).T / scale
        size = len(self._to_axes)

        squares = np.square(components).sum(axis=1)
        self._cost_of = _cost_of_squares(squares, costs - self.least, weights)
        rest = costs - self.least - self._cost_of(squares)
        counted = rest[weights > 0.1]
        self._rest_range = np.quantile(counted, 0.01) - 1, counted.max() + _BELOW_THE_BEST
        # The rest counts as much in chi^2 as a component of typical size does.
        self._unit = 2 * np.sqrt(size + 1)
        values, quadratic = np.column_stack([rest / self._unit, components]), _Monomials([size] * 2)
        bends = quadratic.bends(quadratic.fit(self._to_axes @ offsets.T, values, weights), size)
        self._to_axes = np.linalg.eigh(bends)[1][:, ::-1].T @ self._to_axes
        self._terms, counts = quadratic, [size, size]
        for count in _AXES:
            more = _Monomials(counts := [*counts, min(count, size)])
            if _POINTS_A_TERM * len(more.degrees) < weights.sum():
                self._terms = more
        self._coefficients = self._terms.fit(self._to_axes @ offsets.T, values, weights)

    def novelty(self, features: np.ndarray) -> np.ndarray:
        """Return a measure of how little the computed points say about each row of features."""
        return self._terms.leverage(self._to_axes @ (features - self._mean).T)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return the forecast of ln L for each row of features."""
        found = self._coefficients @ self._terms(self._to_axes @ (features - self._mean).T)
        rest = np.clip(self._unit * found[0], *self._rest_range)
        excess = rest + self._cost_of(np.square(found[1:]).sum(axis=0))
        return -(self.least + np.maximum(excess, -_BELOW_THE_BEST)) / 2
