"""A user's [light] table, checked. docs/light.md describes its keys."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.prior.light import mass_luminosity
from mlorbit.prior.light.band_tables import read_relation
from mlorbit.prior.light.bands import AB_OFFSETS, BANDS, ROMAN, Magnitudes, band_named, row_of
from mlorbit.prior.light.dust import Dust, dust_by_clump, stated_dust

LIMIT, ALL_OF_THE_BLEND = "limit", "lens"
FILES = ("mass_luminosity", "field_stars")
KEYS = ["bands", "zero_points", "system", "clump", "extinction", "source", "lens", "blend"]
KEYS += ["remnants", *FILES]
_PLAUSIBLE = {"magnitude": (-2.0, 35.0), "colour": (-15.0, 15.0), "extinction": (-0.5, 80.0)}


@dataclass(frozen=True, eq=False)
class LightOptions:
    """A [light] table, with its magnitudes on Vega's system.

    Attributes:
        zero_points: The magnitude of a flux of 1, for each band whose fluxes come with a sample.
        with_blend: Those of the bands that have a blend too.
        blend: `LIMIT`, `ALL_OF_THE_BLEND` or False.
        blended: The bands whose blend is so used.
        offsets: What the user's system adds to each of `BANDS`.
        dust: The source's extinction, or None.
        source, lens, limits: What was measured of the source and of the lens, and the magnitudes
            that the lens may not outshine.
        remnants: Whether the lens may be dark; None if the user did not say.
        relation: The mass-luminosity relation.
        field_stars: A file of magnitudes, for the plot.
    """

    zero_points: dict[str, float]
    with_blend: tuple[str, ...]
    blend: str | bool
    blended: tuple[str, ...]
    offsets: np.ndarray
    dust: Dust | None
    source: Magnitudes
    lens: Magnitudes
    limits: Magnitudes
    remnants: bool | None
    relation: mass_luminosity.MassLuminosity
    field_stars: Path | None


@dataclass(frozen=True)
class Calibrated:
    """What is known of the fluxes that a value in `bands` names.

    Attributes:
        zero_point: The magnitude of a flux of 1, unless the user gives another.
        doubt: Why that is only a guess, or nothing.
        no_blend: Why they have no blend that could limit the lens, or nothing.
    """

    zero_point: float
    doubt: str = ""
    no_blend: str = ""


def by_band(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Return one of the table's own tables, with its bands in their usual names and order."""
    given = table.get(key, {})
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a table by band, such as {{ I = ... }}, not {given!r}")
    out = {band_named(name, key): value for name, value in given.items()}
    if len(out) < len(given):
        raise InputError(f"{key} gives one band twice, under two names")
    return {band: out[band] for band in BANDS if band in out}


def read_options(
    table: Mapping[str, Any],
    calibrated: Mapping[str, Calibrated],
    coords: Any,
    notes: list[str],
    path_of: Callable[[str], Path] = Path,
) -> LightOptions:
    """Check a [light] table, and add any warnings to the notes.

    Args:
        table: The table.
        calibrated: What its `bands` name.
        coords: The event's place on the sky, or None.
        notes: The warnings so far.
        path_of: Turns a file's name into its path.
    """
    for key in table:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if (system := str(table.get("system", "Vega")).lower()) not in ("vega", "ab"):
        raise unknown("system", table["system"], ("Vega", "AB"))
    offsets = AB_OFFSETS * (system == "ab")
    source, lens = (_magnitudes(table, key, offsets) for key in ("source", "lens"))
    blend, limits = table.get("blend", LIMIT), Magnitudes()
    if isinstance(blend, Mapping):
        blend, limits = False, _magnitudes(table, "blend", offsets)
    elif blend is not False and blend not in (LIMIT, ALL_OF_THE_BLEND):
        raise InputError(f'blend must be "limit", "lens", false or magnitudes, not {blend!r}')
    if not isinstance(remnants := table.get("remnants"), bool | None):
        raise InputError(f"remnants must be true or false, not {remnants!r}")
    if source.bands and not (calibrated or source.rows.sum(axis=1).any()):
        raise InputError("source has only a colour; give a magnitude too, or `bands`")

    dust = _dust(table, offsets, coords)
    if dust is None and (lens.bands or limits.bands or source.bands or blend == ALL_OF_THE_BLEND):
        raise InputError("its magnitudes need `clump` or `extinction`, to be dereddened")
    with_blend = tuple(band for band, x in calibrated.items() if not x.no_blend)
    if blend == ALL_OF_THE_BLEND and not with_blend:
        why = next((x.no_blend for x in calibrated.values()), "there are no `bands`")
        raise InputError(f'blend = "lens" needs a blend, but {why}')
    for band in (x for x in calibrated if blend and x not in with_blend):
        notes.append(
            f"[light]: {calibrated[band].no_blend}, so no blend limits the lens in {band}."
        )
    if "system" not in table and {*ROMAN} & {*calibrated, *source.bands, *lens.bands}:
        notes.append(
            "[light]: magnitudes are taken as Vega's, but Roman's are usually AB. Say which they "
            'are, with system = "AB" or "Vega".'
        )
    paths = {key: path_of(_file_name(table, key)) for key in FILES if key in table}
    relation = mass_luminosity.BUILT_IN
    if "mass_luminosity" in paths:
        used = [*calibrated, *lens.bands, *limits.bands]
        relation = read_relation(paths["mass_luminosity"], offsets, used, notes)
    return LightOptions(
        zero_points=_zero_points(table, calibrated, offsets, notes),
        with_blend=with_blend,
        blend=blend,
        blended=with_blend if blend else (),
        offsets=offsets,
        dust=dust,
        source=source,
        lens=lens,
        limits=limits,
        remnants=remnants,
        relation=relation,
        field_stars=paths.get("field_stars"),
    )


