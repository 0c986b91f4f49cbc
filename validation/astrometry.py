"""Section 4 of Masuda & Nunota (2026): one astrometric orbit, sampled in elements and in states.

python -m validation.astrometry [--data FOLDER] [--sampler NUTS] [--keep FOLDER]

FOLDER holds simulated_data.csv of github.com/kemasuda/xv-reparam-paper. Without it the script
simulates data like theirs. It needs mlorbit's [jax] extra. NUTS runs at the paper's settings by
default; --keep stores each of its chains, and a later run goes on from those.
"""

import argparse
import functools
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import emcee
import jax
import numpy as np
from numpyro.infer import MCMC, NUTS
from scipy import special

from mlorbit import kepler
from mlorbit.base.diagnostics import kish, rhat_and_ess
from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, namespace, wrap_signed
from mlorbit.kepler.motion import axis_of, period_of
from mlorbit.lens.units import G

jax.config.update("jax_enable_x64", True)

MU_SUN = G / 365.25**2  # au and days
PERIODS, E_MAX = (12705.0, 1e6), 0.99  # the paper's table 1
MASS, PARALLAX = (1.54, 0.15), (24.44, 0.045)
TRUTH = kepler.KeplerElements(
    axis_of(41164.45, 1.5 * MU_SUN), 0.02, np.arccos(0.87121), 1.02974, 1.61268, 0.67923
)
AUTHORS = {"ln P": (10.81, 0.41), "e": (0.18, 0.14), "cos i": (0.83, 0.09), "mass": (1.55, 0.14)}
_CONVERGED = 1.01  # R-hat, as in the paper
FORMS = ("elements", "states", "states, no Jacobian")


class Data(NamedTuple):
    days: np.ndarray  # from the first epoch
    offsets: np.ndarray  # north and east in mas, of shape (2, epochs)
    errors: np.ndarray


class Run(NamedTuple):
    samples: dict[str, np.ndarray]  # (draws, chains)
    minutes: float  # of processor time
    divergences: int | None = None


def read_data(folder: Path) -> Data:
    table = np.genfromtxt(folder / "simulated_data.csv", delimiter=",", names=True)
    offsets, errors = (np.array([table[f"dec{x}"], table[f"ra{x}"]]) for x in ("off", "off_err"))
    return Data(table["epoch"] - table["epoch"][0], offsets, errors)


def simulate(seed: int = 0) -> Data:
    days, errors = np.linspace(0, 2541, 13), np.full((2, 13), 6.0)
    (x, y, _), _ = kepler.propagate(
        *kepler.elements_to_state(TRUTH, 1.5 * MU_SUN), 1.5 * MU_SUN, days
    )
    return Data(days, np.random.default_rng(seed).normal(24.46 * np.array([x, y]), errors), errors)


def _cube(form: str, z: Array) -> tuple[Array, Array]:
    """Return the point of the unit cube that these coordinates stand for, and their log-prior.

    For emcee they are six logits. NUTS has the authors' own: each angle is the direction of two
    unit normals, and each direction in space that of three, so that no wall parts the posterior.
    """
    xp, logits = namespace(z), {6: 6, 9: 3, 8: 2}[z.shape[-1]]
    u, normals = 1 / (1 + xp.exp(-z[..., :logits])), z[..., logits:]
    log_prior = xp.log(u * (1 - u)).sum(axis=-1) - (normals**2).sum(axis=-1) / 2
    parts = [u[..., k] for k in range(logits)]

    def turns(k: int) -> Array:
        return xp.arctan2(normals[..., k + 1], normals[..., k]) / (2 * np.pi) % 1

    def height(k: int) -> Array:
        return (1 + normals[..., k + 2] / xp.sqrt((normals[..., k : k + 3] ** 2).sum(axis=-1))) / 2

    if form == "elements":
        parts += [turns(0), turns(2), turns(4)]
    elif logits == 2:
        parts = [parts[0], height(0), turns(0), parts[1], height(3), turns(3)]
    return xp.stack(parts, axis=-1), log_prior


