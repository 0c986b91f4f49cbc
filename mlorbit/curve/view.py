"""What one observer sees of a lens at fixed epochs."""

import contextlib
import copy
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.curve.chain_rule import NO_DIRECTIONS, Changes, course_changes, places_and_changes
from mlorbit.curve.disc import source_of
from mlorbit.curve.engine import engine_curve, engine_name, triple_seconds
from mlorbit.curve.ephemeris import Ephemeris
from mlorbit.curve.fast import fast_curve
from mlorbit.curve.observer import NOWHERE, Observer
from mlorbit.curve.rays import ray_magnification
from mlorbit.curve.site import Site
from mlorbit.curve.trajectory import Course, course_of, positions
from mlorbit.curve.triple import TripleCurve, bodies_of, third_body, triple_points
from mlorbit.lens.parameters import LensParameters, has_third_body

USUAL_ACCURACY = 1e-4  # at the default `tol`, and at any larger one
# The factor on the accuracy in each retry of a disc. The loosest succeeds most often. The hardest
# disc known typically needs 13 tries, and all of them together cost less than shooting rays.
_RETRIES = (1.0, 1.3, 1.7, 0.75) * 3 + (1.7,) * 100
_ROUGH = (
    "Some magnifications could be neither integrated nor found by shooting enough rays, and may be "
    "off by a few per cent."
)
# Takes a view and one set of parameters, and returns magnifications as `View.magnify` does.
Magnify = Callable[["View", LensParameters], np.ndarray]


