"""Text files as people save them: any common encoding and line ending, gzipped or not."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError

FilePath = str | PathLike[str]
MAX_TEXT_BYTES = 16 * 2**30
_MOST_PACKED = 100  # a real chain packs by under 10
MAX_LINE = 50_000  # characters


def first_bytes(path: FilePath, count: int = 4096) -> bytes:
    """The start of a file, unpacked if it is gzipped; a clear error if it cannot be read."""
    with open_bytes(path) as stream:
        try:
            return stream.read(count)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: damaged or cut short ({error})") from None


def open_bytes(path: FilePath) -> Any:
    """The file as a binary stream, unpacked if it is gzipped."""
    if not Path(path).is_file():
        raise InputError(f"{path}: {'not a file' if Path(path).exists() else 'no such file'}")
    with open(path, "rb") as stream:
        zipped = stream.read(2) == b"\x1f\x8b"
    return (gzip.open if zipped else open)(path, "rb")


def _encoding(start: bytes, path: FilePath) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" not in start:
        return "utf-8-sig"
    for encoding, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[zeros::2].count(0) > 0.4 * len(start) and 0 not in start[letters::2]:
            return encoding
    raise InputError(f"{path}: not a text file, nor in a format that mlorbit reads")


def check_bytes(path: FilePath, size: int, limit: int) -> None:
    if size > limit:
        shown = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
        raise InputError(f"{path}: larger than the limit of {shown} for such a file")


def check_unpacked(path: FilePath, limit: int) -> None:
    """Refuse a file that is over the limit, or unpacks past it, before any time goes on parsing."""
    packed, size = Path(path).stat().st_size, 0
    check_bytes(path, packed, limit)
    with open_bytes(path) as stream, contextlib.suppress(OSError, EOFError, zlib.error):
        while isinstance(stream, gzip.GzipFile) and (block := stream.read(2**24)):
            check_bytes(path, size := size + len(block), limit)
            if size > 2**28:  # which only a chain may be; the rest is checked as it is read
                if size > _MOST_PACKED * stream.fileobj.tell():  # type: ignore[union-attr]
                    raise InputError(f"{path}: unpacks to over {_MOST_PACKED} times its size")
                return


def read_lines(path: FilePath, errors: str = "replace", limit: int | None = None) -> Iterator[str]:
    """The file's lines, each with its newline if it has one, up to `limit` bytes in all.

    By default a byte from a legacy code page becomes U+FFFD: it can spoil a comment, but is
    never read as part of a number.
    """
    encoding = _encoding(first_bytes(path), path)
    limit = limit or MAX_TEXT_BYTES
    check_unpacked(path, limit)
    size = number = 0
    with io.TextIOWrapper(open_bytes(path), encoding, errors) as stream:
        try:
            while line := stream.readline(MAX_LINE + 1):
                number, size = number + 1, size + len(line)
                if len(line) > MAX_LINE:
                    raise InputError(
                        f"{path}, line {number}: longer than the limit of {MAX_LINE:,} characters"
                    )
                if size > limit:
                    check_bytes(path, size, limit)
                yield line
        except UnicodeDecodeError:
            raise InputError(f"{path}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(
                f"{path}: damaged or cut short after line {number} ({error})"
            ) from None
