"""The probabilities of period aliases, against importance sampling.

python -m validation.aliases [--seeds 3] [--draws 400000]

Six weak velocities, eight years after the event, leave a dozen periods. The reference draws from a
mixture of two kinds of density. One is fitted to the light curve's own posterior, and so finds any
peak that the joint fit missed. The others are fitted to the joint fit's chains, and so reach
aliases in the far tail of the first. Each draw is weighed by the exact posterior.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp

import mlorbit
from mlorbit.base.diagnostics import kish
from mlorbit.model.target import Target
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.mixture import Mixture
from mlorbit.sampling.proposal import Proposal, Visited
from validation import follow_up

_YEARS, _BATCH = 8.1, 20_000


def event(folder: Path) -> dict[str, Any]:
    return follow_up.simulate(folder, 1, (8.0, 8.15)) | {"astrometry": []}


def fit(config: dict[str, Any], name: str, **sampler: Any) -> Any:
    folder = Path(config["output"]["folder"]).with_name(name)
    changes = {"output": {"folder": folder}, "sampler": sampler}
    return mlorbit.run_fit(config | changes, cores=0, progress=False)


def shares(samples: Any, weights: Any = None) -> np.ndarray:
    """By the sign of gamma_z (positive first), and then by the whole turns until the velocities."""
    turns = np.minimum(_YEARS / np.ravel(samples["period"]) + 0.1, 11).astype(int)
    found = np.bincount(turns + 12 * (np.ravel(samples["gamma_z"]) < 0), weights, 24)
    return found / found.sum()


def _density(path: Path, signs: np.ndarray, order: np.ndarray, rng: Any) -> Proposal:
    run = Checkpoint.load(path)
    coords = run.coords[run.burn :] * signs
    flat = coords.reshape(-1, len(signs))
    wide = Mixture(np.ones(1), flat.mean(axis=0)[None], 2 * np.cov(flat.T)[None])
    walker = np.indices(coords.shape[:2])[1].ravel()
    return Proposal(wide, Visited(flat, run.log_prob[run.burn :].ravel(), walker), order, rng)


def reference(joint: Any, alone: Any, draws: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The shares, their errors, and the effective number of draws."""
    target, rng = Target(joint.problem), np.random.default_rng(0)
    order, mirror = target.dependency_order(), target.coordinates.mirror_signs()
    parts = [_density(x, mirror**0, order, rng) for x in sorted(joint.folder.glob("chain*.h5"))]
    odds = np.append(np.full(len(parts), 0.2 / len(parts)), [0.4, 0.4])
    parts += [_density(alone.folder / "chain.h5", x, order, rng) for x in (mirror**0, mirror)]
    points, logs = [], []
    for _ in range(draws // _BATCH):
        u = np.vstack([x.draw(round(n), rng) for x, n in zip(parts, odds * _BATCH, strict=True)])
        # Draws that the velocities are against are thinned, to save their light curves.
        chance = np.nan_to_num(np.exp(3 - np.square(target.cheap_residuals(u)).sum(axis=1) / 2))
        kept = (rng.random(len(u)) < chance) & target.allows(u)
        u, chance = u[kept], np.minimum(chance[kept], 1)
        density = logsumexp([x.log_density(u) for x in parts], axis=0, b=odds[:, None])
        posterior = target.cheap_log_prob(u) + target.costly_log_likelihood(u)[:, 0]
        points.append(u)
        logs.append(posterior - density - np.log(chance))
    weights = np.exp(np.concatenate(logs) - np.concatenate(logs).max())
    values = target.model.quantities(target.coordinates.decode(np.vstack(points))[0])
    found, squares = shares(values, weights), shares(values, weights**2) / kish(weights)
    errors = np.sqrt(squares * (1 - 2 * found) + found**2 / kish(weights))
    return found, errors, kish(weights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--draws", type=int, default=400_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
    with tempfile.TemporaryDirectory() as folder:
        config = event(Path(folder))
        fits = [fit(config, f"joint {seed}", seed=seed) for seed in range(args.seeds)]
        alone = fit(config | {"velocities": []}, "alone", min_ess=5000, walkers=200)
        known, errors, size = reference(fits[0], alone, args.draws)
        reweighted = mlorbit.reweight(alone.folder, velocities=config["velocities"])
    shown = np.flatnonzero(known > 0.005)
    rows = {"importance sampling": known, "its error": errors}
    rows |= {f"fit, seed {seed}": shares(x.samples) for seed, x in enumerate(fits)}
    rows["reweighting"] = shares(reweighted, reweighted["weight"])
    print(f"{'turns, sign':20}", *(f"{k % 12:4}{'+-'[k // 12]}" for k in shown))
    for title, values in rows.items():
        print(f"{title:20}", *(f"{x:.3f}" for x in values[shown]))
    stated = max(x.log_evidence_error for result in fits for x in result.solutions)
    print(f"Effective draws: {size:.0f}; in reweighting {reweighted.ess:.0f}.")
    print(f"The fits state errors of up to {stated:.2f} in ln Z.")


if __name__ == "__main__":
    main()
