"""Rescaling a fit's error bars to its best fit, and clipping its outliers, before it is sampled."""

from dataclasses import replace

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.data.error_bars import Adjustment, find_adjustment
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.data.likelihoods.robust import RobustNoise
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.causes.correlated_noise import left_to_white_noise, with_walks
from mlorbit.model.problem import Problem
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.search import Earlier, Search
from mlorbit.search.starts.perturbed import is_poor
from mlorbit.search.static_lens import find_static_lens, with_slow_orbits

_ROUNDS = 5  # at most: the best fit moves as the weights do


def find_adjustments(
    problem: Problem, open_pool: PoolFactory, journal: Journal, progress: Progress
) -> tuple[list[Adjustment], Earlier]:
    """Return each data set's error factor and outliers, as judged at the best of all solutions.

    What the search found comes with them, so that the fit need not search again.
    """
    stated = problem.photometry
    found: list[Adjustment] = [{"factor": 1.0, "lines": []}] * len(stated.datasets)
    photometry = stated.with_noise(RobustNoise(stated.times)) if problem.errors.clip else stated
    progress.say("Fitting first to judge the errors.")
    for index in range(_ROUNDS):
        alone = problem.without_orbit_data().with_photometry(photometry)
        with open_pool(alone.costly.evaluate) as pool:
            search = Search(alone, pool, journal, progress, f"error bars {index}/")
            if not index:
                earlier = _first_search(search)
                modes = earlier.modes
            else:  # only their best optima bear on the errors
                modes = [search.again(replace(mode, optima=[mode.best])) for mode in modes]
        best = min(modes, key=lambda mode: mode.best.cost)
        lens = best.model.curve_parameters(best.best_params)
        before, found = found, _judge(problem, photometry, lens)
        photometry = stated.with_adjustments(found)
        if all(
            old["lines"] == new["lines"] and abs(old["factor"] / new["factor"] - 1) < 0.02
            for old, new in zip(before, found, strict=True)
        ):
            break
    if problem.errors.correlated and problem.errors.rescale:
        found = left_to_white_noise(stated, found, lens)
    pairs = zip(modes, earlier.modes, strict=True)
    modes = [replace(new, optima=[new.best, *old.optima[1:]]) for new, old in pairs]
    return found, earlier._replace(modes=modes)


def as_fitted(problem: Problem, found: list[Adjustment] | None) -> Problem:
    """Return the problem with these adjustments, if any, and with its model of the noise."""
    photometry = problem.photometry if found is None else problem.photometry.with_adjustments(found)
    if problem.errors.correlated:
        photometry = with_walks(photometry)
    return problem if photometry is problem.photometry else problem.with_photometry(photometry)


def _first_search(search: Search) -> Earlier:
    """Search; and if the errors look too small, first make sure that no static lens fits better."""
    modes, static, photometry = search.modes(), None, search.problem.photometry
    misfit = photometry.misfit(modes[0].model.curve_parameters(modes[0].best_params))
    if modes[0].model.motion.names and is_poor(misfit, photometry.points):
        modes = with_slow_orbits(search, modes, static := find_static_lens(search, modes))
        static = static._replace(modes=search.static_ends)
    return Earlier(modes, search.dropped_modes, static)


def _judge(problem: Problem, fitted: Photometry, lens: LensParameters) -> list[Adjustment]:
    """Judge all the stated points, by the fluxes of `fitted`, which no outlier drags."""
    stated, options, found = problem.photometry, problem.errors, []
    excess = stated.trends.removed(stated.over_model(lens, fitted.fit_fluxes(lens)))
    for data, rows in zip(stated.datasets, stated.slices, strict=True):
        residuals = excess[rows] / data.error
        used = len(problem.model.names) * len(data.times) / stated.points
        found.append(find_adjustment(data, residuals, used, options.rescale, options.clip))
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
