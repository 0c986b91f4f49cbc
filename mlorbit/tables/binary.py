"""FITS tables, VOTables and Parquet files, in the form that the text reader gives."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath, check_bytes, check_unpacked, first_bytes, open_bytes
from mlorbit.tables.layout import Known
from mlorbit.tables.reader import TextTable, read_table


def read_any_table(path: FilePath, known: Known, limit: int) -> TextTable:
    """A table with its words, from text, FITS, a VOTable or Parquet, where a line is a row."""
    start = first_bytes(path)
    fits = start.startswith(b"SIMPLE  =")
    votable = b"<VOTABLE" in start and start.lstrip(b"\xef\xbb\xbf \r\n")[:1] == b"<"
    if not (fits or votable or start.startswith(b"PAR1")):
        return read_table(path, known, words=True, limit=limit)
    check_unpacked(path, limit)
    try:
        with warnings.catch_warnings(), open_bytes(path) as stream:
            warnings.simplefilter("ignore")  # a file that astropy warns of fails below, once
            if fits:
                return _convert(path, _fits(path, stream, known, limit), known)
            return _convert(path, _votable(stream) if votable else read_parquet(path, limit), known)
    except InputError:
        raise
    except Exception as error:  # astropy's parsers raise many kinds
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: damaged, cut short, or no table ({cause})") from None


def read_parquet(path: FilePath, limit: int) -> Any:
    """Return the columns of numbers, text and dates as an astropy table, within `limit` bytes."""
    from astropy.table import Table

    try:
        from pyarrow import parquet, types
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs pyarrow: pip install pyarrow") from None
    with open_bytes(path) as stream:
        file, table = parquet.ParquetFile(stream), Table()
        check_bytes(path, 8 * file.metadata.num_rows * file.metadata.num_columns, limit)
        found = file.read(use_threads=False)
    for name, column in zip(found.column_names, found.columns, strict=True):
        if types.is_integer(column.type) or types.is_floating(column.type):
            table[name] = column.to_numpy()
        elif not types.is_nested(column.type):
            table[name] = ["" if x is None else str(x) for x in column.to_pylist()]
    return table


def _votable(stream: Any) -> Any:
    from astropy.table import Table

    return Table.read(stream, format="votable", use_names_over_ids=True)


@contextlib.contextmanager
def fits_extensions(path: FilePath, stream: Any) -> Iterator[list[Any]]:
    """Yield the extensions that hold data. astropy alone would trust a damaged header."""
    from astropy.io import fits

    def plausible(header: Any) -> bool:
        counts = [header.get(key, 0) for key in ("NAXIS", "TFIELDS")]
        sizes = [x for key, x in header.items() if re.fullmatch(r"NAXIS\d+|[PG]COUNT", key)]
        return all(0 <= x < 1000 for x in counts) and all(0 <= x < 2**40 for x in sizes)

    def check_next() -> None:
        place = stream.tell()
        if stream.read(1):
            stream.seek(place)
            if not plausible(fits.Header.fromfile(stream)):
                raise InputError(f"{path}: a FITS header is damaged")
        stream.seek(place)

    check_next()
    with fits.open(stream, memmap=False) as file:
        hdus = []
        for hdu in itertools.islice(file, 1000):
            if hdu.size:
                hdus.append(hdu)
            stream.seek(hdu.fileinfo()["datLoc"] + hdu.fileinfo()["datSpan"])
            with contextlib.suppress(EOFError):  # only padding follows
                check_next()
        yield hdus


def _fits(path: FilePath, stream: Any, known: Known, limit: int) -> Any:
    """The extensions with known columns, end to end; if several, each names its rows' data set."""
    from astropy.table import Table, vstack

    with fits_extensions(path, stream) as filled:
        hdus = [hdu for hdu in filled if not hdu.is_image]
        hdus = [hdu for hdu in hdus if sum(map(bool, map(known, hdu.columns.names))) >= 2] or hdus
        check_bytes(path, sum(hdu.size for hdu in hdus), limit)
        tables = [Table.read(hdu) for hdu in hdus]
        if len(tables) > 1:
            for index, (table, hdu) in enumerate(zip(tables, hdus, strict=True), 1):
                table["extension"] = hdu.name or str(index)
        return vstack(tables, metadata_conflicts="silent")


def _as_text(cell: Any) -> str:
    """An array is written as text tables have it."""
    if isinstance(cell, np.ndarray | list):
        return str(cell if isinstance(cell, list) else cell.tolist())
    return str(cell or "").strip()


def _convert(path: FilePath, found: Any, known: Known) -> TextTable:
    columns = [x for x in found.itercols() if x.ndim == 1 or (x.ndim == 2 and known(x.name))]
    table = TextTable(path, np.full((len(found), len(columns)), np.nan), np.arange(len(found)) + 1)
    table.names = [column.name for column in columns]
    table.units = [str(column.unit or "") for column in columns]
    table.descriptions = {k: column.description or "" for k, column in enumerate(columns)}
    table.preamble = [f"{key} = {value}" for key, value in found.meta.items()]
    for k, column in enumerate(columns):
        if column.dtype.kind in "fiub" and column.ndim == 1:
            table.values[:, k] = np.ma.filled(column.astype(float), np.nan)
        else:
            table.words[k] = {n: _as_text(x) for n, x in enumerate(column.tolist(), 1)}
            table.text[k] = f"{path}: column {column.name} holds no numbers"
    if not table.values.size:
        raise InputError(f"{path}: no rows of numbers found")
    return table
