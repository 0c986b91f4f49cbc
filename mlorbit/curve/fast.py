"""The fast light curve: polynomials through a few magnifications wherever that is safe.

The survey's smooth stretches are joined into panels. In each panel the magnification is evaluated
at 9 Chebyshev nodes, and then at 17. If the polynomial through them has converged, it gives all the
panel's epochs. If not, the panel is halved. Derivatives are further columns, which are found at the
same nodes and interpolated in the same way. So is the centroid.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mlorbit.base.compiled import jit, leaf
from mlorbit.curve.chain_rule import along_directions
from mlorbit.curve.disc import CONTOUR, NEAR_RINGS, SPARE_ROWS, Source, magnify
from mlorbit.curve.images import MIN_SEPARATION, from_lighter, scatter
from mlorbit.curve.slopes import MOMENTS, SLOPES, fill_shift
from mlorbit.curve.survey import last_before, survey
from mlorbit.curve.trajectory import Course, point_at

_COUNT = 17  # nodes in a panel. Every other one makes a rule of 9, which is tried first
_TAIL = 4  # the last Chebyshev terms, whose sum estimates a polynomial's error
_NODES = chebyshev.chebpts2(_COUNT)
_MARGINS = np.array([0.6, 0.9])  # the share of the accuracy that the tail may use, in each rule
_PANEL = 3.5  # a panel's greatest length, in the survey's units
_FEW = 10  # epochs that cost no more to evaluate than to interpolate
_MANY = 100  # epochs above which a panel is interpolated, without counting those that are known
# Days. The centroid and the derivative by the parallax follow the seasons, even far from the lens.
_LONGEST_WITH_PARALLAX = 120.0
SHIFT_ERROR = 3.0  # in Einstein radii, for each unit of the magnification's relative accuracy


def _fits() -> np.ndarray:
    """Return a matrix for the rule of all the nodes, and one for that of every other node.

    Each turns the values at the nodes into a polynomial's coefficients, followed by its tail.
    """
    out = np.zeros((2, _COUNT + _TAIL, _COUNT))
    for rows, stride in zip(out, (1, 2), strict=True):
        x = _NODES[::stride]
        rows[: len(x), ::stride] = np.linalg.inv(np.vander(x, increasing=True))
        terms = np.linalg.inv(chebyshev.chebvander(x, len(x) - 1))
        rows[_COUNT + stride - 1 :, ::stride] = terms[stride - 1 - _TAIL :]
    return out


_FITS = _fits()


class _Derivatives(NamedTuple):
    """The `course_changes`, and arrays to work in. None has columns if there are no directions."""

    changes: np.ndarray
    slopes: np.ndarray
    work: np.ndarray


@jit
def fast_curve(
    course: Course, track: np.ndarray, source: Source, times: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """Return a row for each of the sorted times; NaN where images are lost.

    It has the magnification for each limb darkening. Then come the derivatives along the directions
    of `changes`, if it has any: for the first darkening, and then for the other. If the source
    `has_shift`, there come instead the x and y of the centroid's shift, as `fill_shift` gives it.
    """
    laws, count, moments = len(source.darkening), changes.shape[1], MOMENTS * source.has_shift
    out, roots = np.zeros((len(times), laws * (1 + count) + moments)), np.empty(5, np.complex128)
    work = np.empty((2, _COUNT + _TAIL, out.shape[1]))
    slopes = np.empty((laws + SPARE_ROWS, SLOPES if count else moments))
    wanted = _Derivatives(changes, slopes, np.empty((2, count), np.complex128))
    scatter(roots, course.s0)
    epochs, rings, lengths = survey(out, slopes, course, track, source, roots, times)
    first = 0
    while first < len(epochs):
        # Join stretches into a panel, but not a costly one to a cheap one.
        last, length, most = first, 0.0, rings[first]
        longest = _PANEL
        if first + 1 < len(epochs):  # a smooth stretch is a panel by itself, however long it is
            longest = max(_PANEL, min(lengths[first + 1], 1e300))
        while last + 1 < len(epochs) and length + lengths[last + 1] <= longest:
            if last > first and (rings[last + 1] == CONTOUR) != (most == CONTOUR):
                break
            last += 1
            length, most = length + lengths[last], max(most, rings[last])
        start, end = epochs[first], epochs[last]
        while start <= end:  # halve the panel until its polynomial converges
            stop = end
            if (count or moments) and len(track) > 1:
                stop = last_before(times, times[start] + _LONGEST_WITH_PARALLAX, start, end)
            while not _panel(
                out, wanted, course, track, source, most, roots, times, start, stop, work
            ):
                stop = last_before(times, (times[start] + times[stop]) / 2, start, stop - 1)
            start = stop + 1
        first = last if last > first else first + 1
    return out


@leaf
def _evaluate(
    out: np.ndarray,
    wanted: _Derivatives,
    course: Course,
    track: np.ndarray,
    source: Source,
    rings: int,
    roots: np.ndarray,
    time: float,
) -> None:
    point, q = point_at(course, track, time), course.q
    s = max(point.s, MIN_SEPARATION)
    y = from_lighter(point.source, s, q)
    laws, (changes, slopes, work) = len(source.darkening), wanted
    magnify(out[:laws], slopes, source, rings, roots, y, course.rho, s, min(q, 1.0) / (1 + q))
    if source.has_shift:
        fill_shift(out, slopes[0], point.axis, q)
    elif len(out) > laws:
        along_directions(out[laws:], slopes, work, course, changes, track, point, time)


@leaf
def _panel(
    out: np.ndarray,
    wanted: _Derivatives,
    course: Course,
    track: np.ndarray,
    source: Source,
    rings: int,
    roots: np.ndarray,
    times: np.ndarray,
    first: int,
    last: int,
    work: np.ndarray,
) -> bool:
    """Fill the epochs from first to last; False if they need more than one polynomial.

    An epoch whose value is 0 is still open. The survey has filled the others.
    """
    open_epochs, values, terms = 0, work[0], work[1]
    for epoch in range(first, min(last, first + _MANY) + 1):
        open_epochs += out[epoch, 0] == 0
    middle, half = (times[last] + times[first]) / 2, (times[last] - times[first]) / 2
    accuracy = source.accuracy if rings >= NEAR_RINGS else source.far_accuracy
    for attempt in range(2):
        if open_epochs <= _FEW and last - first <= _MANY:
            for epoch in range(first, last + 1):
                if out[epoch, 0] == 0:
                    _evaluate(out[epoch], wanted, course, track, source, rings, roots, times[epoch])
            return True
        for node in range(attempt, _COUNT, 2):
            _evaluate(
                values[node],
                wanted,
                course,
                track,
                source,
                rings,
                roots,
                middle + half * _NODES[node],
            )
        # Without rings the source acts as a point, and its limb darkenings have one light curve.
        laws = len(source.darkening) if rings else 1
        columns, allowed = laws + MOMENTS * source.has_shift, accuracy * _MARGINS[attempt]
        if _converged(terms, values, columns, 2 - attempt, allowed, source.has_shift):
            if wanted.changes.shape[1]:
                rows = slice(first, last + 1)
                _interpolate_all(out[rows], times[rows], terms, values, 2 - attempt)
                return True
            for law in range(laws):
                _interpolate(out[first : last + 1, law], times[first : last + 1], terms[:, law])
            if source.has_shift:
                rows = slice(first, last + 1)
                _interpolate_shift(out[rows], times[rows], terms, 2 - attempt)
            for law in range(columns, out.shape[1]):
                for epoch in range(first, last + 1):
                    out[epoch, law] = out[epoch, 0]
            return True
    return False


@leaf
def _interpolate(out: np.ndarray, times: np.ndarray, c: np.ndarray) -> None:
    """Evaluate a polynomial at the times, as four sums that the processor can work on at once."""
    middle, scale = (times[-1] + times[0]) / 2, 2 / (times[-1] - times[0])
    for epoch in range(len(times)):
        x = (times[epoch] - middle) * scale
        x2 = x * x
        x4 = x2 * x2
        one = c[0] + x4 * (c[4] + x4 * (c[8] + x4 * (c[12] + x4 * c[16])))
        two = c[1] + x4 * (c[5] + x4 * (c[9] + x4 * c[13]))
        three = c[2] + x4 * (c[6] + x4 * (c[10] + x4 * c[14]))
        four = c[3] + x4 * (c[7] + x4 * (c[11] + x4 * c[15]))
        out[epoch] = one + x * two + x2 * (three + x * four)


@leaf
def _interpolate_shift(out: np.ndarray, times: np.ndarray, c: np.ndarray, stride: int) -> None:
    """Evaluate the centroid's two polynomials, which were fitted to every `stride`-th node."""
    middle, scale = (times[-1] + times[0]) / 2, 2 / (times[-1] - times[0])
    for epoch in range(len(times)):
        x, first, second = (times[epoch] - middle) * scale, 0.0, 0.0
        if stride == 1:
            for j in range(_COUNT - 1, _COUNT // 2, -1):
                first, second = first * x + c[j, 1], second * x + c[j, 2]
        for j in range(_COUNT // 2, -1, -1):
            first, second = first * x + c[j, 1], second * x + c[j, 2]
        out[epoch, 1], out[epoch, 2] = first, second


@leaf
def _interpolate_all(
    out: np.ndarray, times: np.ndarray, terms: np.ndarray, values: np.ndarray, stride: int
) -> None:
    """Fit and evaluate the polynomials of all the columns, from every `stride`-th node."""
    columns, degree = out.shape[1], (_COUNT - 1) // stride
    for row in range(degree + 1):
        for k in range(columns):
            terms[row, k] = 0.0
        for node in range(0, _COUNT, stride):
            for k in range(columns):
                terms[row, k] += _FITS[stride - 1, row, node] * values[node, k]
    middle, scale = (times[-1] + times[0]) / 2, 2 / (times[-1] - times[0])
    for epoch in range(len(times)):
        x, own, c = (times[epoch] - middle) * scale, out[epoch], terms
        for k in range(columns):
            own[k] = c[degree, k]
        for j in range(degree - 8, -1, -8):  # Horner's rule, eight terms at a time
            for k in range(columns):
                high = (((own[k] * x + c[j + 7, k]) * x + c[j + 6, k]) * x + c[j + 5, k]) * x
                high = (((high + c[j + 4, k]) * x + c[j + 3, k]) * x + c[j + 2, k]) * x
                own[k] = (high + c[j + 1, k]) * x + c[j, k]


@leaf
def _converged(
    terms: np.ndarray, values: np.ndarray, laws: int, stride: int, allowed: float, has_shift: bool
) -> bool:
    """Fill `terms` from every `stride`-th node, and say whether each polynomial's tail is small."""
    for law in range(laws):
        least, tail = math.inf, 0.0
        for row in range(_COUNT + _TAIL):
            terms[row, law] = 0.0
            for node in range(0, _COUNT, stride):
                terms[row, law] += _FITS[stride - 1, row, node] * values[node, law]
                least = min(least, values[node, law])
            tail += abs(terms[row, law]) * (row >= _COUNT)
        if not tail < allowed * (SHIFT_ERROR if has_shift and law else least):
            return False
    return True
