"""A fit's figures, as a record and as text."""

import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from mlorbit.base.diagnostics import rhat_and_ess
from mlorbit.base.output import provenance
from mlorbit.fit.result import FitResult
from mlorbit.report.labels import unit
from mlorbit.report.summary import MIRROR_NOTE, Folded, Interval, interval, show, text_table

_PACKAGES = ("numpy", "scipy", "astropy", "emcee", "arviz", "scikit-learn")
_ENGINES = {"vbm": "VBMicrolensing", "vbmicrolensing": "VBMicrolensing"}


def with_truth(result: FitResult, truth: Mapping[str, float] | None) -> Folded:
    """The flat samples and, as one more row, the truth or NaN, so that both are folded alike."""
    given = truth or {}
    return Folded({k: np.append(v, given.get(k, np.nan)) for k, v in result.samples.items()})


def summarise(result: FitResult, truth: Mapping[str, float] | None = None) -> dict[str, Any]:
    posterior, folded = result.posterior, with_truth(result, truth)
    quantities = {}
    for name, samples in result.samples.items():
        if name in ("log_orbit_prior", "chi2") or not np.isfinite(samples).any():
            continue
        values = folded[name]
        row: dict[str, Any] = {"unit": unit(name, posterior.model.physical)}
        row |= interval(values[:-1])._asdict()
        if row["high"] - row["low"] > 1e-10:
            rhat, ess = rhat_and_ess(values[:-1].reshape(samples.shape))
            row |= {key: x for key, x in (("rhat", rhat), ("ess", ess)) if 0 < x < np.inf}
        quantities[name] = row | ({"truth": float(values[-1])} if truth and name in truth else {})

    likelihood = posterior.likelihood
    fit = likelihood.fit_fluxes(posterior.model.curve_parameters(result.best))
    data = [
        {
            "name": data.name,
            "columns": data.columns,
            "points": len(data.times),
            "left_out": data.left_out,
            "chi2": float(np.square(fit.residuals[rows]).sum()),
            "source_flux": float(source),
            "blend_flux": float(blend),
        }
        for data, rows, source, blend in zip(
            likelihood.datasets, likelihood.slices, fit.source, fit.blend, strict=True
        )
    ]
    engine = _ENGINES.get(posterior.config["model"]["engine"].lower(), "VBBinaryLensing")
    versions = {name: metadata.version(name) for name in (engine, *_PACKAGES)}
    return provenance(
        "summary",
        converged=bool(result.converged),
        warnings=result.warnings,
        steps=result.steps,
        burn=result.burn,
        walkers=result.samples["chi2"].shape[1],
        chi2=result.chi2,
        free=posterior.names,
        t_ref=posterior.model.t_ref,
        mirror_share=folded.share if "node" in quantities else None,
        quantities=quantities,
        best=result.best,
        data=data,
        versions={"python": platform.python_version(), **versions},
        settings=posterior.settings(),
    )


def intervals(summary: dict[str, Any]) -> dict[str, Interval]:
    return {k: Interval(v["low"], v["median"], v["high"]) for k, v in summary["quantities"].items()}


def text(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    known = any("truth" in row for row in summary["quantities"].values())
    rows = [["", "unit", "median, 68%", "R-hat", "eff. size", "truth" * known]]
    for name, found in intervals(summary).items():
        row = summary["quantities"][name]
        mixing = [
            format(row[k], f) if k in row else "" for k, f in (("rhat", ".3f"), ("ess", ".0f"))
        ]
        truth = f"{row['truth']:.6g}" if "truth" in row else ""
        rows.append([name, row["unit"], show(found), *mixing, truth])
    data = [[d["name"], str(d["points"]), f"{d['chi2']:.1f}"] for d in summary["data"]]
    points = sum(d["points"] for d in summary["data"])
    lines = [
        f"{settings['event']['name']}: {settings['model']['motion']} motion at {summary['t_ref']}",
        f"{'Converged' if summary['converged'] else 'NOT converged'} after {summary['steps']} "
        f"steps of {summary['walkers']} walkers; the first {summary['burn']} are burn-in.",
        f"Least chi^2: {summary['chi2']:.1f} for {points} points",
        "",
        text_table(rows),
        "",
    ]
    if summary["mirror_share"] is not None:
        lines += [f"{MIRROR_NOTE} This one holds {summary['mirror_share']:.0%} of the samples.", ""]
    lines.append(text_table([["data set", "points", "chi^2"], *data]))
    for entry in summary["data"]:
        for why, numbers in entry["left_out"].items():
            lines.append(f"{entry['name']}: {len(numbers)} left out, {why}: line {_runs(numbers)}")
    return "\n".join(lines)


def _runs(numbers: list[int]) -> str:
    """Such as 3, 7-9."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(str(run[0]) + f"-{run[-1]}" * (len(run) > 1) for run in runs)
