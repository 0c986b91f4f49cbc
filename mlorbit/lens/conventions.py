"""What each code calls the parameters, and in which units and signs: once, as data."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.kepler.arrays import Array, quiet
from mlorbit.kepler.motion import shape
from mlorbit.lens.quirks import Choices, apply_choices, check_reproducible
from mlorbit.lens.solution import GEOMETRY, PARALLAX, UNITS, Solution, motion_of, scale_of, state_of
from mlorbit.lens.state import LensScale, LensState, mu_einstein, vectors
from mlorbit.lens.units import DAYS_PER_YEAR, JD_OFFSET, plain, short_date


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
    """`log_base` is what a name such as log_s means in this code, if it has a habit."""

    name: str
    columns: tuple[Column, ...]
    ordered: bool = False  # the code has one vector, so columns need no names
    full_dates: bool = False
    log_base: float | None = None

    def find(self, name: str) -> Column | None:
        """The column of this name in any letter case, also with ln_, log10_ or log_ before it."""
        known = {c.name.lower().removeprefix("ln_"): c for c in self.columns}
        key = "_".join(name.lower().split())
        if key in known:
            return replace(known[key], name=name, log_base=None)
        for prefix, base in (("ln", math.e), ("log10", 10.0), ("log", self.log_base)):
            rest = key.removeprefix(prefix).lstrip("_ ")
            if key.startswith(prefix) and rest in known and known[rest].target in _POSITIVE:
                if base is None:
                    raise InputError(f"{name!r} is ambiguous: call it ln_{rest} or log10_{rest}")
                return replace(known[rest], name=name, log_base=base)
        return None

    def match(self, names: Iterable[str]) -> list[Column]:
        """The columns among these names; the others are not lens parameters."""
        found: dict[str, Column] = {}
        for column in filter(None, map(self.find, names)):
            if column.target in found:
                raise InputError(f"{found[column.target].name} and {column.name} are both given")
            found[column.target] = column
        return list(found.values())

    def require(self, names: Iterable[str]) -> list[Column]:
        """As `match`, where every name must be a parameter."""
        for name in names:
            if self.find(name) is None:
                raise unknown(f"{self.name} parameter", name, (c.name for c in self.columns))
        return self.match(names)

    def name_of(self, target: str) -> str:
        return next((c.name for c in self.columns if c.target == target), target)


_POSITIVE = ("s0", "q", "rho", "t_e")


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

CONVENTIONS = {
    convention.name: convention
    for convention in (
        Convention("s11", _S11),
        Convention("vbbl", _VBBL, ordered=True, log_base=math.e),
        Convention("rtmodel", _RTMODEL, ordered=True),
        Convention("pylima", _PYLIMA, full_dates=True, log_base=10.0),
        Convention("mulensmodel", _MULENSMODEL, full_dates=True),
        Convention("mulensmodel2", _MULENSMODEL_2, full_dates=True),
    )
}


def get_convention(name: str) -> Convention:
    if name not in CONVENTIONS:
        raise unknown("convention", name, CONVENTIONS)
    return CONVENTIONS[name]


@quiet
def decode(values: Mapping[str, Array], columns: list[Column]) -> tuple[dict[str, Array], Array]:
    """The solution, and ln |d(orbit's parameters) / d(their columns)|."""
    out: dict[str, Array] = {}
    log_det = 0.0
    for column in sorted(columns, key=lambda c: c.target != "s0"):
        value = plain(values[column.name], column.stored_unit, column.name)
        slope = column.factor
        if column.s0_power:
            if "s0" not in out:
                raise InputError(f"{column.name} is given, but the separation is not")
            slope = slope * out["s0"] ** column.s0_power
        if column.log_base:
            value = np.exp(value * math.log(column.log_base))
        out[column.target] = value * slope + column.shift
        if column.log_base:
            slope = slope * value * math.log(column.log_base)
        if column.target in LensState._fields:
            log_det = log_det + np.log(np.abs(slope))
    if "gamma_par" in out and "sz" in out and not {"gamma_z", "a_s", "mass"} & set(out):
        sz = out.pop("sz")  # a circular orbit given by its depth, as MulensModel allows
        out["gamma_z"] = -out["s0"] * out["gamma_par"] / sz
        log_det = log_det + np.log(np.abs(out["gamma_z"] / sz))
    return out, log_det


def encode(solution: Solution, convention: Convention) -> dict[str, Array]:
    """The solution's parameters under a convention's names, in its order."""
    out = {}
    for column in convention.columns:
        if column.target in solution:
            value = (solution[column.target] - column.shift) / column.factor
            value = value / solution["s0"] ** column.s0_power if column.s0_power else value
            out[column.name] = np.log(value) if column.log_base else value
    return out


def vbbl_solution(p: Array) -> dict[str, Array]:
    """The solution of VBBinaryLensing's 12 or 14 numbers, along the last axis."""
    p = np.asarray(p, dtype=float)
    if p.ndim == 0 or p.shape[-1] not in (12, 14):
        raise InputError(f"p must hold VBBinaryLensing's 12 or 14 numbers, not shape {p.shape}")
    columns = list(_VBBL[: p.shape[-1]])
    return decode({c.name: p[..., i][()] for i, c in enumerate(columns)}, columns)[0]


def from_vbbl(p: Array) -> tuple[LensState, LensScale]:
    """The state and scale of VBBinaryLensing's 12 or 14 numbers, for `to_elements`.

    The scale has r_e = 1, so a comes out in Einstein radii; its mass is not the lens's.
    """
    solution = vbbl_solution(p)
    return state_of(solution), scale_of(solution)


def read_solution(values: Mapping[str, Array], name: str, choices: Choices) -> dict[str, Array]:
    """One typed solution in mlorbit's names, with t0 shortened."""
    solution = decode(values, get_convention(name).require(values))[0]
    if "t0" in solution:
        solution["t0"] = short_date(solution["t0"], "t0")
    if ("mass" in solution) != ("r_e" in solution):
        raise InputError("mass and r_e must be given together")
    solution = apply_choices(solution, name, choices)
    check_reproducible(solution, name, choices)
    return solution


def write_solution(solution: Solution, name: str, choices: Choices) -> dict[str, Array]:
    """A solution as the parameters that make another code compute the same light curve."""
    convention, motion, out = get_convention(name), motion_of(solution), dict(solution)
    if motion == "keplerian" and name != "s11":
        orbit = shape(*vectors(state_of(out)), mu_einstein(scale_of(out)))
        out["a_s"] = orbit.a / orbit.r
        out.pop("mass", None)
    if "gamma_z" in out and convention.find(convention.name_of("gamma_z")) is None:
        raise InputError(f"the {name} convention has linear motion only")
    if motion == "circular" and name in ("vbbl", "rtmodel", "mulensmodel"):
        out["gamma_z"] = np.abs(out["gamma_z"])  # the mirror image, which every release gets right
    if "t0" in out and convention.full_dates:
        out["t0"] = out["t0"] + JD_OFFSET
    if convention.ordered and motion == "linear":
        raise InputError(f"the {name} convention has no linear motion")
    if convention.ordered and motion != "static":
        out = dict.fromkeys(PARALLAX, 0.0) | out
    check_reproducible(out, name, choices)
    return encode(apply_choices(out, name, choices), convention)


def convert(
    values: Mapping[str, Array],
    source: str,
    target: str,
    *,
    mulens_rotation: str | None = None,
    negative_gamma3: str | None = None,
) -> dict[str, Array]:
    """Parameters named in one convention, as those of another; see docs/conventions.md."""
    choices = Choices(mulens_rotation, negative_gamma3)
    return write_solution(read_solution(values, source, choices), target, choices)
