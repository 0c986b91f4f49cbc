"""Whether the new prior puts mass where the chain could not have gone. No weight can show that.

A Gaussian in the chain's sky rates stands in for the likelihood, and weighs draws from the prior.
"""

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import SKY_RATES, Values, derived
from mlorbit.prior.orbit import OrbitPrior, draw_orbits, ranges
from mlorbit.reweighting.weight_diagnostics import REFIT
from mlorbit.sampling.mixture import Mixture

_DRAWS, _FEW, _NOTABLE = 100_000, 10, 0.03


@quiet
def coverage_warnings(
    prior: OrbitPrior,
    old: OrbitPrior | None,
    chain: Values,
    weights: np.ndarray,
    motion: str,
    rng: np.random.Generator,
) -> list[str]:
    """Warn of the parts of the new posterior that the chain lacks.

    `chain` has the samples' parameters and elements, and `weights` their new weights. `old` is
    the prior on the elements that it was run under, if any.
    """
    rates = np.column_stack([chain[name] for name in SKY_RATES])
    rates = np.unique(rates[np.isfinite(rates).all(axis=1)], axis=0)
    if len(rates) < 10 * _FEW or not np.ptp(rates, axis=0).all() or not weights.any():
        return []
    rows = rng.choice(len(weights), _DRAWS, p=weights / weights.sum())
    names = ("s0", "alpha0", "mass", "r_e", "q", "q3")
    given = {name: chain[name][rows] for name in names if name in chain}
    orbits, log_weight = draw_orbits(prior, given, motion == "circular", rng)
    drawn, out = np.column_stack([orbits[name] for name in SKY_RATES]), []

    slowest = np.sort(np.hypot(*rates.T))[_FEW]
    if (shape := _gaussians(rates, slowest, rng)) is not None:
        share = _share(log_weight + _log_density(shape, drawn), np.hypot(*drawn.T) < slowest)
        if share > _NOTABLE:
            out.append(
                "The motion is marginal. The new prior puts roughly "
                f"{share:.0%} of the posterior at sky rates under {slowest:.2g} a year, where the "
                f"chain has next to no samples, so its long periods are missing. {REFIT}"
            )

    # Widened, so that enough draws count however well the rates are measured.
    spread = np.cov(rates.T) + 0.01 * np.square(rates).sum(axis=1).mean() * np.eye(2)
    wide = Mixture(np.ones(1), rates.mean(axis=0)[None], spread[None])
    log_weight = log_weight + _log_density(wide, drawn)
    values = {**given, **orbits, **derived(given | orbits, 0.0)}
    theirs, ours = _sampled(chain, motion), _sampled(values, motion)
    edges = {name: (-_sharp_edge(-x), _sharp_edge(x)) for name, x in theirs.items() if name in ours}
    if old is not None and motion != "linear":
        edges |= ranges(old, "mass" in given, motion == "circular")
    for name, (low, high) in edges.items():
        x = (values | ours)[name]
        for edge, side, beyond in ((low, "below", x < low), (high, "above", x > high)):
            if (share := _share(log_weight, beyond)) > 3 * _NOTABLE:
                return [
                    *out,
                    f"The chain ends abruptly at {name} = {edge:.3g}, as at a bound of its old "
                    f"prior, and the new prior puts roughly {share:.0%} of such orbits {side} "
                    f"that. {REFIT}",
                ]
    return out


def _sampled(values: Values, motion: str) -> dict[str, np.ndarray]:
    """The parameters that a fit may have had bounds on."""
    out = {name: values[name] for name in SKY_RATES}
    if motion != "linear":
        out["|gamma_z|"] = np.abs(values["gamma_z"])
    if motion == "keplerian":
        out["|sz / s0|"] = np.abs(values["sz"] / values["s0"])
        out |= {"a_s": values["a_s"]} if "a_s" in values else {}
    return out


def _sharp_edge(values: np.ndarray) -> float:
    """Return the greatest value, if the samples do not thin out towards it; otherwise inf."""
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 30 * _FEW or np.ptp(values) < 1e-9:
        return np.inf
    middle, high, top = np.quantile(values, [0.5, 0.97, 1.0])
    return float(top) if top - high < 0.25 * (high - middle) else np.inf


def _gaussians(rates: np.ndarray, slowest: float, rng: np.random.Generator) -> Mixture | None:
    """Fit the fewest Gaussians that, like the chain, have few samples under the rate `slowest`."""
    shape = Mixture(np.ones(1), rates.mean(axis=0)[None], np.cov(rates.T)[None])
    spread = rates.std(axis=0)
    some = rates[rng.integers(len(rates), size=3000)] / spread
    radii, angles = slowest * np.sqrt(rng.random(2000)), rng.uniform(0, 2 * np.pi, 2000)
    disc = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    for count in (2, 4, 8, 0):
        expected = len(rates) * np.pi * slowest**2 * np.exp(_log_density(shape, disc)).mean()
        if expected < 6 * _FEW:
            return shape
        if count:
            fit = Mixture.fit(some, np.ones(len(some)), count, rng)
            shape = Mixture(
                fit.weights, fit.means * spread, fit.covariances * np.outer(spread, spread)
            )
    return None


def _log_density(shape: Mixture, points: np.ndarray) -> np.ndarray:
    """Evaluate the mixture with Gaussian tails in place of its own."""
    offsets = points - shape.means[:, None]
    distances = np.einsum("kni,kij,knj->kn", offsets, np.linalg.pinv(shape.covariances), offsets)
    heights = np.log(shape.weights) - np.linalg.slogdet(2 * np.pi * shape.covariances)[1] / 2
    return np.logaddexp.reduce(heights[:, None] - distances / 2, axis=0)


def _share(log_weight: np.ndarray, marked: np.ndarray) -> float:
    """Return the marked draws' share of the weight; 0 if too few draws carry it to tell."""
    weights = np.nan_to_num(np.exp(log_weight - np.nanmax(log_weight)))
    enough = weights.sum() ** 2 > 2 * _FEW * np.square(weights).sum()
    return float(weights[marked].sum() / weights.sum()) if enough else 0.0
