"""JPL Horizons observer tables: a satellite's RA, Dec and distance from the Earth."""

import re
from datetime import datetime
from os import PathLike

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.text import read_lines
from mlorbit.lens.units import JD_OFFSET

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CALENDAR = re.compile(r"(\d{4})-([A-Za-z]{3})-(\d\d)\s+(\d\d):(\d\d)(?::([\d.]+))?")
_EPOCH = datetime(1995, 10, 9, 12)  # JD 2450000


def read_horizons(path: str | PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """Dates (JD - 2450000) and geocentric ICRS positions in au.

    The table may have any step, Julian or calendar dates, and angles in degrees or sexagesimal.
    """
    lines = [line.strip() for line in read_lines(path)]
    marks = [line.rstrip(",;\t ").upper() for line in lines]
    if "$$SOE" not in marks or "$$EOE" not in marks:
        raise InputError(f"{path}: not a whole Horizons table, with rows from $$SOE to $$EOE")
    first, last = marks.index("$$SOE"), marks.index("$$EOE")
    _check_header(path, marks[:first])
    rows: list[tuple[float, float, float, float]] = []
    for number in range(first + 1, last):
        if not lines[number]:
            continue
        try:
            rows.append(_row(lines[number]))
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number + 1}: expected a date, RA, Dec and distance in au"
            ) from None
        if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
            raise InputError(f"{path}, line {number + 1}: the dates must increase")
    if len(rows) < 2:
        raise InputError(f"{path}: the table needs at least two rows")
    dates, ra, dec, distance = np.array(rows).T
    direction = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], -1)
    return dates, direction * distance[:, None]


def _check_header(path: object, header: list[str]) -> None:
    """Refuse a table that says it holds something else."""
    for line in header:
        if line.startswith("CENTER BODY NAME") and "(399)" not in line:
            raise InputError(f"{path}: the table must be centred on the Earth (500@399)")
    titles = [line for line in header[-3:] if re.search("DATE_|JDTDB", line)]
    if titles and not re.search(r"R\.A\.[^,]*?(ICRF|J2000).*?DEC[\w()/.]*[\s,]+DELTA", titles[-1]):
        raise InputError(
            f"{path}: expected an observer table with astrometric RA and Dec, then delta "
            "(quantities 1 and 20)"
        )


def _row(line: str) -> tuple[float, float, float, float]:
    calendar = _CALENDAR.match(line)
    fields = line[calendar.end() if calendar else 0 :].replace(",", " ").split()
    if calendar:
        year, month, day, hour, minute, second = calendar.groups("0")
        when = datetime(
            int(year), _MONTHS.index(month.lower()) + 1, int(day), int(hour), int(minute)
        )
        date = ((when - _EPOCH).total_seconds() + float(second)) / 86400
    if not calendar or re.match(r"2\d{6}\.", fields[0]):
        date = float(fields.pop(0)) - JD_OFFSET
    while re.fullmatch(r"[*A-Za-z]{1,2}", fields[0]):  # markers for the Sun and Moon
        fields.pop(0)
    if "." in fields[0]:
        ra, dec, distance = map(float, fields[:3])
    else:
        h, m, s, degrees, minutes, seconds, distance = map(float, fields[:7])
        ra = 15 * (h + m / 60 + s / 3600)
        dec = (abs(degrees) + minutes / 60 + seconds / 3600) * (-1 if "-" in fields[3] else 1)
    if not (abs(date) < 1e5 and 0 <= ra <= 360 and abs(dec) <= 90 and 0 < distance < 1000):
        raise ValueError(line)
    return date, np.radians(ra), np.radians(dec), distance
