"""What a fit says of each data set: its chi^2, its outliers, and its fluxes with their errors."""

from typing import Any

import numpy as np

from mlorbit.data.error_bars import outliers
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import LensParameters
from mlorbit.report.summary import Interval, interval, left_out, runs, show, text_table

_LENSES, _DRAWS = 100, 20  # posterior samples, and draws of the fluxes at each


def describe(result: FitResult) -> list[dict[str, Any]]:
    likelihood, model = result.problem.photometry, result.problem.model
    rng = np.random.default_rng(0)
    fit = likelihood.fit_fluxes(model.curve_parameters(result.best))
    lenses = model.curve_parameters({name: x.ravel() for name, x in result.samples.items()})
    chosen: list[LensParameters] = lenses.take(rng.integers(len(lenses["s0"]), size=_LENSES)).each()
    fluxes = np.concatenate([likelihood.draw_fluxes(lens, _DRAWS, rng) for lens in chosen])
    return [
        {
            "name": data.name,
            "columns": data.columns,
            "points": len(data.times),
            "left_out": data.left_out,
            "chi2": float(np.square(fit.residuals[rows]).sum()),
            "error_factor": data.factor,
            "outliers": data.lines[outliers(fit.residuals[rows])].tolist(),
            "source_flux": float(fit.source[k]),
            "blend_flux": float(fit.blend[k]),
            "source": interval(fluxes[:, k, 0])._asdict(),
            "blend": interval(fluxes[:, k, 1])._asdict(),
        }
        for k, (data, rows) in enumerate(zip(likelihood.datasets, likelihood.slices, strict=True))
    ]


def text(sets: list[dict[str, Any]]) -> str:
    rescaled = any(x["error_factor"] != 1 for x in sets)
    rows = [
        [
            "data set",
            "points",
            "chi^2",
            "source flux",
            "blend flux",
            "errors times" if rescaled else "",
        ]
    ]
    for x in sets:
        fluxes = (show(Interval(**x[kind])) for kind in ("source", "blend"))
        factor = f"{x['error_factor']:g}" if rescaled else ""
        rows.append([x["name"], str(x["points"]), f"{x['chi2']:.1f}", *fluxes, factor])
    lines = [text_table(rows)]
    for x in sets:
        lines += left_out(x["name"], x["left_out"])
        if x["outliers"]:
            lines.append(f"{x['name']}: outliers, kept in the fit: line {runs(x['outliers'])}")
    return "\n".join(lines)
