"""The light of the lens's bodies, and its likelihood against the blend or measured magnitudes.

Fluxes here are 10^(-0.4 magnitude).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import Values, pair_share
from mlorbit.prior.light import mass_luminosity
from mlorbit.prior.light.bands import PER_MAG, distance_modulus, indices
from mlorbit.prior.light.dust import Dust
from mlorbit.prior.light.mass_luminosity import MassLuminosity

_SHARED = 0.85  # the correlation of a star's scatter between two bands
_PATCHY = 0.3  # the error of the share of the dust that is in front, over sqrt(share (1 - share))
_USUAL_SCATTER = 0.2  # in ln of the flux; it only sets the zero of ln L
# Whether the heavier body of the pair shines, and whether the lighter does. The first is the usual.
_STATES = np.array([[1.0, 1.0], [0.0, 1.0], [1.0, 0.0], [0.0, 0.0]])
_BETWEEN_BODIES = (
    0.15  # the scatter of ln of their flux ratio, as they share an age and a metallicity
)
_TRIES = 24  # draws of a lens's scatter, among which one is chosen


class Seen(NamedTuple):
    """Fluxes that the lens has, or may not exceed. Arrays have the `bands` along a last axis."""

    bands: Sequence[str]
    flux: np.ndarray
    error: np.ndarray


class LensStars:
    """The bodies of the lens, as stars.

    Args:
        relation: Their magnitudes by their mass.
        dust: The source's extinction, or None to leave that out.
        remnants: Whether either body of the pair may be a dark remnant.
    """

    def __init__(self, relation: MassLuminosity, dust: Dust | None, remnants: bool) -> None:
        self.relation, self.dust, self.remnants = relation, dust, remnants
        self._states = _STATES if remnants else _STATES[:1]

    @quiet
    def fluxes(self, params: Values, bands: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return the lens's flux as (..., states, bands), and the scatter of its logarithm."""
        masses, columns = _masses(params), indices(bands)
        dimming = np.asarray(distance_modulus(params["d_lens"]))[..., None]
        variance = mass_luminosity.scatter(masses[0], columns) ** 2
        if dust := self.dust:
            share = np.asarray(dust.share_before(params["d_lens"], params["d_source"]))[..., None]
            dimming = dimming + share * dust.mean[columns]
            variance = variance + share**2 * np.diag(dust.covariance)[columns]
            variance += np.abs(share * (1 - share)) * (_PATCHY * dust.mean[columns]) ** 2
        each = np.exp(-PER_MAG * (self.relation(np.array(masses), columns) + dimming))[..., None, :]
        total = each[0] * self._states[:, :1] + each[1] * self._states[:, 1:] + each[2:].sum(axis=0)
        return total, PER_MAG * np.sqrt(variance)[..., None, :]

    @quiet
    def secondary_share(self, params: Values, band: str) -> np.ndarray:
        """Return the prior on the secondary's share of the pair's light, as (samples, 3, 3).

        It is a mixture in the form of `light_shares.integrate_shares`: of two stars, of a dark
        primary, and of a dark secondary.
        """
        q = np.ravel(params["q"])
        masses = np.ravel(params["mass"] * pair_share(params)) / (1 + q) * np.array([q**0, q])
        first, second = self.relation(masses, indices([band]))[..., 0]
        share = 1 / (1 + np.exp(PER_MAG * (second - first)))
        dark, zero = mass_luminosity.dark_share(masses) * self.remnants, 0 * share
        weights = np.array([(1 - dark).prod(axis=0), *(dark * (1 - dark[::-1]))])
        sigma = _BETWEEN_BODIES * share * (1 - share) + 1e-4
        table = weights / weights.sum(axis=0), [share, zero + 1, zero], [sigma, zero, zero]
        return np.array(table).T

    def _log_prior(self, params: Values) -> np.ndarray:
        """Return ln of each state's probability, along a last axis."""
        if not self.remnants:
            return np.zeros(1)
        dark = np.stack([*map(mass_luminosity.dark_share, _masses(params)[:2])], -1)[..., None, :]
        return np.log(np.where(self._states, 1 - dark, dark).prod(axis=-1))

    def _by_state(self, params: Values, equal: Seen, limit: Seen) -> tuple[np.ndarray, np.ndarray]:
        """Return ln of each state's prior times likelihood, and its residuals in sigmas."""
        flux, scatter = self.fluxes(params, [*equal.bands, *limit.bands])
        logs, residuals, count = self._log_prior(params), [], len(equal.bands)
        if count:
            own, seen, error = scatter[..., :count], *(x[..., None, :] for x in equal[1:])
            gaps = _gaps(flux[..., :count], own, seen, error)
            variance = error**2 + (own * seen) ** 2
            shared2 = _SHARED * (1 - error**2 / variance)  # of each gap's variance
            lever = shared2**0.5 / (1 - shared2)
            volume = 1 + (lever * shared2**0.5).sum(axis=-1)
            chi2 = (gaps**2 / (1 - shared2)).sum(-1) - (lever * gaps).sum(-1) ** 2 / volume
            widths = np.log(variance / (error**2 + (_USUAL_SCATTER * seen) ** 2)).sum(axis=-1)
            logs = logs - (chi2 + widths) / 2
            residuals.append((lever * gaps).sum(-1) / np.sqrt(volume * (volume - 1) + 1e-30))
        if limit.bands:  # the scatter is much the same in all bands, so the tightest one decides
            seen, error = (x[..., None, :] for x in limit[1:])
            log_chance = log_ndtr(
                _gaps(flux[..., count:], scatter[..., count:], seen, error).min(-1)
            )
            logs = logs + log_chance
            residuals.append(np.sqrt(-2 * log_chance))
        return logs, np.stack(residuals, axis=-1)

    def likelihood(self, params: Values, equal: Seen, limit: Seen) -> tuple[Array, np.ndarray]:
        """Return ln L, which is near 0 for a good fit, and residuals that have its curvature."""
        logs, residuals = self._by_state(params, equal, limit)
        total = np.logaddexp.reduce(logs, axis=-1)
        return total, residuals[..., 0, :] * np.exp((logs[..., :1] - total[..., None]) / 2)

    def draw(
        self, params: Values, bands: list[str], equal: Seen, limit: Seen, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw magnitudes as (samples, bands), given what was seen; and mark the dark hosts.

        `bands` must include those that were seen. A lens without any light gets NaN.
        """
        flux, scatter = self.fluxes(params, bands)
        logs, rows = self._log_prior(params) + 0 * flux[..., 0], np.arange(len(flux))
        if equal.bands or limit.bands:
            logs = self._by_state(params, equal, limit)[0]
        state = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
        flux, scatter = flux[rows, state], scatter[:, 0]
        mixing = _SHARED + (1 - _SHARED) * np.eye(len(bands))
        covariance = mixing * scatter[:, :, None] * scatter[:, None, :]
        offsets = rng.multivariate_normal(0 * mixing[0], mixing, (_TRIES, len(flux))) * scatter
        for k, band in enumerate(map(bands.index, equal.bands)):  # Matheron's rule
            seen = np.maximum(equal.flux[..., k], equal.error[..., k])
            wanted, error = np.log(seen / flux[:, band]), equal.error[..., k] / seen
            gain = covariance[:, band] / (covariance[:, band, band] + error**2)[:, None]
            gain[error * np.ones(len(flux)) > 0.5] = 0  # there the flux is hardly measured
            noisy = wanted + error * rng.standard_normal(offsets.shape[:2])
            offsets += np.nan_to_num(gain * (noisy - offsets[..., band])[..., None], posinf=0)
            covariance = covariance - gain[:, :, None] * covariance[:, None, band]
        tries = flux * np.exp(offsets)
        room = (limit.flux - tries[..., [*map(bands.index, limit.bands)]]) / limit.error
        chosen = (log_ndtr(room).sum(axis=-1) + rng.gumbel(size=room.shape[:2])).argmax(axis=0)
        found = np.where(flux > 0, -np.log(tries[chosen, rows]) / PER_MAG, np.nan)
        return found, self._states[state, 0] == 0


def _masses(params: Values) -> list[Array]:
    """Return the heavier body of the pair, then the lighter, and then any third."""
    q = params.get("q", 0.0)
    primary = params["mass"] * pair_share(params) / (1 + q)
    third = [primary * params["q3"]] if "q3" in params else []
    return [primary * np.maximum(q, 1.0), primary * np.minimum(q, 1.0), *third]


def _gaps(flux: np.ndarray, scatter: np.ndarray, seen: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return by how many sigmas more light was seen than the lens has.

    The relation scatters in ln of the flux, but what was seen has its error in the flux itself.
    Both forms below are nearly the least chi^2 of the two together, and they join smoothly.
    """
    too_bright = (np.arcsinh(scatter * seen / error) - np.arcsinh(scatter * flux / error)) / scatter
    too_faint = np.hypot(error / (seen - flux), scatter / np.log(seen / flux)) ** -1.0
    return np.where(flux < seen, too_faint, too_bright)
