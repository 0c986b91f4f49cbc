"""Starts that move in the direction that the centroids show.

A light curve often measures only one component of the parallax. From a wrong direction, the
optimiser would sooner shrink theta_E to nothing than turn the lens round.
"""

import cmath
import contextlib

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.search.mode import Mode
from mlorbit.search.starts.base import StartGenerator

_MEASURED = 4.0  # sigmas of theta_E, and of its gap from the fit's, that call for a start


class CentroidHeadings(StartGenerator):
    rank = 1

    def other_modes(self, first: Mode) -> dict[str, np.ndarray]:
        problem, best, out = first.problem, first.best_params, dict[str, np.ndarray]()
        for data in problem.centroids[:1]:
            with contextlib.suppress(InputError, np.linalg.LinAlgError):
                angle, error, _ = data.free_fit(problem.given_to(data, best), 1 / best.d_source)
                parallax = complex(best.pi_e_n, best.pi_e_e)
                fitted = cmath.rect(best.theta_e, cmath.phase(parallax))
                if not min(abs(angle), abs(angle - fitted)) > _MEASURED * error:
                    continue
                # Towards the bulge it is the eastern component that the light curve measures.
                sizes = {
                    "": abs(parallax),
                    ", keeping pi_e_e": abs(angle) * parallax.imag / angle.imag,
                }
                for name, size in sizes.items():
                    if 0 < size < 30 * abs(parallax):
                        new = cmath.rect(size, cmath.phase(angle))
                        values = {"pi_e_n": new.real, "pi_e_e": new.imag, "theta_e": abs(angle)}
                        out[f"along the centroids{name}"] = first.model.vector({**best, **values})
        return out


GENERATOR = CentroidHeadings()
