"""Starts from random light curves, each shifted and stretched so that its peaks meet the data's.

A template is the light curve along a straight path past a random lens's caustic. It is computed
once, and then tried at many dates and Einstein times, which costs only an interpolation each.
"""

import math

import numpy as np

from mlorbit.base.compiled import jit, leaf
from mlorbit.curve.caustics import caustic_points
from mlorbit.curve.images import scatter
from mlorbit.curve.softened import softened
from mlorbit.search.blind.coordinates import frame, swapped, vectors_of
from mlorbit.search.blind.quick_fit import QuickData, fit_fluxes

_NODES = 121  # of a template, evenly spaced in tau / (scale + |tau|)
_PATHS = 20  # for each lens
_MOST_PEAKS, _LEAST_PEAK = 6, 1.02  # of a template that are tried, and their least magnification
_GUESSES, _GUESS_SCATTER = 6, 0.8  # of t_E for a template with one peak; the scatter is in its ln
_SHORTEST, _LONGEST = 0.3, 1000.0  # Einstein times, in days
_BLUR, _MOST_BLUR = 0.1, 0.05  # a source's radius, over two nodes' spacing and over the scale
_LOG_S = 0.1, 0.6  # the mean and the scatter: most lenses have a caustic of some size
_DECADES_OF_Q = 2.3  # below 1. Lighter companions are found from the single lens's anomalies
_MISSES = -1.3, 0.2  # log10 of a path's distance from a caustic's point, over the caustic's size
_WIDE = 1.5  # the separation beyond which each body has a caustic of its own
RHO_OF_CAUSTIC = 0.01  # a start's source, over its caustic's size


