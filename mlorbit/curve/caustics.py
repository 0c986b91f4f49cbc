"""Where the caustics are, and how far a source is from them."""

from typing import NamedTuple

import numpy as np

from mlorbit.kepler.arrays import quiet


class Reach(NamedTuple):
    """Estimates for each source position, in Einstein radii."""

    caustic: np.ndarray  # the distance to the nearest caustic, however small that is
    smooth: np.ndarray  # the distance over which the point-source magnification is smooth
    caustic_speed: np.ndarray  # how far the caustics close in, per unit change of separation
    towards: np.ndarray  # the direction of the nearest, as a complex number of unit size


def _roots(coefficients: list[np.ndarray]) -> np.ndarray:
    """The roots of many polynomials, given from the highest power down."""
    degree = len(coefficients) - 1
    companion = np.zeros((len(coefficients[0]), degree, degree), complex)
    for k in range(degree):
        companion[:, 0, k] = -coefficients[k + 1] / coefficients[0]
    companion[:, np.arange(1, degree), np.arange(degree - 1)] = 1
    companion[~np.isfinite(companion)] = 0  # gives roots on a body, and so no reach
    return np.linalg.eigvals(companion)


def caustic_points(s: float, q: float, count: int = 1500) -> np.ndarray:
    """Unordered points on the caustics, in the engine's frame (Witt 1990, A&A 236, 311)."""
    m2 = q / (1 + q)
    phase = np.exp(1j * np.pi * np.linspace(0, 1, count) ** 2)  # small caustics crowd near 0
    one = np.ones(count)
    z = _roots([phase, 2 * s * phase, s * s * phase - 1, -2 * s * m2 * one, -s * s * m2 * one])
    points = (z - (1 - m2) / (z.conj() + s) - m2 / z.conj()).ravel() + s * (1 - m2)
    return np.concatenate([points, points.conj()])


@quiet
def reach(s: np.ndarray, q: float, source: np.ndarray) -> Reach:
    """How near the caustics are, from the five roots of the lens equation.

    Each root, whether an image or not, has a Jacobian J that vanishes only on a caustic. Near a
    fold J^2 is linear in the distance, which is then |J / 2 grad J|. Near a cusp that is short
    by about a half. Far from a small caustic J goes as distance^4, whatever the caustic's size,
    and it is short by 7/8, which the factor in J brings back to a half. So planetary caustics
    show from afar, and no caustic needs to be drawn as the separation changes.
    """
    sign = 1.0 if q <= 1 else -1.0
    light = min(q, 1.0) / (1 + q)
    heavy = 1 - light
    # From the lighter body, which keeps the digits of the roots beside it; the other is at d.
    d = -s
    y = sign * source - heavy * s
    yc = y.conj()
    # With D = z (z - d), the conjugate root is W / D, and (z - y) W V = D (W - light d D).
    w2, w1, w0 = yc, 1 - d * yc, -light * d
    v2, v1 = yc - d, w1 + d * d
    p4, p3, p2 = w2 * v2, w2 * v1 + w1 * v2, w0 * (w2 + v2) + w1 * v1
    p1, p0 = w0 * (w1 + v1), w0 * w0
    r2, r1 = w2 + w0, w1 - w0 * d
    z = _roots(
        [
            p4,
            p3 - y * p4 - r2,
            p2 - y * p3 - r1 + d * r2,
            p1 - y * p2 - w0 + d * r1,
            p0 - y * p1 + d * w0,
            -y * p0,
        ]
    )
    d = d[:, None]
    w = yc[:, None] + heavy / (z - d) + light / z

    both = np.stack([z, w])
    to_heavy, to_light = 1 / (both - d), 1 / both
    heavy2, light2 = to_heavy * to_heavy, to_light * to_light
    heavy3, light3 = heavy2 * to_heavy, light2 * to_light
    shear, slope = heavy * heavy2 + light * light2, -2 * (heavy * heavy3 + light * light3)
    det = 1 - shear[0] * shear[1]
    mixed = slope * shear[::-1]
    by_source = (mixed - mixed[::-1] * shear) / (det * det)  # -d ln J / d(source, conjugate)
    # The bodies move by -light and +heavy for each unit of separation.
    pull, twist = heavy * light * (light2 - heavy2), 2 * heavy * light * (light3 - heavy3)
    by_separation = (by_source * pull[::-1] + twist * shear[::-1] / det).sum(axis=0)

    size = np.abs(det)
    stretch = (1 + 3 * size / (size + 20)) / 2
    distance = stretch / np.abs(by_source).sum(axis=0)
    distance[np.isnan(distance)] = 0.0
    rows, nearest = np.arange(len(s)), distance.argmin(axis=1)
    caustic = distance[rows, nearest]
    gradient = by_source[0, rows, nearest].conj() + by_source[1, rows, nearest]

    misfit = np.abs(w - z.conj())
    ghost = misfit > np.maximum(np.sort(misfit, axis=1)[:, 2:3], 1e-6)
    return Reach(
        caustic,
        np.where(ghost, np.inf, distance).min(axis=1),
        caustic * (np.abs(by_separation) / stretch).max(axis=1),
        sign * gradient / np.abs(gradient),
    )
