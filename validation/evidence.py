"""The solutions' evidences against a nested sampler's, on an event with two of them.

python -m validation.evidence [--live 1500]

dynesty gets one box that holds both signs of u0, the prior through `OrbitPrior.transform`, and the
likelihood. It shares nothing else with the fit.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import dynesty
import numpy as np
from scipy import stats
from scipy.special import logsumexp

import mlorbit
from mlorbit.fit.result import FitResult
from validation import events

SCALE = mlorbit.LensScale.from_observables(1.0, events.PI_E, 8.0)
STATE = mlorbit.to_state(mlorbit.Elements(1.3, 0.3, 0.9, 1.6, 2.6, -1.2), SCALE)
_ORBITS = {"a": "loguniform(0.8, 3)"}
_PRIORS = {"u0": stats.uniform(-0.4, 0.8), "t_e": stats.uniform(27, 6)}


def fit(folder: Path, precision: float = 0.02) -> FitResult:
    config = events.simulate(folder, STATE, SCALE, 30.0, precision, np.random.default_rng(1))
    config["start"]["u0"] = config["fixed"].pop("u0")
    config |= {"scale": {"theta_e": 1.0, "d_source": 8.0}, "orbit_prior": _ORBITS}
    config |= {"priors": _PRIORS, "model": {"solutions": "all", "rivals": False}}
    return mlorbit.run_fit(config, cores=0, progress=False)


def nested(posterior: mlorbit.Posterior, live: int) -> tuple[Any, np.ndarray]:
    """dynesty's results, and the sign of each sample's u0."""
    prior, known = mlorbit.OrbitPrior(**_ORBITS), events.KNOWN | SCALE._asdict()
    names = (*mlorbit.LensState._fields, *_PRIORS)

    def transform(u: np.ndarray) -> np.ndarray:
        return np.array([*prior.transform(u[:6], SCALE), 0.8 * u[6] - 0.4, 27 + 6 * u[7]])

    def log_likelihood(x: np.ndarray) -> float:
        return -posterior.likelihood(known | dict(zip(names, x.tolist(), strict=True))) / 2

    options = {"nlive": live, "sample": "rwalk", "walks": 60, "rstate": np.random.default_rng(0)}
    sampler = dynesty.NestedSampler(log_likelihood, transform, 8, periodic=[2, 3, 5], **options)
    sampler.run_nested(dlogz=0.1, print_progress=False)
    return sampler.results, np.sign(sampler.results.samples[:, 6])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", type=int, default=1500)
    live = parser.parse_args().live
    with tempfile.TemporaryDirectory() as folder:
        result = fit(Path(folder))
    for x in result.solutions:
        found = f"{x.log_evidence:.2f} +- {x.log_evidence_error:.2f}"
        print(f"{x.name}: u0 {x.best['u0']:.3f}, ln Z {found}", flush=True)
    theirs, signs = nested(result.posterior, live)
    ours = logsumexp([x.log_evidence for x in result.solutions])
    print(f"ln Z {ours:.2f}; dynesty {theirs.logz[-1]:.2f} +- {theirs.logzerr[-1]:.2f}")
    share = theirs.importance_weights()[signs > 0].sum()
    print(f"u0 > 0: {np.mean(result.samples['u0'] > 0):.3f}; dynesty {share:.3f}")


if __name__ == "__main__":
    main()
