"""The default sampler: its cost, its tails, and whether each of its layers earns its place.

python -m validation.sampler FOLDER {cost,tails,layers,valley} [--only NAME ...]

cost:   the CPU time of whole fits without rivals or plots, and the light curves of their sampling.
        With PYTHONPATH set to another checkout and this file run by its path, it times that one.
tails:  the share of a chain ten times as long that lies beyond each 2.5% and 97.5% point.
layers: the effective size after 60 steps without each layer, on six events and five seeds.
valley: a thin and winding valley, on which the sampler stops too soon.

FOLDER holds the events, as docs/contributing.md describes.
"""

import argparse
import contextlib
import resource
import tempfile
import time
import tomllib
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import mlorbit
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.sampling.pool import InProcess

_EXAMPLES = Path(__file__).parents[1] / "examples"
EVENTS = {
    "gaia16aye": ("gaia16aye/event.toml", {}),
    "challenge128": ("challenge128/event.toml", {}),
    "ob161003": ("ob161003/from_search.toml", {}),
    "mb08310": ("mb08310/event.toml", {}),
    "circular": ("rtmodel001/event.toml", {"scale": {"galaxy": True}}),
    "all sites": (_EXAMPLES / "gaia16aye_all_sites.toml", {}),
}
# What is replaced to take each layer out.
_LAYERS = {
    "nothing": {},
    "the shear": {"sampling.shear.Shear._regress": lambda *_: None},
    "the emphasis": {"sampling.proposal._EMPHASIS": 0.0},
}


def config_of(path: Path, data: Path, output: str) -> dict[str, Any]:
    config = tomllib.loads(path.read_text())
    for table in config["data"]:
        table |= {key: str(data / table[key]) for key in ("file", "satellite") if key in table}
    config.setdefault("model", {})["rivals"] = False
    return config | {"output": {"folder": output}}


def event(folder: Path, name: str, output: str) -> dict[str, Any]:
    path, more = folder / EVENTS[name][0], EVENTS[name][1]
    return config_of(path, folder if path.parent == _EXAMPLES else path.parent, output) | more


def cost(config: dict[str, Any]) -> Any:
    calls, compute, sample = Counter[str](), InProcess.map, ModeSampler.sample

    def counted(pool: InProcess, tasks: list) -> list:
        calls["all"] += len(tasks)
        return compute(pool, tasks)

    def sampled(sampler: ModeSampler, *arguments: Any) -> None:
        before = calls["all"]
        sample(sampler, *arguments)
        calls[sampler.path.stem.partition("_")[0]] += calls["all"] - before

    started = time.process_time()
    counting = mock.patch.object(InProcess, "map", counted)
    with counting, mock.patch.object(ModeSampler, "sample", sampled):
        fit = mlorbit.run_fit(config, cores=0, progress=False)
    print(
        f"  {'converged' if fit.converged else 'NOT converged'} at step {fit.steps}, in "
        f"{time.process_time() - started:.0f} s and "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB; "
        f"{calls['chain'] / fit.ess:.1f} light curves for each of {fit.ess:.0f} effective samples; "
        f"chi^2 {fit.chi2:.1f}",
        flush=True,
    )
    return fit


def tails(config: dict[str, Any]) -> None:
    """The long chain goes on from the short one, which its burn-in then leaves out."""
    short = cost(config)
    more = {"min_ess": 1e9, "max_steps": 10 * short.steps}
    long = cost(config | {"sampler": config.get("sampler", {}) | more}).samples
    names = [x for x in (*short.problem.model.names, "period", "e", "mass") if x in long]
    for name in names:
        low, high = np.quantile(short.samples[name], [0.025, 0.975])
        print(
            f"  {name}: {low:.5g} to {high:.5g} leaves out {np.mean(long[name] < low):.1%} and "
            f"{np.mean(long[name] > high):.1%} of the long chain, whose own points are "
            + " and ".join(f"{x:.5g}" for x in np.quantile(long[name], [0.025, 0.975]))
        )


def _six_events(folder: Path, work: Path) -> dict[str, dict[str, Any]]:
    from mlorbit.cli.demo_event import write_demo
    from validation import calibration

    write_demo(work / "demo")
    found = {"demo": config_of(work / "demo/config.toml", work / "demo", "")}
    found["ob161003"] = event(folder, "ob161003", "") | {"errors": {}}
    for seed in range(4):
        (own := work / str(seed)).mkdir()
        config, truth = calibration.event(False, own, np.random.default_rng([seed, 0]))
        kind = "crossing" if calibration.crosses_a_caustic(truth) else "smooth"
        found[f"{kind} {seed}"] = config | {"start": {k: truth[k] for k in calibration.FITTED}}
    return found


