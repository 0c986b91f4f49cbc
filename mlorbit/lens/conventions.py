"""What each code calls the parameters, and in which units and signs: once, as data."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mlorbit.base.errors import InputError, MlorbitWarning, unknown
from mlorbit.lens.families import refuse_other_families
from mlorbit.lens.parameters import GEOMETRY, PARALLAX, UNITS
from mlorbit.lens.units import DAYS_PER_YEAR, short_date


@dataclass(frozen=True)
class Column:
    """mlorbit's `target` is value * factor * s0**s0_power + shift, once the value is unlogged."""

    name: str
    target: str
    factor: float = 1.0
    s0_power: int = 0
    shift: float = 0.0
    unit: str | None = None  # of the value, where it differs from the target's
    log_base: float | None = None

    @property
    def stored_unit(self) -> str:
        if self.log_base:
            return ""
        return UNITS[self.target] if self.unit is None else self.unit


@dataclass(frozen=True)
class Convention:
    """The names, units and signs in which one code gives a lens.

    `log_base` is what a name such as log_s means in this code, if it has a habit.

    `aliases` are other names for columns, and `forms` are other quantities that can stand in for
    them; `translate.decode` resolves those. `epochs` name the reference epoch. Where there are
    two, they are the orbit's and then the parallax's, and either stands for both.
    """

    name: str
    columns: tuple[Column, ...]
    ordered: bool = False  # the code has one vector, so columns need no names
    full_dates: bool = False
    log_base: float | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    forms: tuple[Column, ...] = ()
    epochs: tuple[str, ...] = ("t0_par",)

    def find(self, name: str) -> Column | None:
        """The column of this name in any letter case, also with ln, log10 or log before it."""
        known = {c.name.lower().removeprefix("ln_"): c for c in self.columns + self.forms}
        known |= {alias: known[own] for alias, own in self.aliases.items()}
        key = "_".join(re.sub(r"[()]", " ", name.lower()).split())
        if key in known:
            return replace(known[key], name=name, log_base=None)
        for prefix, base in (("ln", math.e), ("log10", 10.0), ("log", self.log_base)):
            rest = key.removeprefix(prefix).lstrip("_ ")
            if key.startswith(prefix) and rest in known and known[rest].target in _LOGGABLE:
                if base is None:
                    raise InputError(f"{name!r} is ambiguous: call it ln_{rest} or log10_{rest}")
                return replace(known[rest], name=name, log_base=base)
        return None

    def split_epoch(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], float | None]:
        """The values that are parameters, and the reference epoch if they give it."""
        dates = {name.lower(): x for name, x in values.items() if name.lower() in self.epochs}
        first = next((name for name in self.epochs if name in dates), None)
        rest = {name: x for name, x in values.items() if name.lower() not in dates}
        if len({float(short_date(x, name)) for name, x in dates.items()}) > 1:
            warnings.warn(
                f"{' and '.join(f'{k} ({x})' for k, x in dates.items())} differ, but mlorbit has "
                f"one epoch, and takes {first}. So t0, u0, t_e, alpha and the parallax are in "
                "another frame than it assumes, which shifts the node and the proper motion.",
                MlorbitWarning,
                stacklevel=1,
            )
        return rest, None if first is None else float(short_date(dates[first], first))

    def match(self, names: Iterable[str]) -> list[Column]:
        """The columns among these names; the others are not lens parameters."""
        found: dict[str, Column] = {}
        for column in filter(None, map(self.find, names)):
            if column.target in found:
                raise InputError(f"{found[column.target].name} and {column.name} are both given")
            found[column.target] = column
        return list(found.values())

    def require(self, names: Iterable[str]) -> list[Column]:
        """Match names to columns as `match` does, but refuse a name that is no parameter."""
        refuse_other_families(names)
        for name in names:
            if self.find(name) is None:
                raise unknown(f"{self.name} parameter", name, (c.name for c in self.columns))
        return self.match(names)

    def name_of(self, target: str) -> str:
        return next((c.name for c in self.columns if c.target == target), target)


_POSITIVE = ("s0", "q", "rho", "t_e")
_LOGGABLE = (*_POSITIVE, "t_star", "a_s", "mass", "r_e")


