"""The derivatives of a magnification by the source's place and size, and by the binary's shape.

They follow from the lens equation at images that have been found already, so they need no further
roots. An array of `slopes` has the five that are indexed below, in the frame of `images.py`. Where
no derivatives are wanted it is empty, and the loops over it do nothing.

For the centroid, that array has instead the two `MOMENTS` of the images' light about the source's
centre. They add over the parts of a source just as the derivatives do.
"""

import numpy as np

from mlorbit.base.compiled import inlined, leaf
from mlorbit.base.lanes import Lanes, five
from mlorbit.curve.images import FAR, misplacement, norm

SLOPES, MOMENTS = 5, 2
BY_X, BY_Y, BY_S, BY_LIGHT, BY_LOG_RHO = range(SLOPES)


@inlined
def clear(slopes: np.ndarray) -> None:
    for k in range(len(slopes)):
        slopes[k] = 0.0


@inlined
def add_to(slopes: np.ndarray, weight: float, others: np.ndarray) -> None:
    for k in range(len(slopes)):
        slopes[k] += weight * others[k]


@inlined
def add_moment(moments: np.ndarray, moment: complex) -> None:
    moments[0] += moment.real
    moments[1] += moment.imag


@leaf
def point_moments(
    moments: np.ndarray, roots: np.ndarray, centre: complex, y: complex, s: float, light: float
) -> None:
    """Fill in the moments of a source's point at y, whose `roots` `point_source` has left."""
    clear(moments)
    if min(norm(y), norm(y + s)) > FAR * FAR:
        add_moment(moments, y - centre + ((1 - light) / (y + s) + light / y).conjugate())
        return
    z = five(roots)
    to_heavy, to_light = 1 / (z + s), 1 / z
    by_heavy, by_light = to_heavy * (1 - light), to_light * light
    misplaced = misplacement(z, y + (by_heavy + by_light).conjugate())
    signed = 1 / (1 - norm(by_heavy * to_heavy + by_light * to_light))
    for k in range(5):
        if misplaced[k] <= 0:
            add_moment(moments, (z[k] - centre) * abs(signed[k]))


@inlined
def fill_shift(out: np.ndarray, moments: np.ndarray, axis: complex, q: float) -> None:
    """Put the centroid's shift after the magnification in `out`, in the binary's frame at t_ref."""
    shift = complex(moments[0], moments[1]) * axis * ((1.0 if q <= 1 else -1.0) / out[0])
    out[1], out[2] = shift.real, shift.imag


@leaf
def point_slopes(
    slopes: np.ndarray, roots: np.ndarray, centre: complex, offset: complex, s: float, light: float
) -> None:
    """Fill in the slopes of one point of a source, at this offset from its centre.

    `roots` are those that `point_source` left for it.
    """
    y = centre + offset
    clear(slopes)
    if min(norm(y), norm(y + s)) > FAR * FAR:
        return
    z = five(roots)
    to_heavy, to_light = 1 / (z + s), 1 / z
    heavy2, light2 = to_heavy * to_heavy, to_light * to_light
    shear = heavy2 * (1 - light) + light2 * light
    shear_by_s = heavy2 * to_heavy * (2 * light - 2)
    det = 1 - norm(shear)
    # An image's signed magnification, 1 / det, changes by the real part of by_shear * d(shear).
    by_shear = shear.conjugate() * (2 / (det * det))
    by_image = by_shear * (shear_by_s - light2 * to_light * (2 * light))
    by_source = (by_image - by_image.conjugate() * shear) / det
    # A change of the lens moves the images as if the source had moved, and also changes the shear.
    by_s = by_shear * shear_by_s - by_source * heavy2.conjugate() * (1 - light)
    by_light = by_shear * (light2 - heavy2) + by_source * (to_light - to_heavy).conjugate()
    misplaced = misplacement(z, y + (to_heavy * (1 - light) + to_light * light).conjugate())
    for k in range(5):
        if misplaced[k] <= 0:
            parity = 1.0 if det[k] > 0 else -1.0
            slopes[BY_X] += parity * by_source[k].real
            slopes[BY_Y] -= parity * by_source[k].imag
            slopes[BY_S] += parity * by_s[k].real
            slopes[BY_LIGHT] += parity * by_light[k].real
    slopes[BY_LOG_RHO] = slopes[BY_X] * offset.real + slopes[BY_Y] * offset.imag


@inlined
def add_limb_point(
    slopes: np.ndarray,
    z: Lanes,
    count: int,
    least_det: Lanes,
    spoke: complex,
    length: complex,
    s: float,
    light: float,
) -> None:
    """Add what one piece of a disc's limb brings to the slopes of its images' area.

    If the piece moves outwards, the area grows by what it sweeps, times its magnification. A change
    of the lens acts on each image as a shift of the source does.

    Args:
        slopes: The sums so far.
        z, count: The images of the piece, and how many there are.
        least_det: A bound on each one's |det J|, as its place is only interpolated.
        spoke, length: The piece's offset from the disc's centre, and its extent along the limb.
        s, light: The binary.
    """
    to_heavy, to_light = 1 / (z + s), 1 / z
    heavy2 = to_heavy * to_heavy * (1 - light)
    det = 1 - norm(heavy2 + to_light * to_light * light)
    by_s, by_light = (heavy2 * length).imag, ((to_light - to_heavy) * length).imag
    total = 0.0
    for k in range(5):
        if k < count:
            magnification = 1 / max(abs(det[k]), least_det[k])
            total += magnification
            slopes[BY_S] -= magnification * by_s[k]
            slopes[BY_LIGHT] += magnification * by_light[k]
    slopes[BY_X] += total * length.imag
    slopes[BY_Y] -= total * length.real
    slopes[BY_LOG_RHO] += total * (spoke.conjugate() * length).imag
