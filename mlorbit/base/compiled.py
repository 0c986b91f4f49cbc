"""Compiling with numba, on first use, into a cache that follows the source."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from mlorbit.base.compiled_cache import CacheFiles, cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Dividing by zero gives inf or NaN, as in NumPy. Only a * b + c may be fused.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
INLINED = _OPTIONS | {"_nrt": False, "forceinline": True}


def jit(function: F) -> F:
    """As `numba.njit`, for a function that Python calls."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    config: Any = numba.config
    if (folder := cache_folder()) is not None and not config.DISABLE_JIT:
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        with contextlib.suppress(RuntimeError):  # numba cannot write there, as on a full disk
            compiled.enable_caching()
            compiled._cache._cache_file = CacheFiles(folder, _name_of(function))
            compiled._cache._impl.locator.ensure_cache_path = lambda: None
        config.CACHE_DIR = before
    return compiled


def _name_of(function: Any) -> str:
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


def is_cached(function: Any) -> bool:
    """Say whether a function marked `jit` has been compiled before, on some machine."""
    folder = cache_folder()
    return bool(folder and any(folder.glob(f"{_name_of(function)}-*.nbc")))


def inner(function: F) -> F:
    """For a function that only compiled code calls. It is cached as part of its callers."""
    return register_jitable(_nrt=True, **_OPTIONS)(function)


def leaf(function: F) -> F:
    """As `inner`, for one that makes no array and is returned none: it counts no references."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def summing(function: F) -> F:
    """As `leaf`, for long sums: their terms may be added in any order, several at a time."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return register_jitable(_nrt=False, **options)(function)


def inlined(function: F) -> F:
    """As `leaf`, for a small one whose calls must not stand in the optimiser's way."""
    return register_jitable(**INLINED)(function)
