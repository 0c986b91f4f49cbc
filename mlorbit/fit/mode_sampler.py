"""One mode's chain: starting it, running it to a goal, and storing it."""

import contextlib
import functools
import math
import time

import numpy as np

from mlorbit.fit.initial_walkers import (
    InitialWalkers,
    initial_walkers,
    is_marginal,
    parallax_drift,
    rate_scales,
)
from mlorbit.lens.parameters import LensParameters
from mlorbit.lens.quoted import quoted_quantities
from mlorbit.model.previewed import Previewed
from mlorbit.model.target import Region, Target
from mlorbit.model.transforms.circular_sheet import flattened
from mlorbit.sampling import journal
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.evidence import Evidence, evidence
from mlorbit.sampling.samplers import SAMPLERS
from mlorbit.sampling.samplers.base import Convergence, last_milestone
from mlorbit.search.mode import Mode
from mlorbit.search.search import Search
from mlorbit.storage.fit_folder import FitFolder

_STEPS_FOR_EVIDENCE = 20  # after burn-in
# The goals for a chain that only has to give an evidence, or a minor share of the posterior.
_ROUGH_ESS, _ROUGH_RHAT, _MINOR = 200.0, 1.1, 0.1
# For two milestones of the sampler, the ln Z below the likeliest mode's at which one is negligible.
# The first is wide, as a chain that has not yet spread gives too low a value.
_NEGLIGIBLE = {40: 15.0, 160: math.log(1000)}


