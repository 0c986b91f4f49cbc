"""The cache of compiled code, which any number of unlike machines may share.

numba's own keeps an index, which two processes can leave pointing at the other's machine code. Here
each file is named for its signature and its CPU, is written whole, and has a checksum. A file that
is damaged or cannot be written only costs a compilation.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize

from mlorbit.base.output import replacing

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"from mlorbit\.([\w.]+) import (\([^)]*\)|.*)")
_CHECKSUM = hashlib.sha256().digest_size


def _sources() -> list[bytes]:
    """Return the files with compiled code, and those whose constants it may have frozen."""
    texts = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    used = [path for path, text in texts.items() if b"base.compiled import" in text]
    for path in used:  # the list grows as it is read
        for module, names in _IMPORT.findall(texts[path]):
            other = _PACKAGE.joinpath(*module.decode().split(".")).with_suffix(".py")
            if other in texts and other not in used and re.search(rb"\b[A-Z][A-Z_]*\b", names):
                used.append(other)
    return [texts[path] for path in sorted(used)]


@functools.cache
def cache_folder() -> Path | None:
    """Return the first usable folder of the user's choice, the package's and the user's own cache.

    numba does not notice a change in a function that a cached one calls, so the folder is named
    for all the compiled source. A shared temporary folder is never used: the cache holds pickles.
    """
    versions = repr((numba.__version__, llvmlite.__version__, sys.version_info[:2])).encode()
    digest = hashlib.sha256(b"".join([versions, *_sources()])).hexdigest()[:16]
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", own):
        if root and Path(root).is_absolute():
            folder = Path(root) / f"mlorbit-{digest}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError:
                continue
            if os.access(folder, os.W_OK):
                return folder
    return None


class CacheFiles:
    """One function's compiled forms. It stands in for numba's `IndexDataCacheFile`."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: Any) -> Path:
        """numba's key begins with the signature, and the CPU with its features."""
        digest = hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:_CHECKSUM] == hashlib.sha256(stored[_CHECKSUM:]).digest():
                own_key, code = pickle.loads(stored[_CHECKSUM:])
                return code if own_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        stored = serialize.dumps((key, code))
        with contextlib.suppress(OSError), replacing(self._path(key)) as scratch:
            scratch.write_bytes(hashlib.sha256(stored).digest() + stored)

    def flush(self) -> None:
        """There is no index to empty."""
