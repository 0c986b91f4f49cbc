"""`mlorbit population`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from mlorbit.api.population import infer_population
from mlorbit.base.errors import InputError
from mlorbit.base.output import TABLE_SUFFIXES, check_outputs
from mlorbit.config.user_prior import load_function
from mlorbit.population.efficiency import read_efficiency
from mlorbit.report import population
from mlorbit.report.style import PLOT_SUFFIXES, save


def _density(text: str | None) -> Any:
    if text is None:
        return None
    file, _, name = text.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"--density must be FILE.py:FUNCTION, and there is no file {file or text}")
    return load_function(Path(file), name)


def run(args: Namespace) -> None:
    plot = args.plot or (args.output and Path(args.output).with_suffix(".png"))
    for source in (*args.events, *filter(None, [args.efficiency])):
        check_outputs(
            source, ((args.output, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES)), args.overwrite
        )
    result = infer_population(
        args.events,
        args.of,
        limits=args.limits and tuple(args.limits),
        density=_density(args.density),
        priors=dict(args.prior or ()),
        efficiency=args.efficiency and read_efficiency(args.efficiency, args.of),
        seed=args.seed,
    )
    if args.output:
        population.write(result, args.output, args.seed)
    if plot:
        save(population.plot(result), plot)
    print(population.text(result, args.efficiency is not None))
    for path in filter(None, (args.output, plot)):
        print(f"Wrote {path}")
