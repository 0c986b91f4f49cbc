"""What a finished or stopped fit holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlorbit.fit.branch import Branch
from mlorbit.fit.detection import Detection
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.restarts import is_poor
from mlorbit.lens.solution import Solution
from mlorbit.prior.linear import DRIFT_LIMIT, drift, drift_warning
from mlorbit.sampling.evidence import Evidence
from mlorbit.sampling.sampler import Convergence


@dataclass
class SolutionFit:
    """One solution. `samples` has (steps, walkers) arrays, and `best` is where chi^2 is least."""

    name: str
    samples: dict[str, np.ndarray]
    best: dict[str, float]
    chi2: float
    log_evidence: float
    log_evidence_error: float
    probability: float
    converged: bool
    rhat: float
    ess: float
    steps: int
    burn: int


def probabilities(found: Sequence[Evidence], chi2: Sequence[float]) -> np.ndarray:
    """By the evidence; or by chi^2, if a chain is too short to give it."""
    logs = np.array([x.value for x in found])
    logs = logs if np.isfinite(logs).all() else -np.array(chi2) / 2
    odds = np.exp(logs - logs.max())
    return odds / odds.sum()


def _solution_fits(branches: list[Branch]) -> list[SolutionFit]:
    found, bests = [b.evidence() for b in branches], [b.best() for b in branches]
    odds, out = probabilities(found, [chi2 for _, chi2 in bests]), []
    for branch, evidence, (best, chi2), share in zip(branches, found, bests, odds, strict=True):
        samples = branch.basin.model.quantities(branch.samples())
        out.append(
            SolutionFit(
                name=branch.basin.name,
                samples=samples,
                best=dict(best),
                chi2=chi2,
                log_evidence=evidence.value,
                log_evidence_error=evidence.error,
                probability=float(share),
                converged=bool(branch.converged),
                rhat=branch.worst.rhat,
                ess=branch.worst.ess,
                steps=branch.run.steps,
                burn=branch.run.burn,
            )
        )
    return out


def _pooled(solutions: list[SolutionFit], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """As many samples as can be had without repeats, each solution's in its share."""
    shape = solutions[0].samples["chi2"].shape
    if len(solutions) == 1:
        return solutions[0].samples | {"solution": np.ones(shape, int)}
    sizes, odds = np.array([[x.samples["chi2"].size, x.probability] for x in solutions]).T
    total = max(int(np.min(sizes / np.maximum(odds, 1e-12))) // shape[1], 1) * shape[1]
    counts = np.diff(np.rint(np.cumsum(odds) * total), prepend=0).astype(int)
    rows = [rng.permutation(int(size))[:n] for size, n in zip(sizes, counts, strict=True)]
    out = {
        name: np.concatenate(
            [x.samples[name].ravel()[k] for x, k in zip(solutions, rows, strict=True)]
        )
        for name in solutions[0].samples
    }
    out["solution"], order = np.repeat(np.arange(len(counts)) + 1, counts), rng.permutation(total)
    return {name: values[order].reshape(-1, shape[1]) for name, values in out.items()}


class FitResult:
    """The posterior after burn-in.

    `samples` maps each parameter, element, mass and distance to a (steps, walkers) array, over
    both mirror images of the orbit. With several `solutions` it holds all of them, shuffled, at
    equal weight, and `samples["solution"]` counts them from 1. `best` is the solution of least
    chi^2 (with later data, the likeliest's), and `chi2` that of its photometry.
    `dropped` has the chi^2 of each start that was found hopeless.
    """

    def __init__(
        self, posterior: Posterior, branches: list[Branch], dropped: dict[str, float]
    ) -> None:
        self.posterior, self.record, self.dropped = posterior, branches[0].run.record, dropped
        self.folder: Path = posterior.config.folder
        self.solutions = solutions = _solution_fits(branches)
        self.samples = _pooled(solutions, np.random.default_rng(0))
        least, likeliest = (
            min(solutions, key=lambda x: x.chi2),
            max(solutions, key=lambda x: x.probability),
        )
        least = likeliest if posterior.model.follow_up else least
        self.best, self.chi2 = least.best, least.chi2
        self.steps, self.burn = likeliest.steps, likeliest.burn
        self.converged = all(x.converged for x in solutions)
        self.rhat = float(np.max([x.rhat for x in solutions]))
        self.ess = float(1 / sum(x.probability**2 / x.ess for x in solutions))
        self.detection: Detection | None = None  # None for a static fit
        self.static: Solution | None = None  # the best static lens
        self.like_the_prior: list[str] = []  # the elements that the data hardly inform
        self.warnings = posterior.notes + self._unconverged() + self._checks()

    def _unconverged(self) -> list[str]:
        out = []
        for solution in (x for x in self.solutions if not x.converged):
            which = f"Solution {solution.name!r}" if len(self.solutions) > 1 else "The fit"
            at_limit = solution.steps >= self.posterior.config["sampler"]["max_steps"]
            limit = "its limit of " * at_limit
            advice = _advice(solution) if at_limit else "`mlorbit fit` goes on with it."
            out.append(
                f"{which} stopped at {limit}{solution.steps} steps and has NOT converged "
                f"({Convergence(solution.rhat, solution.ess)}). {advice}"
            )
        if len(self.solutions) > 1 and math.isnan(sum(x.log_evidence for x in self.solutions)):
            out.append(
                "The chains are too short for an evidence, so chi^2 alone weighs the solutions."
            )
        return out

    def _checks(self) -> list[str]:
        out, likelihood, model = [], self.posterior.likelihood, self.posterior.model
        points = sum(len(data.times) for data in likelihood.datasets)
        if is_poor(self.chi2, points):
            out.append(
                f"chi^2 is {self.chi2:.0f} for {points} points: the model is wrong or the "
                "photometric errors are too small, and so are the errors given here; see [errors]."
            )
        for later in model.follow_up.sets:
            chi2, points = later.figures(model.dated(self.best))["chi2"], later.values.size
            if is_poor(chi2, points):
                out.append(
                    f"chi^2 is {chi2:.0f} for the {points} values of {later.name}: check their "
                    "unit, their sign, the body that they are of, and their errors."
                )
        source = likelihood.fit_fluxes(model.curve_parameters(self.best)).source
        out += [
            f"{data.name} has a negative source flux: check its columns and their sign."
            for data, flux in zip(likelihood.datasets, source, strict=True)
            if flux < 0
        ]
        if model.motion == "linear" and "sz" in self.samples:
            share = np.mean(drift(self.samples, self.samples["t_e"]) > DRIFT_LIMIT)
            out += drift_warning(float(share), "one Einstein time")
        return out


def _advice(solution: SolutionFit) -> str:
    """The likeliest reason why a chain has not converged, and what to do."""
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
        if k in solution.best and x.var() > 0
    }
    worst = max(between, key=between.__getitem__)
    if between[worst] > 0.2:
        return (
            f"Its walkers keep apart in {worst}, so it may have several modes: give each a "
            "[[starts]] table, or bound or fix that parameter."
        )
    return f"It mixes slowest in {worst}. {go_on}"
