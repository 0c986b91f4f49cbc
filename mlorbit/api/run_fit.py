"""Running the fit that a config describes."""

import contextlib
import functools
import json
from typing import Any

from mlorbit.api.engine_watch import watching_engine
from mlorbit.api.posterior import Posterior
from mlorbit.api.preflight import walkers_of
from mlorbit.api.search import MOST_WORKERS, core_count, with_found_starts
from mlorbit.base.errors import InputError
from mlorbit.base.lock import sole_writer
from mlorbit.config.fingerprint import identify
from mlorbit.config.schema import Config, load_config
from mlorbit.fit.result import FitResult
from mlorbit.fit.run import fit_problem
from mlorbit.model.model import LogPrior
from mlorbit.sampling.mpi import Team, join_team
from mlorbit.sampling.pool import PoolFactory, available_cores, local_pool
from mlorbit.sampling.progress import Progress
from mlorbit.storage.files import check_folder
from mlorbit.storage.fit_folder import FitFolder


def run_fit(
    config: Any,
    *,
    log_prior: LogPrior | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> FitResult:
    """Run a fit, or resume the one in its output folder.

    A config without a `[start]` is searched for its solutions first.
    The chains are stored in that folder; `write_report` adds tables and plots. Under mpiexec, the
    ranks that are given the same config as rank 0 work for it, and do not return.

    Args:
        config: The path of a TOML file, or a mapping of the same shape; see docs/config.md.
        log_prior: A term of your own, as for `Posterior`.
        cores: The number of worker processes. The default is the config's, or all cores. With 0
            the light curves are computed in this process, with no watch for a hung engine.
        progress: Whether to show messages and progress bars on standard error.

    Returns:
        A `FitResult`, whose `samples` are (steps, walkers) arrays by name.

    Raises:
        InputError: If the config or a file cannot be used, or the folder holds another fit.
        EngineError: If the magnification engine hangs or crashes.
    """
    fit = "an unreadable config"
    if readable := readable_config(config):
        config, fit = readable, json.dumps([str(readable.folder.resolve()), readable.as_json()])
    team, config = join_team(fit), load_config(config)
    count = core_count(config, cores, available_cores())
    with watching_engine(config) if count else contextlib.nullcontext():
        if config.needs_search:
            open_pool = _pool_factory(config, cores, team, MOST_WORKERS)
            check_folder(config.folder)
            with sole_writer(config.folder):
                config = with_found_starts(config, log_prior, open_pool, progress)
        posterior = Posterior(config, log_prior)
        open_pool = _pool_factory(config, cores, team, 4 * walkers_of(posterior.as_stated, config))
        check_folder(config.folder)
        with sole_writer(config.folder):
            result = _fit(posterior, open_pool, progress, read_only=False)
    result.cores = 0 if team else count
    return result


def readable_config(source: Any) -> Config | None:
    """Return None for a faulty config: an MPI rank must meet the others before it may fail."""
    with contextlib.suppress(InputError, OSError):
        config = load_config(source)
        return config if config.folder else None
    return None


def stored_fit(config: Config, cores: int | None) -> FitResult:
    """Return a fit as far as it has got. Nothing is sampled, and nothing stored changes."""
    posterior = Posterior(config)
    open_pool = _pool_factory(config, cores, None, 4 * walkers_of(posterior.as_stated, config))
    result = _fit(posterior, open_pool, False, read_only=True)
    result.cores = core_count(config, cores, available_cores())
    return result


def _pool_factory(config: Config, cores: int | None, team: Team | None, most: int) -> PoolFactory:
    # A rank that fits on its own shares the machine with the others.
    count = core_count(config, cores, 1 if team else available_cores())
    timeout = config["sampler"]["engine_timeout"]
    if team and team.workers:
        return functools.partial(team.pool, timeout=timeout)
    return functools.partial(local_pool, cores=min(count, most), timeout=timeout)


def _fit(
    posterior: Posterior, open_pool: PoolFactory, progress: bool, read_only: bool
) -> FitResult:
    problem = posterior.as_stated
    folder = FitFolder(problem, identify(posterior.config, problem), read_only)
    result = fit_problem(problem, folder, open_pool, Progress(progress))
    result.posterior, posterior.problem = posterior, result.problem
    return result
