"""The magnification of a uniform disc, as the area within the images of its limb.

This is Green's theorem (Gould & Gaucherel 1997, ApJ 477, 580). The integration has four parts:

1. The limb is cut into arcs where it crosses a caustic, which `caustics.py` has found already. So
   no crossing is missed, and within an arc the number of images is constant.
2. `_walk_round` steps along each arc. At each point `_images` finds the images, with their first
   two derivatives, and `_line_up` says which of them continues which.
3. `_advance` joins an image's two points by a quintic, and adds the area that it sweeps. A cubic
   through the same points estimates the error. A step with too large an error is retaken, shorter.
4. Images run infinitely fast at a caustic, so each arc stops just short of it. `_bridge` closes
   those small gaps with arcs of circles.

The derivatives are another integral along the limb, which `_add_step` takes over the same quintics.
So are the moments that give the centroid, which `_add_moments` takes.

Lengths are in Einstein radii, in the frame of `images.py`.
"""

import cmath
import math

import numpy as np

from mlorbit.base.compiled import inlined, inner, leaf
from mlorbit.base.lanes import Lanes, five, lesser, square_root
from mlorbit.curve.caustics import Nearby, crossings
from mlorbit.curve.images import is_magnification, misplacement, norm, size, solve
from mlorbit.curve.slopes import BY_LOG_RHO, MOMENTS, SLOPES, add_limb_point, add_moment, clear

# The images of one point of the limb are kept in an array with a column for each. Its rows are the
# image's position and its first two derivatives along the limb. The last row packs two numbers:
# det J as the real part, and the root's index as the imaginary part.
_PLACE, _VELOCITY, _ACCELERATION, _DET = range(4)

_GAP = 2.5e-5  # the share of an arc that is left to `_bridge` at each end
_BRIGHT = 1e-3  # |det J| below which the roots are polished again, for their derivatives' sake
_UNCUT_START = 0.4  # radians: off the lens's axis, where images come in ties
_MOST_POINTS = 1500  # on one limb; more mean that the roots have lost their digits

# Steps are in the variable t of `_limb`, which runs from 0 to pi along an arc.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.5, 1.1, 1e-14
_PAST_CONTACT = 1.3  # the longest step along the limb, over the distance to the nearest contact
_SAFETY = 0.8  # a new step is this share of what the error allows, so that few are retaken
_MOST_SHRINK, _MOST_GROWTH = 0.25, 2.5  # from one step to the next
_SHRINK_IF_LOST = 0.7  # where the roots fail, another point nearby usually does not

# A quintic that fits poorly is no better than a cubic. So the estimated error is multiplied by
# 1 + _DISTRUST times the relative misfit, up to a limit.
_DISTRUST, _MOST_DISTRUST = 1000.0, 30.0
_SHARPEST_TURN = 3.0  # radians along a bridge: about a half circle
_WIDER_GAPS, _SURE = 25, 1e-8  # each retry widens the gaps so much, if their error is that small
_LEAST_DET = (
    0.05  # of an image's |det J| within a step, over the lesser of those at the step's ends
)


def _gauss_nodes() -> np.ndarray:
    """Return a row for each of three Gauss nodes on [0, 1]: its place, its weight, and Hermite's
    weights for the chord, for the first derivative at each end, and for the second at each. The
    derivatives of those five weights come last."""
    places, weights = np.polynomial.legendre.leggauss(3)
    places, x = (1 + places) / 2, np.polynomial.Polynomial([0, 1])
    y = 1 - x
    first = x * y**3 * (1 + 3 * x), -y * x**3 * (1 + 3 * y)
    chord, second = x**3 * (1 + 3 * y + 6 * y * y), (x * x * y**3 / 2, y * y * x**3 / 2)
    terms = [term.deriv(order)(places) for order in (0, 1) for term in (chord, *first, *second)]
    return np.column_stack([places, weights / 2, *terms])


_NODES = _gauss_nodes()


@inlined
def _cross(a: Lanes, b: Lanes) -> Lanes:
    """Return the cross product of two vectors in the plane: twice their triangle's area."""
    return a.real * b.imag - a.imag * b.real


