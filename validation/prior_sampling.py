"""emcee on the prior alone, in fit coordinates, must return the prior's distributions.

python -m validation.prior_sampling [--walkers 1000] [--steps 4000]
"""

import argparse
import itertools
from typing import Any

import emcee
import numpy as np
from scipy import stats

import mlorbit

CASES = ("known scale", "14 numbers", "12 numbers")
# What each mistake adds to the log-prior, in units of ln |Jacobian| and of ln P.
VARIANTS = {
    "correct": (0, 0),
    "Jacobian dropped": (1, 0),
    "Jacobian inverted": (2, 0),
    "1/P dropped": (0, 1),
}
SCALE = mlorbit.LensScale(0.5, 2.0)
_TURN = stats.uniform(0, 2 * np.pi)
STATED = {
    "a": stats.loguniform(1, 5),
    "period": stats.loguniform(2, 20),
    "e": stats.beta(2, 3),
    "cos inc": stats.uniform(-1, 2),
    "node": _TURN,
    "arg_peri": _TURN,
    "mean_anomaly": stats.uniform(-np.pi, 2 * np.pi),
}
_ABSENT = {"known scale": ["period"], "14 numbers": [], "12 numbers": ["e", "arg_peri"]}
_PRIOR = mlorbit.OrbitPrior(a=STATED["a"], e=STATED["e"])
_FREE_PRIOR = mlorbit.OrbitPrior(a=STATED["a"], e=STATED["e"], period=STATED["period"])
_VBBL_START = [0.5, 3.0, 5e-4, 2e-3, 1e-3, 0.3, 1.1]
_STARTS = dict(zip(CASES, ([1, 0.3, 0.2, 1, 0.4, 3], _VBBL_START, _VBBL_START[:5]), strict=True))


def _evaluate(case: str, x: np.ndarray) -> tuple[Any, Any, mlorbit.Elements]:
    """The log-prior, ln |Jacobian| and the elements of rows of fit coordinates."""
    if case == "known scale":
        state, scale = mlorbit.LensState(*x.T), SCALE
        log_prior, log_det = _PRIOR.log_prob(state, scale), mlorbit.log_jacobian(state, scale)
    else:
        p = np.zeros((len(x), 7 + x.shape[1]))
        p[:, [0, 3]], p[:, 9:] = x[:, :2], x[:, 2:]
        (state, scale), log_prior = mlorbit.from_vbbl(p), _FREE_PRIOR.log_prob_vbbl(p)
        if case == "14 numbers":
            log_det = mlorbit.log_jacobian_scale_free(state, p[:, 13])
        else:
            log_det = mlorbit.log_jacobian_circular(state)
    log_prior[np.abs(state.alpha0 - np.pi) > np.pi] = -np.inf
    return log_prior, log_det, mlorbit.to_elements(state, scale)


def _draws(case: str, count: int) -> np.ndarray:
    if case == "known scale":
        return np.column_stack(_PRIOR.sample(count, SCALE, seed=1))
    return _FREE_PRIOR.sample_vbbl(count, circular=case == "12 numbers", seed=1)


def sample(case: str, variant: str, walkers: int, steps: int, warm: bool) -> dict[str, np.ndarray]:
    """The elements of the last step's walkers.

    They start from one small ball or, if `warm`, from draws of the prior: a mistake then shows
    sooner, and cannot be confused with a chain that has not converged.
    """
    by_jacobian, by_period = VARIANTS[variant]

    def log_prob(x: np.ndarray) -> np.ndarray:
        log_prior, log_det, elements = _evaluate(case, x)
        mistake = by_jacobian * log_det + by_period * np.log(elements.period)
        return np.where(log_prior > -np.inf, log_prior + mistake, -np.inf)

    random = np.random.RandomState(1)
    start = np.array(_STARTS[case]) * (1 + 0.01 * random.randn(walkers, len(_STARTS[case])))
    start = _draws(case, walkers) if warm else start
    sampler = emcee.EnsembleSampler(*start.shape, log_prob, vectorize=True)
    end = sampler.run_mcmc(emcee.State(start, random_state=random.get_state()), steps, store=False)
    elements = _evaluate(case, end.coords)[2]
    return elements._asdict() | {"cos inc": np.cos(elements.inc)}


def p_values(
    case: str, variant: str, walkers: int, steps: int, warm: bool = False
) -> dict[str, float]:
    """Of the Kolmogorov-Smirnov test of each element against its stated distribution."""
    drawn = sample(case, variant, walkers, steps, warm)
    return {
        name: float(stats.kstest(drawn[name], dist.cdf).pvalue)
        for name, dist in STATED.items()
        if name not in _ABSENT[case]
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walkers", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=4000)
    args = parser.parse_args()
    print("Kolmogorov-Smirnov p-values")
    for case, variant in itertools.product(CASES, VARIANTS):
        found = p_values(case, variant, args.walkers, args.steps)
        print(f"{case:12} {variant:18}", "  ".join(f"{k} {p:.2g}" for k, p in found.items()))


if __name__ == "__main__":
    main()
