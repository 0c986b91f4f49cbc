"""The search without a start: on its own, or as the first stage of a fit."""

import functools
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.api.preflight import check_before_search, problem_from
from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.output import check_target
from mlorbit.base.text import FilePath
from mlorbit.config.build_search import build_search, search_digest, with_starts
from mlorbit.config.schema import Config, load_config
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX, RATES
from mlorbit.model.model import LogPrior
from mlorbit.model.target import Target
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import PoolFactory, available_cores, local_pool
from mlorbit.sampling.progress import Progress
from mlorbit.search.blind.ranking import SearchResult
from mlorbit.search.blind.run import BlindOptions, check_searchable, search_event
from mlorbit.search.blind.scoring import BINARIES, BINARY, NO_LENS, TRIPLE, TWO_SOURCES
from mlorbit.search.starts.given import near_start, why_ruled_out
from mlorbit.storage.files import CANDIDATES, CHECKPOINT
from mlorbit.storage.resume_checks import OtherFitError
from mlorbit.storage.search_journal import open_journal, store_starts, stored_starts

MOST_WORKERS = 16  # that a round of the search can keep busy
_WORTH_A_START, _MOST_STARTS = 25.0, 5  # the first is in the score
_AS_GOOD = 10.0  # in the score, within which a binary is fitted though another model ranks first


def run_search(
    config: Any,
    output: FilePath | None = None,
    *,
    overwrite: bool = False,
    cores: int | None = None,
    progress: bool = True,
) -> SearchResult:
    """Search an event's photometry for lenses and sources of every kind, with no start.

    Args:
        config: The path of a TOML file, or a mapping of the same shape. It needs only `[[data]]`;
            see docs/search.md.
        output: An ECSV file for the table of candidates. Their plot goes beside it, as a PNG file.
            Until the search ends its progress is kept there too, so that the same call resumes.
        overwrite: Whether those two files may be replaced.
        cores: The number of worker processes, as for `run_fit`. It does not change the result.
        progress: Whether to show messages and a progress bar on standard error.

    Returns:
        A `SearchResult`, with the `candidates` in order and a `verdict`.

    Raises:
        InputError: If the config or a file cannot be used.
    """
    config = load_config(config)
    count = core_count(config, cores, available_cores())
    if output is not None:
        check_target(output, overwrite, (".ecsv",))
        check_target(Path(output).with_suffix(".png"), overwrite)
    photometry, options = build_search(config)
    journal = Journal(Path(), {}, read_only=True)
    if output is not None:
        if Path(output).resolve() in (data.file.resolve() for data in photometry.datasets):
            raise InputError(f"{output} is one of the data files; name another output")
        digest = search_digest(config, photometry, options)
        journal = open_journal(Path(output).with_suffix(".progress.json"), digest)
    timeout = config["sampler"]["engine_timeout"]
    open_pool = functools.partial(local_pool, cores=min(count, MOST_WORKERS), timeout=timeout)
    result = search_event(photometry, options, open_pool, journal, Progress(progress))
    if output is not None:
        from mlorbit.report.candidates import write_candidates

        write_candidates(result, photometry, Path(output))
        journal.path.unlink(missing_ok=True)
    return result


def core_count(config: Config, cores: int | None, default: int) -> int:
    count = next(x for x in (cores, config["sampler"].get("cores"), default) if x is not None)
    if count < 0:
        raise InputError(f"cores must not be negative, but is {count}")
    return count


def with_found_starts(
    config: Config,
    user_prior: LogPrior | None = None,
    open_pool: PoolFactory | None = None,
    progress: bool = False,
) -> Config:
    """Return the config with the starts that its search finds, if it asks for one.

    The search is kept in the fit's folder. Without `open_pool`, only a finished one is read.
    """
    if not config.needs_search:
        return config
    with warnings.catch_warnings():  # the fit reads the data again, and warns then
        warnings.simplefilter("ignore", MlorbitWarning)
        photometry, options = build_search(config)
    journal = _journal_of_fit(config, photometry, options)
    if (starts := stored_starts(journal)) is not None:
        return with_starts(config, *starts)
    if open_pool is None:
        if config.has_start:
            return config
        raise InputError(
            f"{config.label} has no [start], and {config.folder} holds no finished search of its "
            "data. Run `mlorbit fit` first, or copy a start from `mlorbit search`"
        )
    t_ref = photometry.settings["t_ref"]
    _check_new_search(config, photometry, user_prior)
    result = search_event(photometry, options, open_pool, journal, Progress(progress))
    from mlorbit.report.candidates import write_candidates

    write_candidates(result, photometry, journal.path.with_suffix(".ecsv"))
    Progress(progress).say(result.reason)
    starts = t_ref, _worth_fitting(config, result, user_prior)
    store_starts(journal, starts)
    return with_starts(config, *starts)