@leaf
def _images(
    out: np.ndarray,
    roots: np.ndarray,
    limb: tuple[complex, complex, complex],
    s: float,
    light: float,
) -> int:
    """Fill a column of `out` for each image of a point of the limb, and return how many there are.

    `limb` is the point with its two derivatives. The count is 0 if the roots fail, or if the
    images' parities do not add up to -1, as a binary lens's must.
    """
    y, velocity, acceleration = limb
    for attempt in range(2):  # an image's derivatives need more digits, the brighter it is
        if not solve(roots, y, s, light) and attempt == 0:
            return 0
        z = five(roots)
        to_heavy, to_light = 1 / (z + s), 1 / z
        by_heavy, by_light = to_heavy * (1 - light), to_light * light
        heavy2, light2 = by_heavy * to_heavy, by_light * to_light
        kappa = heavy2 + light2
        det = 1 - norm(kappa)
        if not min(abs(det[0]), abs(det[1]), abs(det[2]), abs(det[3]), abs(det[4])) < _BRIGHT:
            break
    misplaced, over = misplacement(z, y + (by_heavy + by_light).conjugate()), 1 / det
    # Differentiate the lens equation along the limb, once and twice.
    first = (velocity - (kappa * velocity).conjugate()) * over
    rest = acceleration + 2 * ((heavy2 * to_heavy + light2 * to_light) * first * first).conjugate()
    second = (rest - (kappa * rest).conjugate()) * over
    count, parity = 0, 0
    for k in range(5):
        if misplaced[k] <= 0:
            out[_PLACE, count], out[_DET, count] = z[k], complex(det[k], k)
            out[_VELOCITY, count], out[_ACCELERATION, count] = first[k], second[k]
            count, parity = count + 1, parity + (1 if det[k] > 0 else -1)
    return count if parity == -1 and count >= 3 else 0


@inlined
def _halfway(images: np.ndarray, step: float) -> Lanes:
    """Extrapolate the images over half a step, so that those from its two ends meet."""
    place, velocity = five(images[_PLACE]), five(images[_VELOCITY])
    return place + velocity * (step / 2) + five(images[_ACCELERATION]) * (step * step / 12)


@leaf
def _line_up(old: np.ndarray, new: np.ndarray, count: int, step: float) -> bool:
    """Put each new image in the column of the old one that it continues; False if that is unclear.

    An image continues the nearest one of the same parity, when both are extrapolated halfway.
    """
    onward, backward = _halfway(old, step), _halfway(new, -step)
    for i in range(count):
        misfits, match, least = norm(backward - onward[i]), i, math.inf
        for j in range(5):
            is_alike = j < count and (new[_DET, j].real > 0) == (old[_DET, i].real > 0)
            if is_alike and misfits[j] < least:
                match, least = j, misfits[j]
        if match < i or least == math.inf:
            return False
        if match > i:
            for row in range(4):
                new[row, i], new[row, match] = new[row, match], new[row, i]
            backward = _halfway(new, -step)
    return True


@inlined
def _is_lined_up(old: np.ndarray, new: np.ndarray, count: int, step: float) -> bool:
    """Say quickly whether `_line_up` would leave the columns alone, as it nearly always does."""
    onward, backward = _halfway(old, step), _halfway(new, -step)
    misplaced, fits = misplacement(backward, onward), True
    for k in range(5):
        keeps_parity = new[_DET, k].real * old[_DET, k].real > 0
        fits &= (k >= count) | ((misplaced[k] < 0) & keeps_parity)
    return fits


@inlined
def _beside_chord(chord: Lanes, v0: Lanes, v1: Lanes, a0: Lanes, a1: Lanes) -> Lanes:
    """Return the exact area between a chord and Hermite's quintic with these derivatives."""
    area = _cross(chord, 11 * (v1 - v0) - a0 - a1) * (1 / 84) - _cross(v0, v1) * (13 / 420)
    rest = _cross(v0, 5 * a0 + 13 * a1) + _cross(v1, 13 * a0 + 5 * a1) + _cross(a0, a1)
    return area + rest * (1 / 5040)


