"""A whole fit: optimise, sample until converged, and keep a checkpoint."""

import contextlib
import sys
import time
import warnings
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.output import provenance
from mlorbit.fit import sampler
from mlorbit.fit.checkpoint import Checkpoint
from mlorbit.fit.coordinates import Coordinates
from mlorbit.fit.model import LogPrior
from mlorbit.fit.mpi import Ranks
from mlorbit.fit.pool import available_cores, local_pool
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.result import FitResult
from mlorbit.fit.resume import check_resumable
from mlorbit.fit.target import Target

CHECKPOINT = "chain.h5"
_SAVE_EVERY = 5.0  # seconds, or longer if saving would take over 2% of the time


def run_fit(
    config: Any,
    *,
    log_prior: LogPrior | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> FitResult:
    """Run or resume the fit that a TOML file or mapping describes; see docs/fitting.md.

    The chain goes to chain.h5 in the output folder; `write_report` adds tables and plots.
    `cores` defaults to the config's, or to all; 0 runs in this process, unwatched. Under mpiexec
    only rank 0 returns.
    """
    with Ranks.join() as ranks:
        posterior = Posterior(config, log_prior)
        options = posterior.config["sampler"]
        cores = options.get("cores", available_cores()) if cores is None else cores
        if cores < 0:
            raise InputError(f"cores must not be negative, but is {cores}")
        fit, timeout = _Fit(posterior, progress), options["engine_timeout"]
        posterior.likelihood.compile()  # once, for the workers to inherit or to load
        if ranks is None:
            pool = local_pool(posterior.likelihood, min(cores, fit.walkers), timeout)
        else:
            pool, ranks.before_abort = ranks.pool(posterior.likelihood, timeout), fit.save
        with pool as workers, threadpool_limits(1):
            result = fit.run(Target(Coordinates(posterior.model), workers))
    for message in result.warnings[len(posterior.notes) :]:
        warnings.warn(message, MlorbitWarning, stacklevel=2)
    return result


class _Fit:
    def __init__(self, posterior: Posterior, progress: bool) -> None:
        self._posterior, self._progress = posterior, progress
        self._options, folder = posterior.config["sampler"], posterior.config.folder
        least = max(2 * len(posterior.names), 4)
        self.walkers = self._options.get("walkers", max(least, 24))
        if self.walkers < least:
            raise InputError(
                f"{posterior.config.label}: [sampler] walkers must be at least {least}"
            )
        self._path, self._fingerprint = folder / CHECKPOINT, posterior.fingerprint()
        self._chain: Checkpoint | None = None
        if self._path.exists():
            self._chain = Checkpoint.load(self._path)
            check_resumable(self._path, self._chain, posterior)
        elif folder.is_file() or any(folder.glob("[!.]*")):
            raise InputError(f"{folder} is not empty and holds no fit; set another [output] folder")
        self._saved, self._due = self._chain.steps if self._chain else -1, 0.0

    def save(self) -> None:
        if self._chain is not None and self._chain.steps != self._saved:
            started = time.monotonic()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._chain.save(self._path, sampler.burn_in(self._chain.steps))
            self._saved = self._chain.steps
            self._due = started + max(_SAVE_EVERY, 50 * (time.monotonic() - started))

    def _say(self, message: str) -> None:
        if self._progress:
            print(message, file=sys.stderr, flush=True)

    def _begin(self, target: Target) -> Checkpoint:
        posterior, model = self._posterior, self._posterior.model
        for data in posterior.likelihood.datasets:
            dropped = sum(map(len, data.left_out.values()))
            also = f" ({dropped} more left out)" if dropped else ""
            self._say(f"{data.name}: {len(data.times)} points{also}; {data.columns}")
        self._say(f"chi^2 at the start: {posterior.chi2(posterior.start):.1f}")
        self._say(f"Optimising {len(posterior.names)} parameters.")
        record = provenance(
            "fit",
            motion=model.motion,
            t_ref=model.t_ref,
            settings=posterior.settings(),
            fingerprint=self._fingerprint,
        )
        return sampler.begin(target, self.walkers, self._options["seed"], record)

    def run(self, target: Target) -> FitResult:
        if self._chain is None:
            self._chain = self._begin(target)
            self.save()
        else:
            self._say(f"Resuming {self._path} from step {self._chain.steps}.")
            for leftover in self._path.parent.glob(".partial-*"):
                leftover.unlink(missing_ok=True)
        chain, options = self._chain, self._options
        blocks = sampler.advance(chain, target, options["seed"], options["max_steps"])
        shown: dict[str, Any] = {"mininterval": 0.5 if sys.stderr.isatty() else 30.0, "miniters": 1}
        with contextlib.ExitStack() as stack:
            stack.callback(self.save)
            bar = stack.enter_context(
                tqdm(initial=chain.steps, unit="step", disable=not self._progress, **shown)
            )
            while True:
                at_limit = chain.steps >= options["max_steps"]
                if at_limit or chain.steps == sampler.last_milestone(chain.steps) >= 200:
                    worst = sampler.convergence(chain)
                    converged = worst.rhat < options["max_rhat"] and worst.ess > options["min_ess"]
                    bar.set_postfix_str(str(worst))
                    if converged or at_limit:
                        bar.total = chain.steps
                        break
                    bar.total = self._expected_steps(chain.steps, worst)
                next(blocks)
                bar.update(chain.steps - bar.n)
                if time.monotonic() > self._due:
                    self.save()
        return FitResult(self._posterior, chain, worst, converged)

    def _expected_steps(self, steps: int, worst: sampler.Convergence) -> int:
        """A guess for the progress bar."""
        shortfall = self._options["min_ess"] / worst.ess if worst.ess > 0 else 1.0
        return min(int(steps * max(shortfall, 1.35)), self._options["max_steps"])
