"""Magnifications by inverse ray shooting, which solves no polynomial and follows no contour."""

import math

from mlorbit.base.compiled import jit

_MOST_SQUARES = 40  # for each ray that is to land


def ray_magnification(
    s: float, q: float, source: complex, rho: float, darkening: float, rays: float = 5e6
) -> tuple[float, bool]:
    """Return a finite source's magnification, and whether about `rays` rays were counted for it.

    The source's place is from the centre of mass, with the secondary on the positive real axis.
    The work is bounded: four grids are tried at most, each for a limited number of squares.
    The magnification is NaN if even the coarsest has too many.
    """
    # The first grid is coarse, as it is made for more than the greatest possible magnification.
    guess, found = 1 + 8 / rho, (math.nan, False)
    for _ in range(4):
        value = _shoot(s, q, source, rho, darkening, guess, rays)
        if math.isnan(value):
            break
        found = max(value, 1.0), value > guess / 2
        if found[1]:
            break
        guess = max(value, 100 * guess / rays, 1.0)
    return found


@jit
def _shoot(
    s: float, q: float, source: complex, rho: float, darkening: float, guess: float, rays: float
) -> float:
    """Count the rays of a grid that land on the source; `guess` of the result sets the grid.

    Squares of the lens plane are halved, and dropped once none of their rays can land. The result
    is NaN if there are too many squares.
    """
    bodies = ((-s * q / (1 + q), 1 / (1 + q)), (s / (1 + q), q / (1 + q)))
    finest = rho * math.sqrt(math.pi * guess / rays) / 2
    half = finest * 2.0 ** math.ceil(math.log2((abs(source) + s + rho + 2) / finest))
    squares, total = [(complex(0.3183, 0.5772) * rho, half)], 0.0
    for _ in range(int(_MOST_SQUARES * rays)):
        if not squares:
            return total * 4 * finest**2 / (math.pi * rho**2 * (1 - darkening / 3))
        z, half = squares.pop()
        landing, stretch = z - source, 1.0
        for place, mass in bodies:
            offset = z - place
            distance = math.sqrt(offset.real**2 + offset.imag**2)
            landing -= offset * (mass / distance**2)
            stretch += mass / max(distance - 1.42 * half, 1e-100) ** 2
        miss = math.sqrt(landing.real**2 + landing.imag**2) / rho
        if half < 1.5 * finest:
            total += 1 - darkening * (1 - math.sqrt(1 - miss**2)) if miss < 1 else 0.0
        elif (miss - 1) * rho < 1.42 * half * stretch:
            for corner in (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j):
                squares.append((z + corner * half / 2, half / 2))
    return math.nan
