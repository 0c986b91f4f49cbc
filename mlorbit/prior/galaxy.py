"""The rate of events towards the bulge, as a density in what a light curve is fitted with."""

import copy
import math
from typing import Any

import erfa
import numpy as np
from scipy import special

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import UNITS, Values
from mlorbit.lens.sky import earth_velocity, galactic_position, sky_axes
from mlorbit.lens.units import DAYS_PER_YEAR, KAPPA, KM_S_PER_AU_YR, plain, short_date
from mlorbit.prior.distributions import LogDensity, describe, measurement
from mlorbit.prior.masses import MassFunction
from mlorbit.prior.milky_way import FARTHEST, LIVING, stars

_RANGE = 10.0, 7.0  # of |l| and |b|, in degrees
_STEP = 0.01  # kpc
_GRID = np.arange(round(FARTHEST / _STEP) + 1) * _STEP
_POWERS, _LOG_LIVING = np.c_[[0.0, -1, -1, -2, -2]], np.log(LIVING)  # the first, of the distance
_NAMES = "t_e", "pi_e_n", "pi_e_e", "q", "theta_e", "d_source"
_FASTEST = 100.0  # mas/yr, of a source
_BLOCK = 192  # samples whose pairs of components fit the processor's cache


class GalacticPrior:
    """A prior of lenses and sources in the Galactic disk and bar, weighted by their event rate.

    docs/galaxy.md says what the model assumes.

    Args:
        coords: The event's RA and Dec: a SkyCoord, "18:08:38.26 -30:03:38.70" or two degree values.
        t_ref: The Julian date of the fit's geocentric frame. Without it, t_e and the parallax are
            heliocentric.
        mass_function: In place of the model's, for the heavier body of every lens: a scipy
            distribution, text such as "lognormal(0.3, 0.7)", or a function that gives dN/dM for an
            array of solar masses.
        source_distance: In place of the model's sources: (value, sigma) in kpc, or a distribution.
        remnants: Whether to add white dwarfs.
        source_motion: The source's measured proper motion in mas/yr, heliocentric as Gaia's is:
            {"north": (value, sigma), "east": (value, sigma)}. The density is then given that.

    Raises:
        InputError: If the event is not towards the bulge, or the options leave no event possible.
    """

    def __init__(
        self,
        coords: Any,
        t_ref: Array = None,
        *,
        mass_function: Any = None,
        source_distance: Any = None,
        remnants: bool = False,
        source_motion: Any = None,
    ) -> None:
        longitude, latitude = galactic_position(coords)
        self._degrees = math.degrees(longitude), math.degrees(latitude)
        if not np.all(np.abs(self._degrees) < _RANGE):
            raise InputError(
                "coords are at l = {:.2f}, b = {:.2f}, but the Galactic model holds only for "
                "|l| < {:g} and |b| < {:g} degrees".format(*self._degrees, *_RANGE)
            )
        self.coords = coords
        # Vectors on the sky are complex: north + i east, and b + i l once turned.
        pole = erfa.s2c(*erfa.g2icrs(0.0, math.pi / 2)) @ sky_axes(coords)[1]
        self._turn = abs(pole) / pole
        self._masses, self.source_distance = (
            MassFunction(mass_function, remnants),
            _given(source_distance),
        )
        self.has_remnants = remnants or mass_function is not None
        self._motion = None if source_motion is None else _proper_motion(source_motion)

        table = stars(longitude, latitude, _GRID)
        table[:, 1:3] /= KM_S_PER_AU_YR
        table[:, 3:] /= KM_S_PER_AU_YR**2
        self._table, self._slopes = table[:-1], np.diff(table, axis=0)
        self._set_frame(t_ref)

    def _set_frame(self, t_ref: Array) -> None:
        self.t_ref, self._earth = None if t_ref is None else float(short_date(t_ref, "t_ref")), 0j
        if self.t_ref is not None:
            self._earth = earth_velocity(self.t_ref) @ sky_axes(self.coords)[1] * self._turn
        self._source_odds, rate = self._rates()
        if not 0 < rate < math.inf:
            raise InputError("mass_function and source_distance leave the Galactic model no event")
        self._log_norm = math.log(rate)

    def __repr__(self) -> str:
        own = (
            f", source_distance={describe(self.source_distance.dist)}"
            if self.source_distance
            else ""
        )
        own += "" if self._motion is None else f", source_motion={self._motion.tolist()}"
        place = "l={:.3f}, b={:.3f}".format(*self._degrees)
        return f"GalacticPrior({place}, t_ref={self.t_ref}, {self._masses!r}{own})"

    @quiet
    def log_prob(
        self,
        *,
        t_e: Array,
        pi_e_n: Array,
        pi_e_e: Array,
        theta_e: Array,
        d_source: Array,
        q: Array = 0.0,
    ) -> Array:
        """Evaluate the density in t_e, the parallax, theta_e and d_source.

        It is normalised for a single lens. For a density in rho = theta_star / theta_e, add
        ln(theta_e / rho).

        Args:
            t_e: The Einstein time, in days. All the arguments' shapes must broadcast.
            pi_e_n: The parallax's component to the north.
            pi_e_e: Its component to the east.
            theta_e: The angular Einstein radius of both bodies together, in mas.
            d_source: The source's distance, in kpc.
            q: The mass ratio. The heavier body follows the mass function.

        Returns:
            The log-density, in the broadcast shape; -inf where the model has no such lens.

        Raises:
            InputError: If a Quantity has the wrong kind of unit.
        """
        values, shape = [t_e, pi_e_n, pi_e_e, q, theta_e, d_source], tuple[int, ...]()
        if not all(isinstance(x, float) for x in values):
            values = list(map(plain, values, map(UNITS.__getitem__, _NAMES), _NAMES))
            shape = np.broadcast(*values).shape
        if not shape:  # scalars are far quicker than arrays of one
            value = self._log_rate(*map(np.float64, values))[0]
            return value if value < np.inf else np.float64(-np.inf)
        flat = np.array(np.broadcast_arrays(*values), dtype=float).reshape(len(values), -1)
        starts = range(0, flat.shape[1] or 1, _BLOCK)
        blocks = [self._log_rate(*flat[:, k : k + _BLOCK]) for k in starts]
        return log_zero_if_nan(np.concatenate(blocks).reshape(shape))

    def _at(self, distance: np.ndarray) -> np.ndarray:
        """[quantity, sample, component]: as `stars` gives them, with proper motions in mas/yr."""
        place = distance / _STEP
        rows = np.fmin(np.fmax(place, 0), len(self._table) - 1).astype(int)
        out = self._table.take(rows, 0) + (place - rows)[:, None, None] * self._slopes.take(rows, 0)
        return (out * distance[:, None, None] ** _POWERS).swapaxes(0, 1)

    def _as_sources(self, at: np.ndarray) -> np.ndarray:
        """Turn what `_at` gives into the stars that have the source's measured motion, if any."""
        if self._motion is None:
            return at
        (north, north_error), (east, east_error) = self._motion
        seen, errors = (north + 1j * east) * self._turn, np.array([north_error, 1j * east_error])
        errors *= self._turn
        variance = at[3:] + np.array([errors.imag**2, errors.real**2]).sum(axis=1)[:, None, None]
        miss = np.array([seen.imag, seen.real])[:, None, None] - at[1:3]
        log_density = -(miss**2 / variance + np.log(variance)).sum(axis=0, keepdims=True) / 2
        gain = at[3:] / variance
        return np.vstack([at[:1] + log_density, at[1:3] + gain * miss, at[3:] * (1 - gain)])

    def _log_sources(self, log_n: np.ndarray, distance: np.ndarray) -> np.ndarray:
        living = log_n + _LOG_LIVING
        if self.source_distance is None:
            return living + np.log(distance)[:, None] / 2
        return (
            living + (self.source_distance(distance) - np.logaddexp.reduce(living, axis=1))[:, None]
        )

    def _log_rate(
        self,
        t_e: Array,
        north: Array,
        east: Array,
        q: Array,
        theta_e: Array,
        d_source: Array,
        *,
        lenses: slice = slice(None),
    ) -> np.ndarray:
        """Return ln of the event rate, for scalars or rows; NaN or -inf where there is no lens.

        `lenses` are the components that the lens may belong to.
        """
        pi_e = (north * north + east * east) ** 0.5
        d_lens, mass = 1 / (theta_e * pi_e + 1 / d_source), theta_e / (KAPPA * pi_e)
        mu, heavier = DAYS_PER_YEAR * theta_e / t_e, (1 + abs(1 - q) / (1 + q)) / 2
        helio = mu / pi_e * (north + east * 1j) * self._turn + theta_e * pi_e * self._earth
        real = (t_e > 0) & (theta_e > 0) & (q >= 0) & (d_source > 0) & (d_source <= FARTHEST)
        rate = heavier * d_lens**2 * theta_e * mu * _jacobian(d_lens, mass, mu, pi_e, t_e)

        rows = np.array([d_lens, d_source, mass * heavier, helio.imag, helio.real]).reshape(5, -1)
        both, count = self._at(rows[:2].ravel()), rows.shape[1]
        lens, source = both[:, :count], self._as_sources(both[:, count:])
        lens[0] += self._masses(rows[2])
        source[0] = self._log_sources(source[0], rows[1])
        lens[1:3] -= rows[3:, :, None]
        source[1:3] *= -1
        pairs = lens[..., lenses, None] + source[:, :, None]
        pairs = pairs.reshape(5, count, pairs.shape[2] * pairs.shape[3])
        misses = pairs[1:3] * pairs[1:3] / pairs[3:]
        terms = pairs[0] - (misses[0] + misses[1]) / 2
        top = terms.max(axis=1)
        total = (np.exp(terms - top[:, None]) / np.sqrt(pairs[3] * pairs[4])).sum(axis=1)
        return top + np.log(total) + (np.log(rate / (2 * math.pi) * real) - self._log_norm)

    @quiet
    def _rates(self) -> tuple[np.ndarray, float]:
        """The rough share of the events from each step of source distance, and their total rate."""
        middles = _GRID[1:] - _STEP / 2
        sources = np.exp(self._log_sources(self._as_sources(self._at(middles))[0], middles)).sum(
            axis=1
        )
        count, masses = 48, np.geomspace(1e-7, 1e3, 8000)
        # The Einstein radius goes as the root of the mass.
        moments = np.exp(self._masses(masses)).T @ masses**1.5 * math.log(masses[1] / masses[0])
        shares, total = (np.arange(count) + 0.5) / count, np.cumsum(sources)
        nodes = np.interp(shares * total[-1], np.append(0, total), _GRID)
        places, widths = special.roots_legendre(32)
        angles = np.linspace(0, math.pi, 6, endpoint=False)[:, None, None, None]
        rates = []
        for d_source, source in zip(
            nodes, self._as_sources(self._at(nodes)).swapaxes(0, 1), strict=True
        ):
            d_lens = d_source * np.cos(math.pi * (places + 1) / 4)
            pi_rel, lens = 1 / d_lens - 1 / d_source, self._at(d_lens)[..., None]
            drift = (pi_rel * self._earth)[:, None, None]
            mean = np.sin(angles) * (lens[1] - source[1] - drift.imag)
            mean = mean + np.cos(angles) * (lens[2] - source[2] - drift.real)
            variance = np.sin(angles) ** 2 * (lens[3] + source[3])
            width = np.sqrt(2 * (variance + np.cos(angles) ** 2 * (lens[4] + source[4])))
            # A vector's mean length is pi / 2 times that of its projections.
            folded = width / math.sqrt(math.pi) * np.exp(-((mean / width) ** 2))
            speed = math.pi / 2 * (folded + mean * special.erf(mean / width)).mean(axis=0)
            kinds = special.softmax(source[0] + _LOG_LIVING)
            per_kpc = ((speed @ kinds) * np.exp(lens[0, ..., 0]) * moments).sum(axis=1)
            steps = math.pi / 4 * widths * np.sqrt(d_source**2 - d_lens**2)
            rates.append((per_kpc * d_lens**2 * np.sqrt(KAPPA * pi_rel)) @ steps)
        odds = sources * np.interp(middles, nodes, rates)
        return odds / odds.sum(), float(np.mean(rates) * total[-1] * _STEP)


