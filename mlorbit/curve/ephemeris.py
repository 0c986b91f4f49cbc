"""A satellite's path from the Earth, from a Horizons table or from plain columns."""

import re
from dataclasses import dataclass, field

import erfa
import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.text import FilePath, read_lines
from mlorbit.curve.horizons import KM_PER_AU, Positions, from_angles, is_horizons, read_horizons
from mlorbit.lens.sky import earth
from mlorbit.lens.units import short_date
from mlorbit.tables.dates import stated_offset
from mlorbit.tables.reader import TextTable, read_table

MAX_BYTES = 2**26
ORIGINS, FRAMES = ("earth", "sun", "barycentre"), ("equatorial", "ecliptic")
_WORDS = {"earth": "geocentric", "sun": "heliocentric", "barycentre": "barycent"}
_TO_EQUATOR = erfa.rx(-np.radians(84381.448 / 3600), np.eye(3))  # Horizons' ecliptic of J2000
_NEAR = 0.05  # au; L2 is at 0.01
_TITLES = {
    "time": r"[hbm]?jd\w*|time|dates?|t|epoch",
    **{axis: rf"(obs|pos|sat)?_?{axis}(_?(au|km|eq\w*|ecl\w*))?" for axis in "xyz"},
    **{"ra": r"r\.?a\.?", "dec": "dec?", "distance": "dist|distances?|delta|range"},
}


@dataclass(eq=False)
class Ephemeris:
    """Dates (JD - 2450000), and ICRS positions from the Earth in au."""

    path: FilePath
    dates: np.ndarray
    track: np.ndarray
    notes: list[str] = field(default_factory=list)

    def check_covers(self, first: float, last: float) -> None:
        """The epochs may pass the table's ends by one step, up to a day."""
        slack = min(float(np.median(np.diff(self.dates))), 1.0)
        if first < self.dates[0] - slack or last > self.dates[-1] + slack:
            raise InputError(
                f"{self.path} covers the dates {self.dates[0]:.2f} to {self.dates[-1]:.2f}, but "
                f"the epochs run from {first:.2f} to {last:.2f}"
            )

    def gap_warnings(self, times: np.ndarray) -> list[str]:
        steps = np.diff(self.dates)
        gap = np.clip(np.searchsorted(self.dates, times) - 1, 0, len(steps) - 1)
        away = np.minimum(times - self.dates[gap], self.dates[gap + 1] - times)
        if away.max() < 20:
            return []
        return [
            f"{self.path} has no row within {away.max():.0f} days of the epoch "
            f"{times[away.argmax()]:.2f}, so the satellite's place there is a guess."
        ]


def read_ephemeris(
    path: FilePath, origin: str | None = None, frame: str | None = None
) -> Ephemeris:
    """Read a satellite's path.

    `origin` and `frame` are for x, y, z columns, and must not contradict a header.
    """
    origin = "barycentre" if origin == "barycenter" else origin
    for key, value, valid in (("origin", origin, ORIGINS), ("frame", frame, FRAMES)):
        if value not in (None, *valid):
            raise unknown(f"satellite_{key}", value, valid)
    lines, notes = list(read_lines(path, limit=MAX_BYTES)), list[str]()
    horizons = is_horizons(lines)
    found = read_horizons(path, lines) if horizons else _columns(path, origin, frame, notes)
    _check_rows(path, found)
    for key, given, stated in (("origin", origin, found.origin), ("frame", frame, found.frame)):
        if given and stated and given != stated:
            raise InputError(f"{path}: its {key} is {stated}, but satellite_{key} is {given}")
        if not (given or stated):
            raise InputError(
                f"{path} does not say from where its x, y, z are measured, and on which axes. Set "
                f"satellite_origin ({', '.join(ORIGINS)}) and satellite_frame ({', '.join(FRAMES)})"
            )
    origin, frame = origin or found.origin or "", frame or found.frame
    track = found.xyz @ _TO_EQUATOR.T if frame == "ecliptic" else found.xyz
    track = track if origin == "earth" else track - earth(found.dates, origin)
    return Ephemeris(path, found.dates, track, notes)


def _check_rows(path: FilePath, found: Positions) -> None:
    if len(found.dates) < 2:
        raise InputError(f"{path}: the table needs at least two rows")
    for bad, why in (
        (~(np.abs(found.dates) < 34_000), "expected a Julian date"),
        (~(np.abs(found.xyz) < 1000).all(axis=1), "expected a position in au"),
        (np.append(False, ~(found.dates[1:] > found.dates[:-1] + 1e-7)), "the dates must increase"),
    ):
        if bad.any():
            raise InputError(f"{path}, line {found.lines[bad][0]}: {why}")


def _role(title: str) -> str | None:
    key = title.lower().partition("-")[0].strip()
    return next((role for role, form in _TITLES.items() if re.fullmatch(form, key)), None)


