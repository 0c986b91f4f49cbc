"""Magnifications by inverse ray shooting, which solves no polynomial and follows no contour."""

import math

import numba


@numba.njit
def shoot(
    s: float,
    q: float,
    source: complex,
    rho: float,
    darkening: float,
    guess: float,
    rays: float = 2e7,
) -> float:
    """Count the rays of a fine grid that land on the source; `guess` of the result sets the grid.

    Squares of the lens plane are halved, and dropped once none of their rays can land.
    """
    bodies = ((-s * q / (1 + q), 1 / (1 + q)), (s / (1 + q), q / (1 + q)))
    finest = rho * math.sqrt(math.pi * guess / rays) / 2
    half = finest * 2.0 ** math.ceil(math.log2((abs(source) + s + rho + 2) / finest))
    squares, total = [(complex(0.3183, 0.5772) * rho, half)], 0.0
    while squares:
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
    return total * 4 * finest**2 / (math.pi * rho**2 * (1 - darkening / 3))