def _jacobian(d_lens: Array, mass: Array, mu: Array, pi_e: Array, t_e: Array) -> Array:
    """Return the Jacobian of (mass, d_lens, proper motion) by (t_e, pi_e_n, pi_e_e, theta_e).

    The proper motion is heliocentric.
    """
    return 2 * d_lens**2 * mass * mu**2 / (pi_e * t_e)


def _given(source_distance: Any) -> LogDensity | None:
    if source_distance is None:
        return None
    found = measurement(source_distance, "source_distance", "kpc")
    if isinstance(found, float):
        raise InputError("source_distance needs a width, as in [8, 1], or a distribution")
    low, high = found.ppf([0.16, 0.84])
    if not (low > 0.1 and high < FARTHEST and high - low > 4 * _STEP):
        raise InputError(
            f"source_distance must lie within {FARTHEST:g} kpc, and be wider than {2 * _STEP} kpc"
        )
    return LogDensity(found)


def _proper_motion(given: Any) -> np.ndarray:
    """Return its north and its east component, each as a value and a sigma."""
    try:
        found = np.array([given["north"], given["east"]], float)
    except (KeyError, TypeError, ValueError, IndexError):
        found = np.empty(0)
    if found.shape != (2, 2) or len(given) != 2 or not np.all(np.abs(found) < _FASTEST):
        raise InputError(
            "source_motion must be { north = [value, sigma], east = [value, sigma] } in mas/yr, "
            f"each under {_FASTEST:g}, not {given!r}"
        )
    if found[:, 1].min() < 0:
        raise InputError("source_motion has a negative sigma")
    return found


@quiet
def bulge_shares(galaxy: GalacticPrior, params: Values) -> np.ndarray:
    """Return the probability that each of a flat array of lenses is in the bar."""
    rows = [params.get(name, 0 * params["t_e"]) for name in _NAMES]
    return np.nan_to_num(
        np.exp(galaxy._log_rate(*rows, lenses=slice(-1, None)) - galaxy._log_rate(*rows))
    )


def geocentric(galaxy: GalacticPrior, t_ref: float) -> GalacticPrior:
    """The same model, in the Earth's frame at this date."""
    other = copy.copy(galaxy)
    other._set_frame(t_ref)
    return other


def source_distances(galaxy: GalacticPrior, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit numbers as distances that cover the sources of its events, and their log-density."""
    odds = np.sqrt(galaxy._source_odds) * np.sqrt(galaxy._source_odds.max()) + galaxy._source_odds
    odds = odds / odds.sum() + 1e-9
    total = np.append(0, np.cumsum(odds))
    distance = np.interp(u * total[-1], total, _GRID)
    rows = np.minimum((distance / _STEP).astype(int), len(odds) - 1)
    return distance, np.log(odds[rows] / total[-1] / _STEP)
