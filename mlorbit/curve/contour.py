"""The magnification of a uniform disc, as the area within the images of its limb.

This is Green's theorem (Gould & Gaucherel 1997, ApJ 477, 580). The limb is cut where it crosses a
caustic, so that no crossing is missed, and each arc is followed in a variable in which its images
are smooth up to its ends. Quintics join the points, and cubics estimate the error.
"""

import cmath
import math

import numpy as np

from mlorbit.base.compiled import inner, leaf
from mlorbit.curve.caustics import Nearby, crossings
from mlorbit.curve.images import inverse, is_image, norm, scaled, shear, size, solve

_GAP = 2.5e-5  # the share of an arc that is left to `_bridge` at each end
_MOST_POINTS = 1500


@leaf
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@leaf
def _images(
    out: np.ndarray,
    roots: np.ndarray,
    limb: tuple[complex, complex, complex],
    s: float,
    light: float,
) -> int:
    """Fill a row for each image of a point that has a velocity and an acceleration.

    A row has the same three of the image, and its Jacobian + i its place among the roots. The
    count is 0 if the roots fail.
    """
    y, velocity, acceleration = limb
    if not solve(roots, y, s, light):
        return 0
    for k in range(5):  # an image's derivatives need more digits, the brighter it is
        if abs(1 - norm(shear(roots[k], s, light))) < 1e-3:
            solve(roots, y, s, light)
            break
    count, parity = 0, 0
    for k in range(5):
        if is_image(roots, k, y, s, light):
            to_heavy, to_light = inverse(roots[k] + s), inverse(roots[k])
            heavy2, light2 = (1 - light) * to_heavy * to_heavy, light * to_light * to_light
            kappa, slope = heavy2 + light2, -2 * (heavy2 * to_heavy + light2 * to_light)
            det = 1 - norm(kappa)
            first = (velocity - (kappa * velocity).conjugate()) * (1 / det)
            rest = acceleration - (slope * first * first).conjugate()
            out[count, 0], out[count, 1] = roots[k], first
            out[count, 2], out[count, 3] = (
                (rest - (kappa * rest).conjugate()) * (1 / det),
                complex(det, k),
            )
            count, parity = count + 1, parity + (1 if det > 0 else -1)
    return count if parity == -1 and count >= 3 else 0


@leaf
def _advance(old: np.ndarray, new: np.ndarray, count: int, step: float) -> tuple[float, float]:
    """The signed area that the images sweep in one step, and a generous estimate of its error."""
    area, error, taken = 0.0, 0.0, 0
    for i in range(count):
        z, v0, a0 = old[i, 0], old[i, 1] * step, old[i, 2] * step**2
        match, least = 0, math.inf
        for j in range(count):
            misfit = new[j, 0] - z - (v0 + new[j, 1] * step) * 0.5
            misfit += (new[j, 2] * step**2 - a0) * (1 / 12)
            if (new[j, 3].real > 0) == (old[i, 3].real > 0) and norm(misfit) < least:
                match, least = j, norm(misfit)
        if taken >> match & 1:
            return 0.0, math.inf
        taken |= 1 << match
        chord, v1, a1 = new[match, 0] - z, new[match, 1] * step, new[match, 2] * step**2
        cubic = _cross(chord, v1 - v0) / 10 - _cross(v0, v1) / 60
        quintic = _cross(chord, 11 * (v1 - v0) - a0 - a1) / 84 - 13 * _cross(v0, v1) / 420
        quintic += (_cross(v0, 5 * a0 + 13 * a1) + _cross(v1, 13 * a0 + 5 * a1)) / 5040
        quintic += _cross(a0, a1) / 5040
        area += math.copysign(1.0, old[i, 3].real) * (_cross(z, chord) / 2 + quintic)
        # The second term is for where the first is small by chance. It is a length and a width.
        # Both grow with the misfit, as a quintic that fits poorly is no better than a cubic.
        det, length = max(abs(old[i, 3].real), abs(new[match, 3].real)), size(chord) + 1e-300
        miss = math.sqrt(least)
        estimate = abs(quintic - cubic) + miss * length * min(det, 1.0) / 4
        error += estimate * min(1 + 1000 * miss / length, 30.0)
    return area, error