def _orbit(form: str, z: Array) -> tuple[Any, Any, Array, Array]:
    """Position, velocity, mu and the log-prior of unbounded coordinates on the last axis.

    The first two are the mass and the parallax, in sigmas, and the others those of `_cube`.
    In place of "elements", emcee gets "longitudes": of the node, the periapsis and the body.
    """
    xp = namespace(z)
    mu = MU_SUN * (MASS[0] + MASS[1] * z[..., 0])
    u, log_prior = _cube(form, z[..., 2:])
    log_prior = log_prior - (z[..., :2] ** 2).sum(axis=-1) / 2
    if not form.startswith("states"):
        a = axis_of(PERIODS[0] * (PERIODS[1] / PERIODS[0]) ** u[..., 0], mu)
        angles = tuple(2 * np.pi * u[..., k] for k in (3, 4, 5))
        if form == "longitudes":  # half a turn of the node holds one mirror image
            node, peri, body = np.pi * u[..., 3], 2 * np.pi * u[..., 4], 2 * np.pi * u[..., 5]
            angles = node, peri - node, body - peri
        elements = kepler.KeplerElements(
            a, E_MAX * u[..., 1], xp.arccos(2 * u[..., 2] - 1), *angles
        )
        return *kepler.elements_to_state(elements, mu), mu, log_prior
    x, v, log_weight = kepler.bound_state(u, mu, axis_of(PERIODS[1], mu), 1.0)
    a, e, inc, *_ = kepler.state_to_elements(x, v, mu)
    period = period_of(a, mu)
    if form == "states":
        jacobian = kepler.determinant(a, e, inc, mu, size="P")
        log_weight = log_weight + xp.log(xp.sin(inc) / period / jacobian)
    inside = (period > PERIODS[0]) & (e < E_MAX)
    return x, v, mu, xp.where(inside, log_prior + log_weight, -xp.inf)


@quiet
def log_prob(form: str, data: Data, z: Array) -> Array:
    xp = namespace(z)
    x, v, mu, log_prior = _orbit(form, z[..., None, :])
    (north, east, _), _ = kepler.propagate(x, v, mu, data.days)
    parallax = PARALLAX[0] + PARALLAX[1] * z[..., 1, None, None]
    residuals = (parallax * xp.stack([north, east], axis=-2) - data.offsets) / data.errors
    total = log_prior[..., 0] - (residuals**2).sum(axis=(-2, -1)) / 2
    return xp.where(xp.isnan(total), -xp.inf, total)


