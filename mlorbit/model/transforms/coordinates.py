"""The coordinates in which a fit is optimised and stored, chosen to make it nearly Gaussian."""

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import log_zero_if_nan
from mlorbit.kepler.motion import period_of, shape
from mlorbit.lens.parameters import LensParameters, Values, scale_of, state_of
from mlorbit.lens.state import mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.model.model import Model


class Coordinates:
    """The map between a model's free parameters and their coordinates `u`, one for each.

    Positive parameters are logged, and a component may choose other coordinates of its own.

    Attributes:
        at: The index of each free parameter.
        logged, line_of_sight: The indices of those parameters.
        both_images: Whether each mirror image of an orbit has coordinates of its own.
    """

    def __init__(self, model: Model) -> None:
        self.model, motion = model, model.motion
        self.at = {name: index for index, name in enumerate(model.names)}
        self.logged = [self.at[name] for name in model.collect("logged") if name in self.at]
        self.line_of_sight = [self.at[name] for name in motion.line_of_sight]
        self.both_images = motion.all_free and not motion.folded

    @quiet
    def decode(self, u: np.ndarray) -> tuple[LensParameters, np.ndarray]:
        """Return the parameters at rows of coordinates, and ln |d(parameters) / du|."""
        x, model = u.copy(), self.model
        x[:, self.logged] = np.exp(u[:, self.logged])
        values, log_det = model.named(x), u[:, self.logged].sum(axis=1)
        for part in (*model.others, model.motion):
            log_det = log_det + part.decode(values)
            part.complete(values)
        return LensParameters(values, model.motion.kind), log_zero_if_nan(log_det)

    def params_at(self, point: np.ndarray) -> LensParameters:
        """Return the parameters of one point, as floats."""
        return self.decode(point[None])[0].each()[0]

    @quiet
    def encode(self, params: Values) -> np.ndarray:
        """Return the coordinates of parameters, along a last axis."""
        values = dict(params)
        for part in self.model.components:
            values |= part.encode(params)
        # s0 gives the array its shape, even if no parameter is free.
        u = np.stack([values["s0"], *(values[name] for name in self.at)], axis=-1)[..., 1:]
        u[..., self.logged] = np.log(u[..., self.logged])
        return u

    def of(self, x: np.ndarray) -> np.ndarray:
        """Return the coordinates of vectors of the free parameters."""
        return self.encode(self.model.params(x))

    def mirror_signs(self) -> np.ndarray:
        """Return the factors that turn a point into its mirror image."""
        odd = self.model.collect("mirror_odd")
        return np.array([-1.0 if name in odd else 1.0 for name in self.at])

    @quiet
    def frequency(self, u: np.ndarray) -> np.ndarray:
        """Return the orbits' turns a year."""
        params = self.decode(u)[0]
        mu = mu_einstein(scale_of(params))
        return 1 / period_of(shape(*vectors(state_of(params)), mu).a, mu)

    def fast_rate(self) -> float:
        """Return one radian in an Einstein time, per year."""
        return DAYS_PER_YEAR / float(self.model.named(self.model.start)["t_e"])

    def widths(self) -> np.ndarray:
        """Return a generous range for each coordinate, for where the data say nothing."""
        usual: dict[str, float] = {}
        for part in self.model.components:
            usual |= part.widths(self.fast_rate())
        return np.array([usual.get(name, 1.0) for name in self.at])

    def scatter_line_of_sight(
        self, u: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return copies of one point, with the line-of-sight coordinates drawn widely."""
        out, motion = np.tile(u, (count, 1)), self.model.motion
        draws = motion.scatter(np.exp(rng.uniform(-6, 1.5, count)) * self.fast_rate(), rng)
        for name in motion.line_of_sight:
            out[:, self.at[name]] = draws[name]
        return out
