"""A second luminous source, at rest or in orbit with the first. docs/sources.md gives its priors.

Here are its parameters, the scan over its place, and its standing as a rival to the lens's motion.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from mlorbit.curve.second_source import ratio_name
from mlorbit.kepler.arrays import TWO_PI, Array
from mlorbit.lens.parameters import SECOND_SOURCE, LensParameters, Values
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.model.causes.base import Cause, companion_odds
from mlorbit.model.causes.linearised import CANDIDATES, Linearised
from mlorbit.model.components.sources.single import Source, SourceOptions
from mlorbit.model.model import Model

_SEPARATIONS = (0.003, 10.0)  # in Einstein radii
_PERIODS = (0.5, 7e4)  # days, of a pair at those separations in an Einstein radius of 4 au
_MASS_RATIOS = (0.01, 100.0)  # of a second source on an orbit to the first
_RATIOS = (1e-3, 1e2)  # of the second source's flux to the first's, in the first band
_COLOUR = 0.5  # the scatter in ln of another band's ratio to that one
# Radius goes as the square root of flux among giants, and as its fifth root among dwarfs.
SIZE_POWER, _SIZE_SCATTER = 0.35, 0.4


class SecondSource(Source):
    """Two sources with their own paths and sizes, and a flux ratio for each band.

    If the two orbit each other, their mass ratio `q_source` takes the place of t0_2 and u0_2.
    """

    names: tuple[str, ...] = SECOND_SOURCE
    log_uniform: tuple[str, ...] = ("flux_ratio",)

    def __init__(self, options: SourceOptions | None = None) -> None:
        super().__init__(options)
        self.other_ratios = tuple(map(ratio_name, self.options.bands[1:]))
        self.logged = ("rho_2", "flux_ratio", *self.other_ratios)
        self.logged = ("q_source", *self.logged) if self.options.in_orbit else self.logged
        self.names = self.logged if self.options.in_orbit else ("t0_2", "u0_2", *self.logged)
        self._is_point = self.options.fixed.get("rho") == 0
        if self._is_point and "rho_2" not in self.options.stated:
            self.fixed = {"rho_2": 0.0}

    @classmethod
    def may_have(cls, name: str) -> bool:
        return name in (*SECOND_SOURCE, "q_source") or name.startswith(ratio_name(""))

    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        """By default it is too faint to matter. The search finds a better place for it."""
        ratio = given.get("flux_ratio", 0.1 if self.options.in_orbit else 2 * _RATIOS[0])
        usual = {"t0_2": given["t0"] + given["t_e"], "u0_2": given["u0"] + 1.0, "q_source": 0.6}
        usual["rho_2"] = min(given["rho"] * abs(ratio) ** SIZE_POWER, 0.9) or 1e-3
        return {name: given.get(name, usual.get(name, ratio)) for name in self.names}

    def limits(self, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        limits = dict.fromkeys(("flux_ratio", *self.other_ratios), (1e-8, 1e8))
        if "flux_ratio" not in self.options.stated:
            limits["flux_ratio"] = _RATIOS
        return limits | {"rho_2": (1e-8, 1.0), "q_source": _MASS_RATIOS}

    def widths(self, fast_rate: float) -> dict[str, float]:
        return {"t0_2": DAYS_PER_YEAR / fast_rate, "flux_ratio": 2.0}

    def log_prior(self, params: Values, stated: Collection[str]) -> Array:
        """Return the normalised prior, less the 1 / flux_ratio that the model adds."""
        given, total = (*stated, *self.options.fixed), 0 * params["flux_ratio"]
        if self.options.in_orbit:
            if "q_source" not in given:  # the lighter star's mass over the other's is uniform
                total = total - 2 * np.log(np.maximum(params["q_source"], 1.0))
                total = total - math.log(2 * (1 - _MASS_RATIOS[0]))
        elif "t0_2" not in given and "u0_2" not in given:
            along = (params["t0_2"] - params["t0"]) / params["t_e"]
            apart = np.hypot(along, params["u0_2"] - params["u0"])
            norm = TWO_PI * math.log(_SEPARATIONS[1] / _SEPARATIONS[0]) * params["t_e"]
            inside = (apart >= _SEPARATIONS[0]) & (apart <= _SEPARATIONS[1])
            total = np.where(inside, -np.log(norm * apart**2), -np.inf)
        if "flux_ratio" not in given:
            total = total - math.log(math.log(_RATIOS[1] / _RATIOS[0]))
        for name, (centre, sigma) in self._log_normals(params, stated).items():
            total = total - (np.log(params[name] / centre) / sigma) ** 2 / 2
            total = total - np.log(params[name] * sigma * math.sqrt(TWO_PI))
        return total

    def prior_residuals(self, params: Values, stated: Collection[str]) -> list[Array]:
        priors = self._log_normals(params, stated)
        return [np.log(params[name] / centre) / sigma for name, (centre, sigma) in priors.items()]

    def _log_normals(
        self, params: Values, stated: Collection[str]
    ) -> dict[str, tuple[Array, float]]:
        """Return the median and the scatter in ln of each parameter with a log-normal prior."""
        ratio = params["flux_ratio"]
        priors = dict.fromkeys(self.other_ratios, (ratio, _COLOUR))
        if not self._is_point:
            priors["rho_2"] = params["rho"] * ratio**SIZE_POWER, _SIZE_SCATTER
        return {k: x for k, x in priors.items() if k not in (*stated, *self.options.fixed)}

    def describe_prior(self, name: str) -> str | None:
        if name in ("t0_2", "u0_2"):
            return "log-uniform in the sources' separation"
        if name == "q_source":
            return "uniform in the lighter star's mass over the other's"
        if name == "rho_2":
            return f"log-normal about rho * flux_ratio^{SIZE_POWER}"
        return "log-normal about flux_ratio" if name in self.other_ratios else None


def _scan_places(fit: Linearised) -> list[np.ndarray]:
    """Fit the share of the light that a second source has, at each of a grid of places."""
    p, ratios = fit.params, [name for name in fit.params if name.startswith("flux_ratio")]
    single = LensParameters({k: x for k, x in p.items() if k not in ratios}, p.motion)
    first = fit.magnify(single)
    residuals = fit.residuals + fit.gain * (fit.magnification - first)
    rest = fit.projected(residuals)
    # Places are tau + i u at the first source's t0: some about the lens, and some about the first.
    offsets = np.geomspace(0.02, 1.5, 7)
    grid = np.sinh(np.linspace(-3, 3, 21))[:, None] / 4 + 1j * np.append(offsets, -offsets)
    ring = np.outer([0.03, 0.08, 0.2], np.exp(1j * TWO_PI * np.arange(8) / 8)) + 1j * p.u0
    found = []
    for place in np.append(grid, ring).tolist():
        second = {"t0": p.t0 - place.real * p.t_e, "u0": place.imag, "rho": p.rho / 2}
        effect = fit.gain * np.nan_to_num(fit.magnify(single | second) - first)
        own = fit.projected(effect)
        share = float(np.clip(effect @ rest / (effect @ own + 1e-9), 0.003, 0.7))
        found.append((share * (2 * effect @ rest - share * effect @ own), place, share, effect))
        found = sorted(found, key=lambda x: -x[0])[:60]

    out, taken = list[np.ndarray](), list[complex]()
    for _, place, share, effect in found:
        if len(out) < CANDIDATES and all(abs(place - x) > 0.4 * abs(x) + 0.05 for x in taken):

            def source(k: float, place: complex = place, share: float = share) -> dict[str, float]:
                ratio = max(k * share / (1 - k * share), 0.002)
                values = {"t0_2": p.t0 - place.real * p.t_e, "u0_2": place.imag}
                values["rho_2"] = p.rho * ratio**SIZE_POWER or p.rho_2
                return values | dict.fromkeys(ratios, ratio)

            taken.append(place)
            out.append(fit.trials(residuals - share * effect, source))
    return out


class SecondSourceCause(Cause):
    name, word = "second source", "binary"
    source, rank = SecondSource, 1
    prior_odds = companion_odds(*_PERIODS)

    def parameters(self, model: Model) -> tuple[str, ...]:
        """On an orbit about the first source it has no place of its own to scan for."""
        return super().parameters(model) if "t0_2" in model.source_names else ()

    def scan(self, fit: Linearised) -> list[np.ndarray]:
        return _scan_places(fit)

    def describe(self, best: Values) -> str:
        return "a second source"


CAUSE = SecondSourceCause()
