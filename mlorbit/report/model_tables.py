"""The tables from which users can draw their own figures: models, residuals and model curves."""

from pathlib import Path

import numpy as np

from mlorbit.base.output import provenance, write_table, write_text
from mlorbit.data.likelihoods.trends import regressors
from mlorbit.fit.comparison import Compared
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import unit_of
from mlorbit.report import paper
from mlorbit.report.findings import MINOR
from mlorbit.report.summary import verdict_note
from mlorbit.report.windows import Spans, covered, observers

_IN_A_CLOSE_UP = 300  # dates


def write_model_tables(
    result: FitResult, models: list[Compared], spans: Spans, folder: Path
) -> None:
    verdict, problem = result.detection.verdict if result.detection else "", result.problem
    record = {"t_ref": problem.model.t_ref, "verdict": verdict}
    record["correlated_noise"] = problem.errors.correlated
    columns = {"number": np.arange(len(models)) + 1, "model": np.array([x.name for x in models])}
    for name in ("solution", "chi2", "log_evidence"):
        columns[name] = np.array([getattr(x, name) for x in models])
    columns["parameters"] = np.array([len(x.free) for x in models])
    names = dict.fromkeys(name for x in models for name in x.free)
    columns |= {name: np.array([x.free.get(name, np.nan) for x in models]) for name in names}
    units = {name: unit_of(name, True) for name in names}
    write_table(folder / "models.ecsv", columns, units, provenance("models", **record))

    minor = {x.label for x in result.solutions if x.probability < MINOR}
    notes = [f"All are on the fit's final errors, at the epoch {problem.model.t_ref}."]
    notes += [r"With correlated noise, $\chi^2$ stands for $-2 \ln L$."] * problem.errors.correlated
    shown = [x for x in models if x.solution not in minor]
    write_text(
        folder / "models.tex",
        paper.models_table(shown, problem.name, [*notes, verdict_note(verdict)]),
    )
    write_table(
        folder / "residuals.ecsv",
        _residuals(result),
        {"date": "d"},
        provenance("residuals", **record),
    )
    record["models"] = [x.title for x in models]
    write_table(
        folder / "model_curve.ecsv",
        _curves(result, models, spans),
        {"date": "d"},
        provenance("model_curve", **record),
    )


def _residuals(result: FitResult) -> dict[str, np.ndarray]:
    """Return a row for each point as it was read, with the best fit's fluxes."""
    fitted, lens = result.problem.photometry, result.problem.model.curve_parameters(result.best)
    sets, fit = fitted.as_read, fitted.fit_fluxes(lens)
    stated, sizes = fitted.with_data(sets), [len(data.times) for data in sets]
    owner = np.repeat(np.arange(len(sets)), sizes)
    kept = np.concatenate(
        [np.isin(a.lines, b.lines) for a, b in zip(sets, fitted.datasets, strict=True)]
    )
    flux, error, lines = (
        np.concatenate([getattr(x, name) for x in sets]) for name in ("flux", "error", "lines")
    )
    error = error * np.array([x.factor for x in fitted.datasets])[owner]
    magnification = stated.fit_fluxes(lens).magnification
    magnification[kept] = fit.magnification
    model = fit.source[owner] * magnification + fit.blend[owner]
    trend = np.zeros(len(flux))
    for k in (k for k, data in enumerate(sets) if data.trends):
        design, own, rows = regressors(sets[k]), kept[owner == k], owner == k
        design = np.column_stack([design, np.ones(len(design))])
        excess = (flux - model)[rows & kept] - (fit.residuals * error[kept])[fitted.slices[k]]
        trend[rows] = design @ np.linalg.lstsq(design[own], excess)[0]
    out = {"data_set": np.array([x.name for x in sets])[owner], "line": lines, "date": stated.times}
    out |= {"flux": flux, "error": error, "model": model + trend}
    out |= {
        "residual": (flux - out["model"]) / error,
        "clipped": ~kept,
        "magnification": magnification,
    }
    out |= {"source_flux": fit.source[owner], "blend_flux": fit.blend[owner]}
    return out | ({"trend": trend} if fitted.trends else {})


def _curves(result: FitResult, models: list[Compared], spans: Spans) -> dict[str, np.ndarray]:
    """Return every model's magnification for each observer, densely where the best fit is sharp."""
    photometry, parts = result.problem.photometry, []
    best = result.problem.model.curve_parameters(result.best)
    for data in observers(photometry):
        whole = [
            covered(data, *x)
            for x in (spans.whole, (photometry.times.min(), photometry.times.max()))
        ]
        near = [covered(data, *x) for x in (*spans.anomalies, *spans.close_ups)]
        times = np.unique(
            np.concatenate(
                [whole[0], whole[1][::6], *(x[:: len(x) // _IN_A_CLOSE_UP] for x in near)]
            )
        )
        part = {
            "observer": np.full(len(times), data.name if data.satellite else "Earth"),
            "date": times,
        }
        part["magnification"] = photometry.curve(times, data).magnification(best)
        for number, x in enumerate(models, 1):
            if "q3" not in x.lens or x.is_fitted:  # a triple lens's dense curve is too slow
                part[f"model_{number}"] = x.photometry.curve(times, data).magnification(x.lens)
        parts.append(part)
    return {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
