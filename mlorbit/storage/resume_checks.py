"""Whether a stored chain belongs to the fit that is being run."""

from pathlib import Path

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.model.problem import Problem
from mlorbit.model.target import Target
from mlorbit.sampling.checkpoint import AFRESH, Checkpoint
from mlorbit.storage import migration
from mlorbit.storage.identity import FitIdentity


class OtherFitError(InputError):
    """A folder holds a fit of other data, other settings or another prior."""


def check_resumable(path: Path, run: Checkpoint, problem: Problem, identity: FitIdentity) -> None:
    """Raise `OtherFitError` if the data, settings or prior changed since the chain began."""
    if changed := identity.changes(run.record):
        why = f"{', '.join(changed)} changed since it was made."
        why += migration.why_data_changed(run.record, changed, problem.photometry.datasets)
        raise OtherFitError(f"cannot resume {path}: {why} {AFRESH}")
    if run.steps and not _has_same_prior(run, problem):
        why = migration.why_prior_changed(run.record, problem.model)
        raise OtherFitError(f"cannot resume {path}: {why}. {AFRESH}")


def _has_same_prior(run: Checkpoint, problem: Problem) -> bool:
    """Stored steps must have the prior that they had, whatever that is computed from."""
    stride = run.steps * len(run.walkers) // 2000 + 1
    coords = run.coords.reshape(-1, len(run.best))[::stride]
    then = (run.log_prob - run.log_likelihood).ravel()[::stride]
    target = Target(problem.centred_on(np.array(run.record.get("start", problem.model.start))))
    return np.allclose(target.cheap_log_prob(coords), then, rtol=1e-7, atol=1e-5)
