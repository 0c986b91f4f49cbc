"""`mlorbit check`. It shows all that it can, and only then refuses what a fit would."""

import contextlib
import functools
import os
import warnings
from argparse import Namespace
from pathlib import Path

from mlorbit.api import preflight
from mlorbit.api.engine_watch import watching_engine
from mlorbit.api.search import check_search
from mlorbit.base.errors import EngineError, InputError, MlorbitWarning
from mlorbit.base.output import check_target
from mlorbit.config.build import build_problem
from mlorbit.config.build_search import build_search
from mlorbit.config.read_data import read_datasets
from mlorbit.config.read_start import as_typed
from mlorbit.config.schema import Config, load_config
from mlorbit.model.problem import Problem
from mlorbit.report import centroid_plots, check, data_plot, light_curve
from mlorbit.report.style import PLOT_SUFFIXES, is_ours, save
from mlorbit.sampling.progress import Progress


def run(args: Namespace) -> None:
    config, file = load_config(args.config), Path(args.config)
    home = file.parent if os.access(file.parent, os.W_OK) else Path()
    plot = Path(args.plot or home / f"{file.stem}_check.png")
    check_target(plot, args.overwrite or (not args.plot and is_ours(plot)), PLOT_SUFFIXES)
    with watching_engine(config):
        problem = _show_start(config, plot, args.overwrite) if config.has_start else None
        if config.needs_search:
            photometry, options = build_search(config)
            if problem is None:
                print(check.text_without_start(photometry), flush=True)
                _draw_data(config, plot)
            found = check_search(config, photometry, options)
            preflight.check_output(found or config, build_problem(found) if found else None)
        else:
            preflight.check_output(config, problem)


def _show_start(config: Config, plot: Path, overwrite: bool) -> Problem:
    try:
        problem = build_problem(config)
        problem.photometry.compile(Progress(True).say)
        start = problem.starting_curve()
        for message in check.flux_warnings(problem, start):
            warnings.warn(message, MlorbitWarning, stacklevel=1)
        print(check.text(problem, start, functools.partial(as_typed, config)), flush=True)
        save(light_curve.plot(problem, start), plot)
    except (InputError, EngineError):
        with contextlib.suppress(InputError):  # the data may be what is at fault
            _draw_data(config, plot)
        raise
    print(f"The data over the starting model are in {plot}")
    if problem.centroids:
        track = plot.with_stem(f"{plot.stem}_centroids")
        check_target(track, overwrite or is_ours(track), PLOT_SUFFIXES)
        save(centroid_plots.plot(problem, start), track)
        print(f"The centroids over its track are in {track}")
    preflight.walkers_of(problem, config)
    try:
        preflight.check_starts(problem)
    except InputError as error:
        print(f"The fit would stop: {error}.")
        raise
    return problem


def _draw_data(config: Config, plot: Path) -> None:
    save(data_plot.plot(read_datasets(config, [])[0], config["event"]["name"]), plot)
    print(f"The data are drawn in {plot}")
