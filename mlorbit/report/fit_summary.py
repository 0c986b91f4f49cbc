"""A fit's figures, as a record and as text."""

import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from mlorbit.base.diagnostics import rhat_and_ess
from mlorbit.base.output import provenance
from mlorbit.fit.result import Detection, FitResult
from mlorbit.kepler.arrays import wrap_signed
from mlorbit.lens.parameters import PARALLAX, PERIODIC, Values
from mlorbit.model.problem import Problem
from mlorbit.report import distances, findings, photometry, prior_tension, stability, starlight
from mlorbit.report.labels import as_quoted, shown, shown_unit, unit
from mlorbit.report.summary import (
    MIRROR_NOTE,
    Folded,
    Interval,
    interval,
    left_out,
    show,
    text_table,
    unfolded_note,
)

_ENGINES = ("VBBinaryLensing", "VBMicrolensing")
_PACKAGES = (*_ENGINES, "numpy", "scipy", "astropy", "numba", "celerite2", "emcee", "arviz-stats")
_ODD = (
    "u0",
    "alpha0",
    "gamma_perp",
    "u0_2",
    "psi",
    "xi_node",
    "xi_inc",
    "inc",
    "node",
    "node_binary",
)
_IN_A_FRAME: tuple[str, ...] = (
    *_ODD,
    "s0",
    "t0",
    *PARALLAX,
    "gamma_par",
    "gamma_z",
    "sz",
    "s3",
    "t0_2",
    "t_peri",
)
_IN_A_FRAME += ("node_north", "arg_peri", "mean_anomaly", "xi_phase", "xi_arg_peri")
_OF_ONE_BODY = ("q", "mass_1", "mass_2")  # which depend on which body is named the first


def with_truth(samples: Values, truth: Mapping[str, float] | None, problem: Problem) -> Folded:
    """The flat samples and, as one more row, the truth or NaN, so that both are folded alike."""
    given = truth or {}
    columns = {k: np.append(v, given.get(k, np.nan)) for k, v in samples.items()}
    return Folded(columns, fold=not problem.other_data.breaks_mirror)


def _quantities(
    samples: Values, truth: Mapping[str, float] | None, problem: Problem, is_chain: bool
) -> dict[str, dict[str, Any]]:
    folded, out = with_truth(samples, truth, problem), {}
    for name, column in samples.items():
        if (
            name in ("log_orbit_prior", "log_likelihood", "chi2", "solution", "dark_host")
            or not np.isfinite(column).any()
        ):
            continue
        values = folded[name]
        row: dict[str, Any] = {
            "unit": problem.model.own_units.get(name, unit(name, problem.model.physical)),
            **interval(values[:-1])._asdict(),
        }
        if is_chain and np.isfinite(values[:-1]).all() and row["high"] - row["low"] > 1e-10:
            rhat, ess = rhat_and_ess(values[:-1].reshape(column.shape))
            row |= {key: x for key, x in (("rhat", rhat), ("ess", ess)) if 0 < x < np.inf}
        out[name] = row | ({"truth": float(values[-1])} if truth and name in truth else {})
    return out


def _unlike(solutions: list[dict[str, Any]], pooled: dict[str, Any]) -> list[str]:
    """Name the quantities that depend on the solution's own frame, and differ between solutions."""
    counted = [x["quantities"] for x in solutions if x["probability"] >= findings.MINOR]
    is_mirrored = len({x["u0"]["median"] < 0 for x in counted}) > 1
    q_straddles_one = len({x["q"]["median"] < 1 for x in counted if "q" in x}) > 1
    names, out = _IN_A_FRAME + _OF_ONE_BODY * q_straddles_one, []
    for name in (x for x in names if x in pooled and all(x in own for own in counted)):
        low, median, high = np.array(
            [[x[name][k] for k in ("low", "median", "high")] for x in counted]
        ).T
        gaps = median[:, None] - median
        gaps = np.abs(wrap_signed(gaps) if name in PERIODIC else gaps)
        if np.any(gaps > np.add.outer(high - low, high - low) / 2 + 1e-9) or (
            is_mirrored and name in _ODD
        ):
            out.append(name)
    return out


