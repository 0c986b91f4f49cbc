"""Cut a light curve into stretches in which the source's limb meets no contact with a caustic.

It walks along the epochs and measures, at posts, how far the source is from the next contact.
Where two posts' margins cover the path between them, the light curve there is smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import inner, leaf
from mlorbit.curve.caustics import nearby
from mlorbit.curve.disc import CONTOUR, Source, on_caustic, rings_needed
from mlorbit.curve.images import MIN_SEPARATION, from_lighter, point_source, reach, size
from mlorbit.curve.trajectory import Course, Point, point_at

_ZONE = 3.0  # source radii within which the caustic is drawn, and not only estimated
_TRUST = 0.75  # the share of the estimated distance that is relied on
_OVERLAP = 1.2  # by which the margins of two posts must exceed the path between them


class Post(NamedTuple):
    point: Point
    room: float  # to the nearest contact
    smooth: float  # the distance over which the magnification is smooth
    lever: float  # how far source and caustic close in, as the secondary moves by 1
    rings: int


@inner
def _post(
    out: np.ndarray,
    course: Course,
    track: np.ndarray,
    source: Source,
    roots: np.ndarray,
    time: float,
    crowd: float,
) -> Post:
    """Measure one date. Fill `out` if that is free, or if the epochs, a few of which span `crowd`
    days, are too sparse here to be interpolated."""
    point, rho, light = (
        point_at(course, track, time),
        course.rho,
        min(course.q, 1.0) / (1 + course.q),
    )
    s = max(point.s, MIN_SEPARATION)
    y = from_lighter(point.source, s, course.q)
    value = point_source(roots, y, s, light)
    caustic, smooth, speed = reach(roots, y, s, light) if value > 0 else (0.0, 0.0, 1.0)
    turning = size(point.source) / s
    # The other two roots also sense the thin ridge where an image passes a small body.
    smooth = min(smooth, 2.5 * caustic)
    if caustic >= _ZONE * rho:
        rings = rings_needed(source, rho, smooth)
        if rings == 0:
            for law in range(len(out)):
                out[law] = value
        return Post(point, _TRUST * caustic - rho, smooth - rho, speed + turning, rings)
    near = nearby(y, _ZONE * rho, s, light)
    estimate, caustic, room = caustic, _ZONE * rho, (_ZONE - 1) * rho if near.speed >= 0 else 0.0
    for contact in near.contacts:
        caustic, room = min(caustic, size(contact)), min(room, abs(size(contact) - rho))
    smooth, speed = min(smooth, 1.6 * estimate), near.speed if near.speed > 0 else speed
    rings = rings_needed(source, rho, smooth) if caustic > 1.15 * rho and room else CONTOUR
    if rings == CONTOUR and crowd * size(course.drift) > max(room, 0.2 * rho):
        on_caustic(out, source, near, roots, y, rho, s, light)
    return Post(
        point, room, max(smooth - rho, min(room, smooth), 0.2 * rho), speed + turning, rings
    )


@leaf
def _travel(course: Course, a: Post, b: Post, dt: float) -> tuple[float, float]:
    """The most that source and caustics can close in between two posts, as judged from each."""
    pull = max(a.point.acceleration, b.point.acceleration)
    moved = dt * (max(a.point.speed, b.point.speed) + pull * dt / 2)
    straight = size(b.point.unturned - a.point.unturned) + course.sway * dt * dt / 4
    return straight + moved * a.lever, straight + moved * b.lever


@leaf
def last_before(times: np.ndarray, date: float, low: int, high: int) -> int:
    """The last index from `low` to `high` whose time is no later than the date, or else `low`."""
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if times[middle] <= date else (low, middle - 1)
    return low


@inner
def survey(
    out: np.ndarray,
    course: Course,
    track: np.ndarray,
    source: Source,
    roots: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The posts' epochs and rings, and the length of the stretch that ends at each.

    A length is in units of the distance over which the magnification is smooth, and is inf if the
    stretch is not clear. Such a stretch holds no epochs but its ends.
    """
    last = len(times) - 1
    epochs, rings, lengths = (
        np.empty(last + 1, np.int64),
        np.empty(last + 1, np.int64),
        np.empty(last + 1),
    )
    here, count, days = -1, 0, 0.0
    before = Post(point_at(course, track, times[0]), 0.0, 0.0, 0.0, 0)
    while here < last:
        ahead = last_before(times, times[max(here, 0)] + days, here + 1, last)
        crowd = min(
            times[min(ahead + 3, last)] - times[ahead], times[ahead] - times[max(ahead - 3, 0)]
        )
        post = _post(out[ahead], course, track, source, roots, times[ahead], crowd or math.inf)
        dt = times[ahead] - times[max(here, 0)]
        from_before, from_post = _travel(course, before, post, dt)
        load = _OVERLAP / (before.room / from_before + post.room / from_post)
        load = max(load, dt / min(before.point.clock, post.point.clock)) if load >= 0 else math.inf
        if load > 1 and ahead > here + 1:
            days = dt * max(0.8 / load, 0.3)
            continue
        epochs[count], rings[count], lengths[count] = ahead, post.rings, math.inf
        if load <= 1 and here >= 0:
            lengths[count] = (from_before / before.smooth + from_post / post.smooth) / 2
            # However small the source's orbit, no polynomial may span many turns of it.
            lengths[count] += dt * course.source_orbit.fastest / 2
        rate = from_post / dt if dt else size(course.drift) + post.point.speed * post.lever
        days = min(
            (1.5 if post.room > before.room else 0.9) * post.room / rate, post.point.clock / 2
        )
        before, here, count = post, ahead, count + 1
    return epochs[:count], rings[:count], lengths[:count]