@leaf
def _bridge(old: np.ndarray, new: np.ndarray, before: int, after: int) -> complex:
    """Join each open end of the images' boundaries to the nearest start, by an arc of a circle.

    Positive images run forwards, and negative ones backwards. So a pair that appears or vanishes
    on a caustic is joined to itself. The real part is the area, and the imaginary part its error.
    """
    total, taken = 0j, 0
    for _ in range((before + after) // 2):
        least, first, second = math.inf, 0, 0
        for i in range(before + after):
            end = old[i] if i < before else new[i - before]
            if taken >> i & 1 or (end[3].real > 0) != (i < before):
                continue
            for j in range(before + after):
                start = old[j] if j < before else new[j - before]
                free = not taken >> j & 1 and (start[3].real > 0) != (j < before)
                if free and norm(start[0] - end[0]) < least:
                    least, first, second = norm(start[0] - end[0]), i, j
        end = old[first] if first < before else new[first - before]
        start = old[second] if second < before else new[second - before]
        one, other = _bulge(end, least), _bulge(start, least)
        area = _cross(end[0], start[0] - end[0]) + one + other
        total, taken = total + complex(area, abs(one - other)) / 2, taken | 1 << first | 1 << second
    return total


@leaf
def _bulge(image: np.ndarray, chord2: float) -> float:
    """The area between a chord and an arc that curves as this image's boundary does."""
    turn = _cross(image[1], image[2]) / size(image[1]) ** 3 * math.sqrt(chord2)
    return math.copysign(chord2 / 12, image[3].real) * max(min(turn, 3.0), -3.0)


@leaf
def _limb(
    y: complex, radius: float, start: float, span: float, cut: bool, t: float
) -> tuple[complex, complex, complex]:
    """A point of an arc, with its derivatives by t, which runs from 0 to pi."""
    share, rate, bend = t / math.pi, 1 / math.pi, 0.0
    if cut:  # an image moves as the root of the distance from a caustic
        share, rate, bend = math.sin(t / 2) ** 2, math.sin(t) / 2, math.cos(t) / 2
    spoke = cmath.rect(radius, start + span * share)
    return y + spoke, 1j * span * rate * spoke, (1j * span * bend - (span * rate) ** 2) * spoke


@leaf
def _clearance(near: Nearby, spoke: complex, radius: float) -> float:
    """From a point of the limb to the nearest contact, in radii, up to 1."""
    least = radius * radius
    for contact in near.contacts:
        least = min(least, norm(contact - spoke))
    return math.sqrt(least) / radius


@leaf
def _inset(near: Nearby, angle: float, radius: float, span: float, floor: float) -> float:
    """The t that stops short of the crossing at this angle, by a share of the caustic there."""
    gap = max(_GAP * min(span, 6 * _clearance(near, cmath.rect(radius, angle), radius)), floor)
    return 2 * math.asin(math.sqrt(gap / span))


@inner
def uniform_disc(
    roots: np.ndarray, near: Nearby, y: complex, radius: float, s: float, light: float, tol: float
) -> float:
    """The magnification, to well within the relative `tol`; NaN if the images are lost."""
    cuts, floor = crossings(near, y, radius, s, light), 1e-10 + 1e-14 * (1 + size(y)) / radius
    # On a tiny caustic the roots lose their digits. So stop further short of it, if the gaps that
    # this leaves are then beyond doubt.
    for attempt in range(3):
        area = _follow(roots, near, cuts, floor * 25**attempt, y, radius, s, light, tol)
        if 0.999 < area.real < 1e8 and area.imag < (1e-8 if attempt else tol) * area.real:
            return area.real
    return math.nan


@inner
def _follow(
    roots: np.ndarray,
    near: Nearby,
    cuts: np.ndarray,
    floor: float,
    y: complex,
    radius: float,
    s: float,
    light: float,
    tol: float,
) -> complex:
    """Round a limb that crosses caustics at the angles `cuts`, resolving no angle under `floor`.

    The real part is the magnification, and the imaginary part the error of its bridges.
    """
    cut = len(cuts) > 0
    rows = np.empty((3, 5, 4), np.complex128)
    first, old, new, kept = rows[0], rows[1], rows[2], np.empty_like(roots)
    area, count, first_count, points = 0j, 0, 0, 0  # as `_bridge` gives it
    for arc in range(max(len(cuts), 1)):
        start, span, t, end = 0.4, 2 * math.pi, 0.0, math.pi
        if cut:
            start = cuts[arc]
            span = (cuts[arc + 1] if arc + 1 < len(cuts) else cuts[0] + span) - start
            if span < 10 * floor:
                continue
            t = _inset(near, start, radius, span, floor)
            end -= _inset(near, start + span, radius, span, floor)
        limb, step = _limb(y, radius, start, span, cut, t), 0.5
        found = _images(new, roots, limb, s, light)
        if not found:
            return math.nan
        if count:
            area += _bridge(old, new, count, found)
        else:
            first_count = found
            for index in range(20):
                first[index // 4, index % 4] = new[index // 4, index % 4]
        old, new, count = new, old, found
        while t < end:
            points += 1
            # No step may pass a contact unseen, nor an image the lighter body, however small.
            share = 1.3 * _clearance(near, limb[0] - y, radius) / span + floor
            if cut:
                share = 2 * math.asin(math.sqrt(min(math.sin(t / 2) ** 2 + share, 1.0))) - t
            step = min(step, max(share, floor) if cut else share * math.pi, 1.1)
            for k in range(count):
                step = min(step, math.sqrt((norm(old[k, 0]) + light / 4) / norm(old[k, 1])))
            if points > _MOST_POINTS or not step > 1e-14:
                return math.nan
            step = (end - t) / math.ceil((end - t) / step * 0.999)
            ahead = _limb(y, radius, start, span, cut, t + step)
            for k in range(5):
                kept[k] = roots[k]
            for k in range(count):
                roots[int(old[k, 3].imag)] = old[k, 0] + scaled(
                    old[k, 1] + scaled(old[k, 2], step / 2), step
                )
            found, length = _images(new, roots, ahead, s, light), size(ahead[0] - limb[0])
            swept, error = _advance(old, new, count, step) if found == count else (0.0, math.inf)
            brightness = 0.0
            for k in range(count):
                brightness += 1 / max(abs(old[k, 3].real), abs(new[k, 3].real))
            allowed = tol * radius * (length * min(brightness, 10 / radius) + radius)
            if error <= allowed:
                area += swept
            elif found and found != count and length < 100 * floor * radius:  # an unlisted crossing
                area, error = area + _bridge(old, new, count, found), 0.0
            else:
                step *= max(0.8 * (allowed / error) ** 0.25, 0.25) if found else 0.7
                for k in range(5):
                    roots[k] = kept[k]
                continue
            old, new, count, limb = new, old, found, ahead
            t = end if end - t < 1.001 * step else t + step
            step *= min(0.8 * (allowed / error) ** 0.2, 2.5)
    return (area + _bridge(old, first, count, first_count)) / (math.pi * radius * radius)
