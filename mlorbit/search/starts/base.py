"""The interface of a source of starting points."""

from collections.abc import Callable

import numpy as np

from mlorbit.model.model import Model
from mlorbit.model.target import Target
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.search.mode import Mode

# From a mode's best optimum to rows of coordinates, at the best of which an optimisation starts.
Trials = Callable[[Target, Optimum, np.random.Generator], np.ndarray]


class StartGenerator:
    """A source of starting points. It only proposes; the search optimises, merges and drops.

    Attributes:
        rank: Generators are used in this order.
    """

    rank = 100

    def other_modes(self, first: Mode) -> dict[str, np.ndarray]:
        """Return vectors of the free parameters that may lead to other modes, by name.

        `first` is the mode that the first start led to; `first.problem` is the problem.
        """
        return {}

    def within_mode(self, model: Model) -> list[Trials]:
        """Return ways to reach other optima of one mode, such as other orbits of the same lens."""
        return []
