"""The coordinates in which the sampler moves, chosen to make the posterior nearly Gaussian.

Positive parameters are logged. The orbit's depth is given by

    sz       ->  h = asinh(sz / s0)
    gamma_z  ->  w, its share of the largest value that leaves the orbit bound
    a_s      ->  ln omega, where omega^2 = mu / r^3

A light curve measures the sky rates first and then omega, the curvature of the orbit; h and w
fill a simple box. Only one of the two mirror images is sampled, under the sum of their priors.
"""

import numpy as np

from mlorbit.fit.model import POSITIVE, Model
from mlorbit.kepler.arrays import Array, log_zero_if_nan, quiet
from mlorbit.lens.solution import Solution, mirrored, scale_of
from mlorbit.lens.state import mu_einstein
from mlorbit.lens.units import DAYS_PER_YEAR


class Coordinates:
    def __init__(self, model: Model) -> None:
        self.model, names = model, model.names
        self._at = {name: index for index, name in enumerate(names)}
        self._logged = [self._at[name] for name in POSITIVE if name in names]
        depth = ("sz", "gamma_z", "a_s")
        self.depth = [self._at[name] for name in depth if name in names]
        all_free = not any(name in model.fixed for name in depth)
        self._by_bound = all_free and "sz" in names and "gamma_z" in names
        self._folded = all_free and bool(self.depth)
        # The coordinate that is kept positive. A physical circular model has gamma_z > 0 anyway.
        self._positive = None
        if self._folded and "gamma_z" in names:
            self._positive = self._at["sz" if self._by_bound else "gamma_z"]

    @quiet
    def solution(self, u: np.ndarray) -> tuple[dict[str, Array], Array]:
        """The solutions at rows of coordinates, and ln |d(parameters) / d(coordinates)|."""
        x = u.copy()
        x[:, self._logged] = np.exp(u[:, self._logged])
        log_det = u[:, self._logged].sum(axis=1)
        if "sz" in self._at:
            h = u[:, self._at["sz"]]
            s0 = x[:, self._at["s0"]] if "s0" in self._at else self.model.fixed["s0"]
            x[:, self._at["sz"]] = s0 * np.sinh(h)
            log_det = log_det + np.log(s0 * np.cosh(h))
        out = self.model.solution(x)
        if self._by_bound:
            w, sky2 = u[:, self._at["gamma_z"]], out["gamma_par"] ** 2 + out["gamma_perp"] ** 2
            if self.model.physical:
                circular2 = mu_einstein(scale_of(out)) / (s0**3 * np.cosh(h))
            else:
                circular2 = (np.exp(u[:, self._at["a_s"]]) * np.cosh(h)) ** 2
            gamma_max = np.sqrt(2 * circular2 - sky2)
            out["gamma_z"] = np.where(np.abs(w) < 1, w * gamma_max, np.nan)
            log_det = log_det + np.log(gamma_max)
            if not self.model.physical:
                ratio = (sky2 + out["gamma_z"] ** 2) / circular2
                out["a_s"] = 1 / (2 - ratio)
                log_det = log_det + np.log(2 * ratio * out["a_s"] ** 2)
        if self._positive is not None:
            log_det = np.where(u[:, self._positive] < 0, np.nan, log_det)
        return out, log_zero_if_nan(log_det)

    @quiet
    def of(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of one vector of parameters."""
        u, given = x.copy(), self.model.solution(x)
        u[self._logged] = np.log(x[self._logged])
        if "sz" in self._at:
            u[self._at["sz"]] = np.arcsinh(given["sz"] / given["s0"])
        if self._by_bound:
            r, mu = np.hypot(given["s0"], given["sz"]), mu_einstein(scale_of(given))
            sky2 = given["gamma_par"] ** 2 + given["gamma_perp"] ** 2
            u[self._at["gamma_z"]] /= np.sqrt(2 * mu / (r * given["s0"] ** 2) - sky2)
            if not self.model.physical:
                u[self._at["a_s"]] = np.log(mu / r**3) / 2
        if self._positive is not None and u[self._positive] < 0:
            u[self.depth[:2]] *= -1
        return u

    def log_prior(self, u: np.ndarray) -> tuple[dict[str, Array], np.ndarray]:
        """The solutions at rows of coordinates, and the prior's density in those coordinates."""
        solution, log_det = self.solution(u)
        density = self.model.log_prior(solution)
        if self._folded:
            density = np.logaddexp(density, self.model.log_prior(mirrored(solution)))
        return solution, density + log_det

    def unfold(self, u: np.ndarray, rng: np.random.Generator) -> Solution:
        """The solutions, each on a mirror image drawn in proportion to its prior."""
        solution = self.solution(u)[0]
        if not self._folded:
            return solution
        odds = self.model.log_prior(mirrored(solution)) - self.model.log_prior(solution)
        return mirrored(solution, rng.logistic(size=len(u)) < odds)

    def widths(self) -> np.ndarray:
        """A generous range for each coordinate, for where the data say nothing."""
        start = self.model.solution(self.model.start)
        usual = {"t0": start["t_e"], "a_s": 0.5, "sz": 0.7}
        usual |= dict.fromkeys(("gamma_par", "gamma_perp", "gamma_z"), DAYS_PER_YEAR / start["t_e"])
        usual |= {"gamma_z": 0.4} if self._by_bound else {}
        return np.array([usual.get(name, 1.0) for name in self.model.names])

    @quiet
    def pulls(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and inverse width of a Gaussian like each coordinate's own prior, or 0."""
        centre, weight = np.zeros((2, len(self._at)))
        for name, prior in self.model.priors.items():
            if (index := self._at.get(name)) is not None and index not in self.depth:
                ends = prior.dist.ppf([0.16, 0.84])
                low, high = np.log(ends) if index in self._logged else ends
                if low < high:
                    centre[index], weight[index] = (low + high) / 2, 2 / (high - low)
        return centre, weight

    def shallower(self, u: np.ndarray) -> np.ndarray:
        """The rows, then copies ever nearer the sky plane, where a faster orbit is still bound."""
        shares = np.array([1.0, 0.9, 0.7, 0.4, 0.0] if "sz" in self._at else [1.0])
        out = np.tile(u, (len(shares), 1, 1))
        if "sz" in self._at:
            out[..., self._at["sz"]] *= shares[:, None]
        return out

    def scatter_depth(self, u: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one point with the orbit's depth drawn widely: a start rarely knows it."""
        out = np.tile(u, (count, 1))
        rate = np.exp(rng.uniform(-6, 1.5, count)) * DAYS_PER_YEAR
        rate /= self.solution(u[None])[0]["t_e"]
        draws = {"sz": rng.normal(0, 1.2, count), "gamma_z": rate * rng.choice([-1, 1], count)}
        draws["a_s"] = 0.5 + rng.exponential(size=count)
        if self._by_bound:
            draws |= {"gamma_z": rng.uniform(-0.9, 0.9, count), "a_s": np.log(rate)}
        for index in self.depth:
            values = draws[self.model.names[index]]
            out[:, index] = np.abs(values) if index == self._positive else values
        return out
