"""A rough magnification with its slopes, quick enough to fit many thousands of starts.

Near a fold a point source's magnification is 1 / sqrt(d) inside and 0 outside, for a distance d.
Smoothed by a Lorentzian of width rho, that is Re (d + i rho)^(-1/2). The same is done here to each
of the five roots of the lens equation, with the root's own estimate of d. The result has no spikes,
and it senses a caustic from outside. It is no finite source, but tends to a point source as rho
goes to 0. The slopes hold each root's gradient fixed, which is exact for a straight fold.
"""

import numpy as np

from mlorbit.base.compiled import leaf
from mlorbit.base.lanes import five, square_root
from mlorbit.curve.images import from_lighter, misplacement, norm, scaled, sizes, solve

_FAR = 8.0  # Einstein radii from both bodies, beyond which they act as one


@leaf
def softened(
    roots: np.ndarray, source: complex, s: float, q: float, rho: float
) -> tuple[float, complex, float, float, float]:
    """Return the magnification, and its slopes by the source's place, s, ln q and ln rho.

    The source is counted from the centre of mass, and a shift dy of it changes the magnification by
    Re(slope dy). The search for the roots starts from `roots`, and leaves the new ones there.
    """
    y, light = from_lighter(source, s, q), min(q, 1.0) / (1 + q)
    heavy, nearest = 1 - light, min(norm(y), norm(y + s))
    if nearest > max(_FAR, 2 / s) ** 2:
        return 1 + 2 * (heavy / norm(y + s) + light / norm(y)) ** 2, 0j, 0.0, 0.0, 0.0
    if not solve(roots, y, s, light):
        return 1.0, 0j, 0.0, 0.0, 0.0
    z = five(roots)
    heavy_z, light_z = 1 / (z + s), 1 / z
    w = y.conjugate() + heavy_z * heavy + light_z * light  # an image's conjugate
    heavy_w, light_w = 1 / (w + s), 1 / w
    hz2, lz2, hw2, lw2 = heavy_z * heavy_z, light_z * light_z, heavy_w * heavy_w, light_w * light_w
    shear_z, shear_w = hz2 * heavy + lz2 * light, hw2 * heavy + lw2 * light
    over = 1 / (1 - shear_z * shear_w)  # 1 / J
    plain, misplaced = sizes(over), misplacement(z, w.conjugate())

    # The slopes of -ln J.
    twist_z, twist_w = hz2 * heavy_z * (-2 * heavy), hw2 * heavy_w * (-2 * heavy)
    mixed_z = (twist_z - lz2 * light_z * (2 * light)) * shear_w * over * over
    mixed_w = (twist_w - lw2 * light_w * (2 * light)) * shear_z * over * over
    by_y, by_conjugate = mixed_z - mixed_w * shear_z, mixed_w - mixed_z * shear_w
    own_s = (twist_z * shear_w + twist_w * shear_z) * over
    own_s = own_s - (by_y * hw2 + by_conjugate * hz2) * heavy
    own_light = ((lz2 - hz2) * shear_w + (lw2 - hw2) * shear_z) * over
    own_light = own_light + by_y * (light_w - heavy_w) + by_conjugate * (light_z - heavy_z)
    gradient = by_y + by_conjugate.conjugate()

    blur = 2 * rho * sizes(gradient)  # rho / d
    length = square_root(1 + blur * blur)
    larger, smaller = square_root((length + 1) * 0.5), square_root((length - 1) * 0.5)
    weight = plain / (length * length * length)
    total, by_place, by_s, by_light, by_rho = 0.0, 0j, 0.0, 0.0, 0.0
    for k in range(5):
        if 1e-7 < plain[k] < 1e12:
            sign = 1.0 if misplaced[k] <= 0 else -1.0
            factor = (
                complex(larger[k], -smaller[k]) if sign > 0 else complex(smaller[k], -larger[k])
            )
            cube = scaled(factor * complex(sign, -blur[k]), weight[k])
            total += weight[k] * length[k] * length[k] * factor.real
            by_place += scaled(gradient[k], sign * cube.real)
            by_s += sign * cube.real * own_s[k].real
            by_light += sign * cube.real * own_light[k].real
            by_rho += blur[k] * cube.imag / 2
    # From the lighter body's frame to that of the centre of mass.
    side = 1.0 if q <= 1 else -1.0
    by_log_q = side * light * heavy * (by_light + s * by_place.real)
    return total, scaled(by_place, side), by_s - heavy * by_place.real, by_log_q, by_rho
