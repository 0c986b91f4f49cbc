"""A whole fit: find the solutions, sample each until converged, and weigh them."""

import contextlib
import functools
import math
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.lock import sole_writer
from mlorbit.fit import detection
from mlorbit.fit.basin import Basin
from mlorbit.fit.branch import Branch
from mlorbit.fit.config import Config
from mlorbit.fit.model import LogPrior
from mlorbit.fit.posterior import Posterior
from mlorbit.fit.progress import Progress
from mlorbit.fit.reference import static_basin
from mlorbit.fit.rescaling import clipping_warnings, find_adjustments
from mlorbit.fit.result import FitResult, probabilities
from mlorbit.fit.search import Search
from mlorbit.fit.store import Store, check_folder
from mlorbit.sampling.evidence import Evidence, total
from mlorbit.sampling.mpi import Ranks
from mlorbit.sampling.pool import Pool, available_cores, local_pool

# The goals for a chain that only has to give an evidence, or a small part of the posterior.
_ROUGH_ESS, _ROUGH_RHAT, _MINOR, _STATIC_STEPS = 200.0, 1.1, 0.1, 1500
_FEW_ALIASES = 3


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
        cores, folder = _cores(posterior, cores), posterior.config.folder
        check_folder(folder)
        with sole_writer(folder):
            return _Fit(posterior, Progress(progress)).run(cores, ranks)


def stored_fit(config: Config, cores: int | None) -> FitResult:
    """The result of a fit as far as it has got. Nothing is sampled, and nothing stored changes."""
    posterior = Posterior(config)
    return _Fit(posterior, Progress(False), frozen=True).run(_cores(posterior, cores), None)


def _cores(posterior: Posterior, cores: int | None) -> int:
    cores = posterior.config["sampler"].get("cores", available_cores()) if cores is None else cores
    if cores < 0:
        raise InputError(f"cores must not be negative, but is {cores}")
    return cores


def _is_nearest(basins: list[Basin], index: int, u: np.ndarray) -> np.ndarray:
    """The solutions share out all of the parameters' space, so no mass is counted twice."""
    return np.argmin([basin.distance2(u) for basin in basins], axis=0) == index


