"""The values of an element at which a population's density is computed."""

import numpy as np
from scipy import special

_NODES = 1500
_LOGIT_REACH = 30.0  # of e. A beta distribution with alpha = 0.3 has 1e-4 beyond it.


class Grid:
    """Nodes that crowd towards e = 0 and 1, or that are even in ln a or ln period.

    Attributes:
        values: The quantity at each node.
        widths: Each node's weight in an integral over the quantity.
        edges: The ends of the ranges that the nodes stand for.
    """

    def __init__(self, of: str, low: float, high: float) -> None:
        self.of, self.low, self.high, self._is_e = of, low, high, of == "e"
        first, last = self._to_even(np.array([low, high]))
        self._even = np.linspace(first, last, _NODES)
        if self._is_e:
            self.values = special.expit(2 * np.sinh(self._even))
            slope = self.values * (1 - self.values) * 2 * np.cosh(self._even)
        else:
            slope = self.values = np.exp(self._even)
        self.widths = slope * np.gradient(self._even)
        self.widths[[0, -1]] /= 2
        self.edges = np.array([low, *(self.values[1:] + self.values[:-1]) / 2, high])

    def _to_even(self, x: np.ndarray) -> np.ndarray:
        if self._is_e:
            return np.arcsinh(special.logit(x).clip(-_LOGIT_REACH, _LOGIT_REACH) / 2)
        return np.log(x)

    def places(self, x: np.ndarray) -> np.ndarray:
        """Return where values lie among the nodes: 2.5 is halfway from the third to the fourth."""
        return np.interp(self._to_even(x), self._even, np.arange(_NODES))