def _same(names: str, targets: Iterable[str] = GEOMETRY + PARALLAX) -> tuple[Column, ...]:
    return tuple(Column(*pair) for pair in zip(names.split(), targets, strict=True))


_RATES = ("gamma_par", "gamma_perp", "gamma_z")
_SHAPE = (Column("r_s", "sz", s0_power=1), Column("a_s", "a_s"))
_RTMODEL = (
    *_same("s q u0 alpha rho tE t0 piN piE"),
    Column("gamma1", "gamma_par", DAYS_PER_YEAR, unit="1 / d"),
    Column("gamma2", "gamma_perp", -DAYS_PER_YEAR, unit="1 / d"),
    Column("gamma3", "gamma_z", DAYS_PER_YEAR, unit="1 / d"),
    *_SHAPE,
)
_VBBL = tuple(
    replace(c, name=f"ln_{c.name}", log_base=math.e) if c.target in _POSITIVE else c
    for c in _RTMODEL
)
_PYLIMA = (
    *_same("separation mass_ratio u0 alpha rho tE t0 piEN piEE"),
    *_same("v_para v_perp v_radial", _RATES),
    *_SHAPE,
)
_MULENSMODEL = (
    *_same("s q u_0 rho t_E t_0 pi_E_N pi_E_E", (n for n in GEOMETRY + PARALLAX if n != "alpha0")),
    Column("alpha", "alpha0", math.pi / 180, unit="deg"),
    Column("ds_dt", "gamma_par", s0_power=-1),
    Column("dalpha_dt", "gamma_perp", -math.pi / 180, unit="deg / yr"),
    Column("ds_z_dt", "gamma_z", s0_power=-1),
    Column("s_z", "sz"),
    Column("a_s", "a_s"),
)
_MULENSMODEL_2 = tuple(
    replace(c, shift=-math.pi) if c.target == "alpha0" else c
    for c in _MULENSMODEL
    if c.target not in ("gamma_z", "sz", "a_s")
)
_S11 = tuple(Column(n, n) for n in (*GEOMETRY, *PARALLAX, *_RATES, "sz", "a_s", "mass", "r_e"))

# RTModel's own names, and those in the engines' manuals.
_ENGINE_ALIASES = {"gammaz": "gamma3", "sz_s": "r_s", "szs": "r_s", "a_s3d": "a_s", "ar": "a_s"}
_ENGINE_ALIASES |= {"pien": "pin", "piee": "pie", "pain": "pin", "paie": "pie"}
_ENGINE_ALIASES |= {"w1": "gamma1", "w2": "gamma2", "w3": "gamma3"}
_PYLIMA_FORMS = (
    Column("tEcos", "cos_over_t_e", unit="1 / d"),
    Column("tEsin", "sin_over_t_e", unit="1 / d"),
    Column("t_center", "t_center", unit="d"),
    Column("u_center", "u_center", unit=""),
)
_MULENS: dict[str, Any] = {
    "full_dates": True,
    "forms": (Column("t_eff", "t_eff", unit="d"), Column("t_star", "t_star", unit="d")),
    "epochs": ("t_0_kep", "t_0_par"),
}

CONVENTIONS = {
    convention.name: convention
    for convention in (
        Convention("s11", _S11, epochs=("t_ref",)),
        Convention("vbbl", _VBBL, ordered=True, log_base=math.e, aliases=_ENGINE_ALIASES),
        Convention("rtmodel", _RTMODEL, ordered=True, aliases=_ENGINE_ALIASES),
        Convention(
            "pylima",
            _PYLIMA,
            full_dates=True,
            log_base=10.0,
            forms=_PYLIMA_FORMS,
            epochs=("t0_om", "t0_par"),
        ),
        Convention("mulensmodel", _MULENSMODEL, **_MULENS),
        Convention("mulensmodel2", _MULENSMODEL_2, **_MULENS),
    )
}


def get_convention(name: str) -> Convention:
    if name not in CONVENTIONS:
        raise unknown("convention", name, CONVENTIONS)
    return CONVENTIONS[name]
