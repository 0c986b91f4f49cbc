"""One line of a text table: its delimiter, its numbers and its column titles."""

import csv
import re

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+|\d+,\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I)
# Digits grouped by no-break spaces, or by plain ones between tabs, are one field and no number.
_GROUPED = re.compile(
    r"\d([\xa0\u202f]\d{3})+(?!\d)|(?:^|(?<=\t))\d{1,3}( \d{3})+(?=([.,]\d+)?(\t|$))"
)
_BRACKETS = re.compile(r"\s*(?:\[([^][]*)\]|\(([^()]*)\))$")


def split(line: str, delimiter: str | None) -> list[str]:
    """The fields of a line, unquoted; `None` stands for any white space."""
    line = line.replace("\u2212", "-")
    if delimiter is None and ("\t" in line or not line.isascii()):
        line = _GROUPED.sub(lambda found: "_".join(found[0].split()), line)
    if '"' in line:
        text = line.rstrip("\n") if delimiter else " ".join(line.split())
        try:
            fields = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
            return [field.strip() for field in fields]
        except csv.Error:
            pass
    return [field.strip() for field in line.split(delimiter)]


def number(field: str) -> float | None:
    """The value of a field, which may have a decimal comma or a Fortran D exponent."""
    if not _NUMBER.fullmatch(field):
        return None
    return float(field.lower().replace(",", ".").replace("d", "e"))


def sniff(line: str) -> tuple[bool, str | None]:
    """Whether this is a row of numbers, and the delimiter that best makes it one."""
    best, choice = 0.0, None
    for delimiter in (";", None, ",", "\t", "|"):
        fields = split(line, delimiter)
        count = sum(number(field) is not None for field in fields)
        if count >= 2 and 2 * count >= sum(map(bool, fields)) and count / len(fields) > best:
            best, choice = count / len(fields), delimiter
    return best > 0, choice


def titles(line: str, delimiter: str | None, width: int) -> list[tuple[str, str]] | None:
    """(name, unit) for each column, if this line can be the header of a table so wide."""
    line = line.strip("\n ").lstrip("#%! ")
    # RTModel lists optional columns in brackets after the three that it needs.
    line, optional = re.subn(r"\s{2,}\[\w+\s{2,}.*", "", line)
    for candidate in ("|", delimiter, "\t", ",", ";", None):
        if candidate is None:
            fields = split(re.sub(r"\s+(?=[\[(])", "", line), None)
        else:
            fields = split(line.strip().strip("|") if candidate == "|" else line, candidate)
        while len(fields) > width and not fields[-1]:
            fields.pop()
        if len(fields) == width or (optional and 1 < len(fields) < width):
            fields += [""] * (width - len(fields))
            return [_name_and_unit(field) for field in fields]
    return None


def _name_and_unit(title: str) -> tuple[str, str]:
    found = _BRACKETS.search(title)
    if not found:
        return title, ""
    name, inside = title[: found.start()], (found[1] or found[2] or "").strip()
    return (f"{name}_{inside}", "") if name.lower() in ("ln", "log", "log10") else (name, inside)