def layers(folder: Path, work: Path, only: list[str] | None) -> None:
    from mlorbit.config.build import build_problem
    from mlorbit.config.schema import load_config
    from mlorbit.fit.initial_walkers import initial_walkers
    from mlorbit.model.target import Target
    from mlorbit.sampling.checkpoint import Checkpoint
    from mlorbit.sampling.journal import Journal
    from mlorbit.sampling.progress import Progress
    from mlorbit.sampling.samplers import SAMPLERS
    from mlorbit.search.search import Search

    for name, config in _six_events(folder, work).items():
        problem = build_problem(load_config(config | {"output": {"folder": str(work / "fit")}}))
        problem = problem.with_photometry(problem.photometry.at_matched_accuracy())
        journal, pool = Journal(work / "none", {}, True), InProcess(problem.costly.evaluate)
        mode = Search(problem, pool, journal, Progress(False)).from_start(
            "start", problem.model.start, np.inf
        )
        target = Target(mode.problem, pool)
        for layer in only or _LAYERS:
            sizes, started = [], time.process_time()
            for seed in range(5):
                first = initial_walkers(target, mode, None, np.random.default_rng(seed))
                run = Checkpoint.empty({}, ["chi2"], mode.best.point, first.walkers)
                sampler = SAMPLERS["adaptive"](run, target, first.anchors(), [seed])
                with contextlib.ExitStack() as stack:
                    for place, value in _LAYERS[layer].items():
                        stack.enter_context(mock.patch(f"mlorbit.{place}", value))
                    while run.steps < 60:
                        sampler.advance(60)
                sizes.append(round(np.nan_to_num(sampler.convergence().ess)))
            seconds = (time.process_time() - started) / 5
            print(f"{name}, without {layer}: {sizes}, in {seconds:.1f} s each", flush=True)


class _Valley:
    """A unit Gaussian in five coordinates, but the second is within 0.02 of sin(1.5 x first)."""

    transform = mock.Mock(forward=lambda u: (u, np.zeros(len(u))), inverse=lambda z: z)
    recorded = ()

    def costly_residuals(self, u: np.ndarray, form: None) -> tuple[np.ndarray, np.ndarray]:
        found = np.column_stack([u[:, 0], (u[:, 1] - np.sin(1.5 * u[:, 0])) / 0.02, u[:, 2:]])
        return -np.square(found).sum(axis=1) / 2, found

    def costly_log_likelihood(self, u: np.ndarray) -> np.ndarray:
        return np.outer(self.costly_residuals(u, None)[0], [1, -2])

    def __getattr__(self, name: str) -> Any:
        return {
            "cheap_log_prob": lambda u: np.zeros(len(u)),
            "cheap_log_prob_and_features": lambda u: (np.zeros(len(u)), u),
            "dependency_order": lambda: np.arange(5),
            "diagnostic_series": lambda z: [],
            "columns": lambda u, rng: {},
        }.get(name, lambda *_: None)


def valley() -> None:
    from scipy import stats

    from mlorbit.sampling.checkpoint import Checkpoint
    from mlorbit.sampling.mixture import Mixture
    from mlorbit.sampling.samplers import SAMPLERS

    for seed in range(5):
        walkers = np.random.default_rng(seed).normal(0, 0.01, (24, 5))
        run = Checkpoint.empty({}, ["chi2"], walkers[0], walkers)
        anchors = Mixture(np.ones(1), np.zeros((1, 5)), 0.3 * np.eye(5)[None])
        sampler = SAMPLERS["adaptive"](run, _Valley(), anchors, [seed])
        for steps in (60, 90, 120, 160, 210, 270, 340, 420, 520, 640):
            while run.steps < steps:
                sampler.advance(steps)
            worst = sampler.convergence(1000)
            if worst.rhat < 1.03 and worst.ess > 1000 and not worst.tails_differ:
                break
        ends = stats.norm.cdf(np.quantile(run.coords[run.burn :, :, 0], [0.025, 0.975]))
        print(f"step {steps}, {worst}: the 95% range holds {np.ptp(ends):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("study", choices=["cost", "tails", "layers", "valley"])
    parser.add_argument("--only", nargs="+", choices=[*EVENTS, *_LAYERS])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as work:
        if args.study == "layers":
            return layers(args.folder.absolute(), Path(work), args.only)
        if args.study == "valley":
            return valley()
        for name in args.only or list(EVENTS)[:2]:
            print(name)
            config = event(args.folder.absolute(), name, f"{work}/{name}")
            (cost if args.study == "cost" else tails)(config)


if __name__ == "__main__":
    main()
