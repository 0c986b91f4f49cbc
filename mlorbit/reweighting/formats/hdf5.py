"""HDF5: emcee's backend (mlorbit's fits are one), ArviZ's netCDF, and plain datasets."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import read_provenance
from mlorbit.base.text import open_bytes
from mlorbit.reweighting.chain import Chain, kind_of_weight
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
            chain = Chain.from_array(path, values, names=names, record=record, walkers_first=False)
            chain.add_extras(_weights(file, steps) | _weights(group, steps))
            return chain
        if "posterior" in file and isinstance(file["posterior"], h5py.Group):
            chain = _arviz(path, file["posterior"])
            chain.add_extras(_weights(file["sample_stats"]) if "sample_stats" in file else {})
            return chain
        if "sampler" in file and "points_0" in file["sampler"]:
            raise InputError(
                f"{path} is nautilus's checkpoint. Save what its posterior() returns, with "
                "np.savez(file, points=points, log_w=log_w)"
            )
        datasets = _datasets(path, file)
        chain = Chain.from_arrays(path, {k: v[()] for k, v in datasets.items()}, record=record)
        if chain.names and {*chain.names} <= {*datasets}:
            chain.units = [str(datasets[name].attrs.get("unit", "")) for name in chain.names]
        return chain


def _weights(group: Any, steps: int | None = None) -> dict[str, np.ndarray]:
    """Return the group's arrays, and fields of its blobs, whose names suggest weights."""
    found = {k: v for k, v in group.items() if isinstance(v, h5py.Dataset) and v.ndim}
    out = {name: data[:steps] for name, data in found.items() if kind_of_weight(name)}
    fields = found["blobs"].dtype.names or () if "blobs" in found else ()
    return out | {x: found["blobs"][:steps][x] for x in fields if kind_of_weight(x)}


def _datasets(path: Path, group: Any) -> dict[str, Any]:
    found = {k: v for k, v in group.items() if isinstance(v, h5py.Dataset) and v.ndim}
    found = {k: v for k, v in found.items() if not k.endswith("__table_column_meta__")}
    check_size(path, sum(v.size * max(v.dtype.itemsize // 8, 1) for v in found.values()))
    return found


def _arviz(path: Path, group: Any) -> Chain:
    variables = {name: data[()] for name, data in _datasets(path, group).items() if data.ndim > 1}
    if sum(not kind_of_weight(name) for name in variables) == 1:
        return Chain.from_arrays(path, variables, walkers_first=True)
    if all(re.fullmatch(r"var_\d+", name) for name in variables):  # from emcee, without names
        ordered = sorted(variables, key=lambda name: int(name[4:]))
        return Chain(path, [variables[name] for name in ordered], walkers_first=True)
    scalars = {name: values for name, values in variables.items() if values.ndim == 2}
    return Chain.from_columns(path, scalars, walkers_first=True)
