"""One solution's chain: starting it, running it to a goal, and storing it."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.fit.basin import Basin
from mlorbit.fit.progress import Progress
from mlorbit.fit.search import Search
from mlorbit.fit.seeding import Seeds, is_marginal, opening_sizes, seed
from mlorbit.fit.target import FitTarget
from mlorbit.lens.solution import Solution
from mlorbit.sampling import journal
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.evidence import Evidence, evidence
from mlorbit.sampling.sampler import Convergence, Sampler, last_milestone

_LEAST_STEPS = 150  # before a chain may be called converged
_STEPS_FOR_EVIDENCE = 20  # after burn-in


class Branch:
    """`inside` marks its share of the parameters' space, and `stored` is its chain so far."""

    def __init__(
        self,
        search: Search,
        basin: Basin,
        static: Basin | None,
        inside: Callable[[np.ndarray], np.ndarray] | None,
        path: Path,
        stored: Checkpoint | None,
        record: dict[str, Any],
        walkers: int,
    ) -> None:
        self.basin, self.static, self.path, self._search = basin, static, path, search
        self.target = FitTarget(basin.model, search.pool, opening_sizes(basin, static), inside)
        self.inside, self.marginal = inside, is_marginal(basin, static)
        name, rng = f"{path.stem}/seeds", search.rng(f"{path.stem}/seeds")
        if search.journal.get(name) is None:
            search.journal.put(name, seed(self.target, basin, static, walkers, rng)._asdict())
        seeds = Seeds(**search.journal.get(name) or {})
        if stored is None:
            names = [*self.target.columns(seeds.walkers, rng), "chi2"]
            empty = (
                np.empty((0, walkers, *x)) for x in ([len(basin.model.names)], [], [len(names)])
            )
            stored = Checkpoint(record, names, basin.best.point, seeds.walkers, *empty)
        key = search.rng(path.stem).integers(2**32, size=2).tolist()
        self.run, self.sampler = (
            stored,
            Sampler(stored, self.target, seeds.anchors(), self.target.order(), key),
        )
        self._saved, self._due = stored.steps if path.exists() else -1, 0.0
        self.worst, self.converged = Convergence(math.nan, math.nan), False

    def save(self) -> None:
        if self.run.steps != self._saved and not self._search.journal.read_only:
            started = time.monotonic()
            self._search.journal.save()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.run.save(self.path)
            # Seldom enough that saving takes under 2% of the time.
            self._saved = self.run.steps
            self._due = started + max(journal.SAVE_EVERY, 50 * (time.monotonic() - started))

    def sample(
        self, min_ess: float, max_rhat: float, max_steps: int, progress: Progress, title: str
    ) -> None:
        run, least = self.run, _LEAST_STEPS + self.run.record.get("doubtful", 0)
        with contextlib.ExitStack() as stack:
            stack.callback(self.save)
            bar = stack.enter_context(progress.bar(title, initial=run.steps, unit="step"))
            bar.total = min(max(int(10 * min_ess / len(run.walkers)), 2 * least), max_steps)
            while True:
                if time.monotonic() > self._due:
                    self.save()
                at_limit = run.steps >= max_steps
                if at_limit or run.steps == last_milestone(run.steps) >= least:
                    self.worst = worst = self.sampler.convergence()
                    self.converged = (
                        worst.rhat < max_rhat and worst.ess > min_ess and run.steps >= least
                    )
                    bar.set_postfix_str(str(worst), refresh=False)
                    if self.converged or at_limit:
                        bar.total = run.steps
                        return
                    # Both R-hat's excess and the size's shortfall go down about as 1 / steps.
                    need = np.fmax(
                        min_ess / worst.ess, (worst.rhat**2 - 1) / max(max_rhat**2 - 1, 1e-3)
                    )
                    bar.total = min(
                        int(run.steps * np.clip(np.nan_to_num(need), 1.25, 6)), max_steps
                    )
                self.sampler.advance(max_steps)
                bar.total = max(bar.total, run.steps)
                bar.update(run.steps - bar.n)

    def evidence(self) -> Evidence:
        if self.run.steps - self.run.burn < _STEPS_FOR_EVIDENCE:
            return Evidence(math.nan, math.nan)
        return evidence(self.sampler, self._search.journal, f"{self.path.stem}/evidence")

    def samples(self) -> dict[str, np.ndarray]:
        """(steps, walkers) of each stored column, after burn-in."""
        kept = np.moveaxis(self.run.chain[self.run.burn :], 2, 0)
        return dict(zip(self.run.names, kept, strict=True))

    def best(self) -> tuple[Solution, float]:
        """The best fit and its photometric chi^2, after a last descent from the chain's own."""
        run, coordinates = self.run, self.target.coordinates
        stride = run.chain[..., -1].size // 20_000 + 1 if self.basin.model.follow_up else 1
        visited = run.coords[: run.steps : stride].reshape(-1, len(run.best))

        def later(u: np.ndarray) -> np.ndarray:
            return np.square(coordinates.later_residuals(u)).sum(axis=1)

        least = visited[(run.chain[::stride, :, -1].ravel() + later(visited)).argmin()]
        points = [self.basin.best.point, least]
        if run.steps >= _LEAST_STEPS:
            name = f"{self.path.stem}/polish {run.steps}"
            points.append(self._search.descend(name, self.target, lambda: least[None]).point)
        found = self.target.chi2(np.array(points))
        row = (found + later(np.array(points))).argmin()
        best = coordinates.likelier_image(np.array(points))
        return Solution(best, self.basin.model.motion).each()[row], float(found[row])