def caustic_size(s: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the rough width of a lens's largest caustic, in Einstein radii."""
    return np.minimum(4 * np.sqrt(q) / (1 + q) * np.minimum(s, 1 / s) ** 2, 1.0)


@leaf
def _tau(node: float, scale: float) -> float:
    """Return the place of a node along the path, in Einstein radii."""
    even = 2 * (node + 1) / (_NODES + 1) - 1
    return scale * even / (1 - abs(even))


@leaf
def _stretched(
    out: np.ndarray, curve: np.ndarray, days: np.ndarray, middle: float, width: float
) -> None:
    """Interpolate a template whose tau is 0 at `middle`, and its scale `width` days later."""
    sign = math.copysign(1.0, width)
    for row in range(len(days)):
        lag = days[row] - middle
        place = (sign * lag / (abs(width) + abs(lag)) + 1) * (_NODES + 1) / 2
        node = min(int(place), _NODES)
        out[row] = curve[node] + (place - node) * (curve[node + 1] - curve[node])


@leaf
def _explained(curve: np.ndarray, data: QuickData) -> float:
    """Return a light curve's gain in chi^2 on constant fluxes."""
    gain = 0.0
    for index in range(len(data.starts) - 1):
        total = mean = mean_flux = square = product = 0.0
        for row in range(data.starts[index], data.starts[index + 1]):
            weighted = data.weight[row] * (curve[row] - 1)
            total, mean = total + data.weight[row], mean + weighted
            mean_flux += data.weight[row] * data.flux[row]
            square += weighted * (curve[row] - 1)
            product += weighted * data.flux[row]
        covariance = max(product - mean * mean_flux / total, 0.0)
        gain += covariance**2 / (square - mean**2 / total + 1e-12 * total)
    return gain


@leaf
def _template(
    curve: np.ndarray, roots: np.ndarray, lens: np.ndarray, point: complex, direction: complex
) -> None:
    """Fill `curve` with the magnifications along a path, between a 1 at either end."""
    s, q, scale = lens[0], lens[1], lens[2]
    scatter(roots, s)
    for node in range(_NODES):
        blur = _BLUR * (_tau(node + 1.0, scale) - _tau(node - 1.0, scale))
        source = point + direction * _tau(node, scale)
        curve[node + 1] = softened(roots, source, s, q, min(blur, _MOST_BLUR * scale))[0]


@leaf
def _find_peaks(taus: np.ndarray, curve: np.ndarray, scale: float) -> int:
    """Fill `taus` with the places of a template's peaks, and return how many there are."""
    count = 0
    for node in range(_NODES):
        before, here, after = curve[node], curve[node + 1], curve[node + 2]
        if before < here >= after and here > _LEAST_PEAK and count < _MOST_PEAKS:
            vertex = (after - before) / (4 * here - 2 * (before + after))  # of their parabola
            taus[count] = _tau(node + vertex, scale)
            count += 1
    return count


@jit
def _match(
    lenses: np.ndarray, paths: np.ndarray, data: QuickData, peaks: np.ndarray, guesses: np.ndarray
) -> np.ndarray:
    """Return each template's loss, its date at tau = 0, and its t_E, which is negative if reversed.

    A lens is (s, q, scale), and its path a point and a direction. One of its peaks is put at one of
    the data's `peaks`. Its t_E either makes two more meet, or is one of its row of `guesses`.
    """
    out, size = np.full((len(lenses), 3), np.inf), len(data.days)
    curve, roots, taus = np.ones(_NODES + 2), np.empty(5, np.complex128), np.empty(_MOST_PEAKS)
    model, fit = np.empty(size), np.empty((3, size))
    for index in range(len(lenses)):
        scale = lenses[index, 2]
        _template(curve, roots, lenses[index], paths[index, 0], paths[index, 1])
        count, best = _find_peaks(taus, curve, scale), -1.0
        for own in range(count):
            for seen in range(len(peaks)):
                # Pair each less prominent peak of the data with each of the template's. Then, for
                # the data's two main peaks, try the guesses.
                pairs = count * (len(peaks) - seen - 1)
                for k in range(pairs + (_GUESSES if seen < 2 else 0)):
                    if k < pairs:
                        days = peaks[seen + 1 + k // count] - peaks[seen]
                        t_e = days / (taus[k % count] - taus[own])
                    else:
                        t_e = guesses[index, k - pairs]
                    if _SHORTEST < abs(t_e) < _LONGEST:
                        middle = peaks[seen] - taus[own] * t_e
                        _stretched(model, curve, data.days, middle, scale * t_e)
                        gain = _explained(model, data)
                        if gain > best:
                            best, out[index, 1], out[index, 2] = gain, middle, t_e
        if best >= 0:
            _stretched(model, curve, data.days, out[index, 1], scale * out[index, 2])
            for row in range(size):
                fit[0, row] = 1.0
            for _ in range(3):  # each pass gives the outliers less weight
                out[index, 0] = fit_fluxes(fit, model, data, fit[0], False)
    return out


def _random_paths(s: float, q: float, size: float, rng: np.random.Generator) -> np.ndarray:
    """Return a point near a caustic and a direction, which for some is towards another such."""
    points = rng.choice(caustic_points(s, q, 13), (2, _PATHS))
    misses = size * 10 ** rng.uniform(*_MISSES, points.shape)
    first, second = points + misses * np.exp(2j * np.pi * rng.random(points.shape))
    is_aimed = rng.random(_PATHS) < 0.5
    angle = np.where(is_aimed, np.angle(second - first), 2 * np.pi * rng.random(_PATHS))
    return np.column_stack([first, np.exp(1j * angle)])


def template_starts(
    count: int,
    data: QuickData,
    peaks: np.ndarray,
    duration: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Match about `count` templates to the data, and return their vectors, the best first.

    `peaks` are days from t_ref, the most prominent first, and `duration` is a guess at t_E.
    """
    s = np.exp(rng.normal(*_LOG_S, count // _PATHS))
    q = 10 ** (-_DECADES_OF_Q * rng.random(len(s)) ** 1.5)  # more often near 1
    size = caustic_size(s, q)
    paths = np.vstack([_random_paths(*lens, rng) for lens in zip(s, q, size, strict=True)])
    s, q, size = (x.repeat(_PATHS) for x in (s, q, size))
    guesses = duration * np.exp(rng.normal(0, _GUESS_SCATTER, (len(s), _GUESSES)))
    guesses[:, 1::2] *= -1
    lenses = np.column_stack([s, q, np.sqrt(size).clip(0.1, 1)])
    loss, middle, t_e = _match(lenses, paths, data, peaks, guesses).T
    order = np.argsort(loss)[: np.isfinite(loss).sum()]
    s, q, size, paths, middle, t_e = (x[order] for x in (s, q, size, paths, middle, t_e))

    heading = -paths[:, 1] * np.sign(t_e)
    place = -paths[:, 0] / heading  # tau + i u at the date `middle`
    p = {"s0": s, "q": q, "u0": place.imag, "alpha0": np.angle(heading)}
    p |= {"rho": RHO_OF_CAUSTIC * size, "t_e": np.abs(t_e), "t0": middle - place.real * np.abs(t_e)}
    # Count from the caustic that the source is nearer to at the main peak.
    at_peak = paths[:, 0] + paths[:, 1] * (peaks[0] - middle) / t_e
    is_second = np.abs(at_peak + frame(s, 1 / q)[0]) < np.abs(at_peak - frame(s, q)[0])
    return vectors_of(swapped(p, is_second & (s > _WIDE)), 0.0)
