"""A fit's output folder."""

import json
from collections.abc import Mapping
from typing import Any

from mlorbit.base.output import provenance, to_json, write_table, write_text
from mlorbit.data.likelihoods.orbit_data import dates_of
from mlorbit.fit.comparison import compare_models
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, RATES, unit_of
from mlorbit.report import findings, fit_summary, paper
from mlorbit.report.fit_plots import write_plots
from mlorbit.report.model_tables import write_model_tables
from mlorbit.report.summary import verdict_note
from mlorbit.report.windows import Spans
from mlorbit.storage.files import remove_outdated
from mlorbit.storage.standing import Standing

_MAX_ROWS = 20_000  # of samples.ecsv; chain.h5 has every step


def write_report(result: FitResult, truth: Mapping[str, float] | None = None) -> str:
    """Write a fit's samples, summary and plots into its folder; see docs/results.md.

    Args:
        result: What `run_fit` returned.
        truth: The values of a simulated event by name, in mlorbit's units, to show beside it.

    Returns:
        The summary's text.

    Raises:
        OSError: If a file cannot be written. The one that it would replace stays whole.
    """
    folder, problem, model = result.folder, result.problem, result.problem.model
    models = compare_models(result)
    thin = -(-result.samples["chi2"].size // _MAX_ROWS)
    columns = {name: values[::thin].ravel() for name, values in result.samples.items()}
    record = provenance("samples", motion=model.motion.kind, t_ref=model.t_ref, thin=thin)
    verdict = result.detection.verdict if result.detection else ""
    standing = Standing(bool(result.converged), verdict, result.warnings, result.like_the_prior)
    record |= standing._asdict() | {"settings": result.settings}
    record["user_prior"] = model.user_prior is not None
    record["orbit_data"] = dates_of(problem.other_data)
    record["names_of_solutions"] = [solution.name for solution in result.solutions]
    record["labels_of_solutions"] = [solution.label for solution in result.solutions]
    units = {name: unit_of(name, model.physical) for name in columns} | model.own_units
    write_table(folder / "samples.ecsv", columns, units, record)

    summary = fit_summary.summarise(result, truth)
    text = fit_summary.text(summary)
    versions = {"mlorbit": summary["version"], **summary["versions"]}
    footer = [f"Warning: {message}" for message in result.warnings]
    footer += ["Versions: " + ", ".join(f"{name} {v}" for name, v in versions.items())]
    footer += ["Settings: " + json.dumps(summary["settings"], ensure_ascii=False)]
    write_text(folder / "summary.txt", "\n".join([text, "", *footer, ""]))
    write_text(folder / "summary.json", to_json(summary, indent=1) + "\n")
    write_text(folder / "start.toml", _as_start(result))
    for rival in (summary["detection"] or {}).get("rivals", ()):
        if "model" in rival["keys"]:
            write_text(folder / findings.rival_file(rival), _rival_as_start(rival))
    write_text(folder / "summary.tex", paper.table(summary))

    spans = Spans(problem.photometry, model.curve_parameters(result.best))
    write_model_tables(result, models, spans, folder)
    write_plots(result, truth, models, spans)
    remove_outdated(folder)
    return text


def _rival_as_start(rival: dict[str, Any]) -> str:
    lines = [f"# The best static lens with {rival['name']}: chi^2 = {rival['chi2']:.3f}."]
    for table, values in (rival["keys"] | {"start": rival["best"]}).items():
        lines += [f"[{table}]", *(f"{key} = {json.dumps(x)}" for key, x in values.items())]
    return "\n".join([*lines, ""])


def _as_start(result: FitResult) -> str:
    """Return the best fit as a config's [start] table, and any other solutions as [[starts]]."""
    lines = ["# The best fit, to paste into the config in place of its own [start]."]
    lines += [f"# {verdict_note(result.detection.verdict)}"] if result.detection else []
    for number, solution in sorted(
        enumerate(result.solutions, 1), key=lambda x: x[1].best is not result.best
    ):
        is_best = solution.best is result.best
        lines += ["[start]"] if is_best else ["", "[[starts]]", f'name = "solution {number}"']
        lines.append(f"# chi^2 = {solution.chi2:.3f}, with the errors as the fit had them")
        names = result.problem.model.names
        lines += [
            f"{name} = {float(x)!r}"
            for name, x in solution.best.items()
            if name in names or name in (*GEOMETRY, *PARALLAX, *RATES)
        ]
    return "\n".join([*lines, ""])
