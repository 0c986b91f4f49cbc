"""What a table's header says of its dates: their offset, and where their clock is."""

import re

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.table import TextTable

_MJD = 2400000.5
_OFFSET = r"(?<![\d.])(2,?[45]\d\d,?\d00(?:\.5|\.0*)?|2\d{6}(?:\.5)?)(?![\d])"
_IN_A_SENTENCE = re.compile(
    rf"(?:jd|date|time|days?)\W?[\w)\]]{{0,5}} ?(?:-|less|minus) ?{_OFFSET}"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d*)?)?")


def _heading(table: TextTable, column: int) -> str:
    unit = table.units[column] if table.units else ""
    return _plain(f"{table.title(column)} {unit}")


def _plain(text: str) -> str:
    return " ".join(re.sub("[\u2212\u2013]", "-", text[:1000].lower()).split())


def holds_calendar_dates(table: TextTable, column: int) -> bool:
    words = table.words.get(column, {})
    return bool(words) and bool(_ISO.match(next(iter(words.values()))))


def calendar_dates(table: TextTable, column: int) -> np.ndarray:
    """The Julian dates of a column such as 2022-05-01T01:02:03."""
    out = np.empty(len(table.lines))
    for row, text in enumerate(table.cells(column)):
        text = text.removesuffix("Z").removesuffix("+00:00")
        try:
            when = np.datetime64(text if _ISO.fullmatch(text) else "?", "us")
        except ValueError:
            where = f"{table.path}, line {table.lines[row]}"
            raise InputError(f"{where}: {text[:40]!r} is not a date and time in UTC") from None
        out[row] = (when - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D") + 2451545
    return out


def stated_offset(table: TextTable, column: int, dates: np.ndarray) -> float:
    """What must be added to the dates: by their title, their description, or the preamble."""
    heading, full = _heading(table, column), bool(np.any(dates > 2e6))
    modified = bool(re.match(r"[hb]?_?mjd|m[hb]jd|modified", heading))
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
        return _offset_in_text(table, column)
    if full:
        raise InputError(f"{table.path}: {heading!r} holds full dates; set `time_offset = 0`")
    return offset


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


def stated_clock(table: TextTable, column: int) -> str | None:
    """One of heliocentric, geocentric and, for a bare JD or MJD, julian; None if nothing is said.

    Barycentric dates count as heliocentric: they differ by about a minute, most of it constant.
    """
    heading = _heading(table, column)
    if re.match(r"m?[hb]_?m?jd|helio|bary", heading):
        return "heliocentric"
    about_time = [x for x in map(_plain, table.preamble) if re.search("jd|julian|time|date", x)]
    for text in (heading, _plain(table.descriptions.get(column, "")), " ".join(about_time)):
        at_sun = re.search(r"(helio|bary)centric|(?<![a-z])m?[hb]m?jd", text)
        if "geocentric" in text or at_sun:
            return "geocentric" if "geocentric" in text else "heliocentric"
    if holds_calendar_dates(table, column):
        return "geocentric"
    return "julian" if re.match("m?jd|julian|modified|obsm?jd", heading) else None
