"""Cut a light curve into stretches in which the source's limb meets no contact with a caustic.

It walks along the epochs. At some of them, the checkpoints, it measures how far the limb is from
its next contact. If two checkpoints' distances together exceed the path between them, no contact
lies between them, and the light curve there is smooth. If not, it tries a nearer checkpoint.
"""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import inner, leaf
from mlorbit.curve.caustics import nearby
from mlorbit.curve.disc import CONTOUR, Source, on_caustic, rings_needed
from mlorbit.curve.images import MIN_SEPARATION, caustic_distance, from_lighter, point_source, size
from mlorbit.curve.slopes import SLOPES, fill_shift, point_moments
from mlorbit.curve.trajectory import Course, Point, point_at

_ZONE = 3.0  # source radii within which the caustic is traced, and not only estimated
_TRUST = 0.75  # the share of the estimated distance that is relied on
_OVERLAP = 1.2  # by which two checkpoints' distances must exceed the path between them
_CLEAR = 1.15  # source radii from a caustic, within which rings of points would straddle it
_SHARPEST = 0.2  # source radii: a disc's magnification changes no faster than over this distance
# The magnification counts as smooth over at most so many times the estimated distance to a caustic:
# far from one, and within the zone. The roots that are no images enter that estimate, and they also
# sense the thin ridge where an image passes a small body.
_SMOOTH_FAR, _SMOOTH_NEAR = 2.5, 1.6
# The next checkpoint is tried at this share of the time that the source needs to use up its
# distance: more while it recedes from the caustic, as the next distance will then be larger.
_RECEDING, _APPROACHING = 1.5, 0.9
_SAFETY, _MOST_SHRINK = 0.8, 0.3  # for a nearer checkpoint, after one that was too far
_NEIGHBOURS = 3  # the epochs on each side by which their spacing is judged


class Checkpoint(NamedTuple):
    """What is known of the source at one date. Lengths are in Einstein radii."""

    point: Point
    distance_to_caustic: float  # from the limb to its next contact
    smooth: float  # the distance over which the magnification is smooth
    lever: float  # how far source and caustic close in, as the secondary moves by 1
    rings: int  # of points that the source needs there; or CONTOUR


@inner
def _checkpoint(
    out: np.ndarray,
    slopes: np.ndarray,
    course: Course,
    track: np.ndarray,
    source: Source,
    roots: np.ndarray,
    time: float,
    spacing: float,
) -> Checkpoint:
    """Measure how far the source is from any caustic at one date.

    Also store the magnification in `out`, if that needs no further work, or if the epochs are too
    sparse here to be interpolated; but not if derivatives are wanted too. `spacing` is the time
    that a few neighbouring epochs span.
    """
    point, rho = point_at(course, track, time), course.rho
    s, light = max(point.s, MIN_SEPARATION), min(course.q, 1.0) / (1 + course.q)
    y = from_lighter(point.source, s, course.q)
    value = point_source(roots, y, s, light)
    estimate, smooth, speed = caustic_distance(roots, y, s, light) if value > 0 else (0.0, 0.0, 1.0)
    turning = size(point.source) / s  # the source's shift in the lens's frame, as the axis turns
    smooth = min(smooth, _SMOOTH_FAR * estimate)
    if estimate >= _ZONE * rho:
        rings = rings_needed(source, rho, smooth)
        if rings == 0 and source.has_shift:
            out[0] = value
            point_moments(slopes[0], roots, y, y, s, light)
            fill_shift(out, slopes[0], point.axis, course.q)
        elif rings == 0 and not slopes.shape[1]:
            for law in range(len(out)):
                out[law] = value
        return Checkpoint(point, _TRUST * estimate - rho, smooth - rho, speed + turning, rings)

    near = nearby(y, _ZONE * rho, s, light)
    from_centre = _ZONE * rho
    from_limb = (_ZONE - 1) * rho if near.speed >= 0 else 0.0  # the speed is NaN if tracing failed
    for contact in near.contacts:
        from_centre = min(from_centre, size(contact))
        from_limb = min(from_limb, abs(size(contact) - rho))
    smooth, speed = min(smooth, _SMOOTH_NEAR * estimate), near.speed if near.speed > 0 else speed
    is_clear = from_centre > _CLEAR * rho and from_limb > 0
    rings = rings_needed(source, rho, smooth) if is_clear else CONTOUR
    is_sparse = spacing * size(course.drift) > max(from_limb, _SHARPEST * rho)
    if rings == CONTOUR and is_sparse and slopes.shape[1] < SLOPES:
        on_caustic(out[: len(source.darkening)], slopes, source, near, roots, y, rho, s, light)
        if source.has_shift:
            fill_shift(out, slopes[0], point.axis, course.q)
    smooth = max(smooth - rho, min(from_limb, smooth), _SHARPEST * rho)
    return Checkpoint(point, from_limb, smooth, speed + turning, rings)


