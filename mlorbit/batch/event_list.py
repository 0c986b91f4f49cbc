"""A batch's list of events. Its cells are text, so the reader of numbers will not do."""

import csv
import re
import warnings
from collections.abc import Iterator

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.text import FilePath, read_lines
from mlorbit.data.readers.columns import key_of, match
from mlorbit.tables.fields import name_and_unit, number

_TITLES = {
    "name": ["(event)?name|event(id)?"],
    "files": ["(data)?files?"],
    "centroids": ["centroids?(files?)?"],
    "coords": ["coords?|coordinates"],
    "ra": ["ra(j2000)?(deg)?|rightascension"],
    "dec": ["dec?(j2000)?(deg)?|declination"],
    "t_ref": ["tref"],
}
MAGNITUDE = re.compile(r"(clump|extinction|source|lens|blend)_(\w+(?:-\w+)?)")  # as in clump_V-I
_UNIT = re.compile(
    r"|deg(rees?)?|h(ours?|ourangle)?|[hd]+m+s+|d|days?|[hb]?jd\d*|units?|text|j2000"
)
_MAX_BYTES, _HEAD_LINES = 2**26, 1000
Line = tuple[int, str]


def read_events(path: FilePath) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the line and the cells by title of each event in delimited text, or ECSV."""
    lines = [
        x for x in enumerate(read_lines(path, limit=_MAX_BYTES), 1) if x[1].strip(" \t\r\n,;|")
    ]
    for index, (_, text) in enumerate(lines[:_HEAD_LINES]):
        for mark in ",\t;| ":
            headings = [name_and_unit(x) for x in _cells(text.lstrip("# "), mark)]
            titles = [match(_TITLES, key_of(name))[0] or name for name, _ in headings]
            if "name" in titles and "files" in titles:
                if unused := [
                    x for x in titles if x and x not in _TITLES and not MAGNITUDE.fullmatch(x)
                ]:
                    _warn(
                        f"{path}: the columns {', '.join(unused)} are not used. Those that can be "
                        f"are {', '.join(_TITLES)}, and magnitudes such as clump_I."
                    )
                units = {title: unit for title, (_, unit) in zip(titles, headings, strict=True)}
                yield from _rows(path, lines[index + 1 :], mark, titles, units)
                return
    raise InputError(f"{path} needs a line of titles with `name` and `files`")


def _rows(
    path: FilePath, lines: list[Line], mark: str, titles: list[str], units: dict[str, str]
) -> Iterator[tuple[int, dict[str, str]]]:
    for line, text in lines:
        cells = _cells(text, mark)
        row = dict(zip(titles, cells, strict=False))
        others = [x for title, x in row.items() if title in _TITLES and title != "name"]
        is_units = others and all(_UNIT.fullmatch(key_of(x)) for x in others)
        if line == lines[0][0] and is_units and (any(others) or not key_of(row.get("name", ""))):
            units = row
        elif re.match(r"#(?!\d)", text):  # "#1" is a name, and "#OB190033" an event set aside
            if len(cells) == len(titles) and not text.startswith("# "):
                _warn(f"{path}, line {line} is taken for a comment. Quote its name if it is none.")
        elif any(cells[len(titles) :]) or not row.get("name"):
            raise InputError(
                f"{path}, line {line}: needs a name, closed quotes, and no extra cells"
            )
        else:
            yield line, _in_usual_form(row, units)


def _in_usual_form(row: dict[str, str], units: dict[str, str]) -> dict[str, str]:
    """Give a row's numbers decimal points and plain minus signs, and a right ascension its unit."""
    for title in {"ra", "dec", "t_ref", "coords"} & {*row}:
        row[title] = text = row[title].replace("\u2212", "-")
        # In coords a comma may also part the two angles, but they would then be parted twice.
        if "." not in text and (title != "coords" or len(text.split()) > 1):
            row[title] = re.sub(r"(?<=\d),(?=\d)", ".", text)
    is_in_hours = re.fullmatch("h(ours?|ourangle)?", key_of(units.get("ra", "")))
    if is_in_hours and (hours := number(row.get("ra", ""))) is not None:
        row["ra"] = repr(15 * hours)
    return row


def _cells(line: str, mark: str) -> list[str]:
    reader = csv.reader([line.strip("\r\n ")], delimiter=mark, skipinitialspace=True, strict=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return []


def _warn(message: str) -> None:
    warnings.warn(message, MlorbitWarning, stacklevel=1)
