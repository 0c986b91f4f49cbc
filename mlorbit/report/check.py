"""What a config says, before time is spent on it: its data, its start, its priors and its cost."""

import time

import numpy as np

from mlorbit.data.fluxes import KEYS as FLUX_KEYS
from mlorbit.fit import entries
from mlorbit.fit.mistakes import likely_causes
from mlorbit.fit.model import POSITIVE, Model
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.target import FitTarget
from mlorbit.lens.solution import PARALLAX, Solution
from mlorbit.prior.distributions import describe
from mlorbit.report.summary import left_out, text_table
from mlorbit.sampling.pool import InProcess, available_cores

# Light curves for each effective sample, from the easiest event tried to the hardest; and the
# sampler's own seconds for each of those.
_CURVES, _OVERHEAD = (20, 260), 3e-4


def text(posterior: Posterior, start: Solution) -> str:
    likelihood, model = posterior.likelihood, posterior.model
    fit, rows = (
        likelihood.fit_fluxes(start),
        [["data set", "points", "dates", "chi^2", "source flux", "blend flux", "read from"]],
    )
    for k, (data, part) in enumerate(zip(likelihood.datasets, likelihood.slices, strict=True)):
        figures = (
            f"{np.square(fit.residuals[part]).sum():.1f}",
            f"{fit.source[k]:.4g}",
            f"{fit.blend[k]:.4g}",
        )
        rows.append(
            [
                data.name,
                str(len(data.times)),
                _span(data.times),
                *figures,
                f"{data.file}: {data.columns}",
            ]
        )
    rows += [
        [x.name, str(len(x.times)), _span(x.times), "", "", "", f"{x.file}: {x.columns}"]
        for x in model.follow_up.sets
    ]
    lines = [text_table(rows)]
    for sets in (likelihood.datasets, model.follow_up.sets):
        lines += [line for data in sets for line in left_out(data.name, data.left_out)]
    points, how = len(fit.residuals), "" if start.motion == model.motion else ", with linear motion"
    lines += ["", f"chi^2 at the start{how}: {likelihood(start):.1f} for {points} points"]
    verdict = "poor" if likelihood(start) > 3 * points else "rough"
    lines += [f"The start is {verdict}. {cause}" for cause in likely_causes(posterior, start)]
    target = FitTarget(model.light_curve_alone(), InProcess(likelihood))
    if (
        target.log_prior(entries.near_start(target, True, None, np.random.default_rng(0)))
        == -np.inf
    ).all():
        lines.append(
            f"The fit would stop: the prior rules out the start: {entries.objection(model)}."
        )
    return "\n".join([*lines, "", _priors(posterior), "", _cost(posterior, start)])


def _span(times: np.ndarray) -> str:
    return f"{times.min():.1f} to {times.max():.1f}"


def _prior_of(name: str, model: Model) -> str:
    if name in model.fixed:
        return "fixed"
    parts = [describe(model.priors[name].dist)] if name in model.priors else []
    if model.scale.galaxy and name in (*model.scale.replaces, *PARALLAX, "theta_e", "d_source"):
        parts.append("the Galactic model")
    elif model.orbit_prior and name in ("s0", "alpha0", *model.kind.names):
        parts.append("by the elements")
    elif not parts and name in model.names:
        parts.append("log-uniform" if name in POSITIVE else "flat")
    return ", ".join(
        parts + ["from {:g} to {:g}".format(*model.bounds[name])] if name in model.bounds else parts
    )


def _priors(posterior: Posterior) -> str:
    model, config = posterior.model, posterior.config
    values = model.quantities(model.solution(model.start))
    names = dict.fromkeys([*model.names, *model.fixed, *model.priors, *model.bounds])
    rows = [[name, f"{values[name]:.8g}", _prior_of(name, model)] for name in names]
    lines = [text_table([["parameter", "start", "prior"], *rows])]
    if model.orbit_prior:
        unit = "au" if model.physical else "Einstein radii; the period's is by default log-uniform"
        lines.append(f"Elements: {model.orbit_prior!r}, isotropic; a is in {unit}")
    lines += [f"Galaxy: {model.scale.galaxy!r}"] * bool(model.scale.galaxy)
    lines += [f"Also: {config['model'].get('log_prior')}"] * bool(model.extra)
    lines += [
        f"{x['file']}: {key} = {x[key]}" for x in config["data"] for key in FLUX_KEYS if key in x
    ]
    return "\n".join(lines)


def _cost(posterior: Posterior, start: Solution) -> str:
    began, count, options = time.process_time(), 0, posterior.config["sampler"]
    while count < 50 and time.process_time() < began + 0.5:
        posterior.likelihood(start)
        count += 1
    each, cores = (
        (time.process_time() - began) / count,
        max(options.get("cores", available_cores()), 1),
    )
    low, high = (
        10 + (2 * options["min_ess"] + 1000) / 3 * x * (each / cores + _OVERHEAD) for x in _CURVES
    )
    more = ", and about a third of that again for each further solution"
    several = (
        posterior.config["model"]["solutions"] == "all"
        or len(posterior.starts) > 1
        or posterior.model.follow_up
    )
    return (
        f"A light curve takes {1e3 * each:.2g} ms. On {cores} core{'s' * (cores > 1)}, the "
        f"expected run time is {_duration(low)} to {_duration(high)}{more * bool(several)}."
    )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
