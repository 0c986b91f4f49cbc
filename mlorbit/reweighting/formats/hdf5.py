"""HDF5: emcee's backend (mlorbit's fits are one), ArviZ's netCDF, and plain datasets."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import read_provenance
from mlorbit.base.text import open_bytes
from mlorbit.reweighting.chain import Chain
from mlorbit.tables.reader import check_size


def read(path: Path) -> Chain:
    with open_bytes(path) as stream, h5py.File(stream, "r") as file:
        record = read_provenance(path, file.attrs.get("mlorbit"))
        runs = [k for k, v in file.items() if isinstance(v, h5py.Group) and "iteration" in v.attrs]
        if len(runs) > 1 and "mcmc" not in runs:
            raise InputError(f"{path} holds several emcee runs ({', '.join(runs)}); keep one")
        if runs:
            group = file["mcmc" if "mcmc" in runs else runs[0]]
            steps = int(group.attrs["iteration"])  # the rest is room for steps not yet taken
            check_size(path, steps * int(np.prod(group["chain"].shape[1:])))
            values, names = group["chain"][:steps], record.get("names")
            return Chain.from_array(path, values, names=names, record=record, walkers_first=False)
        if "posterior" in file:
            return _arviz(path, file["posterior"])
        datasets = _datasets(path, file)
        if len(datasets) == 1:
            return Chain.from_array(path, next(iter(datasets.values()))[()], record=record)
        chain = Chain.from_columns(path, {k: v[()] for k, v in datasets.items()}, record=record)
        chain.units = [str(datasets[name].attrs.get("unit", "")) for name in chain.names or ()]
        return chain


def _datasets(path: Path, group: Any) -> dict[str, Any]:
    found = {k: v for k, v in group.items() if isinstance(v, h5py.Dataset) and v.ndim}
    found = {k: v for k, v in found.items() if not k.endswith("__table_column_meta__")}
    check_size(path, sum(v.size * max(v.dtype.itemsize // 8, 1) for v in found.values()))
    return found


def _arviz(path: Path, group: Any) -> Chain:
    variables = {name: data[()] for name, data in _datasets(path, group).items() if data.ndim > 1}
    if len(variables) == 1:
        return Chain.from_array(path, *variables.values(), walkers_first=True)
    if all(re.fullmatch(r"var_\d+", name) for name in variables):  # from emcee, without names
        ordered = sorted(variables, key=lambda name: int(name[4:]))
        return Chain(path, [variables[name] for name in ordered], walkers_first=True)
    scalars = {name: values for name, values in variables.items() if values.ndim == 2}
    return Chain.from_columns(path, scalars, walkers_first=True)
