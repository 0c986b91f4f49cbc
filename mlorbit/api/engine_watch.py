"""Watching the engine's calls in the main process, as a pool watches those in its workers.

An engine holds Python's lock while it works. Called here, it would block both a timer and Ctrl-C.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mlorbit.config.schema import Config
from mlorbit.curve.engine import DELEGATES
from mlorbit.sampling.pool import Pool, local_pool


def _call(lens: str, function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    """`lens` is only there for the pool to show, if the call fails."""
    return function(*arguments)


@contextlib.contextmanager
def watching_engine(config: Config) -> Iterator[None]:
    """Pass each call of an engine to a worker, which is started at the first."""
    if os.getpid() in DELEGATES:
        yield
        return
    pools, timeout = list[Pool](), config["sampler"]["engine_timeout"]
    with contextlib.ExitStack() as stack:

        def delegate(*arguments: Any) -> np.ndarray:
            if not pools:
                pools.append(stack.enter_context(local_pool(_call, 1, timeout)))
            return pools[0].map([arguments])[0]

        DELEGATES[os.getpid()] = delegate
        stack.callback(DELEGATES.pop, os.getpid())
        yield