def check_search(config: Config, photometry: Photometry, options: BlindOptions) -> Config | None:
    """Refuse what a fit's search would. Return the config with its starts, if it has ended."""
    if (starts := stored_starts(_journal_of_fit(config, photometry, options))) is not None:
        return with_starts(config, *starts)
    _check_new_search(config, photometry, None)
    return None


def _journal_of_fit(config: Config, photometry: Photometry, options: BlindOptions) -> Journal:
    if config.has_start and "t_ref" not in config["event"]:
        raise InputError(f"{config.label}: [event] needs t_ref, the date at which [start] holds")
    path = config.folder / f"{CANDIDATES}.json"
    return open_journal(path, search_digest(config, photometry, options))


def _check_new_search(config: Config, photometry: Photometry, user_prior: LogPrior | None) -> None:
    check_before_search(config, photometry.settings["t_ref"], user_prior)
    check_searchable(photometry)
    if (config.folder / CHECKPOINT).exists():
        raise OtherFitError(
            f"cannot resume {config.folder / CHECKPOINT}: it did not come from a search with "
            "these data and settings. To start afresh, set another [output] folder"
        )


def _worth_fitting(
    config: Config, result: SearchResult, user_prior: LogPrior | None
) -> list[dict[str, float]]:
    """Return the best binary lenses, each in a form that the fit's priors allow."""
    kinds = [BINARY, *[TRIPLE] * (config["model"].get("lens") == "triple")]
    kinds += [TWO_SOURCES] * (config["model"]["source"] == "binary")
    binaries = [x for x in result.candidates if x.model in kinds]
    table = config.folder / f"{CANDIDATES}.ecsv"
    least = min((x.score for x in result.candidates if x.model in BINARIES), default=math.inf)
    if result.verdict == NO_LENS or least > _AS_GOOD:
        message = f"the search found no binary lens. {result.reason} The candidates are in {table}"
        if not config.has_start:
            raise InputError(f"{message}. To fit a binary all the same, give a [start]")
        warnings.warn(f"T{message[1:]}.", MlorbitWarning, stacklevel=1)
    elif result.verdict not in kinds:
        warnings.warn(f"{result.reason} See {table}.", MlorbitWarning, stacklevel=1)
    lenses, why, least = [], "", math.inf
    for candidate in (x for x in binaries if x.score < least + _WORTH_A_START):
        for lens in _forms(candidate.params, "coords" in config["event"]):
            if not (reason := _ruled_out(config, result.t_ref, lens, user_prior)):
                lenses.append(lens)
                least = min(least, candidate.score)
                break
            why = why or reason
    if not lenses and not config.has_start:
        raise InputError(f"the prior rules out the lenses in {table}. For the best, {why}")
    return lenses[:_MOST_STARTS]


def _forms(lens: dict[str, float], has_parallax: bool) -> list[dict[str, float]]:
    """Return the lens and its reflection; then those without motion, and with a modest parallax."""
    odd = ("u0", "alpha0", "gamma_perp", "pi_e_n", "u0_2", "psi")
    forms = [lens, {k: x for k, x in lens.items() if k not in (*RATES, "sz", "a_s")}]
    if has_parallax:
        forms += [forms[-1] | dict.fromkeys(PARALLAX, size) for size in (0.03, 0.15)]
    return [
        {k: x * sign if k in odd else x for k, x in p.items()} for p in forms for sign in (1, -1)
    ]


def _ruled_out(
    config: Config, t_ref: float, lens: dict[str, float], user_prior: LogPrior | None
) -> str:
    """Say why the fit could not start from this lens; nothing, if it could."""
    problem = problem_from(config, t_ref, lens, user_prior)
    target = Target(problem.centred_on([*problem.starts.values()][-1]).without_orbit_data())
    near = near_start(target, True, np.random.default_rng(0))
    return "" if target.allows(near).mean() > 0.2 else why_ruled_out(target.model)