@leaf
def _travel(course: Course, a: Checkpoint, b: Checkpoint, dt: float) -> tuple[float, float]:
    """Return the most that source and caustics can close in between two checkpoints.

    There are two figures, since each checkpoint has its own lever.
    """
    pull = max(a.point.acceleration, b.point.acceleration)
    by_lens = dt * (max(a.point.speed, b.point.speed) + pull * dt / 2)
    by_source = size(b.point.unturned - a.point.unturned) + course.sway * dt * dt / 4
    return by_source + by_lens * a.lever, by_source + by_lens * b.lever


@leaf
def last_before(times: np.ndarray, date: float, low: int, high: int) -> int:
    """Return the last index from `low` to `high` that is no later than the date, or else `low`."""
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if times[middle] <= date else (low, middle - 1)
    return low


@inner
def survey(
    out: np.ndarray,
    slopes: np.ndarray,
    course: Course,
    track: np.ndarray,
    source: Source,
    roots: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the checkpoints' epochs and rings, and the length of the stretch that ends at each.

    A length is in units of the distance over which the magnification is smooth. It is inf if the
    stretch may hold a contact, and such a stretch holds no epochs but its ends.
    """
    last = len(times) - 1
    epochs, rings = np.empty(last + 1, np.int64), np.empty(last + 1, np.int64)
    lengths, here, count, days = np.empty(last + 1), -1, 0, 0.0
    old = Checkpoint(point_at(course, track, times[0]), 0.0, 0.0, 0.0, 0)
    while here < last:
        ahead = last_before(times, times[max(here, 0)] + days, here + 1, last)
        later = times[min(ahead + _NEIGHBOURS, last)] - times[ahead]
        spacing = min(later, times[ahead] - times[max(ahead - _NEIGHBOURS, 0)]) or math.inf
        new = _checkpoint(out[ahead], slopes, course, track, source, roots, times[ahead], spacing)
        dt = times[ahead] - times[max(here, 0)]
        from_old, from_new = _travel(course, old, new, dt)
        # The stretch's length over the most that is safe, for its contacts and for the orbit.
        load = _OVERLAP / (old.distance_to_caustic / from_old + new.distance_to_caustic / from_new)
        load = max(load, dt / min(old.point.clock, new.point.clock)) if load >= 0 else math.inf
        if load > 1 and ahead > here + 1:
            days = dt * max(_SAFETY / load, _MOST_SHRINK)
            continue
        epochs[count], rings[count], lengths[count] = ahead, new.rings, math.inf
        if load <= 1 and here >= 0:
            lengths[count] = (from_old / old.smooth + from_new / new.smooth) / 2
            # However small the source's orbit, no polynomial may span many turns of it.
            lengths[count] += dt * course.source_orbit.fastest / 2
        rate = from_new / dt if dt else size(course.drift) + new.point.speed * new.lever
        share = _RECEDING if new.distance_to_caustic > old.distance_to_caustic else _APPROACHING
        days = min(share * new.distance_to_caustic / rate, new.point.clock / 2)
        old, here, count = new, ahead, count + 1
    return epochs[:count], rings[:count], lengths[:count]
