"""What gives a fit its physical scale: measurements, the Galactic model, or both."""

from collections.abc import Collection

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.fit.config import Config
from mlorbit.kepler.arrays import Array, quiet
from mlorbit.lens.solution import PARALLAX, Values, derived, observed_scale
from mlorbit.prior import unmeasured
from mlorbit.prior.distributions import LogDensity
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.scale import COUNTED_TWICE, scale_measurements

_DRAWS = 4000


class Scale:
    """`names` are the parameters that it adds to a fit. Some are `fixed`, or have `priors`."""

    galaxy: GalacticPrior | None = None
    logged: tuple[str, ...] = ()  # of its names, in the fit's coordinates
    replaces: tuple[str, ...] = ()  # the parameters whose default priors give way to its own

    def __init__(self, given: dict[str, Array]) -> None:
        self.names = list(given)
        self.fixed = {name: x for name, x in given.items() if isinstance(x, float)}
        self.priors = {name: LogDensity(x) for name, x in given.items() if name not in self.fixed}

    def start(self, values: Values, fixed: Collection[str]) -> dict[str, float]:
        return {name: prior.dist.median() for name, prior in self.priors.items()}

    def log_prior(self, solution: Values) -> Array:
        """Its term beside the measurements'."""
        return 0.0

    def widths(self) -> dict[str, float]:
        """How far that term lets each coordinate range."""
        return {}


class GalacticScale(Scale):
    galaxy: GalacticPrior

    def __init__(self, config: Config, t_ref: float) -> None:
        options, given = dict(config["galaxy"]), _measurements(config)
        measured = options.pop("measured", [])
        for name in measured:
            if name not in (valid := (*COUNTED_TWICE, "rho")):
                raise unknown("[galaxy] measured: quantity", name, valid)
        super().__init__(scale_measurements(**given, galaxy=True, measured="d_source" in measured))
        by_rho = "theta_star" in self.names
        self.logged, self.replaces = ("theta_e",) * (not by_rho), ("t_e", *["rho"] * by_rho)
        self.names = ["theta_star" if by_rho else "theta_e", "d_source"]
        for name in config["priors"]:
            if name in (*COUNTED_TWICE, *self.replaces) and name not in measured:
                raise InputError(
                    f"[priors] {name} would count a prior twice, as galaxy = true gives it one. If "
                    f'it is a measurement of this event, say so: [galaxy] measured = ["{name}"]'
                )
        held = config["fixed"]
        if all(held.get(name) == 0 for name in PARALLAX) or (by_rho and held.get("rho") == 0):
            raise InputError(
                "under galaxy = true the parallax, and rho with theta_star, cannot be fixed at 0. "
                "Leave them free: the model supplies what the data do not"
            )
        if "coords" not in config["event"]:
            raise InputError("galaxy = true needs coords in [event]")
        self.galaxy = GalacticPrior(config["event"]["coords"], t_ref, **options)

    @quiet
    def start(self, values: Values, fixed: Collection[str]) -> dict[str, float]:
        """The likeliest scale that leaves the orbit bound; with another parallax if need be."""
        rates = {name: values.get(name, 0.0) for name in ("gamma_par", "gamma_perp", "alpha0")}
        best = -np.inf, dict[str, float]()
        for redrawn, handicap in (((), 0.0), (PARALLAX, 25.0)):
            drawn = self.draws(values, [name for name in redrawn if name not in fixed])[0]
            odds = self.log_prior(drawn) + np.log(drawn["theta_e"]) - handicap
            odds -= 50 * np.maximum(derived(drawn | rates, 0.0)["energy_ratio"] - 0.8, 0)
            row = np.nan_to_num(odds, nan=-np.inf).argmax()
            if not best[1] or odds[row] > best[0]:
                found = {name: float(drawn[name][row]) for name in (*self.names, *PARALLAX)}
                best = float(np.fmax(odds[row], -np.inf)), found
        return best[1]

    @quiet
    def draws(self, values: Values, redrawn: Collection[str]) -> tuple[dict[str, Array], Array]:
        """Scales for a lens, with their log-weights. `redrawn` may name the parallax and rho."""
        own = {name: values.get(name, 0.0) for name in ("t_e", "q", "rho", "s0", *PARALLAX)}
        known = own | self.fixed | super().start(values, ())
        hidden = [*PARALLAX * bool({*PARALLAX} & {*redrawn}), *["theta_star"] * ("rho" in redrawn)]
        given = {name: np.full(_DRAWS, x) for name, x in known.items()}
        shown = {name: x for name, x in given.items() if name not in hidden}
        drawn, log_weight = unmeasured.complete(
            self.galaxy, shown, unmeasured.lattice(1, _DRAWS, None)
        )
        drawn |= {name: x for name, x in given.items() if name not in redrawn}
        if "rho" in redrawn and "theta_star" in given:
            drawn["rho"] = given["theta_star"] * 1e-3 / drawn["theta_e"]
        return drawn | observed_scale(drawn), log_weight

    def log_prior(self, solution: Values) -> Array:
        return unmeasured.log_galaxy(self.galaxy, solution)

    def widths(self) -> dict[str, float]:
        return dict.fromkeys(PARALLAX, 0.15) | dict.fromkeys((*self.logged, *self.replaces), 0.5)


def _measurements(config: Config) -> dict[str, Array]:
    return {name: x for name, x in config["scale"].items() if name != "galaxy"}


def scale_of_fit(config: Config, t_ref: float) -> Scale:
    if config["scale"].get("galaxy"):
        return GalacticScale(config, t_ref)
    if config["galaxy"]:
        raise InputError("[galaxy] has no effect without galaxy = true in [scale]")
    return Scale(scale_measurements(**_measurements(config)))
