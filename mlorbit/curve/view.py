"""What one observer sees of a lens at fixed epochs."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.curve.disc import source_of
from mlorbit.curve.engine import engine_curve, engine_name
from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.fast import fast_curve
from mlorbit.curve.observer import NOWHERE, Observer
from mlorbit.curve.trajectory import Course, course_of, positions
from mlorbit.lens.solution import Solution

_RETRIES = 12
_LEFT_TO_ENGINE = (
    "The engine gave some magnifications that mlorbit could not integrate. With a tiny caustic on "
    "the source's limb, those can be off by a few percent."
)


class View:
    """Magnifications at the sorted, distinct `times`, for the least and the greatest of some limb
    darkenings. Any other is a mixture of those two. The arguments are those of `LightCurve`."""

    def __init__(
        self,
        times: np.ndarray,
        darkening: Iterable[float],
        satellite: Ephemeris | None,
        coords: Any,
        t_ref: float | None,
        tol: float,
        engine: str,
        exact: bool,
    ) -> None:
        laws = sorted(map(float, darkening))
        if not 1e-8 <= tol < math.inf:
            raise InputError(f"tol is {tol}, but must be at least 1e-8")
        if bad := [u for u in laws if not 0 <= u <= 1]:
            raise InputError(f"limb_darkening is {bad[0]}, but must lie between 0 and 1")
        if satellite is not None and coords is None:
            raise InputError("a satellite needs the event's coords")
        self.times, self.t_ref = times, t_ref
        self.observer = None if coords is None else Observer(coords, times, satellite)
        self._source = source_of(min(max(tol / 10, 1e-7), 1e-4), tuple(sorted({laws[0], laws[-1]})))
        self._engine, self._tol, self._exact = engine_name(engine), float(tol), exact

    def share(self, darkening: float) -> float:
        """Of the last column of `magnify`, beside the first, that makes this limb darkening."""
        low, high, own = (u / (3 - u) for u in (*self._source.darkening[[0, -1]], darkening))
        return (own - low) / (high - low) if high > low else 0.0

    def course(self, solution: Solution) -> Course:
        t_ref = solution.t0 if self.t_ref is None else self.t_ref
        return course_of(solution, float(t_ref), self.observer)

    def magnify(self, solution: Solution) -> np.ndarray:
        """[epoch, darkening]. Raises `InputError` if the solution is no orbit."""
        course, source = self.course(solution), self._source
        if self._exact:
            out = np.full((len(self.times), len(source.darkening)), np.nan)
        else:
            track = self.observer.track if self.observer else NOWHERE
            out = fast_curve(course, track, source, self.times)
            if course.rho and math.isnan(out.sum()):
                self._retry(out, course, track)
        if math.isnan(out.sum()):
            left = np.flatnonzero(np.isnan(out.sum(axis=1)))
            if course.rho and not self._exact:
                warnings.warn(_LEFT_TO_ENGINE, MlorbitWarning, stacklevel=1)
            where = course.q, course.rho, *positions(course, self.observer, self.times[left])
            tolerances = self._tol, 0.0 if self._exact else source.accuracy / 2
            for law, darkening in enumerate(source.darkening.tolist()):
                out[left, law] = engine_curve(self._engine, tolerances, darkening, *where)
        return out

    def _retry(self, out: np.ndarray, course: Course, track: np.ndarray) -> None:
        """Rounding decides whether the images of a tiny caustic are lost, and the engines are poor
        there too. So try again with other discs, whose sizes differ by well under the accuracy."""
        accuracy, laws = self._source.accuracy, tuple(self._source.darkening.tolist())
        for attempt in range(1, _RETRIES + 1):
            if not len(left := np.flatnonzero(np.isnan(out.sum(axis=1)))):
                return
            other = course._replace(
                rho=course.rho * (1 + (-1) ** attempt * attempt * accuracy / 40)
            )
            source = source_of(accuracy * 1.3 ** (attempt % 4 - 1), laws)
            out[left] = fast_curve(other, track, source, self.times[left])
