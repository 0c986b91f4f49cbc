"""Matching modes to the chains in a folder whose journal does not list them.

Each chain holds its mode's name, start and best fit. So a fit resumes even if its journal was lost.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlorbit.model.target import Target
from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.search.mode import Mode, is_nearest, merge_as_named
from mlorbit.search.search import Search
from mlorbit.storage.stored_modes import optimum_of

_SAME = 2.0  # sigmas between a chain's best fit and a mode's, within which it is of that mode


def chain_name(stem: str, index: int) -> str:
    """Return the file of a chain: chain.h5 for the first mode, chain_2.h5 for the second."""
    return f"{stem}_{index + 1}.h5" if index else f"{stem}.h5"


def chain_files(folder: Path, stem: str) -> list[Path]:
    """Return the files of the chains with this stem, in the order of their modes."""
    pattern = re.compile(rf"{re.escape(stem)}(_again)?(_\d+)?\.h5")
    found = [path for path in folder.glob("*.h5") if pattern.fullmatch(path.name)]
    return sorted(found, key=lambda path: (len(path.name), path.name))


def solutions_of(
    chains: dict[str, Checkpoint], search: Search, find: Callable[[], list[Mode]]
) -> list[Mode]:
    """Return the mode of each chain, by its file's name.

    If the fit had more solutions than chains, it was killed early, and `find` supplies the others.
    """
    modes = []
    for file, run in chains.items():
        start = np.array(run.record.get("start", search.problem.model.start))
        modes.append(Mode(run.record["solution"], search.problem.centred_on(start), [], file))
        modes[-1].optima = _optima(modes[-1], run.best, search)
    count = next(iter(chains.values())).record["solutions"]
    for mode in find() if len(modes) < count else ():
        is_known = any(x.name == mode.name for x in modes) or merge_as_named(
            mode, [*map(replace, modes)]
        )
        if len(modes) < count and not is_known:
            modes.append(mode)
    return with_files(modes, "chain", [*chains])


def _optima(mode: Mode, best: np.ndarray, search: Search) -> list[Optimum]:
    """Return the journal's optimum at a chain's best fit; or else optimise from there again."""
    for name, entry in search.journal.entries.items():
        if "curvature" in entry and len(entry["point"]) == len(best):
            optimum = optimum_of(search.journal.get(name) or {}, len(best))
            is_own = not name.startswith(("error bars", "rivals/"))  # those are of other data
            if is_own and np.allclose(mode.align(optimum.point), best, rtol=1e-13, atol=1e-13):
                return [replace(optimum, point=best)]
    target = Target(mode.problem, search.pool)
    end = search.optimise(f"{mode.file}/best", target, best[None].copy)
    return search.explore(replace(mode, optima=[end]), mode.file).optima


def with_chains(modes: list[Mode], stem: str, chains: dict[str, Checkpoint]) -> list[Mode]:
    """Give each newly found mode its file: that of a stored chain of it, or else a new one."""
    out = list(modes)
    for file, run in chains.items():
        for index, mode in enumerate(modes):
            best = run.best[None]
            if out[index].file or best.size != len(mode.best.point):
                continue
            if is_nearest(modes, index, best)[0] and mode.distance2(best)[0] < _SAME**2:
                problem = mode.problem.centred_on(np.array(run.record["start"]))
                optimum = replace(mode.best, point=run.best)
                out[index] = Mode(run.record["solution"], problem, [optimum], file)
    return with_files(out, stem, [*chains])


def with_files(modes: list[Mode], stem: str, taken: list[str]) -> list[Mode]:
    """Give each mode that has no file the first name that is not taken."""
    names = (chain_name(stem, k) for k in range(len(modes) + len(taken)))
    free = (name for name in names if name not in taken)
    return [mode if mode.file else replace(mode, file=next(free)) for mode in modes]