class View:
    """Magnifications at the sorted, distinct `times`, for the least and the greatest of some limb
    darkenings. Any other is a mixture of those two.

    `accuracy` is the relative accuracy beside a caustic, if it is not to follow from `tol`.
    The other arguments are those of `LightCurve`.
    """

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
        site: Site | None = None,
        accuracy: float | None = None,
    ) -> None:
        laws = sorted(map(float, darkening))
        if not 1e-8 <= tol < math.inf:
            raise InputError(f"tol is {tol}, but must be at least 1e-8")
        if bad := [u for u in laws if not 0 <= u <= 1]:
            raise InputError(f"limb_darkening is {bad[0]}, but must lie between 0 and 1")
        if satellite is not None and coords is None:
            raise InputError("a satellite needs the event's coords")
        if site is not None and (coords is None or satellite is not None):
            raise InputError("a location needs the event's coords, and cannot go with a satellite")
        self.times, self.t_ref = times, t_ref
        self.observer = None if coords is None else Observer(coords, times, satellite, site)
        self._track = self.observer.track if self.observer else NOWHERE
        usual = min(max(tol / 10, 1e-7), USUAL_ACCURACY)
        self._source = source_of(accuracy or usual, usual, tuple(sorted({laws[0], laws[-1]})))
        self._engine, self._tol, self._exact = engine_name(engine), float(tol), exact
        self._magnifier: tuple[Magnify, View] | None = None

    def through(self, magnify: Magnify) -> "View":
        """Return a view of the same epochs whose magnifications are `magnify(self, params)`.

        A view begins as that of two or three bodies. Another lens puts its own function in that
        place, and a model of the source builds on the `magnify` of the view that it is given.
        """
        other = copy.copy(self)
        other._magnifier = magnify, self
        return other

    @property
    def darkening(self) -> np.ndarray:
        """The limb darkenings of `magnify`'s columns."""
        return self._source.darkening

    def share(self, darkening: float) -> float:
        """Return the weight of `magnify`'s last column, beside its first, for a limb darkening."""
        low, high, own = (u / (3 - u) for u in (*self._source.darkening[[0, -1]], darkening))
        return (own - low) / (high - low) if high > low else 0.0

    def course(self, params: LensParameters) -> Course:
        t_ref = params.t0 if self.t_ref is None else self.t_ref
        return course_of(params, float(t_ref), self.observer)

    def trajectory(self, params: LensParameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the source's y1 and y2, and the separation."""
        s, source = positions(self.course(params), self.observer, self.times)
        return source.real, source.imag, s

    def places(self, params: LensParameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the source, and the secondary's offset from the primary, in the frame at t_ref."""
        return places_and_changes(self.course(params), NO_DIRECTIONS, self._track, self.times)[:2]

    def observer_places(self) -> np.ndarray:
        """Return the observer's place on the sky in au, from the barycentre. It needs coords."""
        assert self.observer is not None
        return self.observer.places(self.times)

    def magnify(self, params: LensParameters) -> np.ndarray:
        """Return magnifications as (epochs, darkenings); raise `InputError` if it is no orbit."""
        if self._magnifier is not None:
            magnify, inner = self._magnifier
            return magnify(inner, params)
        if has_third_body(params):
            return self._triple(params, {}, NO_DIRECTIONS)[..., 0]
        course, source = self.course(params), self._source
        if self._exact:
            out = np.full((len(self.times), len(source.darkening)), np.nan)
        else:
            out = fast_curve(course, self._track, source, self.times, NO_DIRECTIONS)
            if not math.isnan(out.sum()):
                return out
            if course.rho:
                self._retry(out, course, NO_DIRECTIONS)
        if math.isnan(out.sum()):
            left = np.flatnonzero(np.isnan(out.sum(axis=1)))
            s, places = positions(course, self.observer, self.times[left])
            for law, darkening in enumerate(source.darkening.tolist()):
                out[left, law] = self._slowly(course, darkening, s, places)
        return out

    def differentiate(
        self, params: LensParameters, changes: Changes
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `magnify` does, and its derivatives as (epochs, darkenings, directions).

        Those of a binary lens are exact, but NaN at an epoch where rays had to be shot. A view that
        was made by `through` takes central differences, with the `changes` as their steps.
        """
        if self._magnifier is not None:
            return central_differences(self.magnify, params, changes)
        course, laws = self.course(params), len(self.darkening)
        moved = course_changes(params, changes, course, self.observer, self.t_ref is None)
        if has_third_body(params):
            out = self._triple(params, changes, moved)
            return out[..., 0], out[..., 1:]
        out = fast_curve(course, self._track, self._source, self.times, moved)
        values, slopes = out[:, :laws], out[:, laws:].reshape(len(out), laws, -1)
        if math.isnan(values.sum()) and course.rho:
            self._retry(out, course, moved)
        if self._exact or math.isnan(values.sum()):
            slopes[np.isnan(values)] = np.nan
            return self.magnify(params), slopes
        return values, slopes

    def centroid(self, params: LensParameters) -> tuple[np.ndarray, np.ndarray]:
        """Return the magnification, and the shift of the images' centroid from the source.

        The shift is x + i y in Einstein radii, in the frame at t_ref. The view must have one limb
        darkening. It is that of two or three point masses, whatever was passed to `through`.
        """
        course, source = self.course(params), self._source._replace(has_shift=True)
        if has_third_body(params):
            settings = self._track, source, self._tol, False
            out = TripleCurve(params, {}, course, NO_DIRECTIONS, *settings).at(self.times)[:, 0]
        else:
            out = fast_curve(course, self._track, source, self.times, NO_DIRECTIONS)
            if math.isnan(out[:, 0].sum()):
                self._retry(out, course, NO_DIRECTIONS, has_shift=True)
                if math.isnan(out.sum()):
                    raise InputError(f"no centroid can be found at q = {course.q:g}")
        return out[:, 0], out[:, 1:].view(complex)[:, 0]

    def triple_seconds(self, params: LensParameters) -> float:
        """Return about how long a triple lens's light curve takes, nearly all in the engine."""
        (y, pair), (masses, third) = self.places(params), third_body(params)
        bodies, rho = bodies_of(params["q"], pair, third), float(params["rho"])
        terms, _, is_near = triple_points(y, bodies, masses, rho, self._source, 1, np.isfinite(y))
        return triple_seconds(terms[is_near, 0, 0].real, self.darkening)

    def _triple(self, params: LensParameters, changes: Changes, moved: np.ndarray) -> np.ndarray:
        settings = self._track, self._source, self._tol, self._exact
        return TripleCurve(params, changes, self.course(params), moved, *settings).at(self.times)

    def _slowly(self, course: Course, darkening: float, s: np.ndarray, places: np.ndarray) -> Any:
        """Ask the engine, or shoot rays: on the discs that mlorbit loses, the engines may hang."""
        q, rho = course.q, course.rho
        if self._exact or not rho or not np.isfinite(np.abs(places) + s).all():
            return engine_curve(self._engine, (self._tol, 0.0), darkening, q, rho, s, places)
        found = [ray_magnification(a, q, y, rho, darkening) for a, y in zip(s, places, strict=True)]
        if any(math.isnan(value) for value, _ in found):
            raise InputError(f"no magnification can be found at q = {q:g} and rho = {rho:g}")
        if not all(is_precise for _, is_precise in found):
            warnings.warn(_ROUGH, MlorbitWarning, stacklevel=1)
        return [value for value, _ in found]

    def _retry(
        self, out: np.ndarray, course: Course, changes: np.ndarray, has_shift: bool = False
    ) -> None:
        """Rounding decides whether the images of a tiny caustic are lost. So try again with other
        discs, whose sizes differ by well under the accuracy."""
        accuracy, laws = self._source.accuracy, tuple(self._source.darkening.tolist())
        for attempt, factor in enumerate(_RETRIES, 1):
            if not len(left := np.flatnonzero(np.isnan(out.sum(axis=1)))):
                return
            other = course._replace(rho=course.rho * (1 + 0.3 * accuracy * math.sin(attempt)))
            source = source_of(accuracy * factor, self._source.far_accuracy * factor, laws)
            source = source._replace(has_shift=has_shift)
            out[left] = fast_curve(other, self._track, source, self.times[left], changes)


def central_differences(
    function: Callable[[LensParameters], np.ndarray], params: LensParameters, changes: Changes
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function's values, and their changes with a last axis for the directions.

    If the function raises `InputError` on one side, the difference is one-sided.
    """
    here, columns = function(params), []
    for steps in zip(*changes.values(), strict=True):
        differences = []
        for sign in (1, -1):
            with contextlib.suppress(InputError):
                moved = params.moved({k: sign * x for k, x in zip(changes, steps, strict=True)})
                differences.append(sign * (function(moved) - here))
        columns.append(sum(differences, 0 * here) / max(len(differences), 1))
    return here, np.stack(columns, axis=-1)
