"""A fit's output folder."""

import json
from collections.abc import Mapping

from mlorbit.base.output import provenance, write_table, write_text
from mlorbit.fit.result import FitResult
from mlorbit.lens.solution import unit_of
from mlorbit.report import fit_summary, follow_up_plots, light_curve, orbit_plots, paper, trajectory
from mlorbit.report.style import save

_MAX_ROWS = 20_000  # of samples.ecsv; chain.h5 has every step


def write_report(result: FitResult, truth: Mapping[str, float] | None = None) -> str:
    """Write the samples, the summary and the plots beside the chain; return the summary's text.

    `truth` holds the values of a simulated event, to be shown beside the result.
    """
    folder, model = result.folder, result.posterior.model
    thin = -(-result.samples["chi2"].size // _MAX_ROWS)
    columns = {name: values[::thin].ravel() for name, values in result.samples.items()}
    record = provenance("samples", motion=model.motion, t_ref=model.t_ref, thin=thin)
    record |= {"converged": bool(result.converged), "settings": result.posterior.settings()}
    record["names_of_solutions"] = [solution.name for solution in result.solutions]
    units = {name: unit_of(name, model.physical) for name in columns}
    write_table(folder / "samples.ecsv", columns, units, record)

    summary = fit_summary.summarise(result, truth)
    text = fit_summary.text(summary)
    versions = {"mlorbit": summary["version"], **summary["versions"]}
    footer = [f"Warning: {message}" for message in result.warnings]
    footer += ["Versions: " + ", ".join(f"{name} {v}" for name, v in versions.items())]
    footer += ["Settings: " + json.dumps(summary["settings"], ensure_ascii=False)]
    write_text(folder / "summary.txt", "\n".join([text, "", *footer, ""]))
    write_text(folder / "summary.json", json.dumps(summary, indent=1) + "\n")
    write_text(folder / "summary.tex", paper.table(summary, model.physical))

    figures = {
        "light_curve": light_curve.plot(
            result.posterior, model.curve_parameters(result.best), result.static
        ),
        "trajectory": trajectory.plot(result),
        "orbits": orbit_plots.sky_orbits(result) if "a" in columns else None,
        "corner": orbit_plots.corner_plot(result, truth),
    }
    for kind in dict.fromkeys(data.kind for data in model.follow_up.sets):
        sets = [data for data in model.follow_up.sets if data.kind == kind]
        figures[kind] = follow_up_plots.later_data(sets, model.dated(result.best))
    for name, figure in figures.items():
        if figure is not None:
            save(figure, folder / f"{name}.png")
            save(figure, folder / f"{name}.pdf")
    return text
