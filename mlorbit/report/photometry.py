"""What a fit says of each data set: its chi^2, its outliers, and its fluxes with their errors."""

from typing import Any

import numpy as np

from mlorbit.data.binned_scatter import BIN_DAYS, binned_scatter
from mlorbit.data.error_bars import outliers
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import LensParameters
from mlorbit.report import limb_darkening
from mlorbit.report.summary import Interval, interval, left_out, runs, show, text_table

_LENSES, _DRAWS = 100, 20  # posterior samples, and draws of the fluxes at each


def describe(result: FitResult) -> list[dict[str, Any]]:
    likelihood, model = result.problem.photometry, result.problem.model
    rng = np.random.default_rng(0)
    fit = likelihood.fit_fluxes(model.curve_parameters(result.best))
    lenses = model.curve_parameters({name: x.ravel() for name, x in result.samples.items()})
    chosen: list[LensParameters] = lenses.take(rng.integers(len(lenses["s0"]), size=_LENSES)).each()
    fluxes = np.concatenate([likelihood.draw_fluxes(lens, _DRAWS, rng) for lens in chosen])
    sets = list(zip(likelihood.datasets, likelihood.slices, strict=True))
    scatters = [binned_scatter(data.times, fit.residuals[rows]) for data, rows in sets]
    walks = likelihood.describe(model.curve_parameters(result.best))
    darkenings = limb_darkening.describe(likelihood, model.curve_parameters(result.best), chosen)
    excess = likelihood.over_model(model.curve_parameters(result.best), fit)
    return [
        {
            "name": data.name,
            "columns": data.columns,
            "points": len(data.times),
            "left_out": data.left_out,
            "chi2": float(np.square(fit.residuals[rows]).sum()),
            "binned_scatter": scatter and scatter.ratio,
            "correlated_noise": walks[k],
            "limb_darkening": darkenings[k],
            "trends": _trends(likelihood, k, excess, fit.magnification),
            "error_factor": data.factor,
            "outliers": data.lines[outliers(fit.residuals[rows])].tolist(),
            "source_flux": float(fit.source[k]),
            "blend_flux": float(fit.blend[k]),
            "source": interval(fluxes[:, k, 0])._asdict(),
            "blend": interval(fluxes[:, k, 1])._asdict(),
        }
        for k, ((data, rows), scatter) in enumerate(zip(sets, scatters, strict=True))
    ]


def _trends(likelihood: Photometry, index: int, excess: np.ndarray, curve: np.ndarray) -> list[Any]:
    """Return each trend's coefficient at the best fit, and its error for that lens."""
    trends, rows = likelihood.datasets[index].trends, likelihood.slices[index]
    found = (
        likelihood.trends.coefficients(index, excess[rows], curve[rows]).tolist() if trends else []
    )
    return [
        {"column": x.name, "relative": x.is_relative, "coefficient": value, "error": error}
        for x, (value, error) in zip(trends, found, strict=True)
    ]


def text(sets: list[dict[str, Any]]) -> str:
    rescaled = any(x["error_factor"] != 1 for x in sets)
    titles = ["data set", "points", "chi^2", "binned scatter", "source flux", "blend flux"]
    rows = [[*titles, "errors times" if rescaled else ""]]
    for x in sets:
        figures = [str(x["points"]), f"{x['chi2']:.1f}"]
        figures.append("" if x["binned_scatter"] is None else f"{x['binned_scatter']:.2f}")
        figures += [show(Interval(**x[kind])) for kind in ("source", "blend")]
        rows.append([x["name"], *figures, f"{x['error_factor']:g}" if rescaled else ""])
    lines = [
        text_table(rows),
        f"Binned scatter is that of the residuals in {BIN_DAYS:g}-day bins, over white noise's.",
        *limb_darkening.text([(x["name"], x["limb_darkening"]) for x in sets]),
    ]
    for x in sets:
        lines += left_out(x["name"], x["left_out"])
        if (walk := x["correlated_noise"]) and walk["probability"] > 0.9:
            lines.append(
                f"{x['name']}: correlated noise of about {walk['amplitude']:.2g} times its errors, "
                f"over about {walk['time_scale']:g} days"
            )
        for trend in x["trends"]:
            lines.append(
                f"{x['name']}: its flux changes by {'a share of ' * trend['relative']}"
                f"{trend['coefficient']:.3g} +- {trend['error']:.2g} for each unit of "
                + trend["column"]
            )
        if x["outliers"]:
            lines.append(f"{x['name']}: outliers, kept in the fit: line {runs(x['outliers'])}")
    return "\n".join(lines)
