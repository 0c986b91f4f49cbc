"""A user's table of the chance that an event is in the sample, by one of its elements."""

import warnings
from collections.abc import Callable

import numpy as np
from astropy import units

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.text import FilePath
from mlorbit.data.readers.columns import assign_roles, key_of, match
from mlorbit.lens.parameters import UNITS
from mlorbit.tables.binary import read_any_table
from mlorbit.tables.reader import TextTable

_TITLES = {
    "e": ["e|ecc|eccentricity"],
    "a": ["(a|sma|semimajoraxis)(au)?"],
    "period": ["(orbital)?(p|per|period)(yr|years?)?"],
    "efficiency": ["(detection)?(eff|efficiency|chance|completeness|probability|prob|fraction)"],
}
_SPELT = {"days": "d", "years": "yr", "yrs": "yr", "au": "au", "-": ""}  # as astropy knows them
_MAX_BYTES = 2**26


def read_efficiency(path: FilePath, of: str) -> Callable[[np.ndarray], np.ndarray]:
    """Return the efficiency as a function of the element, which is constant beyond the table."""
    table = read_any_table(path, lambda title: match(_TITLES, key_of(title))[0], _MAX_BYTES)
    element, chance = _columns(table, of)
    values = table.values[:, [element, chance]] * [_in_own_unit(table, element, of), 1.0]
    if len(bad := table.lines[~np.all((values >= 0) & np.isfinite(values), axis=1)]):
        raise InputError(f"{path}, line {bad[0]}: needs two numbers that are not negative")
    if of == "e" and len(bad := np.flatnonzero(values[:, 0] > 1)):
        where, value = f"{path}, line {table.lines[bad[0]]}", values[bad[0], 0]
        raise InputError(f"{where}: e is {value:g}, but must lie from 0 to 1, and not in per cent")
    order = values[:, 0].argsort(kind="stable")
    if len(order) < 2 or not np.ptp(values[:, 0]):
        raise InputError(f"{path} needs rows for several values of {of}")
    for note in table.notes:
        warnings.warn(note, MlorbitWarning, stacklevel=1)
    return lambda x: np.interp(x, *values[order].T)


def _columns(table: TextTable, of: str) -> tuple[int, int]:
    """Find the element's column and the efficiency's. Only untitled ones go by their place."""
    roles = [role for role, _ in assign_roles(table, _TITLES, None)]
    if len(roles) == 2 and not any(table.names or ()):
        return 0, 1
    if len(roles) == 2 and roles.count(None) == 1 and of in roles:
        roles[roles.index(None)] = "efficiency"
    if roles.count(of) != 1 or roles.count("efficiency") != 1:
        titles = ", ".join(map(table.title, range(len(roles))))[:200]
        raise InputError(
            f"{table.path} needs two columns, titled {of} and efficiency, but has {titles}"
        )
    return roles.index(of), roles.index("efficiency")


def _in_own_unit(table: TextTable, column: int, of: str) -> float:
    """Return the factor that converts a column from its stated unit, if any, to au or years."""
    if not (stated := table.units[column] if table.units else ""):
        return 1.0
    try:
        return float(units.Unit(_SPELT.get(stated.lower(), stated)).to(UNITS[of]))
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(f"{table.path}: {stated!r} is no unit of {of}") from None
