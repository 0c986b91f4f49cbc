"""A single source at rest, from which other source models derive."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mlorbit.curve.view import View
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import LensParameters, Values
from mlorbit.model.components.base import Component


class SourceOptions(NamedTuple):
    """What a source model's parameters may depend on.

    Attributes:
        eccentric: Whether the source's orbit may be eccentric.
        bands: The distinct bands of the data sets, in their order.
        fixed: The values at which the user holds any parameters.
        stated: The parameters that have a user's prior or bounds.
        in_orbit: Whether a second source is the companion that the first one orbits.
    """

    eccentric: bool = False
    bands: tuple[str, ...] = ()
    fixed: Values = {}
    stated: Collection[str] = ()
    in_orbit: bool = False


class Source(Component):
    """A model of the source."""

    def __init__(self, options: SourceOptions | None = None) -> None:
        self.options = options or SourceOptions()

    @classmethod
    def may_have(cls, name: str) -> bool:
        """Say whether this is one of its parameters, under any options."""
        return name in cls.names

    def magnify(self, view: View, params: LensParameters) -> np.ndarray:
        """Return the magnifications that one observer sees, in shape (epochs, limb darkenings).

        `view.magnify` gives those of the model's lens, whatever that is.
        """
        return view.magnify(params)

    def prior_residuals(self, params: Values, stated: Collection[str]) -> list[Array]:
        """Return terms whose squares keep the optimiser where its prior is not negligible."""
        return []


SOURCE = Source
