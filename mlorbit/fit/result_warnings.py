"""The warnings that a fit's result deserves."""

import math

import numpy as np

from mlorbit.data.binned_scatter import BIN_DAYS, binned_scatter, too_correlated
from mlorbit.data.likelihoods.darkening import RESOLVED
from mlorbit.fit.result import FitResult, SolutionFit
from mlorbit.model.problem import Problem
from mlorbit.prior.linear import DRIFT_LIMIT, drift, drift_warning
from mlorbit.sampling.samplers.base import Convergence
from mlorbit.search.starts.perturbed import is_poor

_FEW_ALIASES = 3


def search_advice(result: FitResult) -> str:
    """Return the sentence that ends a warning about a poor fit, unless a search gave its starts."""
    if result.problem.search.was_searched:
        return ""
    return (
        ' To look for a better solution than the start led to, set solutions = "search" in '
        "[model], and use a new folder."
    )


def convergence_warnings(result: FitResult) -> list[str]:
    out, several = [], len(result.solutions) > 1
    for solution in (x for x in result.solutions if not x.converged):
        which = f"Solution {solution.label!r}" if several else "The fit"
        if solution.negligible:
            out.append(
                f"{which} was not sampled to convergence, because its probability is only about "
                f"{solution.probability:.0e}. Do not quote its errors; to get them, fit it alone."
            )
            continue
        where, advice = f"{solution.steps} steps", "`mlorbit fit` goes on with it."
        if solution.steps >= result.problem.sampler.max_steps:
            where, advice = f"its limit of {where}", _advice(solution, result.problem.model.names)
        worst = Convergence(
            solution.rhat, solution.ess, solution.autocorrelation_time, solution.drifting
        )
        out.append(f"{which} stopped at {where} and has NOT converged ({worst}). {advice}")
    if several and math.isnan(sum(x.log_evidence for x in result.solutions)):
        out.append("The chains are too short for an evidence, so chi^2 alone weighs the solutions.")
    return out


def misfit_warnings(result: FitResult) -> list[str]:
    out, photometry, model = [], result.problem.photometry, result.problem.model
    if is_poor(result.misfit, photometry.points):
        out.append(
            f"chi^2 is {result.misfit:.0f} for {photometry.points} points: the model is wrong or "
            "the photometric errors are too small, and so are the errors given here; see [errors]."
            + search_advice(result)
        )
    for data in result.problem.other_data:
        chi2 = data.statistics(result.problem.given_to(data, result.best))["chi2"]
        points = data.points
        if is_poor(chi2, points):
            out.append(
                f"chi^2 is {chi2:.0f} for the {points} values of {data.name}: check their "
                f"unit, their sign, {data.else_to_check}, and their errors."
            )
    source = photometry.fit_fluxes(model.curve_parameters(result.best)).source
    out += [
        f"{data.name} has a negative source flux: check its columns and their sign."
        for data, flux in zip(photometry.datasets, source, strict=True)
        if flux < 0
    ]
    if model.motion.kind == "linear" and "sz" in result.samples:
        share = np.mean(drift(result.samples, result.samples["t_e"]) > DRIFT_LIMIT)
        out += drift_warning(float(share), "one Einstein time")
    return out


def scatter_warnings(result: FitResult) -> list[str]:
    """Warn if residuals that were taken as white are correlated, however they were rescaled."""
    problem, photometry = result.problem, result.problem.photometry
    is_white = [x.stays_white or not problem.errors.correlated for x in photometry.datasets]
    if not any(is_white):
        return []
    residuals = photometry.fit_fluxes(problem.model.curve_parameters(result.best)).residuals
    sets = list(zip(photometry.datasets, photometry.slices, strict=True))
    found = [binned_scatter(data.times, residuals[rows]) for data, rows in sets]
    ratios = {k: x for k, x in too_correlated(found).items() if is_white[k]}
    if not (worst := sorted(ratios, key=lambda k: -ratios[k])):
        return []
    listed = ", ".join(f"{ratios[k]:.2f} for {sets[k][0].name}" for k in worst[:5])
    listed += f" and {len(worst) - 5} more sets" if worst[5:] else ""
    return [
        f"The residuals are correlated: their scatter in {BIN_DAYS:g}-day bins, over that of white "
        f"noise, is {listed}. So the errors given here are too small, and rescaling does not mend "
        "that. Set correlated = true in [errors], unless the model lacks a signal."
        + search_advice(result)
    ]


def darkening_warnings(result: FitResult, as_stated: Problem) -> list[str]:
    """Warn if a stored fit holds a limb darkening that a new one would fit, and that matters."""
    photometry, fitted = as_stated.photometry, result.problem.photometry
    if len(photometry.darkening.bands) == len(fitted.darkening.bands):
        return []
    if fitted.adjustments:
        photometry = photometry.with_adjustments(fitted.adjustments)
    if (
        photometry.darkening_visibility(as_stated.model.curve_parameters(result.best)).sum()
        < RESOLVED
    ):
        return []
    return [
        "This fit was begun with a uniform source where `limb_darkening` is not stated, and keeps "
        "it. But the data resolve the source, so rho is likely too small by several per cent, and "
        "a mass from it too large. Fit again in a new folder, which will fit the limb darkening."
    ]


def alias_warnings(sampled: int, left_out: int) -> list[str]:
    """Warn if the orbit data leave many periods."""
    out = []
    if sampled > _FEW_ALIASES:
        out.append(
            f"The velocities or positions leave {sampled} orbits, with different periods or mirror "
            "images. The probabilities of the minor ones are rough, and one of under 1% may have "
            "been missed. `mlorbit predict` says on which dates to observe next."
        )
    if left_out:
        out.append(
            f"The velocities or positions allow at least {left_out} more periods than the "
            f"{sampled} that were sampled, so the probabilities hold among those alone."
        )
    return out


def _advice(solution: SolutionFit, free: list[str]) -> str:
    """Give the likeliest reason why a chain has not converged, and what to do."""
    go_on = "Raise [sampler] max_steps and run the same command to go on."
    chi2 = solution.samples["chi2"]
    if len(chi2) < 200:
        return go_on
    early, late = (np.median(half) for half in np.array_split(chi2, 2))
    if early - late > 2:
        return f"Its chi^2 is still falling, by {early - late:.0f}. {go_on}"
    between = {
        k: x.mean(axis=0).var() / x.var()
        for k, x in solution.samples.items()
        if k in free and np.ptp(x) > 0
    }
    if not between:
        return go_on
    worst = max(between, key=between.__getitem__)
    if between[worst] > 0.2:
        return (
            f"Its walkers keep apart in {worst}, so it may have several modes: give each a "
            "[[starts]] table, or bound or fix that parameter."
        )
    return f"It mixes slowest in {worst}. {go_on}"
