"""From the tables of a config that describe the parameters and their priors to a `Model`."""

import itertools
import math
from dataclasses import replace
from typing import Any

from mlorbit.base.errors import InputError, unknown
from mlorbit.config.checking import typed
from mlorbit.config.schema import Config
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.base import LikelihoodSum
from mlorbit.lens.parameters import PARALLAX, XALLARAP_SHAPE, Values
from mlorbit.lens.units import short_date
from mlorbit.model.causes import BOTH_SOURCES, SOURCES
from mlorbit.model.components.base import Component
from mlorbit.model.components.galactic_scale import GalacticScale
from mlorbit.model.components.geometry import Geometry, Parallax
from mlorbit.model.components.motions import MOTIONS
from mlorbit.model.components.scale import Scale
from mlorbit.model.components.sources.single import Source, SourceOptions
from mlorbit.model.components.triple_lens import TripleLens
from mlorbit.model.model import LogPrior, Model
from mlorbit.prior.distributions import LogDensity, distribution
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.prior.scale import COUNTED_TWICE, scale_measurements

_DATES = ("t0", "t0_2", "t_peri")


def build_sources(config: Config, datasets: list[DataSet], starts: dict[str, Any]) -> list[Source]:
    kinds = config["model"]["source"].split("+")
    eccentric = config["model"].get("eccentric_source", False)
    if eccentric and "xallarap" not in kinds:
        raise InputError('[model] eccentric_source has no effect without source = "xallarap"')
    bands = tuple(dict.fromkeys(data.band for data in datasets))
    stated = (*config["priors"], *config["bounds"])
    given = [name for table in (*starts.values(), config["fixed"], stated) for name in table]
    in_orbit = len(kinds) > 1 and not {"t0_2", "u0_2"} & {*given}
    options = SourceOptions(eccentric, bands, config["fixed"], stated, in_orbit)
    sources = [SOURCES[kind](options) for kind in kinds]
    for source, name in itertools.product(sources, given):
        if source.may_have(name) and name not in source.names:
            if name in XALLARAP_SHAPE:
                raise InputError(f"{name} needs eccentric_source = true in [model]")
            if name == "q_source":
                raise InputError(
                    f'q_source needs source = "{BOTH_SOURCES}" in [model], and no t0_2 or u0_2'
                )
            raise unknown("the source's parameter", name, source.names)
    positive = ["xi_a", "s3", "q3", *(name for source in sources for name in source.logged)]
    for table in (*starts.values(), config["fixed"]):
        for name in (x for x in table if x in positive):
            value = typed(table[name], float, name)
            if value < 0 or (value == 0 and name != "rho_2"):
                raise InputError(f"{name} must be positive, not {value:g}")
    return sources


def _geometry(config: Config, has_parallax: bool) -> list[Component]:
    parts: list[Component] = [Geometry(), *([Parallax()] if has_parallax else [])]
    if config["model"].get("lens") == "triple":
        stated = {*config["fixed"], *config["priors"]}
        parts[0] = TripleLens({name for part in parts for name in part.names} - stated, stated)
    return parts


