"""The coordinates in which a fit is optimised and stored, chosen to make it nearly Gaussian.

Positive parameters are logged, and each motion chooses its own.
"""

import numpy as np

from mlorbit.fit.model import POSITIVE, Model
from mlorbit.kepler.arrays import log_zero_if_nan, quiet
from mlorbit.kepler.motion import period_of, shape
from mlorbit.lens.solution import Solution, Values, mirrored, scale_of, state_of
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR


class Coordinates:
    def __init__(self, model: Model) -> None:
        self.model, self._motion = model, model.kind
        self.at = {name: index for index, name in enumerate(model.names)}
        self._logged = [
            self.at[name] for name in (*POSITIVE, *model.scale.logged) if name in self.at
        ]
        self.depth = [self.at[name] for name in model.kind.depth]
        self.signed = model.kind.whole and not model.kind.folded  # each image has its own points

    @quiet
    def solution(self, u: np.ndarray) -> tuple[Solution, np.ndarray]:
        """The solutions at rows of coordinates, and ln |d(parameters) / d(coordinates)|."""
        x = u.copy()
        x[:, self._logged] = np.exp(u[:, self._logged])
        values = self.model.values(x)
        log_det = u[:, self._logged].sum(axis=1) + self._motion.decode(values)
        self._motion.complete(values)
        return Solution(values, self.model.motion), log_zero_if_nan(log_det)

    @quiet
    def encode(self, solution: Values) -> np.ndarray:
        """The coordinates of solutions, along a last axis."""
        values = {**solution, **self._motion.encode(solution)}
        u = np.stack([values["s0"], *(values[name] for name in self.at)], axis=-1)[..., 1:]
        u[..., self._logged] = np.log(u[..., self._logged])
        return u

    def of(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of vectors of the free parameters."""
        return self.encode(self.model.solution(x))

    def log_prior(self, u: np.ndarray) -> tuple[Solution, np.ndarray]:
        """The solutions at rows of coordinates, and `Model.log_cheap` in those coordinates."""
        solution, log_det = self.solution(u)
        if not self._motion.folded:
            return solution, self.model.log_cheap(solution) + log_det
        density = self.model.log_cheap(self._with_mirrors(solution)).reshape(2, -1)
        return solution, np.logaddexp(*density) + log_det

    def _with_mirrors(self, solution: Solution) -> Values:
        return {k: np.concatenate([solution[k], x]) for k, x in mirrored(solution).items()}

    @quiet
    def unfold(self, u: np.ndarray, rng: np.random.Generator) -> Values:
        """The solutions, each on a mirror image drawn in proportion to its posterior."""
        solution = self.solution(u)[0]
        if not self._motion.folded:
            return solution
        own, other = self.model.log_cheap(self._with_mirrors(solution)).reshape(2, -1)
        return mirrored(solution, rng.logistic(size=len(u)) < other - own)

    def mirror_signs(self) -> np.ndarray:
        return np.array([-1.0 if name in ("sz", "gamma_z") else 1.0 for name in self.at])

    @quiet
    def likelier_image(self, u: np.ndarray) -> Values:
        """The solutions, each on the image that the later data prefer if it stands for both."""
        solution, later = self.solution(u)[0], self.model.follow_up
        if not (self._motion.folded and later.breaks_mirror):
            return solution
        own, other = later.log_likelihood(self.model.dated(self._with_mirrors(solution))).reshape(
            2, -1
        )
        return mirrored(solution, other > own)

    def later_residuals(self, u: np.ndarray) -> np.ndarray:
        if not self.model.follow_up:
            return np.zeros((len(u), 0))
        return self.model.follow_up.residuals(self.model.dated(self.likelier_image(u)))

    @quiet
    def frequency(self, u: np.ndarray) -> np.ndarray:
        """Turns a year."""
        solution = self.solution(u)[0]
        mu = mu_einstein(scale_of(solution))
        return 1 / period_of(shape(*vectors(state_of(solution)), mu).a, mu)

    def turns(self, u: np.ndarray) -> np.ndarray:
        """Between the reference epoch and the farthest of the later data."""
        days = max(np.abs(x.times - self.model.t_ref).max() for x in self.model.follow_up.sets)
        return self.frequency(u) * days / DAYS_PER_YEAR

    def fast_rate(self) -> float:
        """One radian in an Einstein time, per year."""
        return DAYS_PER_YEAR / float(self.model.solution(self.model.start).t_e)

    def widths(self) -> np.ndarray:
        """A generous range for each coordinate, for where the data say nothing."""
        usual = dict.fromkeys(("gamma_par", "gamma_perp", "gamma_z"), self.fast_rate())
        usual |= {"t0": DAYS_PER_YEAR / self.fast_rate(), **self._motion.widths()}
        usual |= self.model.scale.widths()
        return np.array([usual.get(name, 1.0) for name in self.at])

    @quiet
    def pulls(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and inverse width of a Gaussian like each coordinate's own prior, or 0."""
        centre, weight = np.zeros((2, len(self.at)))
        for name, prior in self.model.priors.items():
            if (index := self.at.get(name)) is not None and index not in self.depth:
                ends = prior.dist.ppf([0.16, 0.84])
                low, high = np.log(ends) if index in self._logged else ends
                if low < high:
                    centre[index], weight[index] = (low + high) / 2, 2 / (high - low)
        return centre, weight

    @quiet
    def galactic_cost(self, u: np.ndarray) -> np.ndarray:
        """-2 ln of the Galactic prior in these coordinates: near 0 for a typical lens."""
        if self.model.scale.galaxy is None:
            return np.zeros(len(u))
        solution, scale = self.solution(u)[0], self.model.scale
        logs = sum(np.log(solution[name]) for name in (*scale.logged, *scale.replaces))
        return -2 * log_zero_if_nan(scale.log_prior(solution) + logs)

    def retreats(self, u: np.ndarray) -> np.ndarray:
        """The rows, then copies ever nearer the sky plane, where a faster orbit is still bound."""
        if "sz" not in self.at:
            return u[None]
        out = np.tile(u, (5, 1, 1))
        out[..., self.at["sz"]] *= np.array([[1.0], [0.9], [0.7], [0.4], [0.0]])
        return out

    def scatter_depth(self, u: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one point with the orbit's depth drawn widely: a start rarely knows it."""
        out = np.tile(u, (count, 1))
        draws = self._motion.scatter(np.exp(rng.uniform(-6, 1.5, count)) * self.fast_rate(), rng)
        for name in self._motion.depth:
            out[:, self.at[name]] = draws[name]
        return out