def _quantities(form: str, z: np.ndarray) -> dict[str, np.ndarray]:
    """The angles are those of one mirror image."""
    x, v, mu, _ = _orbit(form, z)
    a, e, inc, node, arg_peri, mean_anomaly = kepler.state_to_elements(x, v, mu)
    out = {"ln P": np.log(period_of(a, mu)), "e": e, "cos i": np.cos(inc), "mass": mu / MU_SUN}
    angles = {"node": node % np.pi, "arg_peri": wrap_signed(arg_peri + np.pi * (node // np.pi))}
    return out | angles | {"M": mean_anomaly}


def _ensemble(function: Callable[..., Array], start: np.ndarray, steps: int, thin: int) -> Array:
    # Jumps of many sizes, for a posterior that is thin and curved.
    moves = [emcee.moves.DEMove(gamma0=size, sigma=0.3) for size in (0.02, 0.1, 0.4)]
    sampler = emcee.EnsembleSampler(*start.shape, function, moves=moves, vectorize=True)
    seed = zlib.crc32(start.tobytes())
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, steps // thin, thin_by=thin, skip_initial_state_check=True)
    return sampler.get_chain()


def _annealed(form: str, data: Data, walkers: int, steps: int) -> np.ndarray:
    """Walkers brought by resampling and emcee from a wide cloud to the posterior.

    From a small ball, walkers in elements do not find the long periods in 40,000 steps.
    """
    rng, compiled = np.random.default_rng(1), jax.jit(functools.partial(log_prob, form, data))
    z, power = rng.logistic(size=(walkers, 8)), 0.0

    def cloud(z: np.ndarray) -> np.ndarray:
        return -(np.abs(z) + 2 * np.log1p(np.exp(-np.abs(z)))).sum(axis=-1)

    def between(z: np.ndarray) -> np.ndarray:
        return (1 - power) * cloud(z) + power * np.asarray(compiled(z))

    while power < 1:
        ratio, step = np.asarray(compiled(z)) - cloud(z), 1 - power
        ratio = ratio - ratio.max()
        while kish(np.exp(step * ratio)) < 0.8 * np.isfinite(ratio).sum():
            step *= 0.8
        total = np.cumsum(np.exp(step * ratio))
        rows = np.searchsorted(total, (np.arange(walkers) + rng.random()) * total[-1] / walkers)
        power += step
        z = _ensemble(between, z[rows], steps, steps)[-1]
    return z


def by_emcee(form: str, data: Data, steps: int, walkers: int = 600) -> Run:
    started, form = time.process_time(), form.replace("elements", "longitudes")
    start = _annealed(form, data, walkers, steps // 50)
    compiled = jax.jit(functools.partial(log_prob, form, data))
    chain = _ensemble(lambda z: np.asarray(compiled(z)), start, steps, steps // 100)
    return Run(_quantities(form, chain), (time.process_time() - started) / 60)


def _truth(form: str) -> np.ndarray:
    """The coordinates of the true orbit, from which NUTS starts."""
    mu = 1.5 * MU_SUN
    if form == "elements":
        size = np.log(period_of(TRUTH.a, mu) / PERIODS[0]) / np.log(PERIODS[1] / PERIODS[0])
        u = [size, TRUTH.e / E_MAX, (1 + np.cos(TRUTH.inc)) / 2]
        normals = [part(angle) for angle in TRUTH[3:] for part in (np.cos, np.sin)]
    else:
        (x, v), a_max = kepler.elements_to_state(TRUTH, mu), axis_of(1e6, mu)
        distance, speed = np.hypot.reduce(x), np.hypot.reduce(v)
        u = [(distance / (2 * a_max)) ** 3, (speed / np.sqrt(mu * (2 / distance - 1 / a_max))) ** 3]
        normals = [*np.divide(x, distance), *np.divide(v, speed)]
    return np.array([(1.5 - MASS[0]) / MASS[1], 0, *special.logit(u), *normals])


def by_nuts(
    form: str,
    data: Data,
    draws: int,
    chains: int = 4,
    accept: float = 0.9,
    depth: int = 10,
    keep: Path | None = None,
) -> Run:
    """Each chain has as many warm-up steps as draws."""
    kernel = NUTS(
        potential_fn=lambda z: -log_prob(form, data, z),
        dense_mass=True,
        regularize_mass_matrix=False,
        target_accept_prob=accept,
        max_tree_depth=depth,
    )
    sampler, parts = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False), []
    for chain in range(chains):
        path = keep and keep / f"{form} {draws} {accept} {depth} {chain}.npz"
        if path and path.exists():
            parts.append(dict(np.load(path)))
            continue
        started = time.process_time()
        sampler.run(jax.random.key(chain + 1), init_params=_truth(form))
        part = {
            "z": np.asarray(sampler.get_samples()),
            "minutes": (time.process_time() - started) / 60,
        }
        parts.append(part | {"divergences": int(sampler.get_extra_fields()["diverging"].sum())})
        if path:
            np.savez(path, **parts[-1])
    z = np.stack([part["z"] for part in parts], axis=1)
    minutes, divergences = (sum(part[key] for part in parts) for key in ("minutes", "divergences"))
    return Run(_quantities(form, z), float(minutes), int(divergences))


def show(name: str, run: Run) -> tuple[dict[str, float], str]:
    """Print a run, and return its effective samples a core-minute, with any caution about them."""
    mixing = {key: rhat_and_ess(values) for key, values in run.samples.items()}
    worst = max(rhat for rhat, _ in mixing.values())
    rates = {key: ess / run.minutes for key, (_, ess) in mixing.items()}
    print(f"{name}: {run.minutes:.1f} core-minutes, divergences {run.divergences}")
    print("  R-hat:", *(f"{k} {rhat:.3f} " for k, (rhat, _) in mixing.items()))
    print(
        " ", *(f"{k} {run.samples[k].mean():.3f} +- {run.samples[k].std():.3f} " for k in AUTHORS)
    )
    caution = "" if worst < _CONVERGED else "(rough, as the chains have not converged)"
    print("  per core-minute:", *(f"{k} {x:.1f} " for k, x in rates.items()), caution, flush=True)
    return rates, caution


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--sampler", choices=("NUTS", "emcee"), default="NUTS")
    parser.add_argument("--draws", type=int, default=7500, help="of each of 4 NUTS chains")
    parser.add_argument("--state-draws", type=int, help="in states, if not the same")
    parser.add_argument("--steps", type=int, default=12000, help="of 600 emcee walkers")
    parser.add_argument("--accept", type=float, default=0.99)
    parser.add_argument("--depth", type=int, default=13, help="of NUTS' tree")
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    args = parser.parse_args()
    data, rates, cautions = read_data(args.data) if args.data else simulate(), {}, {}
    if args.data:
        print("The authors:", "  ".join(f"{k} {m} +- {s}" for k, (m, s) in AUTHORS.items()))
    for form in FORMS:
        shorter = 5 if form == FORMS[2] else 1  # it only has to show another posterior
        if args.sampler == "emcee":
            run = by_emcee(form, data, args.steps // shorter)
        else:
            draws = (args.draws if form == FORMS[0] else args.state_draws or args.draws) // shorter
            run = by_nuts(form, data, draws, 4, args.accept, args.depth, args.keep)
        rates[form], cautions[form] = show(f"{args.sampler} in {form}", run)
    gains = (f"{k} {rates['states'][k] / x:.1f} " for k, x in rates["elements"].items())
    caution = cautions["elements"] or cautions["states"]
    print("States over elements (the paper finds 2 to 7 with NUTS):", *gains, caution)


if __name__ == "__main__":
    main()
