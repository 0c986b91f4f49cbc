"""All the plots of a fit, drawn on as many cores as the fit had."""

import math
import multiprocessing
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from mlorbit.fit.result import FitResult
from mlorbit.report import (
    centroid_plots,
    light_curve,
    orbit_data_plots,
    orbit_plots,
    starlight_plots,
    trajectory,
)
from mlorbit.report.style import is_ours, save
from mlorbit.report.windows import Spans
from mlorbit.sampling.pool import local_pool

Plots = dict[str, Callable[[], Figure | None]]


def write_plots(result: FitResult, truth: Mapping[str, float] | None) -> None:
    """Write each plot into the fit's folder, as a PNG and a PDF file."""
    plots = _plots(result, truth)
    # A process that is not forked would take longer to start than its plots take.
    method = multiprocessing.get_start_method(allow_none=True)
    is_forked = (method or multiprocessing.get_all_start_methods()[0]) == "fork"
    cores = min(result.cores, len(plots)) if is_forked and result.cores > 1 else 0
    with local_pool(partial(_write, plots, result.folder), cores, math.inf) as pool:
        for error in filter(None, pool.map([(name,) for name in plots])):
            raise error


def _plots(result: FitResult, truth: Mapping[str, float] | None) -> Plots:
    """Return a function that draws each plot, the slowest first."""
    problem, model = result.problem, result.problem.model
    best = model.curve_parameters(result.best)
    spans = Spans(problem.photometry, best)
    plots: Plots = {
        "corner": partial(orbit_plots.corner_plot, result, truth),
        "light_curve": partial(light_curve.plot, problem, best, result.static, spans),
        "close_ups": partial(light_curve.plot_close_ups, problem, best, spans),
        "trajectory": partial(trajectory.plot, problem.photometry, best, spans),
        "orbits": lambda: orbit_plots.sky_orbits(result) if "a" in result.samples else None,
    }
    if problem.light:
        plots["colour_magnitude"] = partial(starlight_plots.colour_magnitude, result)
    if problem.light and model.physical:
        plots["mass_distance"] = partial(starlight_plots.mass_distance, result)
    if problem.centroids:
        plots["centroids"] = partial(centroid_plots.plot, problem, best)
    for kind in {data.kind: 0 for data in problem.other_data if data.kind not in plots}:
        sets = [data for data in problem.other_data if data.kind == kind]
        plots[kind] = partial(orbit_data_plots.plot, sets, model.with_epoch(result.best))
    return plots


def _write(plots: Plots, folder: Path, name: str) -> Exception | None:
    """Draw and save one plot. An error is returned, so that a worker can pass it on."""
    png, pdf = folder / f"{name}.png", folder / f"{name}.pdf"
    try:
        if (figure := plots[name]()) is not None:
            save(figure, png)
            figure.set_layout_engine("none")  # the layout is slow to find, and is found now
            save(figure, pdf)
        elif is_ours(png):  # an earlier report may have had windows that this one lacks
            png.unlink()
            pdf.unlink(missing_ok=True)
    except Exception as error:
        return error
    return None
