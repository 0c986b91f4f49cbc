"""A single source at rest, from which other source models derive."""

import numpy as np

from mlorbit.curve.view import View
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.components.base import Component


class Source(Component):
    def magnify(self, view: View, params: LensParameters) -> np.ndarray:
        """Return the magnifications that one observer sees, in shape (epochs, limb darkenings)."""
        return view.magnify(params)


SOURCE = Source