def build_model(
    config: Config,
    sources: list[Source],
    start: Values,
    user_prior: LogPrior | None,
    orbit_data: LikelihoodSum,
    scale: Scale,
) -> Model:
    has_parallax = "coords" in config["event"]
    prior = None if config["model"]["prior"] == "flat" else OrbitPrior(**config["orbit_prior"])
    physical, symmetric = bool(scale.names), not orbit_data.breaks_mirror
    motion = MOTIONS[config["model"]["motion"]](physical, prior, config["fixed"], symmetric)
    if motion.folded and any(x.breaks_mirror and not x.is_cheap for x in orbit_data):
        raise InputError(
            f"motion = {config['model']['motion']!r} computes one light curve for both mirror "
            "images of an orbit, which these data tell apart; fit a Keplerian orbit"
        )
    if motion.prior is None and config["orbit_prior"]:
        raise InputError(
            "[orbit_prior] has no effect with prior = 'flat', on a static lens, or on linear "
            "motion without a [scale]"
        )
    if not has_parallax and (physical or any(start.get(name) for name in PARALLAX)):
        raise InputError("parallax, and so a [scale], needs coords in [event]")
    parts = [*_geometry(config, has_parallax), *sources, motion]
    fixed = {name: x for part in (scale, *sources) for name, x in part.fixed.items()}
    valid = [name for part in parts for name in part.names]
    for name, value in config["fixed"].items():
        if name not in valid:
            raise unknown("[fixed] parameter", name, valid)
        value = typed(value, float, f"[fixed] {name}")
        fixed[name] = float(short_date(value, name)) if name in _DATES else value

    model = Model((*parts, scale), config.t_ref, fixed, user_prior=user_prior)
    x = model.vector(start)
    known = list(model.quantities(model.params(x)))
    for data in orbit_data:
        data.check(known)
    for section in ("bounds", "priors"):
        for name in config[section]:
            if name in fixed:
                raise InputError(f"[{section}] parameter {name!r} has a fixed value")
            if name not in known:
                raise unknown(f"[{section}] parameter", name, [n for n in known if n not in fixed])
            if section == "priors" and name in scale.priors:
                raise InputError(f"[priors] {name} has its prior from [scale] already")
    if not model.names:
        raise InputError("[fixed] leaves no parameter to fit")
    bounds = {name: _bounds(name, spec) for name, spec in config["bounds"].items()}
    priors = {name: _prior(name, spec) for name, spec in config["priors"].items()}
    return replace(model, bounds=bounds, priors={**scale.priors, **priors}, start=x)


def build_galaxy(config: Config) -> GalacticPrior | None:
    options = {key: x for key, x in config["galaxy"].items() if key != "measured"}
    if not config["scale"].get("galaxy"):
        if config["galaxy"]:
            raise InputError("[galaxy] has no effect without galaxy = true in [scale]")
        return None
    if "coords" not in config["event"]:
        raise InputError("galaxy = true needs coords in [event]")
    return GalacticPrior(config["event"]["coords"], config.t_ref, **options)


def build_scale(
    config: Config, galaxy: GalacticPrior | None, radius: float | None, angle: float | None = None
) -> Scale:
    """`radius` and `angle` are any starts for theta_star by light, and theta_e by centroids."""
    given = {key: x for key, x in config["scale"].items() if key != "galaxy"}
    if galaxy is None:
        free = {} if radius is None else {"theta_star": radius}
        if angle is not None and not free and [*given] == ["d_source"]:
            free = {"theta_e": angle}
        measurements = scale_measurements(**given, has_angle=bool(free))
        return Scale(measurements, free if measurements else {})
    measured, fixed = config["galaxy"].get("measured", []), config["fixed"]
    by_rho = "theta_star" in given or radius is not None
    for name in measured:
        if name not in (valid := (*COUNTED_TWICE, "rho")):
            raise unknown("[galaxy] measured: quantity", name, valid)
    measurements = scale_measurements(**given, galaxy=True, measured="d_source" in measured)
    for name in config["priors"]:
        if (name in COUNTED_TWICE or (name == "rho" and by_rho)) and name not in measured:
            raise InputError(
                f"[priors] {name} would count a prior twice, as galaxy = true gives it one. If "
                f'it is a measurement of this event, say so: [galaxy] measured = ["{name}"]'
            )
    if all(fixed.get(name) == 0 for name in PARALLAX) or (by_rho and fixed.get("rho") == 0):
        raise InputError(
            "under galaxy = true the parallax, and rho with theta_star, cannot be fixed at 0. "
            "Leave them free: the model supplies what the data do not"
        )
    return GalacticScale(measurements, galaxy, {} if radius is None else {"theta_star": radius})


def _prior(name: str, spec: Any) -> LogDensity:
    prior = LogDensity(distribution(spec, f"[priors] {name}"))
    if name not in _DATES:
        return prior
    middle = prior.dist.median()
    shift = round(float(short_date(middle, f"[priors] {name}")) - middle)
    return LogDensity(prior.dist.dist(**prior.given | {"loc": prior.given["loc"] + shift}))


def _bounds(name: str, spec: Any) -> tuple[float, float]:
    try:
        low, high = map(float, spec if not isinstance(spec, str) else ())
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"[bounds] {name} must be [low, high], not {spec!r}")
    if name in _DATES:
        low, high = (x if math.isinf(x) else float(short_date(x, name)) for x in (low, high))
    return low, high
