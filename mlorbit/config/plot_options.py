"""The [plots] table of a config, and the options of `mlorbit report` that stand in for it."""

from collections.abc import Mapping
from typing import Any

from mlorbit.base.errors import InputError, unknown
from mlorbit.config.checking import typed
from mlorbit.data.dataset import DataSet
from mlorbit.lens.units import short_date
from mlorbit.model.problem import PlotOptions

_MOST_WINDOWS = 24


def plot_options(table: Mapping[str, Any], datasets: list[DataSet], where: str) -> PlotOptions:
    """Check a [plots] table against the data. `where` names it in messages."""
    given = table.get("windows", [])
    if len(given) > _MOST_WINDOWS:
        raise InputError(f"{where} windows: give at most {_MOST_WINDOWS}")
    windows = tuple(_window(pair, datasets, f"{where} windows") for pair in given)
    magnitudes, names = table.get("magnitudes", False), [data.name for data in datasets]
    if not isinstance(magnitudes, bool | str):
        raise InputError(f"{where} magnitudes must be true, false or the name of a data set")
    if isinstance(magnitudes, str) and magnitudes not in names:
        raise unknown(f"{where} magnitudes: data set", magnitudes, names)
    if len(compare := tuple(map(str, table.get("compare", ())))) not in (0, 2):
        raise InputError(f"{where} compare must name two models, by their names or their numbers")
    return PlotOptions(windows, magnitudes, compare)


def _window(pair: Any, datasets: list[DataSet], where: str) -> tuple[float, float]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"{where} must be a list of [first date, last date], not of {pair!r}")
    first, last = (float(short_date(typed(x, float, where), where)) for x in pair)
    if not last - first > 1e-4:
        raise InputError(f"{where}: in {list(pair)}, the second date must be the later one")
    start, end = min(x.times.min() for x in datasets), max(x.times.max() for x in datasets)
    if last < start - (end - start) or first > end + (end - start):
        raise InputError(
            f"{where}: {list(pair)} is far from the data, which run from {start:.0f} to {end:.0f}"
        )
    return first, last
