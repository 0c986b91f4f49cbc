"""`mlorbit population`."""

import functools
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.api.population import infer_population
from mlorbit.base.errors import InputError
from mlorbit.base.output import TABLE_SUFFIXES, check_outputs
from mlorbit.config.user_prior import load_function
from mlorbit.report import population
from mlorbit.report.style import PLOT_SUFFIXES, save
from mlorbit.tables.reader import read_table


def _density(text: str | None) -> Any:
    if text is None:
        return None
    file, _, name = text.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"--density must be FILE.py:FUNCTION, and there is no file {file or text}")
    return load_function(Path(file), name)


def _efficiency(path: str | None, of: str) -> Any:
    """Read two columns: the element, and the chance of being in the sample."""
    if path is None:
        return None
    table = read_table(path, lambda title: title in (of, "efficiency"))
    names, values = [name.lower() for name in table.names or ()], table.values
    if of in names and "efficiency" in names:
        values = values[:, [names.index(of), names.index("efficiency")]]
    if values.shape[1] != 2 or len(values) < 2:
        raise InputError(f"{path} must have two columns, {of} and the efficiency, and several rows")
    if len(bad := table.lines[~np.all((values >= 0) & np.isfinite(values), axis=1)]):
        raise InputError(f"{path}, line {bad[0]}: needs two numbers that are not negative")
    values = values[values[:, 0].argsort()]
    return functools.partial(np.interp, xp=values[:, 0], fp=values[:, 1])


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
        efficiency=_efficiency(args.efficiency, args.of),
        seed=args.seed,
    )
    if args.output:
        population.write(result, args.output, args.seed)
    if plot:
        save(population.plot(result), plot)
    print(population.text(result, args.efficiency is not None))
    for path in filter(None, (args.output, plot)):
        print(f"Wrote {path}")
