"""The models that a paper compares with its fit, all on that fit's final errors and noise."""

import contextlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.single_lens import NO_COMPANION, magnify_single
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.fit.result import FitResult, Rival
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, LensParameters, Values, curve_part
from mlorbit.model.causes import CAUSES
from mlorbit.model.components.geometry import Geometry, Parallax
from mlorbit.model.components.motions.static import Static
from mlorbit.model.components.scale import Scale
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.search.blind.event import Data
from mlorbit.search.blind.run import LEAST_POINTS, single_lens_fits
from mlorbit.search.blind.scoring import SINGLE
from mlorbit.search.blind.single_lenses import fit_single

STATIC = "static binary"
_MOTIONS = {"static": STATIC, "linear": "linear motion"}
_MOTIONS |= {"circular": "circular orbit", "keplerian": "Keplerian orbit"}
_STARTS, _ITERATIONS = 2, 25  # for a static binary lens that the fit itself did not need


class Compared(NamedTuple):
    """One model's best fit.

    Attributes:
        name: Its kind, and after commas what it has besides.
        photometry, lens: The fit's likelihood with this model's magnification, and its parameters.
        free: The values of those that were fitted.
        chi2: That of the photometry; with correlated noise, -2 ln L.
        log_evidence: ln Z of all the data, on the fit's own scale; or NaN.
        solution: The label of one of several solutions.
        is_fitted: Whether it is a solution of the fit itself.
    """

    name: str
    photometry: Photometry
    lens: LensParameters
    free: dict[str, float]
    chi2: float
    log_evidence: float = math.nan
    solution: str = ""
    is_fitted: bool = False

    @property
    def title(self) -> str:
        return f"{self.name} ({self.solution})" if self.solution else self.name


def _compared(
    name: str, photometry: Photometry, lens: LensParameters, names: Any, *rest: Any
) -> Compared:
    values = lens.everything()
    free = {key: float(values[key]) for key in names if key in values}
    return Compared(name, photometry, lens, free, float(photometry(lens)), *rest)


def _named(kind: str, has_parallax: bool, causes: list[str]) -> str:
    return ", ".join([kind, *["parallax"] * (has_parallax and kind in (STATIC, SINGLE)), *causes])


@quiet
def compare_models(result: FitResult) -> list[Compared]:
    """Return the simpler models, then the fit's own solutions, and then its rivals."""
    problem, model, found = result.problem, result.problem.model, result.detection
    parallax = any(name in model.names or model.fixed.get(name) for name in PARALLAX)
    causes = [x.name for x in CAUSES if not x.is_shared and x.is_in(problem)]
    kind, own = _named(_MOTIONS[model.motion.kind], parallax, causes), []
    for x in result.solutions:
        rest = x.log_evidence, x.label * (len(result.solutions) > 1), True
        own.append(
            _compared(kind, problem.photometry, model.curve_parameters(x.best), model.names, *rest)
        )
    static = []
    if found is not None and result.static is not None:
        still = problem.without_motion(result.static).model
        lens, log_evidence = (
            still.curve_parameters(result.static),
            result.evidence.value - found.log_bayes,
        )
        static = [
            _compared(
                _named(STATIC, parallax, causes),
                problem.photometry,
                lens,
                still.names,
                log_evidence,
            )
        ]
    starts = [x.lens for x in (*static, *own)]
    with threadpool_limits(1):
        simpler = _single_lenses(problem.photometry, parallax, result.best)
        for has_parallax in {False: 0, parallax: 0}:
            if causes or has_parallax != parallax:
                simpler += _static_binary(problem, has_parallax, starts)
    rivals = [_rival(result, x, parallax, causes) for x in (found.rivals if found else ())]
    return [x for x in (*simpler, *static, *own, *rivals) if x.chi2 < math.inf]


def _rival(result: FitResult, rival: Rival, parallax: bool, causes: list[str]) -> Compared:
    """Its ln Z is on the fit's scale only if it met the fit itself, under the same noise."""
    problem, names = result.problem, rival.name.split(" and ")
    values = {**problem.model.fixed, **rival.best}
    own = curve_part(values, "static") | {
        k: x for k, x in values.items() if k.startswith("flux_ratio")
    }
    is_known = "errors" not in rival.keys and not names[1:]
    log_evidence = result.evidence.value - rival.log_bayes if is_known else math.nan
    name, lens = _named(STATIC, parallax, [*causes, *names]), LensParameters(own, "static", values)
    return _compared(name, problem.photometry, lens, rival.best, log_evidence)


class _Whitened(NamedTuple):
    """Photometry whose residuals are independent terms, under one form of its noise."""

    photometry: Photometry
    form: Any

    def residuals(self, params: LensParameters) -> np.ndarray:
        return self.photometry.evaluate_with_terms(params, self.form)[2]


def _single_lenses(photometry: Photometry, parallax: bool, near: Values) -> list[Compared]:
    """Fit one source without and with the parallax, and two as the fit has it."""
    out, single = list[Compared](), photometry.with_magnifiers(magnify_single)
    if photometry.points < LEAST_POINTS + 2 * len(photometry.datasets):
        return out
    with contextlib.suppress(InputError, np.linalg.LinAlgError):
        white = photometry.with_data(
            photometry.datasets, flux_priors=not photometry.flux_priors.reads
        )
        one, two = single_lens_fits(white.with_magnifiers(), parallax, near)
        for lens, causes in [*((x, []) for x in one), (two[-1], ["second source"])]:
            # The search passes over outliers, and may have other noise. This fit does not.
            terms: Any = _Whitened(single, single.least_squares_form(NO_COMPANION | lens))
            refitted = fit_single(terms, lens, _ITERATIONS, Data.of(white).change)[1]
            lens = min(lens, refitted, key=lambda x: single(NO_COMPANION | x))
            whole = LensParameters(NO_COMPANION | lens, "static", near)
            out.append(_compared(_named(SINGLE, "pi_e_n" in lens, causes), single, whole, lens))
    return out


def _static_binary(
    problem: Problem, parallax: bool, starts: list[LensParameters]
) -> list[Compared]:
    """Optimise a plain binary lens from the best of these, on the photometry alone."""
    parts = Geometry(), *[Parallax()] * parallax, Static(False), Scale({})
    names, old = (*GEOMETRY, *PARALLAX * parallax), problem.model
    tables: list[Any] = [
        {k: x for k, x in t.items() if k in names} for t in (old.fixed, old.bounds, old.priors)
    ]
    model, photometry = Model(parts, old.t_ref, *tables), problem.photometry.with_magnifiers()
    if photometry.flux_priors.reads:
        return []
    begun, found = [], list[Compared]()
    for start in starts:
        own = model.centred_on(model.vector(start))
        target = Target(replace(problem, model=own, likelihoods=(photometry,)))
        begun.append((optimise.begin(target, target.coordinates.of(own.start)[None]), target))
    for first, target in sorted(begun, key=lambda x: x[0].cost)[:_STARTS]:
        if first.cost < math.inf:
            limit = min((x.chi2 for x in found), default=math.inf)
            steps = optimise.iterate(target, first, limit, _ITERATIONS) if model.names else ()
            lens = model.curve_parameters(target.coordinates.params_at([first, *steps][-1].point))
            found.append(_compared(_named(STATIC, parallax, []), photometry, lens, model.names))
    return sorted(found, key=lambda x: x.chi2)[:1]
