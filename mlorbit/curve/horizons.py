"""JPL Horizons tables: an observer table's RA, Dec and distance, or a vector table's x, y, z."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import erfa
import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath
from mlorbit.lens.units import JD_OFFSET
from mlorbit.tables.fields import number

KM_PER_AU = erfa.DAU / 1e3
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CALENDAR = re.compile(
    r"(?:A\.D\. )?(\d{4})-([A-Za-z]{3})-(\d\d)\s+(\d\d):(\d\d)(?::([\d.]+))?(?: +(?:TDB|UT|TT)\b)?"
)
# A vector table's row, in a file that has lost its $$SOE and $$EOE, as muLAn's have.
_BARE_ROW = re.compile(r"\s*2\d{6}\.\d*\s*[=,]\s*A\.D\.")
_EPOCH = datetime(1995, 10, 9, 12)  # JD 2450000
_CENTRES = {"(399)": "earth", "(10)": "sun", "(0)": "barycentre"}


class Positions(NamedTuple):
    """A table's rows, in au, with the origin and frame that it states."""

    lines: np.ndarray
    dates: np.ndarray  # JD - 2450000
    xyz: np.ndarray
    origin: str | None
    frame: str | None


def is_horizons(lines: list[str]) -> bool:
    return _has_marks(lines) or any(_BARE_ROW.match(line) for line in lines[:300])


def _has_marks(lines: list[str]) -> bool:
    return any(line.lstrip('" ').upper().startswith(("$$SOE", "$$EOE")) for line in lines)


def read_horizons(path: FilePath, lines: list[str]) -> Positions:
    """The table may have any step, Julian or calendar dates, and degrees or sexagesimal angles."""
    lines = [" ".join(line.split()) for line in lines]
    marks, is_bare = [line.strip(',;" ').upper() for line in lines], not _has_marks(lines)
    if is_bare:
        first, last = next(k for k, x in enumerate(lines) if _BARE_ROW.match(x)), len(lines)
    elif [mark for mark in marks if mark in ("$$SOE", "$$EOE")] == ["$$SOE", "$$EOE"]:
        first, last = marks.index("$$SOE") + 1, marks.index("$$EOE")
    else:
        raise InputError(f"{path}: not a whole Horizons table, with rows from $$SOE to $$EOE, once")
    header = [line[:300].lstrip("# ") for line in marks[:first]]
    rows = [(k + 1, lines[k]) for k in range(first, last) if marks[k] and marks[k][0] != "#"]
    titles = " ".join(header[-9:])
    if (
        is_bare
        or re.search(r"\bX[ ,]+Y[ ,]+Z\b", titles)
        or any("X =" in line for _, line in rows[:2])
    ):
        origin, frame, unit = _vector_header(path, header)
        records, parse, due = _records(rows), _vector_row, "a date, X, Y and Z"
    else:
        _check_observer_header(path, header)
        origin, frame, unit = "earth", "equatorial", 1.0
        records, parse, due = iter(rows), _observer_row, "a date, RA, Dec and distance in au"
    found = []
    for line, text in records:
        try:
            found.append((line, *parse(text)))
        except (ValueError, IndexError, OverflowError):
            raise InputError(f"{path}, line {line}: expected {due}") from None
    table = np.array(found).reshape(-1, 5)
    return Positions(table[:, 0].astype(int), table[:, 1], table[:, 2:] * unit, origin, frame)


def _entry(header: list[str], *keys: str) -> str:
    return " ".join(line.partition(":")[2] for line in header if line.startswith(keys))


def _check_observer_header(path: FilePath, header: list[str]) -> None:
    """Refuse a table that says it holds something else."""
    if "(399)" not in (_entry(header, "CENTER BODY NAME") or "(399)"):
        raise InputError(f"{path}: an observer table must be centred on the Earth (500@399)")
    titles = [line for line in header[-9:] if re.search("DATE_|JDTDB", line)]
    if titles and not re.search(r"R\.A\.[^,]*?(ICRF|J2000).*?DEC[\w()/.]*[\s,]+DELTA", titles[-1]):
        raise InputError(
            f"{path}: expected a vector table of positions, or an observer table with "
            "astrometric RA and Dec, then delta (quantities 1 and 20)"
        )


def _vector_header(path: FilePath, header: list[str]) -> tuple[str | None, str | None, float]:
    """The origin, the frame, and the unit of length in au."""
    centre = _entry(header, "CENTER BODY NAME")
    origin = next((name for code, name in _CENTRES.items() if code in centre), None)
    if centre and origin is None:
        raise InputError(
            f"{path}: the table must be centred on the Earth, the Sun or the solar system's "
            "barycentre (500@399, 500@10 or 500@0)"
        )
    axes = _entry(header, "REFERENCE FRAME", "REFERENCE PLANE", "COORDINATE SYSTM")
    if re.search("B1950|FK4|OF DATE|BODY", axes):
        raise InputError(f"{path}: the axes must be those of the ICRF, or its ecliptic of J2000")
    frame = "ecliptic" if "ECLIPTIC" in axes else "equatorial" if axes else None
    return origin, frame, 1 / KM_PER_AU if "KM" in _entry(header, "OUTPUT UNITS") else 1.0


def _records(rows: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A vector table's rows, each of which may go on over the lines after its date."""
    starts = [k for k, (_, x) in enumerate(rows) if not k or re.search(r"^2\d{6}\.|-[A-Za-z]", x)]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        yield rows[start][0], " ".join(text for _, text in rows[start:end])


def _date(line: str) -> tuple[float, list[str]]:
    """The row's date, Julian or from the calendar, and its other fields."""
    calendar = _CALENDAR.search(line)
    rest = _CALENDAR.sub(" ", line, count=1)
    fields = re.sub(r'[,;="]', " ", rest).split()
    if calendar and not re.match(r"2\d{6}\.", fields[0]):
        year, month, day, hour, minute, second = calendar.groups("0")
        when = datetime(
            int(year), _MONTHS.index(month.lower()) + 1, int(day), int(hour), int(minute)
        )
        return ((when - _EPOCH).total_seconds() + float(second)) / 86400, fields
    return float(fields[0]) - JD_OFFSET, fields[1:]


def _vector_row(line: str) -> tuple[float, ...]:
    date, fields = _date(line)
    if "X" in fields:
        fields = [fields[fields.index(axis) + 1] for axis in "XYZ"]
    x, y, z = map(float, fields[:3])
    return date, x, y, z


def _observer_row(line: str) -> tuple[float, ...]:
    date, fields = _date(line)
    while number(fields[0]) is None and len(fields[0]) <= 2:  # markers for the Sun and Moon
        fields.pop(0)
    if "." in fields[0]:
        ra, dec, distance = map(float, fields[:3])
    else:
        h, m, s, degrees, minutes, seconds, distance = map(float, fields[:7])
        ra = 15 * (h + m / 60 + s / 3600)
        dec = (abs(degrees) + minutes / 60 + seconds / 3600) * (-1 if "-" in fields[3] else 1)
    if not (0 <= ra <= 360 and abs(dec) <= 90 and distance > 0):
        raise ValueError(line)
    distance /= KM_PER_AU if distance > 6000 else 1.0  # nothing in au is so far, or in km nearer
    return date, *from_angles(np.array([ra, dec, distance]))


def from_angles(rows: np.ndarray) -> np.ndarray:
    """x, y, z from RA and Dec in degrees and a distance, along the last axis."""
    ra, dec = np.radians(rows[..., 0]), np.radians(rows[..., 1])
    direction = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], -1)
    return direction * rows[..., 2:]
