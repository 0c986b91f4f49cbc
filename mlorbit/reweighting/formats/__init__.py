"""One small module for each way of storing a chain. A file is known by its first bytes."""

import zipfile
import zlib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.memory import naming_memory_errors
from mlorbit.base.text import first_bytes
from mlorbit.reweighting.chain import Chain
from mlorbit.reweighting.formats import fits, hdf5, npy, text
from mlorbit.tables.binary import read_parquet
from mlorbit.tables.reader import MAX_VALUES

_READERS: dict[bytes, Callable[[Path], Chain]] = {
    b"\x93NUMPY": npy.read_npy,
    b"PK\x03\x04": npy.read_npz,
    b"\x89HDF": hdf5.read,
    b"SIMPLE  =": fits.read,
    b"PAR1": lambda path: Chain.from_columns(path, read_parquet(path, 8 * MAX_VALUES)),
}


def read_chain(source: Any) -> Chain:
    """A chain from a file, a fit's folder, an array, a table or a mapping of columns."""
    if not isinstance(source, str | PathLike):
        if hasattr(source, "asdict"):  # dynesty's results
            source = {k: x for k, x in source.asdict().items() if isinstance(x, np.ndarray)}
        if isinstance(source, Mapping):
            return Chain.from_arrays("chain", source)
        if isinstance(source, tuple) and len({np.ndim(x) for x in source}) > 1:
            raise InputError("chain: name these arrays, as in {'points': ..., 'log_w': ...}")
        if hasattr(source, "colnames"):
            return Chain.from_columns("chain", source)
        if hasattr(source, "to_records"):  # a DataFrame
            source = source.to_records(index=False)
        return Chain.from_array("chain", np.asarray(source))
    path = Path(source)
    if not (path / "chain.h5").is_file():
        chain = _read_file(path)
        if (count := chain.record.get("solutions", 1)) != 1 and chain.record["format"] == "fit":
            chain.notes.append(
                f"{path} holds one of the fit's {count} solutions. Give the folder for all."
            )
        return chain
    chain = _read_file(path / "chain.h5")
    has_magnitudes = (
        "light" in chain.record.get("settings", {}) and (path / "samples.ecsv").is_file()
    )
    if chain.record.get("solutions", 1) == 1 and not has_magnitudes:
        return chain
    if not (path / "samples.ecsv").is_file():
        raise InputError(
            f"{path} has several solutions, but no samples.ecsv of their present steps: finish the "
            "fit, or run `mlorbit report`"
        )
    return _read_file(path / "samples.ecsv")


def _read_file(path: Path) -> Chain:
    with naming_memory_errors(path):
        return _read_by_first_bytes(path)


def _read_by_first_bytes(path: Path) -> Chain:
    start = first_bytes(path, 16)
    if start[:1] == b"\x80":
        raise InputError(f"{path} is a pickle, which is never opened: save the chain with np.save")
    for magic, reader in _READERS.items():
        if start.startswith(magic):
            try:
                return reader(path)
            except InputError:
                raise
            except (zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
                raise InputError(f"{path}: not a whole archive ({error})") from None
            except MemoryError:
                raise
            except Exception as error:  # the libraries' parsers raise many kinds
                cause = " ".join(str(error).split())[:200]
                raise InputError(f"{path}: damaged or cut short ({cause})") from None
    return text.read(path)