@inlined
def _advance(old: np.ndarray, new: np.ndarray, count: int, step: float) -> tuple[float, float]:
    """Return the signed area that the images sweep in one step, and a generous error for it."""
    if not (_is_lined_up(old, new, count, step) or _line_up(old, new, count, step)):
        return 0.0, math.inf
    z = five(old[_PLACE])
    chord = five(new[_PLACE]) - z
    v0, a0 = five(old[_VELOCITY]) * step, five(old[_ACCELERATION]) * (step * step)
    v1, a1 = five(new[_VELOCITY]) * step, five(new[_ACCELERATION]) * (step * step)
    # The areas between the chord and Hermite's cubic and quintic, integrated exactly.
    cubic = _cross(chord, v1 - v0) * (1 / 10) - _cross(v0, v1) * (1 / 60)
    quintic = _beside_chord(chord, v0, v1, a0, a1)
    swept, difference = _cross(z, chord) * 0.5 + quintic, quintic - cubic
    # The two areas may agree by chance. So the error also counts a strip along the chord, which is
    # as wide as the derivatives miss the chord by.
    miss2, length2 = norm(chord - (v0 + v1) * 0.5 + (a1 - a0) * (1 / 12)), norm(chord) + 1e-300
    misfit = square_root(miss2 / length2)
    strip, distrust, area, error = misfit * length2 * 0.25, 1 + _DISTRUST * misfit, 0.0, 0.0
    for i in range(5):  # a fixed count lets the lanes stay in registers
        if i < count:
            det = max(abs(old[_DET, i].real), abs(new[_DET, i].real))
            own = abs(difference[i]) + strip[i] * min(det, 1.0)
            area += math.copysign(1.0, old[_DET, i].real) * swept[i]
            error += own * min(distrust[i], _MOST_DISTRUST)
    return area, error


