"""The options of every subcommand. Imports nothing heavy, so that --help is quick."""

import argparse
from typing import Any, NoReturn

from mlorbit import __version__

CONVENTIONS = ("s11", "vbbl", "rtmodel", "pylima", "mulensmodel", "mulensmodel2")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later option shares it.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mlorbit: error: {message} (see {self.prog} --help)\n")


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()


def _named_number(text: str) -> tuple[str, float]:
    name, value = _pair(text)
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{name}: {value!r} is not a number") from None


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="mlorbit", description="Orbits of binary lenses in microlensing events.")
    top.add_argument("--version", action="version", version=f"mlorbit {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> Any:
        return commands.add_parser(name, help=text, description=text)

    demo = command("demo", "simulate an event, fit it, and show the truth beside the result")
    demo.add_argument("folder", metavar="DIR", nargs="?", default="mlorbit-demo")
    demo.add_argument("--no-start", action="store_true", help="search for the solution first")
    fit = command("fit", "fit photometry, or resume a fit")
    fit.add_argument("config", metavar="CONFIG.toml")
    search = command("search", "find the lenses that fit photometry, with no start")
    search.add_argument("config", metavar="CONFIG.toml")
    search.add_argument("-o", "--output", metavar="OUT.ecsv", required=True, help="the candidates")
    search.add_argument("--overwrite", action="store_true", help="replace that file and its plot")
    check = command("check", "show what a config reads, how its start fits, and what it will cost")
    check.add_argument("config", metavar="CONFIG.toml")
    check.add_argument("--plot", metavar="FILE", help="default: CONFIG_check.png")
    check.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    report = command("report", "make a stored fit's summary and plots again, finished or not")
    report.add_argument("folder", metavar="FOLDER")
    report.add_argument("--config", metavar="CONFIG.toml", help="if the data have moved")
    report.add_argument(
        "--window",
        type=float,
        nargs=2,
        action="append",
        metavar=("FIRST", "LAST"),
        help="add a close-up of the light curve between two dates; may be repeated",
    )
    report.add_argument(
        "--magnitudes",
        nargs="?",
        const=True,
        metavar="DATA_SET",
        help="plot magnitudes, on this data set's scale (default: the largest in magnitudes)",
    )
    about = "plot the running chi^2 between two rows of models.ecsv, by their numbers or names"
    report.add_argument("--compare", nargs=2, metavar=("MODEL", "MODEL"), help=about)
    for runner in (demo, fit, search, report):
        runner.add_argument("--cores", type=int, help="worker processes (default: all cores)")
    for runner in (demo, fit, search):
        runner.add_argument("--quiet", action="store_true", help="show no progress")
    _reweight(command("reweight", "put an existing chain under a prior on the elements"))
    _elements(command("elements", "turn one solution into elements and other codes' parameters"))
    _batch(command("batch", "fit many events, on this machine or on a Dask cluster"))
    _population(command("population", "infer the distribution of many events' orbits"))
    _predict(command("predict", "velocities, positions and the lens's light at later dates"))
    return top


def _shared(command: Any, kind: Any, form: str) -> None:
    command.add_argument("--convention", choices=CONVENTIONS, help="whose names, units and signs")
    command.add_argument("--t-ref", type=float, help="date of the orbit's parameters (default: t0)")
    scale = command.add_argument_group("physical scale", form)
    scale.add_argument("--theta-star", type=kind, metavar="UAS", help="source radius, microarcsec")
    scale.add_argument("--theta-e", type=kind, metavar="MAS", help="Einstein radius, mas")
    scale.add_argument("--d-source", type=kind, metavar="KPC", help="source distance, kpc")
    peers = command.add_argument_group("where a code disagrees with itself")
    peers.add_argument(
        "--mulens-rotation",
        choices=("computed", "documented"),
        help="orbits as MulensModel 3.12 computes them, or with dalpha_dt as the rate of alpha",
    )
    peers.add_argument(
        "--negative-gamma3",
        choices=("mirror", "drop"),
        help="circular orbits with gamma3 < 0: as they are, or without weight (VBBinaryLensing)",
    )
    peers.add_argument(
        "--parallaxsystem",
        type=int,
        choices=(0, 1),
        help="the engine's: 1 is north and east; 0, VBBinaryLensing's default, needs --coords",
    )
    peers.add_argument("--coords", metavar="'RA DEC'", help="sexagesimal, or in degrees")


def _reweight(command: Any) -> None:
    command.add_argument("chain", metavar="CHAIN", help="a chain's file, or a fit's folder")
    _shared(command, str, "each a value, or value+-sigma; give the distance and one angle")
    add = command.add_argument_group("reading the chain").add_argument
    add("--columns", metavar="A,B,...", help="names of the columns in order; - ignores one")
    add("--fixed", type=_named_number, nargs="+", action="extend", metavar="NAME=VALUE")
    add("--results", metavar="YAML", help="MulensModel's results file")
    add("--burn", type=int, metavar="STEPS", help="steps to drop (rows, of a flat table)")
    add("--thin", type=int, default=1, metavar="N", help="keep every Nth step")
    add("--layout", choices=("steps-first", "walkers-first"), help="of a three-axis array")
    add("--weight-column", metavar="NAME", help="weights or repeat counts; -1 is the last column")

    forms = "such as 'loguniform(0.1, 100)', 'uniform(0, 0.9)', 'lognormal(3, 1)', 'beta(1, 3)'"
    add = command.add_argument_group("the new prior", forms).add_argument
    add("--a", metavar="DIST", help="au; without a scale, Einstein radii")
    add("--period", metavar="DIST", help="years")
    add("--e", metavar="DIST", help="also uniform (the default), thermal or beta")
    add = command.add_argument_group("the Galactic prior", "see docs/galaxy.md").add_argument
    add("--galaxy", action="store_true", help="weigh by the Galactic model too; needs --coords")
    add("--mass-function", metavar="DIST", help="solar masses, in place of the model's")
    add("--source-distance", metavar="KPC", help="value+-sigma, in place of the model's sources")
    add("--remnants", action="store_true", help="add white dwarfs")
    add("--source-motion", metavar="N+-SIGMA,E+-SIGMA", help="mas/yr; put = before a minus sign")
    add("--light", metavar="FILE.toml", help="with a [light] table; see docs/light.md")
    add = command.add_argument_group(
        "the chain's own prior", "default: flat as stored"
    ).add_argument
    add("--old-prior", type=_pair, nargs="+", action="extend", metavar="COLUMN=DIST")
    add("--old-log-prior", metavar="COLUMN", help="a column of log-densities to divide out")
    for name in ("a", "period", "e"):
        add(f"--old-{name}", metavar="DIST", help="if it was run under an OrbitPrior")

    about = "files, then their keys as in a config, such as: a.rv b.rv body=primary unit=m/s"
    add = command.add_argument_group("velocities, positions and centroids", about).add_argument
    for name in ("velocities", "astrometry", "centroids"):
        add(
            f"--{name}",
            nargs="+",
            action="append",
            metavar="FILE|KEY=VALUE",
            help="may be repeated",
        )

    add = command.add_argument_group("output").add_argument
    add("-o", "--output", metavar="OUT.ecsv", help="table of weights: .ecsv, .fits or .h5")
    add("--smooth", action="store_true", help="Pareto-smooth the largest weights")
    add("--resample", type=int, metavar="N", help="write N samples of equal weight instead")
    add("--plot", metavar="FILE", help="before-and-after plot: .png, .pdf or .svg")
    add("--latex", metavar="FILE", help="the summary as a LaTeX table")
    add("--span", type=float, metavar="DAYS", help="how long linear motion must hold (default: tE)")
    add("--seed", type=int, default=0)
    add("--overwrite", action="store_true", help="replace output files that exist")


def _batch(command: Any) -> None:
    add = command.add_argument
    add("configs", metavar="CONFIG.toml", nargs="+", help="one for each event, or one template")
    add("--events", metavar="TABLE", help="for a template: columns name, coords and files")
    add("-o", "--output", metavar="DIR", required=True, help="gets a folder for each event")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster (default: this machine alone)")
    add("--workers", type=int, help="fits at once on this machine (default: all cores)")
    add("--timeout", type=float, default=6.0, metavar="HOURS", help="for one event (default: 6)")
    add("--quiet", action="store_true", help="show no progress")


def _population(command: Any) -> None:
    add = command.add_argument
    add("events", metavar="FIT_OR_TABLE", nargs="+", help="fits' folders, or reweighted tables")
    add("--of", choices=("e", "a", "period"), default="e", help="the element (default: e)")
    add("-o", "--output", metavar="OUT.ecsv", help="samples of the distribution's parameters")
    add("--plot", metavar="FILE", help="default: OUT.png")
    add("--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="in au or years")
    add("--density", metavar="FILE.py:FUNCTION", help="a log-density of your own")
    add("--prior", type=_pair, action="append", metavar="NAME=DIST", help="on a parameter")
    add("--efficiency", metavar="TABLE", help="the element, and the chance of being in the sample")
    add("--seed", type=int, default=0)
    add("--overwrite", action="store_true", help="replace files that exist")


def _elements(command: Any) -> None:
    add = command.add_argument
    add("values", type=_named_number, nargs="*", metavar="NAME=VALUE")
    add("--file", help="an RTModel LO or LK file, whose covariance gives errors")
    add("--to", choices=CONVENTIONS, help="print this convention alone")
    _shared(command, float, "an orbit with one angle implies the source distance")


def _predict(command: Any) -> None:
    add = command.add_argument
    add(
        "source",
        metavar="FOLDER_OR_TABLE",
        help="a fit's folder, its samples, or a reweighted table",
    )
    forms = "Julian dates, 2031-06-01, or a range FIRST..LAST (200 dates) or FIRST..LAST..DAYS"
    add("--dates", nargs="+", action="extend", required=True, metavar="DATE", help=forms)
    add("--coords", metavar="'RA DEC'", help="if the table does not hold them")
    add("--t-ref", type=float, help="the epoch of the orbit, if the table does not hold it")
    add("--rv-error", type=float, default=0.5, metavar="KM/S", help="of a planned measurement")
    add("--position-error", type=float, default=1.0, metavar="MAS", help="of a planned one")
    add("--centroid", action="store_true", help="add the images' shift, even if none was fitted")
    add("--telescope", nargs="+", metavar="NAME|MAS", help="to resolve the lens from the source")
    add("--light", metavar="FILE.toml", help="with a [light] table, for the dust before the lens")
    add("-o", "--output", metavar="OUT.ecsv", help="the bands: .ecsv, .fits or .h5")
    add("--plot", metavar="FILE", help=".png, .pdf or .svg")
    add("--overwrite", action="store_true", help="replace output files that exist")
