"""`mlorbit reweight`."""

import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from mlorbit.api.reweight import reweight
from mlorbit.base.errors import InputError
from mlorbit.base.output import TABLE_SUFFIXES, check_outputs, write_text
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.report import reweighting
from mlorbit.report.style import PLOT_SUFFIXES, save

_PASSED_ON = (
    *("theta_star", "theta_e", "d_source", "results", "burn", "thin", "weight_column"),
    *("t_ref", "span", "mulens_rotation", "negative_gamma3", "smooth", "seed"),
    *("parallaxsystem", "coords", "light"),
)


def _orbit_prior(args: Namespace, prefix: str = "") -> OrbitPrior | None:
    given = {name: getattr(args, prefix + name) for name in ("a", "e", "period")}
    given = {name: value for name, value in given.items() if value is not None}
    return OrbitPrior(**given) if given else None


def _old_prior(args: Namespace) -> Any:
    forms = _orbit_prior(args, "old_"), dict(args.old_prior or ()), args.old_log_prior
    given = list(filter(None, forms))
    if len(given) > 1:
        raise InputError("give one of --old-prior, --old-log-prior and --old-a/-e/-period")
    return given[0] if given else None


def _with_sigma(text: str) -> list[float]:
    try:
        value, sigma = map(float, text.split("+-"))
    except ValueError:
        raise InputError("write --source-motion=NORTH+-SIGMA,EAST+-SIGMA, in mas/yr") from None
    return [value, sigma]


def _galaxy(args: Namespace) -> GalacticPrior | bool:
    names = "mass_function", "source_distance", "remnants"
    options = {name: getattr(args, name) for name in names if getattr(args, name)}
    if args.source_motion:
        north, east = (_with_sigma(text) for text in args.source_motion.partition(",")[::2])
        options["source_motion"] = {"north": north, "east": east}
    if options and not (args.galaxy and args.coords):
        raise InputError(f"--{next(iter(options)).replace('_', '-')} needs --galaxy and --coords")
    return GalacticPrior(args.coords, **options) if options else args.galaxy


def _tables(groups: list[list[str]] | None) -> list[dict[str, Any]]:
    """Turn a group of files and keys into one config table for each file."""
    out: list[dict[str, Any]] = []
    for group in groups or ():
        files = [word for word in group if "=" not in word or Path(word).exists()]
        keys: dict[str, Any] = {}
        for key, _, text in (word.partition("=") for word in group if word not in files):
            try:
                keys[key] = tomllib.loads(f"x = {text}")["x"]
            except tomllib.TOMLDecodeError:
                keys[key] = text.split(",") if key in ("columns", "blend_ratio") else text
        out += [keys | {"file": file} for file in files] or [keys]
    return out


def _check_outputs(args: Namespace) -> None:
    if args.resample is not None and args.output is None:
        raise InputError("--resample needs -o, to say where the samples go")
    outputs = (args.output, TABLE_SUFFIXES), (args.plot, PLOT_SUFFIXES), (args.latex, ())
    check_outputs(args.chain, outputs, args.overwrite)


def run(args: Namespace) -> None:
    _check_outputs(args)
    result = reweight(
        args.chain,
        args.convention,
        prior=_orbit_prior(args),
        galaxy=_galaxy(args),
        velocities=_tables(args.velocities),
        astrometry=_tables(args.astrometry),
        centroids=_tables(args.centroids),
        old_prior=_old_prior(args),
        columns=args.columns and [name.strip() for name in args.columns.split(",")],
        fixed=dict(args.fixed or ()),
        walkers_first=args.layout and args.layout == "walkers-first",
        **{name: getattr(args, name) for name in _PASSED_ON},
    )
    found = reweighting.intervals(result)
    if args.output:
        table = result if args.resample is None else result.resample(args.resample, args.seed)
        table.write(args.output, args.overwrite)
    if args.latex:
        write_text(args.latex, reweighting.latex(result, found))
    if args.plot:
        save(reweighting.plot(result), args.plot)
    print(reweighting.text(result, found))
    for path in filter(None, (args.output, args.latex, args.plot)):
        print(f"Wrote {path}")
