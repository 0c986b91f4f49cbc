"""Whether a reweighted chain can be believed."""

import numpy as np

from mlorbit.base.diagnostics import kish, rhat_and_ess
from mlorbit.reweighting.samples import Samples

_AGREES = 0.003  # the least mean likelihood of the lens's light, which is that of three sigmas
MIN_ESS, MAX_PARETO_K, _MAX_RHAT = 200, 0.7, 1.1
_MIXING = np.uint64(0x9E3779B97F4A7C15)  # odd, and with bits all over, as a hash needs
REFIT = "Refit with the prior in place (mlorbit fit, or OrbitPrior in your own script)."
FEW_FOR_ORBIT_DATA = (
    "Data from years later pick out narrow ranges of the period, in which a chain has few samples. "
    "`mlorbit fit` with [[velocities]] or [[astrometry]] finds each and weighs them."
)


def effective_size(samples: Samples, weights: np.ndarray) -> float:
    """Return the effective number of samples. Copies of one, as after a rejected step, are one."""
    digest = np.zeros(len(weights), np.uint64)
    for column in samples.parameters:
        bits = np.ascontiguousarray(samples.columns[column.name], float).view(np.uint64)
        digest = (digest ^ (digest >> np.uint64(29))) * _MIXING + bits
    if np.all(digest == digest[0]):  # no chain, but one solution, repeated to draw its orbit
        return kish(weights)
    return kish(np.bincount(np.unique(digest, return_inverse=True)[1], weights))


def weight_warnings(
    weights: np.ndarray, e: np.ndarray, ess: float, pareto_k: float, lost: float
) -> list[str]:
    out = []
    if ess < MIN_ESS:
        out.append(
            f"The effective sample size is {ess:.0f} of {len(weights)}: too few for medians and "
            f"ranges. {REFIT}"
        )
    if pareto_k > MAX_PARETO_K:
        out.append(
            f"The Pareto k of the weights is {pareto_k:.2f}, above {MAX_PARETO_K}: the chain has "
            f"hardly visited where the new prior puts the posterior. {REFIT}"
        )
    if out and 0 < e[weights.argmax()] < 0.1:
        out.append(
            "The heaviest sample is nearly circular. A prior that does not vanish at e = 0 gives "
            "weights that go as 1/e and have infinite variance; the thermal prior does not."
        )
    if lost > 0.5:
        out.append(
            f"{lost:.0%} of the chain is unbound, unphysical or outside the new prior: check the "
            f"scale and the prior's range. {REFIT}"
        )
    return out


def alias_warnings(periods: np.ndarray, weights: np.ndarray, years: float) -> list[str]:
    """Warn if data from so many years after the event leave the number of turns since then open."""
    kept = weights > 0
    ends = np.quantile(
        years / periods[kept], [0.025, 0.975], weights=weights[kept], method="inverted_cdf"
    )
    if ends[1] - ends[0] < 1:
        return []
    return [
        f"The velocities or positions leave {ends[0]:.1f} to {ends[1]:.1f} turns of the orbit "
        "since the event, so several periods fit. One that lies in the chain's tail gets too "
        "little weight, and the effective size does not show that. `mlorbit fit` with "
        "[[velocities]] or [[astrometry]] finds each period and weighs them."
    ]


def mixing_warnings(samples: Samples) -> list[str]:
    """Warn if R-hat over the walkers is high, in what is the same for both mirror images."""
    if len(samples.shape) < 2 or min(samples.shape) < 2:
        return []
    rows = np.arange(len(samples)).reshape(samples.shape)
    rows = rows.T if samples.chain.walkers_first else rows
    params = samples.decode(rows[:: len(rows) // 500 + 1, :200])[0]
    rhat = {
        name: rhat_and_ess(np.abs(values) if name in ("sz", "gamma_z") else values)[0]
        for name, values in params.items()
        if name in ("s0", "gamma_par", "gamma_perp", "gamma_z", "sz", "a_s", "t_e")
    }
    worst = max(rhat, key=lambda name: np.nan_to_num(rhat[name]))
    if not rhat[worst] > _MAX_RHAT:
        return []
    return [
        f"The chain's walkers have not mixed (R-hat {rhat[worst]:.2f} in "
        f"{samples.convention.name_of(worst)}), so it holds fewer independent samples than the "
        "effective size suggests. Run it longer, or drop more burn-in."
    ]


def light_warnings(log_likelihood: np.ndarray, before: np.ndarray, after: np.ndarray) -> list[str]:
    """Warn if hardly any of the chain has the light that was seen, unless its lens is dark.

    `log_likelihood` is that of a lens that is no remnant. It is near 0 where that fits.
    """
    share = np.average(
        np.exp(np.nan_to_num(log_likelihood, nan=-np.inf)), weights=before * (after > 0)
    )
    if share > _AGREES:
        return []
    return [
        "The lens's light and the parallax disagree about the mass: hardly any sample has the "
        "light that was seen. The lens may be a dark remnant, the parallax may be wrong, or the "
        "light may be another star's."
    ]
