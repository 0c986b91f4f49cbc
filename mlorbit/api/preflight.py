"""What a fit refuses before it does any work. `check` and `fit` both ask here."""

import os
import warnings

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.config.build import build_problem
from mlorbit.config.build_search import with_starts
from mlorbit.config.fingerprint import identify
from mlorbit.config.schema import Config
from mlorbit.lens.parameters import PARALLAX
from mlorbit.model.model import LogPrior
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.search.starts.given import near_start, why_ruled_out
from mlorbit.storage.files import check_folder
from mlorbit.storage.fit_folder import FitFolder


def walkers_of(problem: Problem, config: Config) -> int:
    walkers, least = problem.sampler.walkers, max(2 * len(problem.model.names), 4)
    if walkers < least:
        raise InputError(f"{config.label}: [sampler] walkers must be at least {least}")
    return walkers


def problem_from(
    config: Config, t_ref: float, lens: dict[str, float], user_prior: LogPrior | None
) -> Problem:
    """Return the problem of a config that needs a search, as if that had found this lens."""
    with warnings.catch_warnings():  # the search has warned of the data already
        warnings.simplefilter("ignore", MlorbitWarning)
        return build_problem(with_starts(config, t_ref, [lens]), user_prior)


def check_before_search(config: Config, t_ref: float, user_prior: LogPrior | None) -> None:
    """Refuse now, and not after the search, a fault in the keys that only the fit reads."""
    lens = {"s0": 1.0, "q": 0.1, "u0": 0.1, "alpha0": 1.0, "rho": 1e-3, "t_e": 30.0, "t0": t_ref}
    lens |= dict.fromkeys(PARALLAX, 0.1) if "coords" in config["event"] else {}
    walkers_of(problem_from(config, t_ref, lens, user_prior), config)


def why_not_from(problem: Problem, name: str) -> str:
    """Say why the fit could not begin at the start of this name; nothing, if it could."""
    target = Target(problem.centred_on(problem.starts[name]).without_orbit_data())
    near = near_start(target, True, np.random.default_rng(0))
    return "" if target.allows(near).any() else why_ruled_out(target.model)


def check_starts(problem: Problem) -> None:
    for name in problem.starts:
        if why := why_not_from(problem, name):
            which = "" if name == "start" else f" {name!r}"
            raise InputError(f"the prior rules out the start{which}: {why}")


def check_output(config: Config, problem: Problem | None) -> None:
    """Refuse an output folder that cannot be written, or that holds anything but this fit."""
    check_folder(folder := config.folder)
    nearest = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{folder} cannot be written; set another [output] folder")
    if problem is not None:
        FitFolder(problem, identify(config, problem), read_only=True)
