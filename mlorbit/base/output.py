"""Writing files whole or not at all, and never over a user's file unasked."""

import contextlib
import errno
import gzip
import io
import json
import math
import os
import platform
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit import __version__
from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath

FORMAT_VERSION = 4  # of every table and checkpoint that mlorbit writes
TABLE_SUFFIXES = (".ecsv", ".ecsv.gz", ".h5", ".hdf5", ".fits")
_ROWS = 20_000
_HOST = (
    f"{zlib.crc32(platform.node().encode()):08x}"  # machines that share a disk share numbers too
)


def provenance(kind: str, **details: Any) -> dict[str, Any]:
    """What a stored file says of itself, under the key "mlorbit"."""
    return {"format": kind, "format_version": FORMAT_VERSION, "version": __version__, **details}


def read_provenance(path: FilePath, stored: Any) -> dict[str, Any]:
    """The record that `provenance` made, from a mapping or its JSON text; {} if there is none."""
    try:
        record = dict(json.loads(stored) if isinstance(stored, str | bytes) else stored or {})
        newer = bool(record) and record["format_version"] > FORMAT_VERSION
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path}: its mlorbit record is damaged") from None
    if newer:
        raise InputError(f"{path} was written by a newer mlorbit ({record.get('version')})")
    return record


def check_target(path: FilePath, overwrite: bool, suffixes: tuple[str, ...] = ()) -> None:
    """Fail before the work, not after, if `path` cannot be written."""
    path = Path(path)
    if suffixes and not path.name.lower().endswith(suffixes):
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name or pass --overwrite")


def check_outputs(
    source: FilePath, outputs: Iterable[tuple[FilePath | None, tuple[str, ...]]], overwrite: bool
) -> None:
    """Check each output's path and suffix. None may be the input, or a fit's chain."""
    taken = [
        path.resolve()
        for path in (Path(source), *Path(source).glob("*.h5"), Path(source, "samples.ecsv"))
    ]
    for path, suffixes in outputs:
        if path is not None:
            if Path(path).resolve() in taken:
                raise InputError(f"{path} is the chain or another output; choose another name")
            taken.append(Path(path).resolve())
            check_target(path, overwrite, suffixes)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole."""
    path = Path(path)
    scratch = path.with_name(f".partial-{os.getpid()}-{_HOST}-{path.name[-200:]}")
    try:
        yield scratch
        with open(scratch, "rb+") as stream:
            os.fsync(stream.fileno())
        scratch.replace(path)
    except OSError as error:
        # NumPy and astropy report a full disk in words of their own, and with no number.
        cause = os.strerror(error.errno) if error.errno else f"cannot be written ({error})"
        why = f"{cause}. What was stored before is whole"
        raise OSError(error.errno or errno.EIO, why, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


class _QuietFile(io.FileIO):
    """A file that keeps the first failure to write it, and pretends that there was none."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while len(left) and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def writing_hdf5(path: FilePath) -> Iterator[Any]:
    """An open `h5py.File` that takes the place of `path` once it is whole.

    The HDF5 library never learns of a full disk: it may ignore that, and then crash as it closes.
    """
    import h5py

    with replacing(path) as scratch, _QuietFile(scratch, "w+") as stream:
        try:
            with h5py.File(stream, "w", track_order=True) as file:
                yield file
        finally:
            if stream.failure is not None:
                raise stream.failure


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def to_json(value: Any, indent: int | None = None) -> str:
    """Return strict JSON, which has no infinity or NaN: those become "inf", "-inf" and "nan"."""

    def spelt(x: Any) -> Any:
        if isinstance(x, dict):
            return {key: spelt(item) for key, item in x.items()}
        if isinstance(x, list | tuple):
            return [spelt(item) for item in x]
        return str(x) if isinstance(x, float) and not math.isfinite(x) else x

    return json.dumps(spelt(value), indent=indent, allow_nan=False)


def _distinct(names: Iterable[str], allowed: Callable[[str], str]) -> dict[str, str]:
    """Rename columns so that a format allows each name, and no two differ only in case."""
    out: dict[str, str] = {}
    for index, name in enumerate(names, 1):
        taken = allowed(name).lower() in map(str.lower, out.values())
        out[name] = f"{allowed(name)}_{index}" if taken else allowed(name)
    return out


def _cells(values: np.ndarray) -> Iterable[str]:
    """Return a column as ECSV has it. Text is quoted, and stays on its line."""
    if values.dtype.kind != "U":
        return map(repr, values.tolist())
    plain = {x: "".join(c if c.isprintable() else " " for c in x) for x in {*values.tolist()}}
    quoted = {key: '"' + x.replace('"', '""') + '"' for key, x in plain.items()}
    return map(quoted.__getitem__, values.tolist())


def write_table(
    path: FilePath,
    columns: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    record: dict[str, Any],
) -> None:
    """Write ECSV, FITS or HDF5, by the file's name, with units and provenance."""
    from astropy.table import Table

    name = Path(path).name.lower()
    units = {key: unit for key, unit in units.items() if unit and key in columns}
    if name.endswith((".h5", ".hdf5")):
        with writing_hdf5(path) as file:
            file.attrs["mlorbit"] = json.dumps(record)
            for key, new in _distinct(columns, lambda x: re.sub(r"[/\0]|^\.$", "_", x)).items():
                file.create_dataset(new, data=columns[key]).attrs["unit"] = units.get(key, "")
        return
    with replacing(path) as scratch:
        if name.endswith(".fits"):
            names = _distinct(columns, lambda x: ascii(x)[1:-1].replace("'", "_")[:60])
            renamed = {new: old for old, new in names.items() if new != old}
            meta = {"MLORBIT": json.dumps(record | ({"renamed": renamed} if renamed else {}))}
            units = {names[key]: unit for key, unit in units.items() if unit.isascii()}
            data = {names[key]: values for key, values in columns.items()}
            # NumPy's own writing can lose the last of a file in silence, so Python does it.
            image = io.BytesIO()
            Table(data, units=units, meta=meta, copy=False).write(image, format="fits")
            scratch.write_bytes(image.getbuffer())
        else:
            # astropy writes the header; the rows are streamed, as it would hold them all as text.
            header, empty = io.StringIO(), {key: v[:0] for key, v in columns.items()}
            meta = json.loads(json.dumps({"mlorbit": record}))
            Table(empty, units=units, meta=meta).write(header, format="ascii.ecsv")
            opener: Any = gzip.open if name.endswith(".gz") else open
            with opener(scratch, "wt", encoding="utf-8") as stream:
                stream.write(header.getvalue())
                for start in range(0, len(next(iter(columns.values()))), _ROWS):
                    part = (_cells(v[start : start + _ROWS]) for v in columns.values())
                    stream.writelines(" ".join(row) + "\n" for row in zip(*part, strict=True))