def _plain(record: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity."""
    return {
        k: None if isinstance(x, float) and not np.isfinite(x) else x for k, x in record.items()
    }


def _detection(found: Detection) -> dict[str, Any]:
    rivals = [_plain(rival.as_record()) for rival in found.rivals]
    on_top = [
        _plain(x._asdict()) | {"shifts": {k: shift._asdict() for k, shift in x.shifts.items()}}
        for x in found.on_top
    ]
    lists = {"rivals": rivals, "not_beaten": list(found.not_beaten), "on_top": on_top}
    return _plain(found.as_record()) | lists


def summarise(result: FitResult, truth: Mapping[str, float] | None = None) -> dict[str, Any]:
    problem, alone = result.problem, len(result.solutions) == 1
    model, orbit_data = problem.model, problem.other_data
    quantities = _quantities(result.samples, truth, problem, alone)
    solutions = []
    for solution in result.solutions:
        own = quantities if alone else _quantities(solution.samples, None, problem, True)
        solutions.append(_plain({k: x for k, x in vars(solution).items() if k != "samples"}))
        solutions[-1]["quantities"] = own
    for name in _unlike(solutions, quantities):
        quantities[name]["pooled"] = False

    follow_up = [
        {"name": x.name, "columns": x.columns, "points": x.points, "left_out": x.left_out}
        | x.statistics(problem.given_to(x, result.best))
        for x in orbit_data
    ]
    folds = "node" in quantities and not orbit_data.breaks_mirror
    places = None
    if galaxy := model.scale.galaxy:
        bulge = distances.bulge_probability(galaxy, result.samples)
        places = distances.describe(bulge, result.samples, None, result.ess)
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return provenance(
        "summary",
        name=problem.name,
        motion=model.motion.kind,
        correlated_noise=problem.errors.correlated,
        degeneracies_searched=problem.search.degeneracies,
        converged=bool(result.converged),
        warnings=result.warnings,
        steps=result.steps,
        burn=result.burn,
        walkers=result.samples["chi2"].shape[1],
        chi2=result.chi2,
        free=model.names,
        t_ref=model.t_ref,
        mirror_share=with_truth(result.samples, truth, problem).share if folds else None,
        approaching=float(np.mean(result.samples["gamma_z"] > 0))
        if orbit_data.breaks_mirror
        else None,
        quantities=quantities,
        like_the_prior=result.like_the_prior,
        pulled_priors=prior_tension.find(model, result.samples),
        third_body=stability.describe(result.samples),
        light=problem.light and starlight.describe(problem.light.stars, result.samples),
        galaxy=places,
        detection=result.detection and _detection(result.detection),
        solutions=solutions,
        dropped=_plain(result.dropped),
        best=result.best,
        data=photometry.describe(result),
        follow_up=follow_up,
        versions={"python": platform.python_version(), **versions},
        settings=result.settings,
    )


def _table(summary: dict[str, Any]) -> str:
    known = any("truth" in row for row in summary["quantities"].values())
    mixing = {"rhat": ".3f", "ess": ".0f"} if len(summary["solutions"]) == 1 else {}
    rows = [
        [
            "",
            "unit",
            "median, 68%",
            *["R-hat", "eff. size"][: len(mixing)],
            "truth" if known else "",
            "",
        ]
    ]
    for name, found in findings.intervals(summary).items():
        row = summary["quantities"][name]
        checks = [format(row[k], form) if k in row else "" for k, form in mixing.items()]
        value = shown(name, row.get("truth", 0.0))
        own, (found, truth) = as_quoted(
            name, shown_unit(row["unit"]), [found, Interval(*[value] * 3)], found.median
        )
        mark = "mostly prior" if name in summary["like_the_prior"] else ""
        if row.get("pooled", True):
            rows.append(
                [name, own, show(found), *checks, f"{truth.median:.6g}" * ("truth" in row), mark]
            )
    return text_table(rows)


def text(summary: dict[str, Any]) -> str:
    count, motion = len(summary["solutions"]), summary["motion"]
    points = sum(data["points"] for data in summary["data"])
    model = "static lens" if motion == "static" else f"{motion} motion"
    alike = sum(x["converged"] == summary["converged"] for x in summary["solutions"])
    extent = f"in {alike} of {count} solutions"
    if count == 1:
        extent = f"after {summary['steps']} steps of {summary['walkers']} walkers; "
        extent += f"the first {summary['burn']} are burn-in"
    lines = [
        f"{summary['name']}: {model} at {summary['t_ref']}",
        f"{'Converged' if summary['converged'] else 'NOT converged'} {extent}.",
        f"Least chi^2: {summary['chi2']:.1f} for {points} points"
        + (" (with correlated noise, this is -2 ln L)" if summary["correlated_noise"] else ""),
        *findings.motion(summary),
        *findings.search(summary),
        "",
    ]
    if count > 1:
        title = "All solutions by their probabilities, in what means the same in each:"
        lines += [findings.solutions(summary), "", title]
    lines += [_table(summary), ""]
    if summary["light"]:
        lines += [*starlight.text(summary["light"]), ""]
    if summary["galaxy"]:
        lines += [*distances.text(summary["galaxy"]), ""]
    if summary["third_body"]:
        lines += [stability.text(summary["third_body"]), ""]
    if summary["pulled_priors"]:
        lines += [*prior_tension.text(summary["pulled_priors"]), ""]
    if summary["mirror_share"] is not None:
        lines += [f"{MIRROR_NOTE} This one holds {summary['mirror_share']:.0%} of the samples.", ""]
    if summary["approaching"] is not None:
        lines += [unfolded_note(summary["approaching"]), ""]
    lines.append(photometry.text(summary["data"]))
    if summary["follow_up"]:
        rows = [["other data", "values", "chi^2", "offset, km/s", "jitter"]]
        for x in summary["follow_up"]:
            figures = (f"{x[k]:.3f}" if k in x else "" for k in ("chi2", "offset", "jitter"))
            rows.append([x["name"], str(x["points"]), *figures])
        lines += ["", text_table(rows)]
    lines += [line for x in summary["follow_up"] for line in left_out(x["name"], x["left_out"])]
    return "\n".join(lines)
