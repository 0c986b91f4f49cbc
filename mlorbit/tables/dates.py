"""What a table's header says of its dates, and calendar dates."""

import re

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.tables.reader import TextTable

_MJD = 2400000.5
_OFFSET = r"(?<![\d.])(2,?[45]\d\d,?\d00(?:\.5|\.0*)?|2\d{6}(?:\.5)?)(?![\d])"
_IN_A_SENTENCE = re.compile(
    rf"(?:jd|date|time|days?)\W?[\w)\]]{{0,5}} ?(?:-|less|minus) ?{_OFFSET}"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d*)?)?)?")


def _heading(table: TextTable, column: int) -> str:
    unit = table.units[column] if table.units else ""
    return _plain(f"{table.title(column)} {unit}")


def _plain(text: str) -> str:
    return " ".join(re.sub("[\u2212\u2013]", "-", text[:1000].lower()).split())


def holds_calendar_dates(table: TextTable, column: int) -> bool:
    words = table.words.get(column, {})
    return bool(words) and bool(_ISO.match(next(iter(words.values()))))


def julian_date(text: str) -> float:
    """Convert a date such as 2022-05-01T01:02:03. Raises `ValueError` if it is none."""
    days = (np.datetime64(text, "us") - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D")
    return float(days) + 2451545


def calendar_dates(table: TextTable, column: int, whole_days: bool) -> np.ndarray:
    """Return the Julian dates of a column of calendar dates, whose time `whole_days` may omit."""
    out = np.empty(len(table.lines))
    for row, text in enumerate(table.cells(column)):
        found = _ISO.fullmatch(text := text.removesuffix("Z").removesuffix("+00:00"))
        try:
            out[row] = julian_date(text if found and (whole_days or found[1]) else "?")
        except ValueError:
            where = f"{table.path}, line {table.lines[row]}"
            raise InputError(f"{where}: {text[:40]!r} is not a date and time in UTC") from None
    return out


def stated_offset(table: TextTable, column: int, dates: np.ndarray) -> float:
    """Return what must be added to the dates, by their title, their description or the comments."""
    heading, full = _heading(table, column), bool(np.any(dates > 2e6))
    modified = bool(re.search(r"mjd|m[hb]jd|^modified", heading))
    if found := re.search(_OFFSET, heading):
        offset = float(found[1].replace(",", ""))
    elif modified:
        less = re.search(r"-\s?(\d{5})(?!\d)", heading)
        offset = _MJD + (float(less[1]) if less else 0.0)
    elif re.search(r"[-+]\s?\d", heading):
        raise InputError(f"{table.path}: cannot read the offset in {heading!r}; set `time_offset`")
    elif full:
        return 0.0
    else:
        return _offset_in_text(table, column) or _reduced_offset(table, heading, dates)
    if full:
        raise InputError(f"{table.path}: {heading!r} holds full dates; set `time_offset = 0`")
    return offset


def _reduced_offset(table: TextTable, heading: str, dates: np.ndarray) -> float:
    """Dates like 58000 are MJDs or JDs less 2400000, which differ by half a day."""
    if not np.all((dates > 40_000) & (dates < 88_000)):
        return 0.0
    choice = "`time_offset = 2400000`, or 2400000.5 if they are modified Julian dates"
    if not re.match("[hbr]?_?jd", heading):
        raise InputError(f"{table.path}: its dates are near {dates[0]:.0f}. Set {choice}")
    if not heading.startswith("rjd"):
        table.notes.append(
            f"{table.path}: its dates are taken as Julian dates less 2400000. To be sure, set "
            f"{choice}."
        )
    return 2400000.0


def _offset_in_text(table: TextTable, column: int) -> float:
    for lines in ([table.descriptions.get(column, "")], table.preamble):
        text = "\n".join(map(_plain, lines))
        found = {float(x.replace(",", "")) for x in _IN_A_SENTENCE.findall(text)}
        if not found and re.search(r"\bmjd\b|modified julian", text):
            dates = table.values[:, column]
            found = {_MJD} if np.any(dates > 40_000) else found
        if len(found) > 1:
            raise InputError(f"{table.path}: its header gives several offsets; set `time_offset`")
        if found:
            return found.pop()
    return 0.0


def about_dates(table: TextTable, column: int) -> list[str]:
    """Return in lower case the column's heading, its description, and the comments on dates."""
    lines = [x for x in map(_plain, table.preamble) if re.search("jd|julian|time|date", x)]
    titles = [title.lower() for title in table.names or ()]
    comments = [x for x in lines if not (titles and all(title in x for title in titles))]
    return [_heading(table, column), _plain(table.descriptions.get(column, "")), " ".join(comments)]
