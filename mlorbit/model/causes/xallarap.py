"""Xallarap: the source orbits a dark companion. docs/sources.md has conventions and priors.

Here are its parameters, the scan over its period, and its standing as a rival to the lens's motion.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import logsumexp

from mlorbit.kepler.arrays import TWO_PI, Array, nearest_turn, wrap
from mlorbit.lens.parameters import XALLARAP, XALLARAP_ANGLES, XALLARAP_SHAPE, Values
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.model.causes.base import Cause, companion_odds
from mlorbit.model.causes.linearised import CANDIDATES, Linearised
from mlorbit.model.components.sources.single import Source, SourceOptions

PERIODS = (1.0, 3000.0)  # days, unless the user states others
_MOST_E = 0.9
_MASS_DEX = 0.2  # the scatter of the source's mass about the Sun's
_RADIUS, _RADIUS_DEX = 4.0, 0.3  # of theta_E D_S in au, in a fit without a scale
# The companion's mass over the source's is uniform from 0.01 to 1: nodes and their log-weights.
_RATIOS = np.geomspace(0.01, 1, 81)[1::2]
_LOG_WEIGHTS = np.log(_RATIOS / _RATIOS.sum())
_CIRCLES = XALLARAP[1:]  # the four parameters whose coordinates are the two circles'
_MOST_FREQUENCIES = 20_000  # in a scan


def _log_size(ratio: Array) -> Array:
    """Return ln of the size of the source's own orbit, for a period of a year and a solar mass."""
    return np.log(ratio / (1 + ratio) ** (2 / 3))


_LOG_SIZES = _log_size(_RATIOS)


