"""Sampling a population's parameters with emcee, and judging whether the events' chains suffice."""

from dataclasses import dataclass

import emcee
import numpy as np
from threadpoolctl import threadpool_limits

from mlorbit.base.errors import InputError
from mlorbit.population.input_warnings import listed
from mlorbit.population.likelihood import PopulationLikelihood

_STEPS, _MOST_STEPS = 300, 6000
_LENGTH = 50  # autocorrelation times that the chain must span
_MOST_VARIANCE = 1.0  # of ln L, as gwpopulation has it
_FEWEST = 20  # effective samples of an event
_LIKE_THE_PRIOR = 0.85  # a posterior's width over its prior's
_DRAWS = 400  # of the posterior, for the band and the diagnostics


@dataclass(frozen=True)
class Population:
    """The inferred distribution of one element.

    Attributes:
        of: The element: `e`, `a` (au) or `period` (years).
        form: The kind of distribution, in words.
        limits: The least and the greatest value that it allows.
        samples: Arrays of shape (samples,), of equal weight, by name: the distribution's
            parameters, and its `mean` and `median`.
        grid: Values of the element, of shape (nodes,).
        densities: The distribution at those, for some of the samples: shape (draws, nodes).
        events: Arrays of shape (events,) by name: each event's `name`, its `variance` in ln L, and
            its number of `effective_samples`. The last two are medians over the posterior.
        variance: The Monte Carlo variance of ln L, at its 90th percentile over the posterior.
        converged: Whether the chain of the parameters spans 50 autocorrelation times.
        warnings: All that was warned of.
        like_the_prior: The parameters whose posterior is little narrower than their prior.
        is_conditioned: Whether each event was conditioned on its projected separation.
    """

    of: str
    form: str
    limits: tuple[float, float]
    samples: dict[str, np.ndarray]
    grid: np.ndarray
    densities: np.ndarray
    events: dict[str, np.ndarray]
    variance: float
    converged: bool
    warnings: list[str]
    like_the_prior: tuple[str, ...] = ()
    is_conditioned: bool = False


def infer(of: str, likelihood: PopulationLikelihood, seed: int, notes: list[str]) -> Population:
    grid, priors, rng = likelihood.grid, likelihood.density.priors, np.random.default_rng(seed)
    with threadpool_limits(1):
        quantiles, converged = _sample(likelihood, rng)
        rows = _parameters(likelihood, quantiles)
        densities = likelihood.densities(rows)
        chosen = rng.permutation(len(rows))[:_DRAWS]
        variances, sizes = likelihood.variances(rows[chosen])
    samples = dict(zip(priors, rows.T, strict=True))
    samples.setdefault("mean", densities @ (grid.widths * grid.values))
    below = ((densities * grid.widths).cumsum(axis=1) < 0.5).sum(axis=1)
    samples.setdefault("median", grid.values[below])
    events = {"name": np.array([x.name for x in likelihood.events])}
    events |= {"variance": np.median(variances, 0), "effective_samples": np.median(sizes, 0)}
    variance = float(np.quantile(variances.sum(axis=1), 0.9))

    notes = notes + _chain_warnings(events, variance)
    if not converged:
        notes.append(f"The population's own chain has not converged in {_MOST_STEPS} steps.")
    for name, column in zip(priors, quantiles.T, strict=True):
        if max(np.mean(column < 0.02), np.mean(column > 0.98)) > 0.1:
            notes.append(f"{name} presses against an end of its prior, which then sets its range.")
    form, limits, band = likelihood.density.name, (grid.low, grid.high), densities[chosen]
    spreads = dict(zip(priors, quantiles.std(axis=0) * 12**0.5, strict=True))  # over the prior's
    return Population(
        of,
        form,
        limits,
        samples,
        grid.values,
        band,
        events,
        variance,
        converged,
        notes,
        like_the_prior=tuple(name for name, x in spreads.items() if x > _LIKE_THE_PRIOR),
        is_conditioned=all(x.projection is not None for x in likelihood.events),
    )


def _parameters(likelihood: PopulationLikelihood, quantiles: np.ndarray) -> np.ndarray:
    priors = likelihood.density.priors.values()
    return np.column_stack([x.ppf(u) for x, u in zip(priors, quantiles.T, strict=True)])


def _sample(likelihood: PopulationLikelihood, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """Sample the parameters' quantiles in their priors, which are uniform."""

    def log_prob(u: np.ndarray) -> np.ndarray:
        inside, out = np.all((u > 0) & (u < 1), axis=1), np.full(len(u), -np.inf)
        if inside.any():
            out[inside] = likelihood(_parameters(likelihood, u[inside]))
        return out

    size = len(likelihood.density.priors)
    walkers, trials = max(24, 4 * size), rng.random((1000, size))
    values = log_prob(trials)
    if np.isfinite(values).sum() < walkers:
        raise InputError(
            f"under its priors, {likelihood.density.name} is nearly always 0 or undefined at all "
            "the samples of some event"
        )
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, size, log_prob, moves=moves, vectorize=True)
    legacy = np.random.RandomState(rng.integers(2**32))
    state = emcee.State(trials[np.argsort(-values)[:walkers]], random_state=legacy.get_state())
    state, converged = sampler.run_mcmc(state, _STEPS // 2), False
    sampler.reset()
    while not converged and sampler.iteration < _MOST_STEPS:
        state = sampler.run_mcmc(state, _STEPS)
        time = np.nan_to_num(sampler.get_autocorr_time(tol=0).max(), nan=_MOST_STEPS)
        converged = bool(sampler.iteration > _LENGTH * time)
    return sampler.get_chain(flat=True, thin=max(sampler.iteration // 150, 1)), converged


def _chain_warnings(events: dict[str, np.ndarray], variance: float) -> list[str]:
    """Name the events whose chains are too short for this population."""
    out, names, order = [], events["name"], np.argsort(-events["variance"])
    if not variance <= _MOST_VARIANCE:
        half = np.searchsorted(events["variance"][order].cumsum(), events["variance"].sum() / 2)
        out.append(
            f"The Monte Carlo variance of ln L is {variance:.2g}. Over {_MOST_VARIANCE:g}, the "
            f"result may be biased. Half of it is from these, which need longer chains: "
            f"{listed(names[order[: half + 1]].tolist())}."
        )
    if len(few := order[events["effective_samples"][order] < _FEWEST]):
        out.append(
            f"Under this population these have fewer than {_FEWEST} effective samples, and need "
            f"longer chains: {listed(names[few].tolist())}."
        )
    return out
