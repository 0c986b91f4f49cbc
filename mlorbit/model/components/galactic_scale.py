"""A physical scale from the Galactic model, with any measurements beside it."""

from collections.abc import Collection

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import PARALLAX, SKY_RATES, Values, derived, observed_scale
from mlorbit.model.components.scale import Scale
from mlorbit.prior import unmeasured
from mlorbit.prior.galaxy import GalacticPrior

_DRAWS = 4000


class GalacticScale(Scale):
    """A scale under the Galactic prior.

    Its parameters are the source's distance, and theta_star if that is measured, or else theta_e.
    """

    galaxy: GalacticPrior

    def __init__(
        self, measurements: dict[str, Array], galaxy: GalacticPrior, free: Values | None = None
    ) -> None:
        super().__init__(measurements, free)
        self.galaxy = galaxy
        if "theta_star" in self.names:
            self.names, self.replaces = ("theta_star", "d_source"), ("t_e", "rho")
        else:
            self.names, self.replaces, self.logged = ("theta_e", "d_source"), ("t_e",), ("theta_e",)

    @quiet
    def start(self, given: Values, fixed: Collection[str]) -> dict[str, float]:
        """Return the likeliest scale that binds the orbit, with a new parallax if need be."""
        if all(name in given for name in (*self.names, *PARALLAX)):
            return {name: given[name] for name in self.names}
        rates = {name: given.get(name, 0.0) for name in (*SKY_RATES, "alpha0")}
        best = -np.inf, dict[str, float]()
        for redrawn, handicap in (((), 0.0), (PARALLAX, 25.0)):
            drawn = self.draws(given, [name for name in redrawn if name not in fixed])[0]
            odds = self.log_prior(drawn, ()) + np.log(drawn["theta_e"]) - handicap
            odds -= 50 * np.maximum(derived(drawn | rates, 0.0)["energy_ratio"] - 0.8, 0)
            row = np.nan_to_num(odds, nan=-np.inf).argmax()
            if not best[1] or odds[row] > best[0]:
                found = {name: float(drawn[name][row]) for name in (*self.names, *PARALLAX)}
                best = float(np.fmax(odds[row], -np.inf)), found
        return best[1]

    @quiet
    def draws(self, values: Values, redrawn: Collection[str]) -> tuple[dict[str, Array], Array]:
        """Draw scales for a lens, with log-weights. `redrawn` may name the parallax and rho."""
        own = {name: values.get(name, 0.0) for name in ("t_e", "q", "rho", "s0", *PARALLAX)}
        own |= {"q3": values["q3"]} if "q3" in values else {}
        known = {**own, **self.fixed, **super().start({}, ())}
        hidden = [*PARALLAX] if {*PARALLAX} & {*redrawn} else []
        if "rho" in redrawn:
            hidden.append("theta_star")
        given = {name: np.full(_DRAWS, x) for name, x in known.items()}
        shown = {name: x for name, x in given.items() if name not in hidden}
        lattice = unmeasured.lattice(1, _DRAWS, None)
        drawn, log_weight = unmeasured.complete(self.galaxy, shown, lattice)
        drawn |= {name: x for name, x in given.items() if name not in redrawn}
        if "rho" in redrawn and "theta_star" in given:
            drawn["rho"] = given["theta_star"] * 1e-3 / drawn["theta_e"]
        return drawn | observed_scale(drawn), log_weight

    def log_prior(self, params: Values, stated: Collection[str]) -> Array:
        return unmeasured.log_galaxy(self.galaxy, params)

    def widths(self, fast_rate: float) -> dict[str, float]:
        logged = dict.fromkeys((*self.logged, *self.replaces), 0.5)
        return super().widths(fast_rate) | dict.fromkeys(PARALLAX, 0.15) | logged
