"""A chain as its file holds it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.prior.orbit import OrbitPrior

_SAMPLES = ("pyLIMA_distribution", "chain", "samples", "points")  # as the samplers name them
_WEIGHT = "(importance|posterior|post|samples?|norm(alized)?)?(weights?|wts?|wgts?)"
_MAYBE = "w|p|prob(ability|s)?|post(erior)?|counts?|mult(iplicity)?|n?rep(eat)?s?|n|freq|.*weight.*"


def kind_of_weight(name: str) -> str | None:
    """Say by its name whether a column holds "linear" or "log" weights, "maybe" some, or None."""
    key = re.sub("[^a-z0-9]", "", name[:100].lower())
    forms = (
        ("linear", _WEIGHT),
        ("log", f"(log|ln)({_WEIGHT}|w)|{_WEIGHT}(log|ln)"),
        ("maybe", _MAYBE),
    )
    return next((kind for kind, form in forms if re.fullmatch(form, key)), None)


def _is_one_column(arrays: Mapping[str, Any]) -> bool:
    return any(np.ndim(x) == 1 and not np.asarray(x).dtype.names for x in arrays.values())


class FitSettings(NamedTuple):
    """What reweighting must know of the mlorbit fit that made a chain; empty for any other."""

    coords: Any = None
    orbit_prior: OrbitPrior | None = None
    galaxy: bool = False
    scale: Mapping[str, Any] = {}  # the arguments of `scale_measurements`
    priors: Mapping[str, Any] = {}  # the texts of the distributions, by quantity
    light: Mapping[str, Any] = {}  # its [light] table
    has_velocities: bool = False
    orbit_files: Collection[tuple[str, str]] = ()  # the subject and name of each


@dataclass
class Chain:
    """A chain's columns, each of shape (samples,), (steps, walkers) or the reverse."""

    path: Any
    columns: list[np.ndarray]
    names: list[str] | None = None
    units: list[str] | None = None
    walkers_first: bool | None = None  # None where the format does not say
    lines: np.ndarray | None = None  # of a text file's rows
    text: dict[int, str] = field(default_factory=dict)  # by column, why it is not all numbers
    record: dict[str, Any] = field(default_factory=dict)  # if mlorbit wrote the file
    # Arrays that were saved beside an array of samples, with a value for each of them.
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    fit: FitSettings = FitSettings()
    fixed: dict[str, float] = field(default_factory=dict)
    convention: str | None = None  # if the file settles it
    gaussian: bool = False  # draws about a best fit, not a sampler's output
    notes: list[str] = field(default_factory=list)  # warnings
    assumptions: list[str] = field(default_factory=list)  # what the file does not settle

    def __post_init__(self) -> None:
        shapes = {column.shape for column in self.columns}
        if len(shapes) != 1 or self.columns[0].ndim not in (1, 2) or not self.columns[0].size:
            raise InputError(f"{self.path}: holds no samples, or columns of unequal shape")

    @classmethod
    def from_array(cls, path: Any, values: np.ndarray, **details: Any) -> Self:
        """Make one from an array with named fields, or whose last axis is the columns."""
        if values.dtype.names:
            return cls.from_columns(path, {n: values[n] for n in values.dtype.names}, **details)
        if values.dtype.kind not in "fiu" or values.ndim not in (2, 3):
            raise InputError(
                f"{path}: expected numbers of shape (samples, n) or (steps, walkers, n), not "
                f"{values.dtype} of shape {values.shape}"
            )
        if values.shape[-1] > 1000:
            raise InputError(f"{path}: {values.shape[-1]} columns; the parameters must come last")
        return cls(path, list(np.moveaxis(values, -1, 0)), **details)

    @classmethod
    def from_arrays(cls, path: Any, arrays: Mapping[str, Any], **details: Any) -> Self:
        """Make one from named arrays: either columns, or an array of samples with others beside."""
        key = next((key for key in _SAMPLES if np.ndim(arrays.get(key, 0)) > 1), None)
        if key is None and (len(arrays) > 1 or _is_one_column(arrays)):
            shapes = {name: np.shape(x) for name, x in arrays.items() if np.ndim(x)}
            wide = [k for k, x in shapes.items() if x[1:] and x[:-1] in shapes.values()]
            if len(wide) != 1:
                return cls.from_columns(path, {k: arrays[k] for k in shapes}, **details)
            key = wide[0]
        key = key or next(iter(arrays), "")
        chain = cls.from_array(path, np.asarray(arrays.get(key, ())), **details)
        chain.add_extras({name: x for name, x in arrays.items() if name != key})
        return chain

    def add_extras(self, arrays: Mapping[str, Any]) -> None:
        """Keep the arrays that have a number for each sample, and warn of any unusable weights."""
        for name, values in arrays.items():
            values = np.asarray(values) if np.ndim(values) else np.array(None)
            if values.shape == self.columns[0].shape and values.dtype.kind in "fiu":
                self.extras[name] = values
            elif kind_of_weight(name) and values.ndim:
                self.notes.append(
                    f"{self.path}: {name} may hold weights, but is not used, as it does not have "
                    "one number for each sample."
                )

    @classmethod
    def from_columns(cls, path: Any, columns: Any, **details: Any) -> Self:
        """Make one from named arrays, which may carry units. Only numbers are kept."""
        names, arrays, units = [], [], []
        for name, column in columns.items():
            if np.asarray(column).dtype.kind in "fiu":
                names.append(str(name))
                units.append(str(getattr(column, "unit", None) or ""))
                masked = np.ma.is_masked(column)
                arrays.append(np.asarray(column.astype(float).filled(np.nan) if masked else column))
        return cls(path, arrays, names, **{"units": units, **details})
