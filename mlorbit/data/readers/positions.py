"""A file of resolved positions, as offsets to the north and east or as separations and angles."""

from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.data.likelihoods.positions import Positions
from mlorbit.data.readers.columns import keys_of
from mlorbit.data.readers.measurements import TableOptions
from mlorbit.data.readers.orbit_data import OrbitTable
from mlorbit.data.readers.rows import Measurement
from mlorbit.data.readers.units import ANGLE, OFFSET

OFFSETS = {
    "north": ("(d|delta)?(north|n)|(d|delta)dec|decoff(set)?", OFFSET),
    "east": ("(d|delta)?east|(d|delta)ra(cosdec)?|raoff(set)?", OFFSET),
}
_QUANTITIES = OFFSETS | {
    "sep": ("separation|sep|rho", OFFSET),
    "pa": ("positionangle|pa|theta", ANGLE),
}
CORRELATION = {"corr": ["(radec|ne|seppa)?corr(elation)?"]}
_CARTESIAN, _POLAR = ("north", "east"), ("sep", "pa")
_LIGHTS = {"primary": 0.0, "secondary": 1.0, "centre of mass": None}


def read_positions(
    file: Path,
    *,
    of: str | None = None,
    light: Any = None,
    unit: str | None = None,
    coords: Any = None,
    **table_options: Any,
) -> list[Positions]:
    """Read a file. docs/follow_up.md describes the arguments; the last are `TableOptions`.

    Its rows may be of both forms, which then make two data sets.
    """
    if of not in ("lens", "secondary"):
        raise InputError(
            f'{file}: `of` must be "lens" (from the source) or "secondary" (from the primary)'
        )
    if of == "lens" and coords is None:
        raise InputError(f"{file}: the lens's place needs the event's coords")
    what: dict[str, Any] = {
        "share": _share(file, of, light),
        "coords": coords if of == "lens" else None,
    }
    found = OrbitTable(file, _QUANTITIES, TableOptions(**table_options), CORRELATION)
    if not (forms := [form for form in (_CARTESIAN, _POLAR) if found.has(*form)]):
        example = '["time", "north", "north_err", "east", "east_err"]'
        advice = f"`columns`, such as {example}, or with sep and pa"
        raise found.unclear_columns("the two coordinates and their errors", advice)
    rows, raw, members = found.rows, found.raw_dates(whole_days=True), _rows_by_form(found, forms)
    for form, own in members.items():
        with rows.only(own):
            for role in form:
                rows.drop_placeholders(Measurement(role, found.time, *found.pair(role)), raw)
    times, out = found.read_dates(raw, coords), list[Positions]()
    for form, own in members.items():
        with rows.only(own):
            if (kept := rows.kept).any():
                values, errors, correlation = _read_form(found, form, unit)
                name = found.name(("polar",) if out else ())
                read = f"{found.describe(*form)}; of the {of}"
                arrays = times[kept], values[:, kept], errors[:, kept]
                data = Positions(name, file, *arrays, read, polar=form == _POLAR, **what)
                data.correlation = correlation[kept]
                out.append(data)
    rows.warn_of_other_flags()
    if not out:
        raise InputError(" ".join([f"{file}: no row is left.", *rows.notes()]))
    out[0].left_out, out[0].notes = rows.lines_left_out(), rows.notes()
    if max(np.abs(x.values[: 2 - x.polar]).max() for x in out) < 0.3:
        out[0].notes.append(f'{file}: its offsets are all under 0.3 mas. Is `unit` "arcsec"?')
    return out


def _rows_by_form(
    found: OrbitTable, forms: list[tuple[str, str]]
) -> dict[tuple[str, str], np.ndarray]:
    """A row is of the first form, unless only the second has all its numbers there."""
    columns = ([k for role in form for k in found.pair(role)] for form in (forms[0], forms[-1]))
    first, last = (np.isfinite(found.table.values[:, own]).all(axis=1) for own in columns)
    return dict(zip(forms, (first | ~last, last & ~first), strict=False))


def _read_form(
    found: OrbitTable, form: tuple[str, str], unit: str | None
) -> tuple[np.ndarray, ...]:
    """Return the values and the errors as (2, rows), and the errors' correlation."""
    rows, polar = found.rows, form == _POLAR
    values, errors = np.stack([found.read(x, None if x == "pa" else unit) for x in form], axis=1)
    rows.refuse(polar & (values[0] < 0), "the separation is negative")
    rows.refuse(np.abs(values[: 2 - polar]).max(axis=0) > 1e4, "over 10 arcseconds; see `unit`")
    return values, errors, read_correlation(found, form)


def read_correlation(found: OrbitTable, form: tuple[str, str]) -> np.ndarray:
    """Return the correlation of the errors of these two roles, which is 0 if no column has it."""
    rows, table = found.rows, found.table
    keys, other = keys_of(table), ("radec", "ne") if form == _POLAR else ("seppa",)
    columns = [k for k in found.having("corr") if not (keys and keys[k].startswith(other))]
    if not columns:
        return np.zeros(len(table.lines))
    rows.refuse_text(columns[0])
    correlation = np.nan_to_num(table.values[:, columns[0]])  # an empty cell is none
    rows.refuse(np.abs(correlation) >= 1, "the correlation must lie between -1 and 1")
    found.described[f"{form[1]}_err"] += f", corr = {table.title(columns[0])}"
    return correlation


def _share(file: Path, of: str, light: Any) -> float | None:
    """Return the secondary's share of the lens's light; None for the centre of mass."""
    if (light is None) == (of == "lens"):
        raise InputError(
            f'{file}: of = "lens", and no other, needs `light`: "primary", "secondary", "centre of '
            "mass\", or the secondary's flux over the primary's"
        )
    if isinstance(light, int | float) and not isinstance(light, bool) and 0 <= light < 1e300:
        return light / (1 + light)
    if light is not None and light not in list(_LIGHTS):
        raise unknown(f"{file}: light", light, _LIGHTS)
    return _LIGHTS.get(str(light))
