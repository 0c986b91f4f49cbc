"""NumPy's .npy and .npz, with pyLIMA's use of the latter. Pickled contents are refused."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import open_bytes
from mlorbit.reweighting.chain import Chain, kind_of_weight
from mlorbit.tables.reader import check_size

_NAME_KEYS = ("header", "names", "labels", "columns")
_PICKLED = "{} holds pickled objects, which are never opened: save plain arrays"


class _Pickled(InputError):
    pass


def _load(path: Path, stream: Any) -> np.ndarray:
    old = np.lib.format.read_magic(stream) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise _Pickled(_PICKLED.format(path))
    check_size(path, math.prod(shape) * max(dtype.itemsize // 8, 1))
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npy(path: Path) -> Chain:
    with open_bytes(path) as stream:
        return Chain.from_array(path, _load(path, stream))


def read_npz(path: Path) -> Chain:
    with open_bytes(path) as stream, zipfile.ZipFile(stream) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        if not members:
            raise InputError(f"{path} is an archive without NumPy arrays; save a sheet as CSV")
        check_size(path, sum(member.file_size for member in members.values()) // 8)
        arrays, pickled = {}, []
        for name, member in members.items():
            try:
                arrays[name] = _load(path, archive.open(member))
            except _Pickled:  # dynesty's results have some beside their arrays
                pickled.append(name)
        has_samples = any(x.ndim > 1 for x in arrays.values())
        if pickled and (not has_samples or any(map(kind_of_weight, pickled))):
            raise InputError(_PICKLED.format(path))
    names = next(
        (arrays.pop(key).astype(str).tolist() for key in _NAME_KEYS if key in arrays), None
    )
    chain = Chain.from_arrays(path, arrays)
    if pickled:
        chain.notes.append(f"{path}: {', '.join(pickled)} are pickled, and so are not opened.")
    if chain.names:
        return chain
    if "pyLIMA_distribution" in arrays and names:
        names, chain.convention = _pylima_names(chain, names), "pylima"
    if names and len(names) != len(chain.columns):
        raise InputError(f"{path}: {len(names)} names for {len(chain.columns)} columns")
    chain.names = names or chain.names
    return chain


def _pylima_names(chain: Chain, header: list[str]) -> list[str]:
    """The header's last two names are those of the last two columns; with fluxes it has spares."""
    if Path(chain.path).stem.endswith("DE_population"):
        chain.notes.append(f"{chain.path} is an optimiser's population, which is no posterior.")
    elif header[-2:-1] in (["chi2"], ["soft_l1"]):
        chain.notes.append(
            f"{chain.path} was sampled with pyLIMA's loss {header[-2]}, which it does not halve, "
            "so the chain is narrower than the posterior. Refit with the loss 'likelihood'."
        )
    if "tEcos" in header:
        chain.assumptions.append("Flat in tEcos and tEsin: uniform in alpha, and tE^-3 in tE.")
    count = len(chain.columns)
    return header[: count - 2] + header[-2:] if len(header) == count + 2 else header
