"""Rescaling a fit's error bars to its best fit, and clipping its outliers, before it is sampled."""

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.data.error_bars import Adjustment, find_adjustment
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.mode import Mode
from mlorbit.search.search import Search

_ROUNDS = 5  # at most: the best fit moves as the weights do


def find_adjustments(
    problem: Problem, open_pool: PoolFactory, journal: Journal, progress: Progress
) -> list[Adjustment]:
    """Return the error factor and the outliers of each data set."""
    stated, mode = problem.photometry, None
    found: list[Adjustment] = [{"factor": 1.0, "lines": []}] * len(stated.datasets)
    progress.say("Fitting first to judge the errors.")
    for index in range(_ROUNDS):
        with open_pool(problem.photometry.evaluate) as pool:
            search = Search(problem, pool, journal, progress, f"errors {index}/")
            if mode is None:
                mode = search.first_mode()
            else:
                target = Target(mode.problem.with_photometry(problem.photometry), pool)
                best = search.optimise("again", target, mode.best.point[None].copy)
                mode = search.explore(Mode(mode.name, target.problem, [best]))
        # By the fluxes of the points that are kept, which an outlier no longer drags.
        lens = mode.model.curve_parameters(mode.best_params)
        fit, curve = problem.photometry.fit_fluxes(lens), stated.fit_fluxes(lens).magnification
        before, found, options = found, [], problem.errors
        for k, (data, rows) in enumerate(zip(stated.datasets, stated.slices, strict=True)):
            residuals = (data.flux - fit.source[k] * curve[rows] - fit.blend[k]) / data.error
            used = len(problem.model.names) * len(data.times) / stated.points
            found.append(find_adjustment(data, residuals, used, options.rescale, options.clip))
        problem = problem.with_photometry(stated.with_adjustments(found))
        if all(
            old["lines"] == new["lines"] and abs(old["factor"] / new["factor"] - 1) < 0.02
            for old, new in zip(before, found, strict=True)
        ):
            break
    return found


def clipping_warnings(datasets: list[DataSet], found: list[Adjustment]) -> list[str]:
    """Warn of runs of clipped points. `datasets` are as they were read."""
    out = []
    for data, by in zip(datasets, found, strict=True):
        lost = np.isin(data.lines, by["lines"])[np.argsort(data.times)]
        if (in_a_row := lost[:-2] & lost[1:-1] & lost[2:]).any():
            out.append(
                f"{data.name}: several points in a row were clipped, from "
                f"{np.sort(data.times)[in_a_row.argmax()]:.2f} on. They may be a signal that the "
                "model lacks."
            )
    return out
