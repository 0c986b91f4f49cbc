"""The evidence of a sampled posterior, by bridge sampling (Meng & Wong 1996, Stat. Sin. 6, 831).

A density is fitted to the first half of the kept steps. Fresh draws from it and the second half of
the steps then measure the ratio of the two normalisations, each covering the other's blind side.
If the sampler can forecast the posterior, most draws that would add little are not computed, and
the others count for more in their place, as in the Horvitz-Thompson estimator.
"""

import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.mixture import log_sum
from mlorbit.sampling.proposal import Proposal
from mlorbit.sampling.samplers.base import Sampler

_DRAWS, _COMPUTED = 4000, 200  # in a batch: those that are drawn, and about how many are computed
_SOME, _MOST_BATCHES = 7, 30
_UNFORESEEN = 0.2  # the share of the computed draws that is chosen without the forecast
_WANTED = 0.05  # the error of ln Z


class Evidence(NamedTuple):
    """ln of the integral of prior times likelihood, and its standard error."""

    value: float
    error: float


def total(parts: list[Evidence]) -> Evidence:
    """Add the evidences of regions that do not overlap."""
    values, errors = np.array(parts).T
    if values.max() == -np.inf:
        return parts[0]
    value = float(log_sum(values))
    shares = np.exp(values - value)
    return Evidence(value, float(np.sqrt(np.square(shares * errors)[~(shares < 1e-3)].sum())))


def bridge(
    drawn: np.ndarray, chances: np.ndarray, draws: int, sampled: np.ndarray
) -> tuple[float, float, float]:
    """Estimate ln Z from ln(posterior / density) at draws and at (steps, walkers) samples.

    `drawn` are those of so many `draws` that were computed, each with its chance of that.

    Returns ln Z, its error from the draws, and its error from the samples. The last comes from the
    scatter between walkers.
    """
    value = float(np.median(sampled))
    for _ in range(100):
        up = -np.logaddexp(0, value - drawn) - np.log(chances)
        down = -np.logaddexp(0, sampled - value)
        change = log_sum(up) - np.log(draws) - log_sum(down.ravel()) + np.log(down.size)
        value += float(change)
        if not abs(change) > 1e-8:
            break
    parts = np.pad(np.exp(up - up.max()), (0, draws - len(up))), np.exp(down - down.max()).mean(0)
    of_draws, of_samples = (float(x.std(ddof=1) / x.mean() / np.sqrt(len(x))) for x in parts)
    return value, of_draws, of_samples


def _draw(
    sampler: Sampler, proposal: Proposal, typical: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return ln(posterior / density) at the computed draws of a batch, and their chances.

    `typical` is its usual value in the chain.
    """
    target, z = sampler.target, proposal.draw(_DRAWS, rng)
    u = target.transform.inverse(z)
    cheap = target.cheap_log_prob(u)
    if not (allowed := cheap > -np.inf).any():
        return np.empty(0), np.empty(0)
    u, cheap, shares = u[allowed], cheap[allowed], np.full(allowed.sum(), 1 / allowed.sum())
    log_density = proposal.log_density(z[allowed]) + target.transform.forward(u)[1]
    if (expected := sampler.forecast(u)) is not None:
        terms = np.nan_to_num(np.exp(-np.logaddexp(0, typical + log_density - expected))) + 1e-300
        shares = _UNFORESEEN * shares + (1 - _UNFORESEEN) * terms / terms.sum()
    chances = np.minimum(_COMPUTED * shares, 1.0)
    rows = rng.random(len(u)) < chances
    gaps = cheap[rows] + target.costly_log_likelihood(u[rows])[:, 0] - log_density[rows]
    return np.nan_to_num(gaps, nan=-1e300, neginf=-1e300), chances[rows]


@quiet
def evidence(sampler: Sampler, journal: Journal, name: str) -> Evidence:
    """Estimate ln Z and its error from the chain so far, by bridge sampling.

    `name` is the key under which the importance weights are cached for a resumed run.
    """
    run = sampler.run
    middle = (run.burn + run.steps) // 2
    proposal = sampler.fit_proposal(slice(run.burn, middle))
    z, log_prob = sampler.transformed(slice(middle, None, (run.steps - middle) // 300 + 1))
    sampled = log_prob - proposal.log_density(z.reshape(-1, z.shape[2])).reshape(log_prob.shape)
    stored = journal.get(name) or {}
    if stored.get("steps") != run.steps or "chances" not in stored:
        stored = {"steps": run.steps, "batches": 0, "drawn": np.empty(0), "chances": np.empty(0)}
    while True:
        found, batches = Evidence(math.nan, math.nan), stored["batches"]
        if len(stored["drawn"]):
            value, of_draws, of_samples = bridge(
                stored["drawn"], stored["chances"], batches * _DRAWS, sampled
            )
            found = Evidence(value, math.hypot(of_draws, of_samples))
            # Once the chain's own error is the larger part, more draws are of little use.
            if found.error < _WANTED or (batches >= _SOME and of_draws < of_samples):
                return found
        if batches >= _MOST_BATCHES:
            return found
        rng = np.random.default_rng([*sampler.seed, 3, run.steps, batches])
        new = _draw(sampler, proposal, float(np.median(sampled)), rng)
        for key, values in zip(("drawn", "chances"), new, strict=True):
            stored[key] = np.append(stored[key], values)
        journal.put(name, stored := stored | {"batches": batches + 1})
