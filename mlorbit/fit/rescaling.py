"""Rescaling a fit's error bars to its best fit, and clipping its outliers, before it is sampled."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from mlorbit.data import errors
from mlorbit.data.likelihood import Likelihood
from mlorbit.fit.basin import Basin
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.progress import Progress
from mlorbit.fit.search import Search
from mlorbit.fit.target import FitTarget
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import Pool

_ROUNDS = 5  # at most: the best fit moves as the weights do
PoolFor = Callable[[Likelihood], AbstractContextManager[Pool]]


def find_adjustments(
    posterior: Posterior, pool_for: PoolFor, journal: Journal, progress: Progress
) -> list[errors.Adjustment]:
    """One for each data set. They are applied to the posterior as they are found."""
    options, stated, basin = posterior.config["errors"], posterior.likelihood, None
    points = sum(len(data.times) for data in stated.datasets)
    found: list[errors.Adjustment] = [{"factor": 1.0, "lines": []}] * len(stated.datasets)
    progress.say("Fitting first to judge the errors.")
    for index in range(_ROUNDS):
        with pool_for(posterior.likelihood) as pool:
            search = Search(posterior, pool, journal, progress, f"errors {index}/")
            basin = search.first() if basin is None else search.explore(_again(search, basin))
            best = FitTarget(basin.model, pool).coordinates.solution(basin.best.point[None])[0]
        # By the fluxes of the points that are kept, which an outlier no longer drags.
        lens = basin.model.curve_parameters(best.each()[0])
        fit, magnification = (
            posterior.likelihood.fit_fluxes(lens),
            stated.fit_fluxes(lens).magnification,
        )
        before, found = found, []
        for k, (data, rows) in enumerate(zip(stated.datasets, stated.slices, strict=True)):
            residuals = (
                data.flux - fit.source[k] * magnification[rows] - fit.blend[k]
            ) / data.error
            used = len(posterior.names) * len(data.times) / points
            found.append(
                errors.judge(
                    data, residuals, used, options.get("rescale", False), options.get("clip")
                )
            )
        posterior.adjust(found)
        if all(
            old["lines"] == new["lines"] and abs(old["factor"] / new["factor"] - 1) < 0.02
            for old, new in zip(before, found, strict=True)
        ):
            break
    return found


def _again(search: Search, basin: Basin) -> Basin:
    target = FitTarget(basin.model, search.pool)
    return Basin(
        basin.name, basin.model, [search.descend("again", target, basin.best.point[None].copy)]
    )


def clipping_warnings(posterior: Posterior, found: list[errors.Adjustment]) -> list[str]:
    out = []
    for data, by in zip(posterior.stated, found, strict=True):
        lost = np.isin(data.lines, by["lines"])[np.argsort(data.times)]
        if (in_a_row := lost[:-2] & lost[1:-1] & lost[2:]).any():
            out.append(
                f"{data.name}: several points in a row were clipped, from "
                f"{np.sort(data.times)[in_a_row.argmax()]:.2f} on. They may be a signal that the "
                "model lacks."
            )
    return out
