"""Nested sampling with dynesty, through the unit-cube transform of an OrbitPrior.

A light curve has measured the separation and the two sky rates of a lens whose scale is known.
What is its orbit? Put your own likelihood in the place of these three Gaussians.
"""

import dynesty
import numpy as np

import mlorbit

SCALE = mlorbit.LensScale.from_observables(theta_e=1.0, pi_e=0.2, d_source=8.0)
PRIOR = mlorbit.OrbitPrior(a="loguniform(0.3, 30)", e="thermal")
MEASURED, SIGMA = np.array([0.8, 0.2, 0.6]), np.array([0.1, 0.15, 0.15])


def transform(u: np.ndarray) -> np.ndarray:
    return np.array(PRIOR.transform(u, SCALE))


def log_likelihood(x: np.ndarray) -> np.ndarray:
    """x is (s0, sz, gamma_par, gamma_perp, gamma_z, alpha0). The transform holds all the prior."""
    return -np.square((x[..., [0, 2, 3]] - MEASURED) / SIGMA).sum(axis=-1) / 2


def run(live_points: int = 200) -> tuple[mlorbit.Elements, float, float]:
    """Samples of the elements, the log-evidence and its error."""
    rng = np.random.default_rng(1)
    sampler = dynesty.NestedSampler(
        log_likelihood, transform, 6, live_points, sample="rwalk", rstate=rng
    )
    sampler.run_nested(print_progress=False)
    results = sampler.results
    state = mlorbit.LensState(*results.samples_equal(rng).T)
    return mlorbit.to_elements(state, SCALE), results.logz[-1], results.logzerr[-1]


if __name__ == "__main__":
    elements, log_evidence, error = run()
    print(f"ln Z = {log_evidence:.2f} +- {error:.2f}")
    for name in ("a", "period", "e", "inc"):
        print(name, np.percentile(getattr(elements, name), [16, 50, 84]).round(2))
