"""`mlorbit check`."""

import os
from argparse import Namespace
from pathlib import Path

from mlorbit.base.output import check_target
from mlorbit.config.build import build_problem
from mlorbit.config.schema import load_config
from mlorbit.report import check, light_curve
from mlorbit.report.style import PLOT_SUFFIXES, is_ours, save
from mlorbit.report.windows import windows
from mlorbit.sampling.progress import Progress


def run(args: Namespace) -> None:
    problem, config = build_problem(load_config(args.config)), Path(args.config)
    home = config.parent if os.access(config.parent, os.W_OK) else Path()
    path = Path(args.plot or home / f"{config.stem}_check.png")
    check_target(path, args.overwrite or (not args.plot and is_ours(path)), PLOT_SUFFIXES)
    problem.photometry.compile(Progress(True).say)
    start = problem.starting_curve()
    print(check.text(problem, start), flush=True)
    save(light_curve.plot(problem, start, windows(problem.photometry, start)), path)
    print(f"The data over the starting model are in {path}")
