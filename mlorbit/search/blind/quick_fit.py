"""Compiled least squares with the softened magnification, for many starts at a time.

The model has parallax and linear motion. If a vector's MEAN_MOTION is not 0, the lens is on a
circular orbit instead. A static lens may have a second source or a third body. The loss is robust,
so that a caustic crossing that is a little out of place does not outweigh the rest of the curve.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.compiled import inner, jit, leaf
from mlorbit.curve.images import scatter
from mlorbit.curve.softened import softened
from mlorbit.curve.triple_images import (
    BY_BODY,
    BY_LOG_RHO,
    BY_MASS,
    BY_SOURCE,
    ROOTS,
    TERMS,
    VALUE,
    add_point,
    guess_roots,
    solve_triple,
)
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind.coordinates import deflection, frame, prior_width

_COUNT = c.SIZE  # the columns of slopes
_PRIOR = 1.5  # the prior's weight in a good fit
_CORE = 2.0  # sigmas, within which the loss is that of least squares
_MOST_STRETCH = 10.0  # by which the motion may multiply or divide the separation
_NUDGE = 1e-6  # in ln s and ln q, for the slopes of the frame
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-9
_AFTER_GAIN, _AFTER_FAILURE = 5, 10  # by which the damping is divided, and multiplied
_LEAST_GAIN, _PATIENCE = 1e-3, 6  # a fit ends after so many steps that gain under this share
_FIRST_REWEIGHINGS = 4  # of the outliers at a start. Later steps begin with good weights


class QuickData(NamedTuple):
    """Binned data sets, end to end."""

    days: np.ndarray  # from t_ref
    flux: np.ndarray
    weight: np.ndarray  # 1 / variance
    shifts: np.ndarray  # of the source in tau + i u, for a parallax of (1, 0)
    starts: np.ndarray  # of each set, and then the end


@leaf
def _motion(x: np.ndarray, years: float) -> tuple[float, complex, complex, complex, complex]:
    """Return s / s0, the factor that turns the source into the lens's frame, and three slopes.

    The slopes are those of ln s + i (the axis's angle) by the two rates and by the mean motion.
    """
    n = x[c.MEAN_MOTION]
    if not n:
        stretch = min(max(1 + x[c.GAMMA_PAR] * years, 1 / _MOST_STRETCH), _MOST_STRETCH)
        turn = cmath.rect(1.0, -x[c.GAMMA_PERP] * years) if x[c.GAMMA_PERP] else 1 + 0j
        return stretch, turn, complex(years / stretch, 0.0), complex(0.0, years), 0j
    # On the sky, a circular orbit is a harmonic oscillation.
    rates = complex(x[c.GAMMA_PAR], x[c.GAMMA_PERP])
    cos, sin = math.cos(n * years), math.sin(n * years)
    place = cos + rates * (sin / n)
    length = math.sqrt(place.real**2 + place.imag**2) + 1e-12
    stretch = min(max(length, 1 / _MOST_STRETCH), _MOST_STRETCH)
    turn = place.conjugate() * (1 / length)
    over, by_n = turn * (1 / stretch), rates * ((years * cos - sin / n) / n) - years * sin
    return stretch, turn, over * (sin / n), over * complex(0.0, sin / n), over * by_n


@leaf
def _softened_triple(
    out: np.ndarray,
    roots: np.ndarray,
    work: np.ndarray,
    masses: np.ndarray,
    x: np.ndarray,
    source: complex,
    rho: float,
    is_first: bool,
) -> tuple[float, complex, float, float, float]:
    """Return what `softened` does, and put the slopes by the third body's coordinates in `out`."""
    s, s3, terms, bodies = math.exp(x[c.LOG_S]), math.exp(x[c.LOG_S3]), work[:TERMS], work[TERMS:]
    third, shift = cmath.rect(s3, x[c.PSI]), deflection(s3, masses[2], x[c.PSI])
    origin = third if masses[2] < masses[1] else complex(s)
    bodies[0], bodies[1], bodies[2], terms[:] = -origin, s - origin, third - origin, 0
    y = source + shift + s * masses[1] - origin
    if is_first:
        guess_roots(roots, y, bodies, masses)
    if not solve_triple(roots, y, bodies, masses):
        return 1.0, 0j, 0.0, 0.0, 0.0
    add_point(terms, roots, y, bodies, masses, rho, 0j)
    slope, by_place = terms[BY_SOURCE], terms[BY_BODY + 2] * third
    stretch = (2 * s3**2 + 4) / (s3**4 + s3**2 + 1) - 1  # of the shift, with ln s3
    out[c.LOG_S3] = (by_place + slope * shift * stretch).real
    out[c.PSI] = -(by_place + slope * shift).imag
    out[c.LOG_MASS_3] = (masses[2] * terms[BY_MASS + 2] + slope * shift).real
    by_s = terms[BY_BODY + 1].real + slope.real * masses[1]
    by_q = masses[0] * masses[1] * (terms[BY_MASS + 1] - terms[BY_MASS] + s * slope).real
    return terms[VALUE].real, slope, by_s, by_q, terms[BY_LOG_RHO].real


@inner
def _light_curve(
    table: np.ndarray, roots: np.ndarray, data: QuickData, x: np.ndarray, is_first: bool
) -> None:
    """Fill each row of `table` with the slopes by the coordinates, and then the magnification.

    It is for the first source. `roots` keeps each bin's roots from one step to the next. If
    `is_first`, there are none yet.
    """
    s0, q, t_e = math.exp(x[c.LOG_S]), math.exp(x[c.LOG_Q]), math.exp(x[c.LOG_T_E])
    origin, unit = frame(s0, q)
    # The frame itself shifts and stretches with s and q.
    other_s, other_q = frame(s0 * (1 + _NUDGE), q), frame(s0, q * (1 + _NUDGE))
    origin_s, origin_q = (other_s[0] - origin) / _NUDGE, (other_q[0] - origin) / _NUDGE
    unit_s, unit_q = (other_s[1] / unit - 1) / _NUDGE, (other_q[1] / unit - 1) / _NUDGE
    heading, rho = -cmath.rect(unit, x[c.ALPHA]), unit * math.exp(x[c.LOG_RHO])
    parallax, is_triple = complex(x[c.PI_N], -x[c.PI_E]), x[c.LOG_MASS_3] != c.CENTRE[c.LOG_MASS_3]
    masses = np.array([1 / (1 + q), q / (1 + q), math.exp(x[c.LOG_MASS_3])])
    work = np.empty(TERMS + 3, np.complex128)
    if is_first:
        scatter(roots[0, :5], s0)
    for row in range(len(table)):
        if is_first and row:
            for k in range(ROOTS):
                roots[row, k] = roots[row - 1, k]
        years, tau = data.days[row] / DAYS_PER_YEAR, (data.days[row] - x[c.T0]) / t_e
        stretch, turn, by_par, by_perp, by_n = _motion(x, years)
        s, out = s0 * stretch, table[row]
        path = heading * (complex(tau, x[c.U0]) + parallax * data.shifts[row])
        source = (origin + path) * turn
        if is_triple:
            is_new = is_first and not row
            found = _softened_triple(out, roots[row], work, masses, x, source, rho, is_new)
        else:
            found = softened(roots[row, :5], source, s, q, rho)
        value, slope, by_s, by_q, by_rho = found
        unturned = slope * turn
        along, by_unit = unturned * heading, (unturned * path).real + by_rho
        by_parallax = along * data.shifts[row]
        out[c.T0], out[c.U0], out[c.LOG_T_E] = -along.real / t_e, -along.imag, -along.real * tau
        out[c.ALPHA], out[c.LOG_RHO] = -(unturned * path).imag, by_rho
        out[c.LOG_S] = by_s * s + unturned.real * origin_s + by_unit * unit_s
        out[c.LOG_Q] = by_q + unturned.real * origin_q + by_unit * unit_q
        out[c.PI_N], out[c.PI_E] = by_parallax.real, by_parallax.imag
        by_axis = complex(by_s * s, -(slope * source).imag)
        out[c.GAMMA_PAR], out[c.GAMMA_PERP] = (by_axis * by_par).real, (by_axis * by_perp).real
        out[c.MEAN_MOTION] = (by_axis * by_n).real
        out[_COUNT] = value


@inner
def _add_second_source(
    tables: np.ndarray, roots: np.ndarray, data: QuickData, x: np.ndarray, is_first: bool
) -> None:
    """Compute the second source's table, and mix it into the first's."""
    other, t_e, share = x.copy(), math.exp(x[c.LOG_T_E]), 1 / (1 + math.exp(-x[c.LOG_RATIO]))
    other[c.T0], other[c.U0] = x[c.T0] - x[c.TAU_2] * t_e, x[c.U0] + x[c.U_2]
    other[c.LOG_RHO] = x[c.LOG_RHO_2]
    _light_curve(tables[1], roots, data, other, is_first)
    for row in range(tables.shape[1]):
        out, own = tables[0, row], tables[1, row]
        out[c.TAU_2], out[c.U_2] = -share * own[c.T0] * t_e, share * own[c.U0]
        out[c.LOG_RHO_2], own[c.LOG_RHO] = share * own[c.LOG_RHO], 0.0
        out[c.LOG_RATIO] = share * (1 - share) * (own[_COUNT] - out[_COUNT])
        own[c.LOG_T_E] -= own[c.T0] * x[c.TAU_2] * t_e
        for k in range(c.GAMMA_PAR):
            out[k] += share * (own[k] - out[k])
        out[_COUNT] += share * (own[_COUNT] - out[_COUNT])


@leaf
def fit_fluxes(
    out: np.ndarray, curve: np.ndarray, data: QuickData, trust: np.ndarray, is_cauchy: bool
) -> float:
    """Fit each set's fluxes, and return the robust loss.

    `trust` is a factor on each bin's weight, which is small for an outlier. The rows of `out` get
    the new trust, the residuals and the source fluxes, which are never negative.
    """
    loss = 0.0
    for index in range(len(data.starts) - 1):
        rows = range(data.starts[index], data.starts[index + 1])
        total = mean = mean_flux = square = product = 0.0
        for row in rows:
            weight, excess = data.weight[row] * trust[row], curve[row] - 1
            total, mean = total + weight, mean + weight * excess
            mean_flux, square = mean_flux + weight * data.flux[row], square + weight * excess**2
            product += weight * excess * data.flux[row]
        mean, mean_flux = mean / total, mean_flux / total
        source = max(product / total - mean * mean_flux, 0.0) / (square / total - mean**2 + 1e-12)
        for row in rows:
            residual = data.flux[row] - mean_flux - source * (curve[row] - 1 - mean)
            spread = 1 + data.weight[row] * (residual / _CORE) ** 2
            spread = spread if is_cauchy else math.sqrt(spread)
            loss += math.log(spread) if is_cauchy else 2 * (spread - 1)
            out[0, row], out[1, row], out[2, row] = 1 / spread, residual, source
    return _CORE**2 * loss


@leaf
def _normal_equations(
    matrix: np.ndarray,
    sums: np.ndarray,
    table: np.ndarray,
    fit: np.ndarray,
    data: QuickData,
    free: np.ndarray,
) -> None:
    """Fill `matrix` with the curvature and, in its last column, the gradient.

    Each set's sums are taken over its two fluxes too, which are then eliminated.
    """
    count = len(free)
    terms, last = sums[-1], count + 2
    for i in range(count):
        for j in range(count + 1):
            matrix[i, j] = 0.0
    for index in range(len(data.starts) - 1):
        for i in range(last + 1):
            for j in range(last + 1):
                sums[i, j] = 0.0
        for row in range(data.starts[index], data.starts[index + 1]):
            terms[0], terms[1], terms[last] = 1.0, table[row, _COUNT] - 1, fit[1, row]
            for i in range(count):
                terms[i + 2] = fit[2, row] * table[row, free[i]]
            for i in range(last):
                weighted = terms[i] * data.weight[row] * fit[0, row]
                for j in range(i, last + 1):
                    sums[i, j] += weighted * terms[j]
        _eliminate(sums, 2, last)
        for i in range(count):
            for j in range(i, count + 1):
                matrix[i, j] += sums[i + 2, j + 2]


@leaf
def _eliminate(matrix: np.ndarray, pivots: int, rows: int) -> None:
    """Gaussian elimination on the upper half of a symmetric matrix with a right-hand side."""
    for k in range(pivots):
        for i in range(k + 1, rows):
            factor = matrix[k, i] / (matrix[k, k] + 1e-300)
            for j in range(i, rows + 1):
                matrix[i, j] -= factor * matrix[k, j]


@leaf
def _step(
    trial: np.ndarray,
    work: np.ndarray,
    matrix: np.ndarray,
    x: np.ndarray,
    free: np.ndarray,
    damping: float,
    prior_weight: float,
) -> None:
    """Fill `trial` with the end of a damped step from `x`, which is shortened if it is too long."""
    count, step, load = len(free), work[-1], 1.0
    for i, k in enumerate(free):
        for j in range(i, count + 1):
            work[i, j] = matrix[i, j]
        precision = prior_weight / prior_width(k, math.exp(x[c.LOG_S])) ** 2
        # A coordinate that the data do not feel is damped too, on a third of its longest step.
        work[i, i] += damping * (abs(work[i, i]) + 10 / _longest(k, x) ** 2) + precision
        work[i, count] -= precision * (x[k] - c.CENTRE[k])
    _eliminate(work, count, count)
    for i in range(count - 1, -1, -1):
        step[i] = work[i, count]
        for j in range(i + 1, count):
            step[i] -= work[i, j] * step[j]
        step[i] /= work[i, i]
        load = max(load, abs(step[i]) / _longest(free[i], x))
    for i, k in enumerate(free):
        moved = x[k] + step[i] / load if abs(step[i]) < math.inf else x[k]
        trial[k] = min(max(moved, c.LOW[k]), c.HIGH[k])


@leaf
def _longest(index: int, x: np.ndarray) -> float:
    return c.LONGEST[index] * (math.exp(x[c.LOG_T_E]) if index == c.T0 else 1.0)


@inner
def _descend(
    x: np.ndarray, data: QuickData, free: np.ndarray, steps: int, is_cauchy: bool
) -> float:
    size = len(data.days)
    tables, roots = np.zeros((2, size, _COUNT + 1)), np.empty((2, size, ROOTS), np.complex128)
    table, has_second = tables[0], x[c.LOG_RATIO] != c.CENTRE[c.LOG_RATIO]
    fit, trust, trial = np.empty((3, size)), np.ones(size), x.copy()
    matrix, work = np.empty((_COUNT, _COUNT + 1)), np.empty((_COUNT + 4, _COUNT + 3))
    least, damping, stalls, weight = math.inf, _FIRST_DAMPING, 0, 1.0
    for attempt in range(steps + 1):
        _light_curve(table, roots[0], data, trial, attempt == 0)
        if has_second:
            _add_second_source(tables, roots[1], data, trial, attempt == 0)
        cost = fit_fluxes(fit, table[:, _COUNT], data, trust, is_cauchy)
        for _ in range(1 if attempt else _FIRST_REWEIGHINGS):
            cost = fit_fluxes(fit, table[:, _COUNT], data, fit[0], is_cauchy)
        own_weight = _PRIOR * max(cost / size, 1.0)  # the worse the fit, the more the prior counts
        for k in range(_COUNT):
            pull = (trial[k] - c.CENTRE[k]) / prior_width(k, math.exp(trial[c.LOG_S]))
            cost += own_weight * pull * pull
        stalls = 0 if cost < (1 - _LEAST_GAIN) * least else stalls + 1
        if cost < least:
            least, damping, weight = cost, max(damping / _AFTER_GAIN, _LEAST_DAMPING), own_weight
            for k in range(_COUNT):
                x[k] = trial[k]
            for row in range(size):
                trust[row] = fit[0, row]
            _normal_equations(matrix, work, table, fit, data, free)
        else:
            damping *= _AFTER_FAILURE
        if stalls >= _PATIENCE or least == math.inf:
            break
        _step(trial, work, matrix, x, free, damping, weight)
    return least


@jit
def quick_fit(
    vectors: np.ndarray, data: QuickData, free: np.ndarray, steps: int, is_cauchy: bool
) -> np.ndarray:
    """Move each row of `vectors` downhill by Levenberg-Marquardt steps, and return their costs.

    Only the coordinates in `free` move. Far from the data the loss grows as the residual, or as its
    logarithm if `is_cauchy`.
    """
    costs = np.empty(len(vectors))
    for index in range(len(vectors)):
        costs[index] = _descend(vectors[index], data, free, steps, is_cauchy)
    return costs