def _file_name(table: Mapping[str, Any], key: str) -> str:
    if not isinstance(table[key], str | Path):
        raise InputError(f"{key} must be a file's name, not {table[key]!r}")
    return str(table[key])


def _dust_keys(table: Mapping[str, Any]) -> list[str]:
    return [key for key in ("clump", "extinction") if table.get(key, {}) != {}]


def _dust(table: Mapping[str, Any], offsets: np.ndarray, coords: Any) -> Dust | None:
    if not (keys := _dust_keys(table)):
        return None
    if keys[1:]:
        raise InputError("give one of `clump` and `extinction`")
    if coords is None:
        raise InputError(f"{keys[0]} needs the event's coords")
    if keys == ["clump"]:
        return dust_by_clump(_magnitudes(table, "clump", offsets), coords)
    return stated_dust(_magnitudes(table, "extinction", 0 * offsets), coords)


def _zero_points(
    table: Mapping[str, Any],
    calibrated: Mapping[str, Calibrated],
    offsets: np.ndarray,
    notes: list[str],
) -> dict[str, float]:
    given, out = by_band(table, "zero_points"), {}
    if stray := [band for band in given if band not in calibrated]:
        raise InputError(f"zero_points has {stray[0]}, which is not among `bands`")
    for band, own in calibrated.items():
        value = given.get(band, own.zero_point)
        if not (_is_number(value) and abs(value) < 50):
            raise InputError(f"zero_points: {band} must be the magnitude of a flux of 1")
        if own.doubt and band not in given:
            notes.append(
                f"[light]: {own.doubt}, so a flux of 1 is taken to be {band} = {value:g}. Say what "
                f"it is, as in zero_points = {{ {band} = {value:g} }}."
            )
        out[band] = value - offsets[BANDS.index(band)]
    return out


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _magnitudes(table: Mapping[str, Any], key: str, offsets: np.ndarray) -> Magnitudes:
    given, rows, pairs = table.get(key, {}), list[np.ndarray](), []
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a table such as {{ I = [18.2, 0.05] }}, not {given!r}")
    for name, spec in given.items():
        row, where = row_of(name, key), f"{key}: {name}"
        pair = [*spec] if isinstance(spec, list | tuple | np.ndarray) else [spec, 0.0]
        if len(pair) != 2 or not all(map(_is_number, pair)) or not 0 <= pair[1] <= 5:
            raise InputError(f"{where} must be [value, sigma] in magnitudes, not {spec!r}")
        kind = "colour" if re.search("[-−]", name) else "magnitude"
        if not row.any() or (kind == "colour" and key in ("lens", "blend")):
            raise InputError(f"{where} must be one band's magnitude")
        if any(abs(row @ other) == row @ row == other @ other for other in rows):
            raise InputError(f"{where} is given twice")
        low, high = _PLAUSIBLE[key if key == "extinction" and kind == "magnitude" else kind]
        if not (low <= pair[0] <= high and math.isfinite(pair[0])):
            raise InputError(f"{where} is {pair[0]}, which is no plausible {kind}")
        rows.append(row)
        pairs.append((pair[0] - row @ offsets, pair[1]))
    return Magnitudes(np.array(rows), *np.array(pairs, float).T) if rows else Magnitudes()
