"""The weights that a chain's samples have already, as those of a nested sampler do."""

import numpy as np
from scipy.special import logsumexp

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.reweighting.chain import kind_of_weight
from mlorbit.reweighting.samples import Samples


def input_weights(samples: Samples, name: str | None) -> np.ndarray:
    """Return the weights in the named column, or else in one whose name says so, or else ones."""
    chain, ones = samples.chain, np.ones(len(samples))
    if name is not None:
        return ones if name == "none" else _read(samples, samples.title(name, "weight_column"))
    others = [x for x in samples.columns if not samples.convention.find(x)]
    if named := [x for x in others if kind_of_weight(x) in ("linear", "log")]:
        first, *rest = (_read(samples, x) for x in named)
        if not all(
            np.allclose(x / x.sum(), first / first.sum(), 1e-3, 1e-6 / len(x)) for x in rest
        ):
            raise InputError(
                f"{chain.path}: {' and '.join(named)} hold different weights; choose one with "
                "--weight-column"
            )
        what = "log-weights" if kind_of_weight(named[0]) == "log" else "weights"
        chain.notes.append(f"Column {named[0]} is taken as the samples' present {what}.")
        return first
    doubtful = [
        x for x in others if kind_of_weight(x) or _looks_like_weights(x, samples.columns[x])
    ]
    if doubtful and not chain.record:
        chain.notes.append(
            f"{chain.path}: {' or '.join(doubtful)} may hold weights or repeat counts, but the "
            "samples are taken as equal. Give its name, or none, as --weight-column."
        )
    elif any(x.lower().replace("_", "") in ("logvol", "logz", "logx") for x in others):
        chain.notes.append(
            f"{chain.path} looks like a nested sampler's output, but has no weights."
        )
    return ones


@quiet
def _looks_like_weights(name: str, values: np.ndarray) -> bool:
    """They add up to 1, as they are or as logarithms; or they are unnamed counts from 1."""
    if values.min() == values.max():
        return False
    is_normalised = (values.min() >= 0 and abs(values.sum() - 1) < 1e-2) or abs(
        logsumexp(values)
    ) < 1e-2
    are_counts = values.min() == 1 and np.all(values % 1 == 0) and np.mean(values == 1) > 0.05
    return bool(is_normalised or (are_counts and name.startswith("column_")))


@quiet
def _read(samples: Samples, name: str) -> np.ndarray:
    values, is_log = samples.column(name, "weight_column"), kind_of_weight(name) == "log"
    weights = np.exp(values - np.nanmax(values, initial=-1e300)) if is_log else values
    if (bad := ~((weights >= 0) & (weights < np.inf))).any():
        hint = "" if is_log else "; if these are logarithms, call the column log_weight"
        raise InputError(f"{samples.locate(bad)}: the weight is negative or not finite{hint}")
    if not weights.any():
        raise InputError(f"{samples.chain.path}: all the weights in {name} are 0")
    return weights
