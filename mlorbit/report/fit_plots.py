"""All the plots of a fit, drawn on as many cores as the fit had."""

import math
import multiprocessing
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from mlorbit.fit.comparison import Compared
from mlorbit.fit.result import FitResult
from mlorbit.report import (
    centroid_plots,
    comparison_plot,
    light_curve,
    orbit_data_plots,
    orbit_plots,
    starlight_plots,
    trajectory,
)
from mlorbit.report.findings import MINOR
from mlorbit.report.style import is_ours, save
from mlorbit.report.windows import Spans
from mlorbit.sampling.pool import local_pool

Plots = dict[str, Callable[[], Figure | None]]
_MOST_SHOWN = 6  # solutions in one plot


def write_plots(
    result: FitResult, truth: Mapping[str, float] | None, models: list[Compared], spans: Spans
) -> None:
    """Write each plot into the fit's folder, as a PNG and a PDF file."""
    plots = _plots(result, truth, models, spans)
    # A process that is not forked would take longer to start than its plots take.
    method = multiprocessing.get_start_method(allow_none=True)
    is_forked = (method or multiprocessing.get_all_start_methods()[0]) == "fork"
    cores = min(result.cores, len(plots)) if is_forked and result.cores > 1 else 0
    with local_pool(partial(_write, plots, result.folder), cores, math.inf) as pool:
        for error in filter(None, pool.map([(name,) for name in plots])):
            raise error


def _plots(
    result: FitResult, truth: Mapping[str, float] | None, models: list[Compared], spans: Spans
) -> Plots:
    """Return a function that draws each plot, the slowest first."""
    problem, model = result.problem, result.problem.model
    best = model.curve_parameters(result.best)
    titles = {k: f"solution {k + 1}: {x.label}" for k, x in enumerate(result.solutions)}
    first = next(k for k, x in enumerate(result.solutions) if x.best is result.best)
    shown = [
        first,
        *(k for k, x in enumerate(result.solutions) if x.probability >= MINOR and k != first),
    ]
    title = f"{problem.name}, {titles[first]}" if len(titles) > 1 else problem.name
    lenses = {
        titles[k]: model.curve_parameters(result.solutions[k].best) for k in shown[:_MOST_SHOWN]
    }
    own = [x for x in models if x.is_fitted]
    fitted = [own[k] for k in shown[:_MOST_SHOWN] if k < len(own)]
    pair = comparison_plot.chosen_pair(models, problem.plots.compare)
    note = orbit_plots.verdict_of(result)
    plots: Plots = {
        "corner": partial(orbit_plots.corner_plot, result, truth),
        "light_curve": partial(light_curve.plot, problem, best, result.static, spans, title),
        "comparison": partial(comparison_plot.plot, problem, fitted, models, pair, spans, title),
        "close_ups": partial(light_curve.plot_close_ups, problem, best, spans, title),
        "trajectory": partial(trajectory.plot, problem.photometry, lenses, spans, note),
        "orbits": lambda: orbit_plots.sky_orbits(result) if "a" in result.samples else None,
        "parallax": partial(
            orbit_plots.parallax_plane, result, {titles[k]: k for k in sorted(shown)}
        ),
    }
    if problem.light:
        plots["colour_magnitude"] = partial(starlight_plots.colour_magnitude, result)
    if problem.light and model.physical:
        plots["mass_distance"] = partial(starlight_plots.mass_distance, result)
    if problem.centroids:
        plots["centroids"] = partial(centroid_plots.plot, problem, best, title)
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
