"""What a finished or stopped fit holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.solution_labels import solution_labels
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.problem import Problem
from mlorbit.sampling.evidence import Evidence, total
from mlorbit.storage.identity import FitIdentity


class _RivalFit(NamedTuple):
    name: str
    chi2: float
    log_bayes: float
    chi2_gain: float
    keys: dict[str, dict[str, Any]]
    best: dict[str, float]


class Rival(_RivalFit):
    """A static lens with some other cause for what looks like its motion.

    It is a tuple of the first six attributes.

    Attributes:
        name: "xallarap", "second source", "third body" or "correlated noise"; or two of the first
            three, joined by "and".
        chi2: chi^2 of the photometry at its best fit.
        log_bayes: ln(Z_moving / Z_rival), good to a few. NaN if the moving lens has no evidence.
        chi2_gain: How much worse it is than the moving lens in chi^2, over all the data. If the
            noise is correlated, both are fitted with that noise. Against two causes, the moving
            lens has the first of them.
        keys: The tables and keys of a config that fit it in full.
        best: Its best parameters by name, in mlorbit's units.
        prior_odds: Those of its cause.
        log_odds: ln of the posterior odds of the moving lens against it, on which it is judged.
    """

    prior_odds: float = 1.0
    log_odds: float = math.nan

    def as_record(self) -> dict[str, Any]:
        """Return all the attributes by name."""
        return self._asdict() | {name: getattr(self, name) for name in Rival.__annotations__}


class Shift(NamedTuple):
    """A quantity's median without a cause and with it, and the gap in the former's sigmas."""

    before: float
    after: float
    sigmas: float


class OnTop(NamedTuple):
    """The moving lens with some other cause too.

    Attributes:
        name: The cause's.
        probability: That the event has it as fitted, if the lens moves. It is 0 if no form of it
            improves the fit, 1 for correlated noise, and NaN if the moving lens has no evidence.
        chi2_gain: How much it lowers chi^2 of all the data; NaN for correlated noise.
        shifts: A `Shift` for each of the mass, the period, e and inc that the fit has.
    """

    name: str
    probability: float
    chi2_gain: float
    shifts: dict[str, Shift]


class _Comparison(NamedTuple):
    static_chi2: float
    log_bayes: float
    error: float
    fastest: float | None


class Detection(_Comparison):
    """The comparison of a moving lens with a static one, and with that one's rivals.

    It is a tuple of the first four attributes.

    Attributes:
        static_chi2: chi^2 of the best static lens.
        log_bayes: ln(Z / Z_static); NaN with a partly fixed motion or too short a chain.
        error: Its standard error; NaN where the static evidence is Laplace's approximation.
        fastest: Where a flat prior on the rates was cut to give it a norm, per year; or None.
        chi2_gain: How much worse the static lens is in chi^2, over all the data.
        verdict: "detected", "marginal", "not detected", or "ambiguous" if a rival does about as
            well or if it cannot be judged. It is "not detected" too if a rival wins decisively.
        doubt: Why it cannot be judged, or None.
        rivals: Each `Rival` that was fitted.
        not_beaten: The names of those that change the verdict, the likeliest first.
        log_period_gain: What a physical prior on the period adds to each one's `log_odds`.
        on_top: An `OnTop` for each cause that was added to the moving lens.
        rivals_not_tried: Why none was fitted although motion beats the static lens, or None.
    """

    chi2_gain: float = math.nan
    verdict: str = "ambiguous"
    doubt: str | None = None
    rivals: Sequence[Rival] = ()
    not_beaten: Sequence[str] = ()
    log_period_gain: float = 0.0
    on_top: Sequence[OnTop] = ()
    rivals_not_tried: str | None = None

    def as_record(self) -> dict[str, Any]:
        """Return all the attributes by name."""
        return self._asdict() | {name: getattr(self, name) for name in Detection.__annotations__}


@dataclass
class SolutionFit:
    """The result for one solution, which is one mode of the posterior.

    Attributes:
        name: That of the start that led to it.
        samples: Each parameter and derived quantity after burn-in, as (steps, walkers).
        best, chi2: The parameters of the best fit, and chi^2 of its photometry.
        log_evidence, log_evidence_error: ln Z, or NaN if the chain is too short for it.
        probability: Its share of the posterior.
        converged, rhat, ess: The verdict, the worst R-hat and the least effective sample size.
        steps, burn: The chain's length, and how much of it is burn-in.
        autocorrelation_time: The longest, in steps, under emcee; otherwise NaN.
        negligible: Whether it was left unconverged, because its probability is under 0.001.
        drifting: Whether its two runs still disagreed in the tail of some quantity.
        label: Its name as a paper would give it, such as "close, u0 > 0".
    """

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
    autocorrelation_time: float = math.nan
    negligible: bool = False
    drifting: bool = False
    label: str = ""


def probabilities(found: Sequence[Evidence], chi2: Sequence[float]) -> np.ndarray:
    """Weigh the modes by their evidence; or by chi^2, if a chain is too short to give that."""
    logs = np.array([x.value for x in found])
    logs = logs if np.isfinite(logs).all() else -np.array(chi2) / 2
    odds = np.exp(logs - logs.max())
    return odds / odds.sum()


def _solution_fit(sampler: ModeSampler, evidence: Evidence) -> SolutionFit:
    (best, chi2), run, worst = sampler.best(), sampler.run, sampler.worst
    name, samples = sampler.mode.name, sampler.quantities()
    weight = evidence.value, evidence.error, math.nan  # the probability needs all the modes
    verdict = bool(sampler.converged), worst.rhat, worst.ess
    fit = SolutionFit(name, samples, dict(best), chi2, *weight, *verdict, run.steps, run.burn)
    fit.autocorrelation_time, fit.drifting = worst.autocorrelation_time, worst.tails_differ
    fit.negligible = sampler.is_negligible
    return fit


def _pooled(solutions: list[SolutionFit], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Pool as many samples as can be had without repeats, each solution's in its share."""
    shape = solutions[0].samples["chi2"].shape
    if len(solutions) == 1:
        return solutions[0].samples | {"solution": np.ones(shape, int)}
    sizes, odds = np.array([[x.samples["chi2"].size, x.probability] for x in solutions]).T
    size = max(int(np.min(sizes / np.maximum(odds, 1e-12))) // shape[1], 1) * shape[1]
    counts = np.diff(np.rint(np.cumsum(odds) * size), prepend=0).astype(int)
    rows = [rng.permutation(int(own))[:n] for own, n in zip(sizes, counts, strict=True)]
    parts = list(zip(solutions, rows, strict=True))
    out = {
        name: np.concatenate([x.samples[name].ravel()[k] for x, k in parts])
        for name in solutions[0].samples
    }
    out["solution"], order = np.repeat(np.arange(len(counts)) + 1, counts), rng.permutation(size)
    return {name: values[order].reshape(-1, shape[1]) for name, values in out.items()}


class FitResult:
    """The posterior of a fit, after burn-in.

    Attributes:
        samples: Each parameter, element, mass and distance as a (steps, walkers) array, over both
            mirror images of the orbit, with `chi2` of the photometry and `log_likelihood` of all
            the data. Several solutions are shuffled together at equal weight, and
            `samples["solution"]` counts them from 1.
        solutions: A `SolutionFit` for each.
        best, chi2: The parameters of least chi^2 (with velocities or positions, the likeliest
            solution's best), and chi^2 of their photometry.
        misfit: That chi^2; with correlated noise, less the term for the noise's size.
        evidence: ln Z of all the solutions, and its error.
        converged, rhat, ess: The verdict, the worst R-hat and the effective size, over all the
            solutions that are not negligible.
        steps, burn: Of the likeliest solution's chain.
        detection: The `Detection` of orbital motion, or None for a static fit.
        static: The parameters of the best static lens, or None.
        like_the_prior: The elements that the data hardly inform.
        dropped: chi^2 of each start that ended too high to be sampled.
        warnings: All that was warned of.
        folder: Where the fit is stored.
        problem, posterior: What was fitted, with any rescaled errors; and that as a `Posterior`.
        cores: How many processes on this machine the fit had, and so may draw its plots.
    """

    posterior: Any
    cores = 0

    def __init__(
        self,
        problem: Problem,
        identity: FitIdentity,
        samplers: list[ModeSampler],
        dropped: dict[str, float],
    ) -> None:
        self.problem, self.record, self.dropped = problem, samplers[0].run.record, dropped
        self.folder, self.settings = identity.folder, identity.settings
        evidences = [sampler.evidence() for sampler in samplers]
        self.solutions = solutions = list(map(_solution_fit, samplers, evidences))
        shares = probabilities(evidences, [x.chi2 for x in solutions])
        labels = solution_labels(
            problem, [x.best for x in solutions], [x.samples for x in solutions]
        )
        for solution, share, label in zip(solutions, shares.tolist(), labels, strict=True):
            solution.probability, solution.label = share, label
        self.samples = _pooled(solutions, np.random.default_rng(0))
        likeliest = solutions[shares.argmax()]
        # A solution that the priors all but rule out is not the best, whatever its chi^2.
        least = min((x for x in solutions if x.probability > 1e-4), key=lambda x: x.chi2)
        least = likeliest if problem.other_data else least
        self.best, self.chi2 = least.best, least.chi2
        self.evidence, self.misfit = total(evidences), self.chi2
        if problem.errors.correlated:
            self.misfit = problem.photometry.misfit(problem.model.curve_parameters(self.best))
        self.steps, self.burn = likeliest.steps, likeliest.burn
        counted = [x for x in solutions if not x.negligible]
        self.converged = all(x.converged for x in counted)
        self.rhat = float(np.max([x.rhat for x in counted]))
        self.ess = float(1 / sum(x.probability**2 / x.ess for x in counted))
        self.detection: Detection | None = None
        self.static: LensParameters | None = None
        self.like_the_prior: list[str] = []
        self.warnings = list(problem.notes)