class ModeSampler:
    """The chain and the evidence of one mode.

    Args:
        search: The search that found it, for its workers, journal and random numbers.
        folder: The fit's folder, from which a stored chain is resumed.
        mode: What is sampled, as that folder has stored it.
        count: How many modes there are.
        region: Its part of the coordinates, if there are several.
        static: The best static lens in that region, if there is one.

    Attributes:
        run: The chain so far.
        converged, worst: The verdict and the diagnostics when `sample` last returned.
        is_negligible: Whether it is left unconverged, because it holds none of the posterior.
    """

    def __init__(
        self,
        search: Search,
        folder: FitFolder,
        mode: Mode,
        count: int,
        region: Region | None = None,
        static: Mode | None = None,
    ) -> None:
        self.mode, self.static, self._search = mode, static, search
        self._folder, self.path = folder, (path := folder.path / mode.file)
        scales, drift = rate_scales(mode, static), parallax_drift(mode)
        self.target = Target(mode.problem, search.pool, scales, region, drift)
        self.target.transform = flattened(self.target.transform, self.target.coordinates, mode.best)
        stored = folder.load_chain(mode, is_marginal(mode, static))
        rng = search.rng(name := f"{path.stem}/seeds")
        draw = functools.partial(initial_walkers, self.target, mode, static, rng)
        first = InitialWalkers(**search.journal.cached(name, lambda: draw()._asdict()))
        record, names = folder.new_record(mode, count), [*self.target.columns(first.walkers, rng)]
        self.run = stored or Checkpoint.empty(
            record, [*names, *self.target.recorded, "chi2"], mode.best.point, first.walkers
        )
        seed = search.rng(path.stem).integers(2**32, size=2).tolist()
        method = SAMPLERS[mode.problem.sampler.method]
        self.sampler = method(self.run, self.target, first.anchors(), seed)
        if mode.problem.light and mode.model.physical:
            self.sampler.emulated = Previewed(self.target, mode.best)
        self._saved, self._due = self._progress() if stored else None, 0.0
        self.worst, self.converged = Convergence(math.nan, math.nan), False
        self.is_negligible = False

    def _progress(self) -> tuple[int, int]:
        return self.run.steps, sum(map(np.size, self.run.learned.values()))

    def save(self) -> None:
        if self._progress() != self._saved and not self._search.journal.read_only:
            started = time.monotonic()
            self._search.journal.save()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._folder.set_aside_outdated()
            self.run.save(self.path)
            # Seldom enough that saving takes under 2% of the time.
            self._saved = self._progress()
            self._due = started + max(journal.SAVE_EVERY, 50 * (time.monotonic() - started))

    def sample(self, share: float, title: str, most_steps: float = math.inf) -> None:
        """Run until the chain is good enough for this share of the posterior, or at its limit."""
        run, options, progress = self.run, self.mode.problem.sampler, self._search.progress
        min_ess = max(share * options.min_ess, min(options.min_ess, _ROUGH_ESS))
        max_rhat = options.max_rhat if share > _MINOR else max(options.max_rhat, _ROUGH_RHAT)
        read_only = self._search.journal.read_only
        max_steps = run.steps if read_only else int(min(options.max_steps, most_steps))
        least = self.sampler.least_steps + run.record.get("doubtful", 0)
        with contextlib.ExitStack() as stack:
            stack.callback(self.save)
            bar = stack.enter_context(progress.bar(title, initial=run.steps, unit="step"))
            bar.total = min(max(int(10 * min_ess / len(run.walkers)), 2 * least), max_steps)
            while True:
                at_limit = run.steps >= max_steps
                if at_limit or run.steps == last_milestone(run.steps) >= least:
                    self.worst = worst = self.sampler.convergence(min_ess)
                    has_mixed = worst.rhat < max_rhat and worst.ess > min_ess
                    self.converged = has_mixed and not worst.tails_differ and run.steps >= least
                    bar.set_postfix_str(str(worst), refresh=False)
                    if at_limit or self.converged:
                        bar.total = run.steps
                        return
                    # Both R-hat's excess and the size's shortfall go down about as 1 / steps.
                    excess = (worst.rhat**2 - 1) / max(max_rhat**2 - 1, 1e-3)
                    need = np.clip(np.nan_to_num(np.fmax(min_ess / worst.ess, excess)), 1.25, 6)
                    bar.total = min(int(run.steps * need), max_steps)
                steps = run.steps
                while run.steps == steps:  # the sampler may first have to learn its proposals
                    if time.monotonic() > self._due:
                        self.save()
                    self.sampler.advance(max_steps)
                bar.total = max(bar.total, run.steps)
                bar.update(run.steps - bar.n)

    def proves_negligible(self, log_evidence: float, title: str) -> bool:
        """Run a short chain, and say whether it has too little evidence to be worth going on with.

        `log_evidence` is ln Z of the likeliest other mode, or -inf if none is known.
        """
        for steps, margin in _NEGLIGIBLE.items() if log_evidence > -math.inf else ():
            if self.run.steps <= steps and not (self.converged or self.is_negligible):
                self.sample(0.0, title, steps)
                if not self.converged and self.run.steps == steps:
                    value, error = self.evidence()
                    self.is_negligible = value + 3 * error < log_evidence - margin
        return self.is_negligible

    def evidence(self) -> Evidence:
        if self.run.steps - self.run.burn < _STEPS_FOR_EVIDENCE:
            return Evidence(math.nan, math.nan)
        return evidence(self.sampler, self._search.journal, f"{self.path.stem}/evidence")

    def samples(self) -> dict[str, np.ndarray]:
        """Return each stored column and the total ln L after burn-in, as (steps, walkers)."""
        run, problem = self.run, self.mode.problem
        columns = dict(zip(run.names, np.moveaxis(run.chain[run.burn :], 2, 0), strict=True))
        total = run.log_likelihood[run.burn : run.steps].copy()
        for rows in (
            np.array_split(np.arange(len(total)), len(total) // 100 + 1)
            if problem.orbit_data
            else ()
        ):
            params = problem.model.with_epoch({name: x[rows] for name, x in columns.items()})
            total[rows] += problem.orbit_data.log_likelihood(params)
        return columns | {"log_likelihood": total}

    def quantities(self) -> dict[str, np.ndarray]:
        """Return the samples with all that follows from them, and with their stars' magnitudes."""
        out = self.mode.model.quantities(self.samples())
        if light := self.mode.problem.light:
            rng = self._search.rng(f"{self.path.stem}/magnitudes")
            found = light.stars.columns({name: x.ravel() for name, x in out.items()}, rng)
            out |= {name: x.reshape(out["chi2"].shape) for name, x in found.items()}
        out |= quoted_quantities(out, self.mode.problem.coords, self.mode.model.t_ref)
        fluxes = self.mode.problem.costly.recorded_fluxes
        return {name: x for name, x in out.items() if name not in fluxes}

    def best(self) -> tuple[LensParameters, float]:
        """Return the best fit and its photometric chi^2, after optimising the chain's own best."""
        run, target = self.run, self.target

        def cost(u: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
            return np.square(target.cheap_residuals(u)).sum(axis=1) - 2 * log_likelihood

        stride = run.chain[..., -1].size // 20_000 + 1 if target.problem.orbit_data else 1
        visited = run.coords[: run.steps : stride].reshape(-1, len(run.best))
        least = visited[cost(visited, run.log_likelihood[: run.steps : stride].ravel()).argmin()]
        points = np.array([self.mode.best.point, least])
        if run.steps >= self.sampler.least_steps:
            name = f"{self.path.stem}/polish {run.steps}"
            points = np.vstack(
                [points, self._search.optimise(name, target, least[None].copy).point]
            )
        log_likelihood, chi2 = target.costly_log_likelihood(points)[:, :2].T
        row = cost(points, log_likelihood).argmin()
        best = LensParameters(target.likelier_image(points), target.model.motion.kind)
        return best.each()[row], float(chi2[row])