def _columns(path: FilePath, origin: str | None, frame: str | None, notes: list[str]) -> Positions:
    """A date, then x, y, z as MulensModel has them, or RA, Dec and distance as pyLIMA does."""
    table = read_table(path, _role, limit=MAX_BYTES)
    notes += table.notes
    columns, angles = _choose(table, bool(origin or frame))
    if spoilt := [table.text[k] for k in columns if k in table.text]:
        raise InputError(spoilt[0])
    rows = table.values[:, columns]
    if (bad := ~np.isfinite(rows).all(axis=1)).any():
        raise InputError(f"{path}, line {table.lines[bad][0]}: a value is missing or not finite")
    dates = short_date(rows[:, 0] + stated_offset(table, columns[0], rows[:, 0]), str(path))
    heading = f"{table.title(columns[3])} {table.units[columns[3]] if table.units else ''}".lower()
    unit = 1 / KM_PER_AU if "km" in heading else 1.0
    text = " ".join([*table.preamble, heading]).lower()
    origins = [
        name for name, word in _WORDS.items() if re.search(rf"{word}\w*(?!\w| j| d| t)", text)
    ]
    frames = [name for name in FRAMES if name in text or f"_{name[:2]}" in heading]
    said = [found[0] if len(found) == 1 else None for found in (origins, frames)]
    if angles:
        if (bad := ~_could_be_angles(rows[:, 1:])).any():
            raise InputError(f"{path}, line {table.lines[bad][0]}: expected RA, Dec and a distance")
        xyz = from_angles(rows[:, 1:]) * unit
        origin, frame = said[0] or origin or "earth", said[1] or frame or "equatorial"
        return Positions(table.lines, dates, xyz, origin, frame)
    found = Positions(table.lines, dates, rows[:, 1:] * unit, said[0] or origin, said[1] or frame)
    _check_rows(path, found)
    return _settle(table, found, notes)


def _could_be_angles(rows: np.ndarray) -> np.ndarray:
    return (rows[:, 0] >= 0) & (rows[:, 0] <= 360) & (np.abs(rows[:, 1]) <= 90) & (rows[:, 2] > 0)


def _choose(table: TextTable, axes_given: bool) -> tuple[list[int], bool]:
    """The columns of the date and the position, and whether that is in angles."""
    roles = [_role(title) for title in table.names or ()]
    for wanted in (("time", "x", "y", "z"), ("time", "ra", "dec", "distance")):
        if all(role in roles for role in wanted):
            return [roles.index(role) for role in wanted], "ra" in wanted
    if table.values.shape[1] < 4 or any(roles[1:]):
        raise InputError(
            f"{table.path}: expected a Horizons table, or columns of the date and x, y, z in au, "
            "or of the date, RA, Dec and distance"
        )
    rows = table.values[:, 1:4]
    reach = np.abs(np.nan_to_num(rows[:, :2])).max()
    mostly = 2 * _could_be_angles(rows).sum() > len(rows)
    if axes_given or reach < 3 or not mostly:  # no satellite that has seen an event was 3 au away
        return [0, 1, 2, 3], False
    if reach < 10:
        raise InputError(
            f"{table.path} could hold x, y, z or RA, Dec and distance. Add a header line such as "
            "'# JD ra dec distance' or '# JD x y z'"
        )
    return [0, 1, 2, 3], True


def _settle(table: TextTable, found: Positions, notes: list[str]) -> Positions:
    """Fill in an origin or frame that nobody stated, where the layout and the orbit agree on it."""
    if found.origin and found.frame:
        return found
    xyz, turned, width = found.xyz, found.xyz @ _TO_EQUATOR, table.values.shape[1]
    from_sun = {origin: earth(found.dates, origin) for origin in ORIGINS[1:]}
    if width == 7 and np.allclose(table.values[:, 4:], turned, rtol=0, atol=1e-3):
        # The Roman data challenge's: each position on equatorial axes, then on ecliptic ones.
        ranges = {k: np.linalg.norm(xyz - x, axis=1) for k, x in from_sun.items()}
        origin = min(ranges, key=lambda name: np.ptp(ranges[name]))
        if found.origin is None and ranges[origin].max() < _NEAR:
            notes.append(
                f"{table.path}: its positions are taken to be from the {origin}, which keeps the "
                "satellite steadiest from the Earth. Set satellite_origin to be sure."
            )
            found = found._replace(origin=origin)
        return found._replace(frame="equatorial")
    with_earth = min(np.abs(x - from_sun["sun"]).max() for x in (xyz, xyz @ _TO_EQUATOR.T)) < _NEAR
    far = np.abs(xyz).max() > _NEAR
    flat = far and np.abs(xyz[:, 2]).max() < 0.3 * np.abs(turned[:, 2]).max()  # in the ecliptic
    if (width > 4 and not table.names) or with_earth or flat or found.origin not in (None, "earth"):
        return found
    notes.append(
        f"{table.path}: x, y, z are taken as MulensModel has them, in au from the Earth on "
        f"{found.frame or 'equatorial'} axes. Set satellite_origin and satellite_frame to be sure."
    )
    return found._replace(origin="earth", frame=found.frame or "equatorial")
