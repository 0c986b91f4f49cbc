"""`mlorbit check`."""

import functools
import os
import warnings
from argparse import Namespace
from pathlib import Path

from mlorbit.base.errors import MlorbitWarning
from mlorbit.base.output import check_target
from mlorbit.config.build import build_problem
from mlorbit.config.build_search import build_search
from mlorbit.config.read_start import as_typed
from mlorbit.config.schema import load_config
from mlorbit.report import check, light_curve
from mlorbit.report.style import PLOT_SUFFIXES, is_ours, save
from mlorbit.sampling.progress import Progress


def run(args: Namespace) -> None:
    settings, config = load_config(args.config), Path(args.config)
    if not settings.has_start:
        print(check.text_without_start(build_search(settings)[0]))
        return
    problem = build_problem(settings)
    home = config.parent if os.access(config.parent, os.W_OK) else Path()
    path = Path(args.plot or home / f"{config.stem}_check.png")
    check_target(path, args.overwrite or (not args.plot and is_ours(path)), PLOT_SUFFIXES)
    problem.photometry.compile(Progress(True).say)
    start = problem.starting_curve()
    for message in check.flux_warnings(problem, start):
        warnings.warn(message, MlorbitWarning, stacklevel=1)
    print(check.text(problem, start, functools.partial(as_typed, settings)), flush=True)
    save(light_curve.plot(problem, start), path)
    print(f"The data over the starting model are in {path}")