@leaf
def _bridge(
    slopes: np.ndarray, old: np.ndarray, new: np.ndarray, before: int, after: int
) -> complex:
    """Close the gap between one arc's last images and the next arc's first ones.

    `before` and `after` count those images. The boundary of an image with positive parity runs
    forwards, and that of a negative one backwards. Each open end is joined to the nearest open
    start by an arc of a circle, so a pair that appears or vanishes on a caustic is joined to
    itself. The result's real part is the area, and its imaginary part is that area's error.
    It adds to the `slopes` if they are the moments.
    """
    total, joined = 0j, 0  # a bit for each image that is joined already; the old ones come first
    for _ in range((before + after) // 2):
        least, first, second = math.inf, 0, 0
        for i in range(before + after):
            end = old[:, i] if i < before else new[:, i - before]
            if joined >> i & 1 or (end[_DET].real > 0) != (i < before):
                continue
            for j in range(before + after):
                start = old[:, j] if j < before else new[:, j - before]
                is_open = not joined >> j & 1 and (start[_DET].real > 0) != (j < before)
                if is_open and norm(start[_PLACE] - end[_PLACE]) < least:
                    least, first, second = norm(start[_PLACE] - end[_PLACE]), i, j
        end = old[:, first] if first < before else new[:, first - before]
        start = old[:, second] if second < before else new[:, second - before]
        one, other = _bulge(end, least), _bulge(start, least)
        area = _cross(end[_PLACE], start[_PLACE] - end[_PLACE]) + one + other
        total += complex(area, abs(one - other)) / 2
        if len(slopes) == MOMENTS:
            bulges, ends = one + other, end[_PLACE] + start[_PLACE]
            add_moment(slopes, ends * ((area - bulges) / 6 + bulges / 4))
        joined |= 1 << first | 1 << second
    return total


@leaf
def _bulge(image: np.ndarray, chord2: float) -> float:
    """Return the area between a chord and an arc that curves as this image's boundary does."""
    curvature = _cross(image[_VELOCITY], image[_ACCELERATION]) / size(image[_VELOCITY]) ** 3
    turn = max(min(curvature * math.sqrt(chord2), _SHARPEST_TURN), -_SHARPEST_TURN)
    return math.copysign(chord2 / 12, image[_DET].real) * turn


@inlined
def _limb(
    y: complex, radius: float, start: float, span: float, cut: bool, t: float
) -> tuple[complex, complex, complex]:
    """Return a point of an arc, with its two derivatives by t, which runs from 0 to pi.

    The arc is `span` radians long, from the angle `start`. If it is `cut`, it ends on caustics.
    """
    share, rate, bend = t / math.pi, 1 / math.pi, 0.0
    if cut:  # an image moves as the root of the distance from a caustic, and so evenly in this t
        sin, cos = math.sin(t / 2), math.cos(t / 2)
        share, rate, bend = sin * sin, sin * cos, 0.5 - sin * sin
    angle, speed = start + span * share, span * rate
    spoke = complex(radius * math.cos(angle), radius * math.sin(angle))
    return y + spoke, complex(0, speed) * spoke, complex(-speed * speed, span * bend) * spoke


@inlined
def _clearance(near: Nearby, spoke: complex, radius: float) -> float:
    """Return the distance from a point of the limb to the nearest contact, in radii, up to 1."""
    least = radius * radius
    for contact in near.contacts:
        least = min(least, norm(contact - spoke))
    return math.sqrt(least) / radius


@leaf
def _inset(near: Nearby, angle: float, radius: float, span: float, floor: float) -> float:
    """Return the t by which an arc stops short of the crossing at this angle.

    The gap shrinks with the arc, and with the caustic there, but is at least `floor` radians.
    """
    scale = min(span, 6 * _clearance(near, cmath.rect(radius, angle), radius))  # about 2 pi of it
    return 2 * math.asin(math.sqrt(max(_GAP * scale, floor) / span))


@leaf
def _add_step(
    slopes: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    count: int,
    arc: tuple[float, float, float, bool],
    t: float,
    step: float,
    s: float,
    light: float,
) -> None:
    """Add one step to the area's slopes. `arc` is the radius, start, span and cut of `_limb`."""
    z, v0, v1 = five(old[_PLACE]), five(old[_VELOCITY]) * step, five(new[_VELOCITY]) * step
    a0, a1 = five(old[_ACCELERATION]) * (step * step), five(new[_ACCELERATION]) * (step * step)
    chord, before, after = five(new[_PLACE]) - z, five(old[_DET]).real, five(new[_DET]).real
    least = square_root(lesser(before * before, after * after)) * _LEAST_DET
    for node in range(len(_NODES)):
        w = _NODES[node]
        images = z + chord * w[2] + v0 * w[3] + v1 * w[4] + a0 * w[5] + a1 * w[6]
        spoke, velocity, _ = _limb(0j, arc[0], arc[1], arc[2], arc[3], t + step * w[0])
        add_limb_point(slopes, images, count, least, spoke, velocity * (step * w[1]), s, light)


@leaf
def _add_moments(
    moments: np.ndarray, old: np.ndarray, new: np.ndarray, count: int, step: float
) -> None:
    """Add the moments about the origin of the area that the images sweep in one step."""
    z, v0, v1 = five(old[_PLACE]), five(old[_VELOCITY]) * step, five(new[_VELOCITY]) * step
    a0, a1 = five(old[_ACCELERATION]) * (step * step), five(new[_ACCELERATION]) * (step * step)
    chord = five(new[_PLACE]) - z
    # Large terms cancel between the steps, so they are exact: the triangle under the chord, and the
    # area beside it as if that lay at z. Only that area's own small moment is a Gauss sum.
    total = (z + z + chord) * (_cross(z, chord) * (1 / 6)) + z * _beside_chord(
        chord, v0, v1, a0, a1
    )
    for node in range(len(_NODES)):
        w = _NODES[node]
        place = chord * w[2] + v0 * w[3] + v1 * w[4] + a0 * w[5] + a1 * w[6]
        rate = chord * w[7] + v0 * w[8] + v1 * w[9] + a0 * w[10] + a1 * w[11]
        total = total + place * (_cross(place, rate) * (w[1] / 3))
    for k in range(5):
        if k < count:
            add_moment(moments, total[k] if old[_DET, k].real > 0 else -total[k])


@leaf
def _add_gap(
    slopes: np.ndarray,
    images: np.ndarray,
    count: int,
    arc: tuple[float, float, float, bool],
    t: float,
    gap: float,
    s: float,
    light: float,
) -> None:
    """Add to the slopes of the area the gap from t to t + gap, at which the arc meets a caustic."""
    rate = five(images[_VELOCITY]) + five(images[_ACCELERATION]) * (gap / 4)
    middle, det = five(images[_PLACE]) + rate * (gap / 2), five(images[_DET]).real
    least = square_root(det * det) * _LEAST_DET
    spoke, velocity, _ = _limb(0j, arc[0], arc[1], arc[2], arc[3], t + gap / 2)
    add_limb_point(slopes, middle, count, least, spoke, velocity * abs(gap), s, light)


@inner
def uniform_disc(
    slopes: np.ndarray,
    roots: np.ndarray,
    near: Nearby,
    y: complex,
    radius: float,
    s: float,
    light: float,
    tol: float,
) -> float:
    """Return the magnification, to well within the relative `tol`; NaN if the images are lost.

    The disc is centred on `y`, and `near` has the caustics about it. It fills any `slopes`.
    """
    cuts = crossings(near, y, radius, s, light)
    floor = 1e-10 + 1e-14 * (1 + size(y)) / radius  # the least angle that rounding leaves distinct
    # On a tiny caustic the roots lose their digits. So stop further short of it, if the gaps that
    # this leaves are then beyond doubt.
    work = np.zeros((4, 4, 5), np.complex128)
    for attempt in range(3):
        least = floor * _WIDER_GAPS**attempt
        clear(slopes)
        area = _walk_round(slopes, roots, work, near, cuts, least, y, radius, s, light, tol)
        if is_magnification(area.real) and area.imag < (_SURE if attempt else tol) * area.real:
            for k in range(len(slopes)):
                slopes[k] = slopes[k] / (math.pi * radius * radius) - 2 * area.real * (
                    k == BY_LOG_RHO
                )
            if len(slopes) == MOMENTS:
                add_moment(slopes, -y * area.real)
            return area.real
    return math.nan


@inlined
def _short_of_contacts(
    step: float, t: float, clearance: float, span: float, cut: bool, floor: float
) -> float:
    """Shorten a step so that it cannot pass a contact unseen, which is `clearance` radii away."""
    share = _PAST_CONTACT * clearance / span + floor  # of the arc
    if not cut:
        return min(step, share * math.pi)
    if share >= step / 2:  # the share of a cut arc grows by at most half of the step
        return step
    limit = 2 * math.asin(math.sqrt(min(math.sin(t / 2) ** 2 + share, 1.0))) - t
    return min(step, max(limit, floor))


@inlined
def _short_of_lighter_body(step: float, images: np.ndarray, count: int, light: float) -> float:
    """Shorten a step so that no image passes the lighter body unseen, however small that is."""
    time2 = (norm(five(images[_PLACE])) + light / 4) / norm(five(images[_VELOCITY]))
    for k in range(5):
        if k < count and time2[k] < step * step:
            step = math.sqrt(time2[k])
    return step


@inlined
def _guess_roots(roots: np.ndarray, images: np.ndarray, count: int, step: float) -> None:
    """Move the roots that are images a step ahead, as a start for the solver."""
    rate = five(images[_VELOCITY]) + five(images[_ACCELERATION]) * (step / 2)
    guess = five(images[_PLACE]) + rate * step
    for k in range(5):
        if k < count:
            roots[int(images[_DET, k].imag)] = guess[k]


@inlined
def _allowed_error(
    old: np.ndarray, new: np.ndarray, count: int, length: float, radius: float, tol: float
) -> float:
    """Return a step's share of the error, by the area that its `length` of limb brings."""
    brightness = 0.0
    for k in range(count):
        brightness += 1 / max(abs(old[_DET, k].real), abs(new[_DET, k].real))
    # No disc is magnified by more than a few over its radius, however bright a point of its limb.
    return tol * radius * (length * min(brightness, 10 / radius) + radius)


@leaf
def _walk_round(
    slopes: np.ndarray,
    roots: np.ndarray,
    work: np.ndarray,
    near: Nearby,
    cuts: np.ndarray,
    floor: float,
    y: complex,
    radius: float,
    s: float,
    light: float,
    tol: float,
) -> complex:
    """Integrate round a limb that crosses caustics at the angles `cuts`.

    No angle under `floor` is resolved. The result's real part is the magnification, and its
    imaginary part is the error of the bridges. The area's derivatives are added to any `slopes`.
    """
    cut = len(cuts) > 0
    first, old, new, kept_roots = work[0], work[1], work[2], work[3, 0]
    area, count, first_count, points = 0j, 0, 0, 0
    for arc in range(max(len(cuts), 1)):
        start, span, t, end = _UNCUT_START, 2 * math.pi, 0.0, math.pi
        if cut:
            start = cuts[arc]
            span = (cuts[arc + 1] if arc + 1 < len(cuts) else cuts[0] + span) - start
            if span < 10 * floor:  # the gaps at its two ends would take up much of it
                continue
            t = _inset(near, start, radius, span, floor)
            end -= _inset(near, start + span, radius, span, floor)
        limb, step = _limb(y, radius, start, span, cut, t), _FIRST_STEP
        found = _images(new, roots, limb, s, light)
        if not found:
            return math.nan
        if count:
            area += _bridge(slopes, old, new, count, found)
        else:  # the walk will end by a bridge to these images
            first_count = found
            for row in range(4):
                for k in range(5):
                    first[row, k] = new[row, k]
        old, new, count, path = new, old, found, (radius, start, span, cut)
        if len(slopes) == SLOPES and cut:
            _add_gap(slopes, old, count, path, t, -t, s, light)
        while t < end:
            points += 1
            clearance = _clearance(near, limb[0] - y, radius)
            step = _short_of_contacts(step, t, clearance, span, cut, floor)
            step = _short_of_lighter_body(min(step, _LONGEST_STEP), old, count, light)
            if points > _MOST_POINTS or not step > _SHORTEST_STEP:
                return math.nan
            step = even_step(end - t, step)
            ahead = _limb(y, radius, start, span, cut, t + step)
            for k in range(5):
                kept_roots[k] = roots[k]
            _guess_roots(roots, old, count, step)
            found, length = _images(new, roots, ahead, s, light), size(ahead[0] - limb[0])
            swept, error = _advance(old, new, count, step) if found == count else (0.0, math.inf)
            allowed = _allowed_error(old, new, count, length, radius, tol)
            if error <= allowed:
                area += swept
                if len(slopes) == MOMENTS:
                    _add_moments(slopes, old, new, count, step)
                elif len(slopes):
                    _add_step(slopes, old, new, count, path, t, step, s, light)
            elif found and found != count and length < 100 * floor * radius:
                # Images appear or vanish within a tiny step, at a crossing that was not listed.
                area, error = area + _bridge(slopes, old, new, count, found), 0.0
            else:
                shrink = max(_SAFETY * (allowed / error) ** 0.25, _MOST_SHRINK)
                step *= shrink if found else _SHRINK_IF_LOST
                for k in range(5):
                    roots[k] = kept_roots[k]
                continue
            old, new, count, limb = new, old, found, ahead
            t = end if end - t < 1.001 * step else t + step  # so that rounding leaves no sliver
            step *= min(_SAFETY * (allowed / error) ** 0.2, _MOST_GROWTH)
        if len(slopes) == SLOPES and cut:
            _add_gap(slopes, old, count, path, end, math.pi - end, s, light)
    return (area + _bridge(slopes, old, first, count, first_count)) / (math.pi * radius * radius)


@inlined
def even_step(length: float, longest: float) -> float:
    """Return the step that cuts a length into equal parts, none much above the `longest`."""
    return length / math.ceil(length / longest * 0.999)
