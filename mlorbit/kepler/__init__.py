"""The two-body problem and its Jacobians, in any consistent units; knows nothing of lenses.

Every function takes floats, NumPy arrays or JAX arrays. A vector is a triple (x, y, z) of them.
"""

from mlorbit.kepler.bound import bound_state, bound_state_by_period
from mlorbit.kepler.elements import KeplerElements, elements_to_state, state_to_elements
from mlorbit.kepler.jacobian import determinant, planar_determinant, reduced_determinant
from mlorbit.kepler.motion import propagate, solve_kepler

__all__ = [
    "KeplerElements",
    "bound_state",
    "bound_state_by_period",
    "determinant",
    "elements_to_state",
    "planar_determinant",
    "propagate",
    "reduced_determinant",
    "solve_kepler",
    "state_to_elements",
]