class _Fit:
    def __init__(self, posterior: Posterior, progress: Progress, frozen: bool = False) -> None:
        self._posterior, self._progress, self._frozen = posterior, progress, frozen
        self._options = posterior.config["sampler"]
        least = max(2 * len(posterior.names), 4)
        self.walkers = self._options.get("walkers", max(least, 24))
        if self.walkers < least:
            raise InputError(
                f"{posterior.config.label}: [sampler] walkers must be at least {least}"
            )
        self._store, self._branches = Store(posterior, frozen), list[Branch]()
        sets: list[Any] = [*posterior.likelihood.datasets, *posterior.model.follow_up.sets]
        for data in sets:
            dropped = sum(map(len, data.left_out.values()))
            also = f" ({dropped} more left out)" if dropped else ""
            progress.say(f"{data.name}: {len(data.times)} points{also}; {data.columns}")
        if not posterior.likelihood.is_compiled():
            progress.say("Compiling the light curve. That takes half a minute, once.")
        posterior.likelihood.compile()  # once, for the workers to inherit or to load
        start = posterior.starting_curve()
        how = "" if start.motion == posterior.model.motion else ", with linear motion"
        progress.say(f"chi^2 at the start{how}: {posterior.likelihood(start):.1f}")

    def save(self) -> None:
        for branch in self._branches:
            branch.save()
        self._store.journal.save()

    def run(self, cores: int, ranks: Ranks | None) -> FitResult:
        posterior, store, timeout = self._posterior, self._store, self._options["engine_timeout"]
        workers = 0 if ranks else min(cores, 4 * self.walkers)
        pool_for = functools.partial(local_pool, cores=workers, timeout=timeout)
        with contextlib.ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.callback(self.save)
            if store.adjustments is None and any(posterior.config["errors"].values()):
                store.adjustments = find_adjustments(
                    posterior, pool_for, store.journal, self._progress
                )
            elif store.adjustments is not None:
                posterior.adjust(store.adjustments)
            if ranks is None:
                pool = pool_for(posterior.likelihood)
            else:
                pool, ranks.before_abort = ranks.pool(posterior.likelihood, timeout), self.save
            result = self._run(stack.enter_context(pool))
        result.warnings += (
            clipping_warnings(posterior, store.adjustments) if store.adjustments else []
        )
        for message in result.warnings[len(posterior.notes) :]:
            warnings.warn(message, MlorbitWarning, stacklevel=3)
        return result

    def _run(self, pool: Pool) -> FitResult:
        store, progress = self._store, self._progress
        progress.say(store.resuming or f"Optimising {len(self._posterior.names)} parameters.")
        search = Search(self._posterior, pool, store.journal, progress)
        basins, branches = search.basins(store.earlier_best), []
        for index, basin in enumerate(basins):
            static = static_basin(search, basin) if basin.model.kind.names else None
            inside = functools.partial(_is_nearest, basins, index) if basins[1:] else None
            branches.append(
                self._branch(search, basin, static, inside, "chain", index, len(basins))
            )
        store.take_up(branches[0])
        waiting = [x.basin.name for x in branches if self._frozen and not x.run.steps]
        if not (branches := [x for x in branches if x.basin.name not in waiting]):
            raise InputError(f"{self._posterior.config.folder} has no samples yet")
        self._sample(branches)
        result = FitResult(self._posterior, branches, search.dropped)
        if waiting:
            result.converged = False
            result.warnings.append(f"Not sampled yet, and left out: {'; '.join(waiting)}.")
        result.warnings += store.doubts(branches[0])
        if self._posterior.model.follow_up and len(basins) > _FEW_ALIASES:
            result.warnings.append(
                f"The later data leave {len(basins)} orbits. Each may have peaks that its chain "
                "missed, so their probabilities may be off by a factor of two. Compare them with "
                "`mlorbit reweight` of a long fit to the light curve alone."
            )
        if search.crowded:
            result.warnings.append(
                f"The later data allow at least {search.crowded} more periods than the "
                f"{len(basins)} that were sampled, so the probabilities hold among those alone."
            )
        if branches[0].static is not None:
            self._detect(search, branches, result)
        return result

    def _branch(
        self,
        search: Search,
        basin: Basin,
        static: Basin | None,
        inside: Any,
        stem: str,
        index: int,
        count: int,
    ) -> Branch:
        path, stored, record = self._store.chain(stem, index, basin)
        record["solutions"] = count
        self._branches.append(
            Branch(search, basin, static, inside, path, stored, record, self.walkers)
        )
        return self._branches[-1]

    def _to_goal(
        self, branch: Branch, share: float, title: str, max_steps: float = math.inf
    ) -> None:
        """Until the chain is good enough for this share of the posterior."""
        ess, rhat, steps = (self._options[key] for key in ("min_ess", "max_rhat", "max_steps"))
        goals = (
            max(share * ess, min(ess, _ROUGH_ESS)),
            rhat if share > _MINOR else max(rhat, _ROUGH_RHAT),
        )
        steps = branch.run.steps if self._frozen else int(min(steps, max_steps))
        branch.sample(*goals, steps, self._progress, title)

    def _sample(self, branches: list[Branch]) -> None:
        """With several solutions, first far enough to weigh them, and then each by its weight."""
        if len(branches) == 1:
            self._to_goal(branches[0], 1.0, "Sampling")
            return
        journal, found = self._store.journal, []
        titles = [f"Solution {k} of {len(branches)}" for k in range(1, len(branches) + 1)]
        for branch, title in zip(branches, titles, strict=True):
            name = f"{branch.path.stem}/first evidence"
            if journal.get(name) is None:
                self._to_goal(branch, 0.0, title)
                if branch.converged:
                    journal.put(name, branch.evidence()._asdict())
            found.append(Evidence(**journal.get(name) or branch.evidence()._asdict()))
        shares = probabilities(found, [branch.basin.best.cost for branch in branches])
        for branch, share, title in zip(branches, shares, titles, strict=True):
            self._to_goal(branch, share, title)

    def _detect(self, search: Search, branches: list[Branch], result: FitResult) -> None:
        fastest, found, lenses = detection.fastest_rate(branches), [], []
        for index, (branch, solution) in enumerate(zip(branches, result.solutions, strict=True)):
            static, sampled = branch.static, None
            assert static is not None
            lens, still = detection.static_fit(branch, static)
            lenses.append((lens, still))
            if math.isnan(solution.log_evidence) or branch.basin.model.follow_up:
                found.append(Evidence(math.nan, math.nan))
                continue
            if (
                still < result.chi2 + detection.WORTH_SAMPLING
                and static.model.names
                and solution.converged
            ):
                sampled = self._branch(search, static, None, None, "static", index, len(branches))
                if self._frozen and not sampled.run.steps:
                    sampled = None
                else:
                    self._to_goal(sampled, 0.0, "Static lens", _STATIC_STEPS)
                    lenses.append(sampled.best())
            rng = search.rng(f"{solution.name}/static evidence")
            found.append(detection.static_evidence(branch, static, sampled, fastest, rng))
        lens, least = min(lenses, key=lambda pair: pair[1])
        result.static = lens if least < math.inf else None
        moving = total([Evidence(x.log_evidence, x.log_evidence_error) for x in result.solutions])
        still_evidence, flat = total(found), self._posterior.model.orbit_prior is None
        result.detection = detection.Detection(
            least,
            moving.value - still_evidence.value,
            math.hypot(moving.error, still_evidence.error),
            fastest if flat else None,
        )
        result.like_the_prior = detection.like_the_prior(
            branches[0], result.samples, fastest, search.rng("prior")
        )
