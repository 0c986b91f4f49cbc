"""From a chain's columns to lens parameters: names, units and burn-in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from astropy import units as u

from mlorbit.base.errors import InputError, unknown
from mlorbit.kepler.arrays import Array
from mlorbit.lens.conventions import CONVENTIONS, Column, Convention, get_convention
from mlorbit.lens.families import refuse_other_families
from mlorbit.lens.translate import decode
from mlorbit.lens.units import plain
from mlorbit.reweighting.chain import Chain


@dataclass
class Samples:
    """Flat columns in the file's order, of which `parameters` describe the lens."""

    chain: Chain
    convention: Convention
    columns: dict[str, np.ndarray]
    parameters: list[Column]
    shape: tuple[int, ...]  # before flattening
    lines: np.ndarray | None
    t_ref: float | None = None  # if it is among the fixed values
    burn: int = 0  # the steps that were dropped,
    thin: int = 1  # and of the rest, one in so many was kept

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def decode(self, rows: Array) -> tuple[dict[str, Array], Array]:
        """The parameter sets of some rows, and ln |d(orbit's parameters) / d(their columns)|."""
        stored = {c.name: self.columns[c.name][rows] for c in self.parameters}
        params, log_det = decode(stored, self.parameters)
        if "q3" in self.columns:  # of mlorbit's own triple lens, whose orbit feels only the pair
            params["q3"] = self.columns["q3"][rows]
        return params, log_det

    def column(self, name: str, option: str) -> np.ndarray:
        return self.columns[self.title(name, option)]

    def title(self, name: str, option: str) -> str:
        """Find a column by its name, or by its place: 1 is the first and -1 the last."""
        names = list(self.columns)
        index = {n.lower(): i for i, n in enumerate(names)}.get(str(name).lower())
        count = len(self.chain.columns)
        if index is None and str(name).lstrip("-").isdecimal() and 0 < abs(int(name)) <= count:
            index = int(name) - 1 if int(name) > 0 else count + int(name)
        if index is None:
            raise unknown(f"{option}: column", name, names)
        if index in self.chain.text:
            raise InputError(self.chain.text[index])
        return names[index]

    def locate(self, bad: np.ndarray) -> str:
        """Where the marked samples are, for a message."""
        rows = np.flatnonzero(bad)
        shown = (rows[:5] + 1 if self.lines is None else self.lines[rows[:5]]).tolist()
        more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
        word = "sample" if self.lines is None else "line"
        return f"{self.chain.path}, {word} {', '.join(map(str, shown))}{more}"


def interpret(
    chain: Chain,
    convention: Convention,
    names: Sequence[str] | None,
    fixed: Mapping[str, float],
    burn: int,
    thin: int,
) -> Samples:
    titles = _titles(chain, convention, names)
    step_axis = int(bool(chain.walkers_first) and chain.columns[0].ndim == 2)
    steps = chain.columns[0].shape[step_axis]
    if not 0 <= burn < steps or thin < 1:
        raise InputError(
            f"{chain.path} has {steps} steps: burn must lie from 0 to {steps - 1}, and thin be 1 "
            "or more"
        )
    keep = (slice(None),) * step_axis + (slice(burn, None, thin),)
    shape = chain.columns[0][keep].shape
    columns = {
        title: values[keep].reshape(-1).astype(float, copy=False)
        for title, values in zip(titles, chain.columns, strict=True)
    }
    for name, values in chain.extras.items():
        own = f"extra_{name}" if name in columns or convention.find(name) else name
        columns[own] = values[keep].reshape(-1).astype(float, copy=False)
    try:
        if not chain.record:  # mlorbit's own lens is the same whatever its source
            refuse_other_families(titles)
    except InputError as error:
        raise InputError(f"{chain.path}: {error}") from None
    constant = {n: x.flat[0] for n, x in columns.items() if n.lower() in convention.epochs}
    t_ref = convention.split_epoch({**constant, **chain.fixed, **fixed})[1]
    fixed = convention.split_epoch(fixed)[0]
    given = {c.name: chain.fixed[c.name] for c in convention.match(chain.fixed)}
    given |= {c.name: fixed[c.name] for c in convention.require(fixed)}
    parameters = convention.match([*titles, *given])
    for column in parameters:
        if column.name in given:
            value = plain(given[column.name], column.stored_unit, column.name)
            columns[column.name] = np.broadcast_to(value, columns[titles[0]].shape)
            continue
        index = titles.index(column.name)
        if index in chain.text:
            raise InputError(chain.text[index])
        if chain.units and chain.units[index]:
            factor = _factor(chain, column, chain.units[index])
            if factor != 1:
                columns[column.name] = columns[column.name] * factor
            chain.units[index] = column.stored_unit
    lines = None if chain.lines is None else chain.lines[keep]
    return Samples(chain, convention, columns, parameters, shape, lines, t_ref, burn, thin)


def choose_convention(chain: Chain, name: str | None) -> Convention:
    """Return the user's convention, unless the file itself settles a variant of it."""
    own = "s11" if chain.record else chain.convention
    if own is None and name is None:
        raise InputError(f"{chain.path}: say which convention it has ({', '.join(CONVENTIONS)})")
    same = {None, own, {"mulensmodel2": "mulensmodel", "vbbl": "rtmodel"}.get(own or "", own)}
    if name is not None and get_convention(name) and own and name not in same:
        raise InputError(f"{chain.path} is in the {own} convention, not {name}")
    return get_convention(own or name or "")


def _titles(chain: Chain, convention: Convention, given: Sequence[str] | None) -> list[str]:
    count = len(chain.columns)
    names = list(given or chain.names or ())
    if len(names) > count:
        raise InputError(f"{chain.path} has {count} columns, but {len(names)} are named")
    if not names:
        if not convention.ordered or count not in (7, 9, 12, 14):
            is_mulens = convention.name.startswith("mulens")
            ways = "--results with its YAML file, or " if is_mulens else ""
            raise InputError(
                f"{chain.path} has {count} columns without names; give {ways}--columns with "
                f"names from {', '.join(c.name for c in convention.columns)}"
            )
        names = [column.name for column in convention.columns[:count]]
    titles: list[str] = []
    for index, name in enumerate(names + [""] * (count - len(names))):
        if name in titles and convention.find(name):
            raise InputError(f"{chain.path}: two columns are called {name}")
        titles.append(f"column_{index + 1}" if name in ("", "-", *titles) else name)
    if unnamed := count - len(names) + names.count(""):
        chain.assumptions.append(f"Its {unnamed} columns without names are no lens parameters.")
    return titles


def _factor(chain: Chain, column: Column, unit: str) -> float:
    """Return the factor from the unit that the file states to the convention's."""
    in_einstein_radii = not column.stored_unit and "E" in unit
    if column.target in ("t0", "t_center") or in_einstein_radii:
        return 1.0
    spelt = unit.replace("days", "d").replace("degrees", "deg").replace("radians", "rad")
    try:
        stated = u.Unit("1" + spelt if spelt.startswith("/") else spelt)
        return float(plain(1.0 * stated, column.stored_unit, column.name))
    except (ValueError, TypeError, ArithmeticError):
        wanted = column.stored_unit or "no unit"
        raise InputError(
            f"{chain.path}: column {column.name} is in {unit!r}, where {wanted} is expected"
        ) from None