class Xallarap(Source):
    """A source on a circular or eccentric orbit.

    On the sky a circular orbit is the sum of two circular motions of opposite senses. Their complex
    amplitudes are the coordinates, as the light curve is nearly linear in them. If the user holds
    or bounds the orbit's orientation, the parameters are their own coordinates.
    """

    names: tuple[str, ...] = (*XALLARAP, *XALLARAP_SHAPE)
    log_uniform: tuple[str, ...] = ("xi_period",)

    def __init__(self, options: SourceOptions | None = None) -> None:
        super().__init__(options)
        options = self.options
        self.names = (*XALLARAP, *XALLARAP_SHAPE) if options.eccentric else XALLARAP
        self.is_plain = any(name in options.fixed for name in self.names[1:]) or any(
            name in options.stated for name in XALLARAP_ANGLES
        )
        self.logged = ("xi_period", "xi_a") if self.is_plain else ("xi_period",)

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        """By default the orbit is too small to matter. The search finds a better one."""
        usual = {"xi_period": 100.0, "xi_a": 1e-4, "xi_inc": 1.0, "xi_e": 0.05}
        values = {name: given.get(name, usual.get(name, 1.0)) for name in self.names}
        return values if self.is_plain else _in_first_turn(values)

    def limits(self, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        limits = {"xi_a": (1e-8, 100.0), "xi_inc": (0.0, math.pi), "xi_e": (0.0, _MOST_E)}
        limits["xi_period"] = (0.01, 1e6) if "xi_period" in self.options.stated else PERIODS
        if not self.is_plain:
            return (
                limits | dict.fromkeys(XALLARAP_ANGLES, (0.0, TWO_PI)) | {"xi_node": (0, math.pi)}
            )
        angles = {name: start[name] for name in XALLARAP_ANGLES if name in start}
        return limits | {name: (x - math.pi, x + math.pi) for name, x in angles.items()}

    def widths(self, fast_rate: float) -> dict[str, float]:
        circles = {} if self.is_plain else dict.fromkeys(_CIRCLES, 0.1)
        return circles | {"xi_e": 0.4} | ({} if self.is_plain else {"xi_arg_peri": 0.4})

    def encode(self, params: Values) -> dict[str, Array]:
        if self.is_plain:
            return {}
        direct, retrograde = (x * _visibility(params) for x in circles(params))
        parts = [direct.real, direct.imag, retrograde.real, retrograde.imag]
        if "xi_e" in self.names:
            anomaly = params["xi_phase"] - params["xi_arg_peri"]
            parts += [np.sqrt(params["xi_e"]) * f(anomaly) for f in (np.cos, np.sin)]
        return dict(zip(self.names[1:], parts, strict=True))

    def decode(self, values: dict[str, Array]) -> Array:
        if self.is_plain:
            return 0.0
        weight, u = _visibility(values), [values[name] for name in self.names[1:]]
        direct, retrograde = (u[0] + 1j * u[1]) / weight, (u[2] + 1j * u[3]) / weight
        values |= from_circles(direct, retrograde)
        volume = values["xi_a"] * np.sin(values["xi_inc"]) * np.abs(direct * retrograde) * weight**4
        if "xi_e" not in self.names:
            return -np.log(volume)
        values["xi_e"] = u[4] ** 2 + u[5] ** 2
        values["xi_arg_peri"] = wrap(values["xi_phase"] - np.arctan2(u[5], u[4]))
        return np.log(2 / volume)

    def log_prior(self, params: Values, stated: Collection[str]) -> Array:
        """Return the normalised prior, less the 1 / xi_period that the model adds."""
        own = [name for name in self.names if name not in (*stated, *self.options.fixed)]
        spans = dict.fromkeys(XALLARAP_ANGLES, TWO_PI) | {"xi_e": _MOST_E}
        spans["xi_period"] = math.log(PERIODS[1] / PERIODS[0])
        spans["xi_node"] = TWO_PI if self.is_plain else math.pi
        total = -sum(math.log(spans[name]) for name in own if name in spans) + 0 * params["xi_a"]
        if "xi_inc" in own:
            total = total + np.log(np.sin(params["xi_inc"]) / 2)
        if "xi_a" in own:
            excess, sigma = _size_excess(params)
            if "q_source" in params:
                total = total - ((excess - _log_size(params["q_source"])) / sigma) ** 2 / 2
            else:
                pulls = (np.asarray(excess)[..., None] - _LOG_SIZES) / sigma
                total = total + logsumexp(_LOG_WEIGHTS - pulls**2 / 2, axis=-1)
            total = total - np.log(params["xi_a"] * sigma * math.sqrt(TWO_PI))
        return total

    def prior_residuals(self, params: Values, stated: Collection[str]) -> list[Array]:
        if "xi_a" in (*stated, *self.options.fixed):
            return []
        excess, sigma = _size_excess(params)
        if "q_source" in params:
            return [(excess - _log_size(params["q_source"])) / sigma]
        return [np.maximum(excess - _LOG_SIZES[-1], 0) / sigma]

    def describe_prior(self, name: str) -> str | None:
        return {"xi_a": "by Kepler's third law", "xi_inc": "isotropic"}.get(name)


def typical_size(params: Values) -> Array:
    """Return the `xi_a` of a source with a companion of its own mass, at the `xi_period` given."""
    return np.exp(_LOG_SIZES[-1] - _size_excess({**params, "xi_a": 1.0})[0])


def _size_excess(params: Values) -> tuple[Array, float]:
    """Return ln of `xi_a` over the radius of an orbit of one solar mass, and its scatter."""
    if "theta_e" in params and "d_source" in params:
        radius, dex = params["theta_e"] * params["d_source"], _MASS_DEX / 3
    else:
        radius, dex = _RADIUS, math.hypot(_MASS_DEX / 3, _RADIUS_DEX)
    in_au = (params["xi_period"] / DAYS_PER_YEAR) ** (2 / 3)
    return np.log(params["xi_a"] * radius / in_au), dex * math.log(10)


def _visibility(params: Values) -> Array:
    """Return the share of an orbit's size that shows. Of a slow one, only the acceleration does."""
    return 1 / (1 + (params["xi_period"] / (TWO_PI * params["t_e"])) ** 2)


def circles(params: Values) -> tuple[Array, Array]:
    """Return the c+ and c- for which a circular orbit is c+ exp(int) + c- exp(-int) in tau + iu."""
    node, tilt = params["xi_a"] / 2 * np.exp(1j * params["xi_node"]), np.cos(params["xi_inc"])
    phase = np.exp(1j * params["xi_phase"])
    return node * (1 + tilt) * phase, node * (1 - tilt) / phase


def from_circles(direct: Array, retrograde: Array) -> dict[str, Array]:
    """Undo `circles`, with the node in its first half turn."""
    one, other = np.angle(direct), np.angle(retrograde)
    inc = 2 * np.arctan2(np.sqrt(np.abs(retrograde)), np.sqrt(np.abs(direct)))
    angles = _in_first_turn({"xi_node": (one + other) / 2, "xi_phase": (one - other) / 2})
    return {"xi_a": np.abs(direct) + np.abs(retrograde), "xi_inc": inc, **angles}


def _in_first_turn(values: Values) -> dict[str, Array]:
    """Return the mirror image that has its node from 0 to pi. Both look the same on the sky."""
    shift = math.pi * np.floor(values["xi_node"] / math.pi)
    return {k: wrap(x - shift) if k in XALLARAP_ANGLES else x for k, x in values.items()}


def _frequencies(fit: Linearised) -> np.ndarray:
    """Return the angular frequencies to try, per day: several to each width of a peak."""
    model = fit.target.model
    if "xi_period" in model.fixed:
        return np.array([TWO_PI / model.fixed["xi_period"]])
    low, high = model.bounds.get("xi_period", model.limits["xi_period"])
    if prior := model.priors.get("xi_period"):
        ends = prior.dist.ppf([1e-4, 1 - 1e-4])
        low, high = max(low, ends[0]), min(high, ends[1])
    low, high = np.clip([low * 1.001, high / 1.001], *model.limits["xi_period"])
    weights = np.abs(fit.gradient) ** 2 + 1e-300
    middle = np.average(fit.times, weights=weights)
    spread = math.sqrt(np.average((fit.times - middle) ** 2, weights=weights))
    step = max(0.4 / (spread + 1e-3), TWO_PI / low / _MOST_FREQUENCIES)
    found = [TWO_PI / high]
    while found[-1] < TWO_PI / low:
        found.append(found[-1] + min(step, 0.15 * found[-1]))
    return np.minimum(found, TWO_PI / low)


def _scan_periods(fit: Linearised) -> list[np.ndarray]:
    """Fit tau + i u = x (cos nt - 1) + y sin nt, for complex x and y, at each frequency n."""
    model, frequencies = fit.target.model, _frequencies(fit)

    def effect(n: float, direct: complex, retrograde: complex) -> np.ndarray:
        turn = np.exp(1j * n * fit.times)
        shift = direct * (turn - 1) + retrograde * (turn.conjugate() - 1)
        return (shift * fit.gradient.conjugate()).real

    residuals = fit.residuals + effect(TWO_PI / fit.params.xi_period, *circles(fit.params))
    # Epochs within a small part of the shortest period share their sines and cosines.
    width = 0.3 / frequencies.max()
    cells, index = np.unique(np.round(fit.times / width), return_inverse=True)
    slopes = np.column_stack([fit.gradient.real, fit.gradient.imag])
    others = np.column_stack([fit.projected(residuals), fit.basis])
    cross, own = np.zeros((len(cells), 2, others.shape[1])), np.zeros((len(cells), 2, 2))
    np.add.at(cross, index, slopes[:, :, None] * others[:, None])
    np.add.at(own, index, slopes[:, :, None] * slopes[:, None])
    dates = np.bincount(index, fit.times) / np.bincount(index)
    whole = fit.target.coordinates.params_at(fit.point)

    scores, amplitudes = [], []
    for some in np.array_split(frequencies, len(frequencies) * len(dates) // 10**6 + 1):
        waves = np.stack([np.cos(np.outer(some, dates)) - 1, np.sin(np.outer(some, dates))], axis=1)
        sums = np.tensordot(waves, cross, 1).reshape(len(some), 4, others.shape[1])
        normal = np.tensordot(waves[:, :, None] * waves[:, None], own, 1)
        normal = normal.transpose(0, 1, 3, 2, 4).reshape(-1, 4, 4)
        normal -= sums[..., 1:] @ fit.inverse @ sums[..., 1:].transpose(0, 2, 1)
        # The prior on the orbit's size enters as a Gaussian, and the score is 2 ln of the evidence.
        sizes = typical_size({**whole, "xi_period": TWO_PI / some})[:, None, None]
        normal += np.eye(4) / sizes**2
        amplitudes.append(np.linalg.solve(normal, sums[..., :1])[..., 0])
        gain = (amplitudes[-1] * sums[..., 0]).sum(axis=1)
        scores.append(gain - np.linalg.slogdet(normal * sizes**2)[1])
    score = np.pad(np.nan_to_num(np.concatenate(scores), nan=-1e300), 1, constant_values=-np.inf)
    peaks = np.flatnonzero((score[1:-1] >= score[:-2]) & (score[1:-1] > score[2:]))
    peaks = peaks[np.argsort(-score[peaks + 1])][:CANDIDATES]

    out, start = [], model.named(model.start)
    for n, amplitude in zip(frequencies[peaks], np.concatenate(amplitudes)[peaks], strict=True):
        x, y = complex(*amplitude[:2]), complex(*amplitude[2:])
        direct, retrograde = (x - 1j * y) / 2, (x + 1j * y) / 2
        orbit = from_circles(direct, retrograde) | {"xi_period": TWO_PI / n}
        for name in ("xi_node", "xi_phase"):
            orbit[name] = nearest_turn(orbit[name], start[name])
        left = residuals - effect(n, direct, retrograde)
        out.append(fit.trials(left, lambda k, p=orbit: p | {"xi_a": k * p["xi_a"]}))  # type: ignore[misc]
    return out


class XallarapCause(Cause):
    name = word = "xallarap"
    source, rank = Xallarap, 0
    prior_odds = companion_odds(*PERIODS)

    def scan(self, fit: Linearised) -> list[np.ndarray]:
        return _scan_periods(fit)

    def solution_name(self, params: Values, number: int) -> str:
        return f"xallarap of {params['xi_period']:.3g} d"

    def describe(self, best: Values) -> str:
        return f"xallarap of {best['xi_period']:.3g} days"


CAUSE = XallarapCause()
